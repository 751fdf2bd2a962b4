/* A fixed number of digits, from a table into a buffer. */
void write_bytes(const char *bytes, unsigned count);

void print_hex(unsigned short value) {
  char text[6] = "0x";
  for (int i = 0; i < 4; i++) text[2 + i] = "0123456789abcdef"[value >> (12 - 4 * i) & 15];
  write_bytes(text, sizeof text);
}
