/* A variable-length array that only one path uses. */
int vcu(int size, int chosen) {
  int marks[size];
  if (chosen >= 0 && chosen < size) {
    marks[0] = 3;
    marks[chosen] = 7;
    return marks[0];
  }
  return -1;
}
