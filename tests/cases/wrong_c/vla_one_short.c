/* A variable-length array gets one element too few. */
void fill(int *first, int *second, int n);
int f(int n) {
  int first[n];
#ifdef WRONG
  int second[n - 1];
#else
  int second[n];
#endif
  fill(first, second, n);
  return first[0];
}

#ifdef WITNESS
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
__attribute__((noipa)) void fill(int *a, int *b, int n) { for (int i = 0; i < n; i++) a[i] = 1; for (int i = 0; i < n; i++) b[i] = 2; }
int main(void) { for (int n = 2; n < 12; n++) printf("%d", f(n)); }
#endif
