/* A block from alloca is released where its branch ends, and the callee's frame lands on it. */
int send_codes(const int *codes, int count);
int f(const char *text, int length, int *codes) {
  if (length < 1) return -1;
  if (!codes) {
#ifdef WRONG
    int block[length];
    int *volatile kept = block;
    codes = kept;
#else
    codes = __builtin_alloca(length * sizeof *codes);
#endif
  }
  for (int i = 0; i < length; i++) codes[i] = text[i] - 'A';
  return send_codes(codes, length);
}

#ifdef WITNESS
#include <stdio.h>
__attribute__((noipa)) int send_codes(const int *codes, int count) {
  volatile int frame[64];
  for (int i = 0; i < 64; i++) frame[i] = -1;
  return codes[count / 2];
}
int main(void) { printf("%d\n", f("ABCDEFGHIJKLMNOPQRSTUVWXYZ", 26, 0)); }
#endif
