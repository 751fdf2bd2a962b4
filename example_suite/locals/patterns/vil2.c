/* Two variable-length arrays in a loop, larger in each iteration. */
int run_round(int *first, int *second, unsigned round);

int vil2(unsigned rounds) {
  int score = 0;
  for (unsigned round = 1; round < rounds; round++) {
    int first[3 * round], second[3 * round];
    score += run_round(first, second, round);
  }
  return score;
}
