/* The elements of a variable-length array are narrowed, which shows from the 181st on. */
int f(int rows) {
  if (rows < 1) return -1;
#ifdef WRONG
  short seats[rows];
#else
  int seats[rows];
#endif
  for (int row = 0; row < rows; row++) seats[row] = row * (row + 3);
  return seats[rows - 1] - seats[0];
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { printf("%d\n", f(181)); }
#endif
