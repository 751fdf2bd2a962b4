/* A callee answers through two pointers. */
int window_size(int window, int *width, int *height);

int window_area(int window) {
  int width, height;
  if (window_size(window, &width, &height) != 0) return 0;
  return width * height;
}
