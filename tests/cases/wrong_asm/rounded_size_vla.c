int fill(int *cells, int count);
int f(int count) {
  if (count < 1 || count > 4096) return -1;
  int cells[count];
  for (int i = 0; i < count; i++) cells[i] = i;
  return fill(cells, count) + cells[count - 1];
}
