/* A variable-length array, filled by a loop. */
int vsl(int rows) {
  if (rows < 1) return -1;
  int seats[rows];
  for (int row = 0; row < rows; row++) seats[row] = row * (row + 3);
  return seats[rows - 1] - seats[0];
}
