/* Neighbouring statements become one vector operation, with no loop. */
#include <stddef.h>

enum { LENGTH = 4 };

int left[LENGTH];
int right[LENGTH];
int sum[LENGTH];
void consume(const void *output, size_t size);

void add_quad(int *restrict sum, const int *restrict left, const int *restrict right) {
  sum[0] = left[0] + right[0];
  sum[1] = left[1] + right[1];
  sum[2] = left[2] + right[2];
  sum[3] = left[3] + right[3];
}

void add_quad_global(void) {
  sum[0] = left[0] + right[0];
  sum[1] = left[1] + right[1];
  sum[2] = left[2] + right[2];
  sum[3] = left[3] + right[3];
}

void add_quad_local(void) {
  int sum[LENGTH];
  sum[0] = left[0] + right[0];
  sum[1] = left[1] + right[1];
  sum[2] = left[2] + right[2];
  sum[3] = left[3] + right[3];
  consume(sum, sizeof sum);
}
