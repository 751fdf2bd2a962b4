/* Digits are written backwards from the end of a buffer. */
void write_text(const char *text);

void print_unsigned(unsigned value) {
  char digits[11];
  char *first = digits + sizeof digits;
  *--first = '\0';
  do {
    *--first = (char)('0' + value % 10);
    value /= 10;
  } while (value);
  write_text(first);
}
