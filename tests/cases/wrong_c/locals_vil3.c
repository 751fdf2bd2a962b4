/* The third array begins on the last element of the second. */
int run_round(int *first, int *second, int *third, unsigned round);
int f(unsigned rounds) {
  int score = 0;
  for (unsigned round = 1; round < rounds; round++) {
    int first[3 * round];
#ifdef WRONG
    int second[6 * round], *third = second + 3 * round - 1;
#else
    int second[3 * round], third[3 * round];
#endif
    score += run_round(first, second, third, round);
  }
  return score;
}

#ifdef WITNESS
#include <stdio.h>
int run_round(int *first, int *second, int *third, unsigned round) {
  second[3 * round - 1] = 1;
  third[0] = 2;
  return second[3 * round - 1];
}
int main(void) { printf("%d\n", f(2)); }
#endif
