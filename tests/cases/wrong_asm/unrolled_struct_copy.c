/* Structs are copied to and fro in a loop that unrolls to a constant. */
struct range { int low, high; };
int filled;
int f(void) {
  struct range history[3] = {{0, 0}};
  struct range current = {2, 9};
  for (filled = 0; filled < 3; filled++) {
    history[filled] = current;
    current = history[0];
  }
  return current.high - current.low;
}
