/* A local array that two callees see. */
void read_token(char *token);
int parse_token(const char *token, int start, int base);

int ata(void) {
  char token[12];
  read_token(token);
  return parse_token(token, 1, 10);
}
