/* The inner loop of a nest is vectorized. */
#include <stddef.h>

enum { LENGTH = 32, COLUMNS = 64 };

int image[LENGTH][COLUMNS];
int gains[LENGTH];
int bright[LENGTH][COLUMNS];
void consume(const void *output, size_t size);

void brighten_rows(int (*restrict bright)[COLUMNS], const int (*restrict image)[COLUMNS],
                   const int *restrict gains, int count) {
  for (int row = 0; row < count; row++)
    for (int column = 0; column < COLUMNS; column++)
      bright[row][column] = image[row][column] + gains[row];
}

void brighten_rows_global(void) {
  for (int row = 0; row < LENGTH; row++)
    for (int column = 0; column < COLUMNS; column++)
      bright[row][column] = image[row][column] + gains[row];
}

void brighten_rows_local(void) {
  int bright[LENGTH][COLUMNS];
  for (int row = 0; row < LENGTH; row++)
    for (int column = 0; column < COLUMNS; column++)
      bright[row][column] = image[row][column] + gains[row];
  consume(bright, sizeof bright);
}
