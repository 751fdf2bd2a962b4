/* The frame is too small for a local array. */
void read_token(char *token);
int parse_token(const char *token, int start, int base);
int f(void) {
#ifdef WRONG
  char token[16];
#else
  char token[64];
#endif
  read_token(token);
  return parse_token(token, 1, 10);
}

#ifdef WITNESS
#include <stdio.h>
__attribute__((noipa)) void read_token(char *token) { for (int i = 0; i < 64; i++) token[i] = '1'; }
__attribute__((noipa)) int parse_token(const char *token, int start, int base) { return token[start] + base; }
int main(void) { printf("%d\n", f()); }
#endif
