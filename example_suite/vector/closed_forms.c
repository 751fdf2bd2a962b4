/* Loops that are replaced by a formula, or deleted. */

unsigned repeated_add(unsigned step, unsigned count) {
  unsigned total = 0;
  for (unsigned i = 0; i < count; i++) total += step;
  return total;
}

int last_index(int count) {
  int last = -1;
  for (int i = 0; i < count; i++) last = i;
  return last;
}

void idle(unsigned count) {
  for (unsigned i = 0; i < count; i++) {
  }
}
