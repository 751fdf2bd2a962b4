/* A variable-length array in a loop, larger in each iteration. */
int run_round(int *first, unsigned round);

int vil1(unsigned rounds) {
  int score = 0;
  for (unsigned round = 1; round < rounds; round++) {
    int first[3 * round];
    score += run_round(first, round);
  }
  return score;
}
