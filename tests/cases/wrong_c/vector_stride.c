/* The shuffle that gathers the even elements takes one odd one. */
typedef unsigned lanes __attribute__((vector_size(16), aligned(4), may_alias));
void f(unsigned *restrict left, const unsigned *restrict stereo, int count) {
  int i = 0;
#ifdef WRONG
  for (; i < count - 4; i += 4) {
    lanes low = *(const lanes *)&stereo[2 * i], high = *(const lanes *)&stereo[2 * i + 4];
    *(lanes *)&left[i] = (lanes){low[0], low[2], high[0], high[3]};
  }
#endif
  for (; i < count; i++) left[i] = stereo[2 * i];
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { unsigned left[5]; f(left, (unsigned[]){0, 1, 2, 3, 4, 5, 6, 7, 8}, 5); printf("%u\n", left[3]); }
#endif
