/* A growing array is allocated once, before the loop, with the first iteration's size. */
int run_round(int *first, unsigned round);
int f(unsigned rounds) {
  int score = 0;
#ifdef WRONG
  int first[3];
#endif
  for (unsigned round = 1; round < rounds; round++) {
#ifndef WRONG
    int first[3 * round];
#endif
    score += run_round(first, round);
  }
  return score;
}

#ifdef WITNESS
#include <stdio.h>
__attribute__((noipa)) int run_round(int *first, unsigned round) {
  for (unsigned i = 0; i < 3 * round; i++) first[i] = 1;
  return first[0];
}
int main(void) { printf("%d\n", f(20)); }
#endif
