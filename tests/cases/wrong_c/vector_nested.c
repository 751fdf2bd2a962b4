/* Two loops are interchanged against a dependence. */
unsigned grid[16][16];
void f(void) {
#ifdef WRONG
  for (int column = 0; column < 15; column++)
    for (int row = 1; row < 16; row++)
#else
  for (int row = 1; row < 16; row++)
    for (int column = 0; column < 15; column++)
#endif
      grid[row][column] = grid[row - 1][column + 1] + 1;
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { f(); printf("%u\n", grid[5][0]); }
#endif
