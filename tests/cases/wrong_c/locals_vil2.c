/* Two arrays that are alive together share their storage. */
int run_round(int *first, int *second, unsigned round);
int f(unsigned rounds) {
  int score = 0;
  for (unsigned round = 1; round < rounds; round++) {
    int first[3 * round];
#ifdef WRONG
    int *second = first;
#else
    int second[3 * round];
#endif
    score += run_round(first, second, round);
  }
  return score;
}

#ifdef WITNESS
#include <stdio.h>
int run_round(int *first, int *second, unsigned round) { *first = 1; *second = 2; return *first; }
int main(void) { printf("%d\n", f(2)); }
#endif
