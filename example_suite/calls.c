/* Calls: external, indirect, in tail position, inlined, recursive, with arguments on the stack. */
#include <stdio.h>
#include <stdlib.h>

void lock(int *mutex);
void unlock(int *mutex);
int send_packet(int channel, const void *bytes, unsigned length);
int draw(int left, int top, int right, int bottom, int red, int green, int blue, int alpha);

int locked_add(int *mutex, int *counter, int amount) {
  lock(mutex);
  int total = *counter += amount;
  unlock(mutex);
  return total;
}

int send_ping(int channel) { return send_packet(channel, "ping", 4); }

int draw_grey_square(int x, int y, int side, int grey) {
  return draw(x, y, x + side, y + side, grey, grey, grey, 255) == 0;
}

int apply_twice(int (*step)(int), int value) { return step(step(value)); }

static int square(int value) { return value * value; }

int squared_length(int x, int y) { return square(x) + square(y); }

unsigned greatest_common_divisor(unsigned a, unsigned b) {
  return b == 0 ? a : greatest_common_divisor(b, a % b);
}

void *allocate_or_abort(size_t size) {
  void *block = malloc(size);
  if (!block) abort();
  return block;
}

void print_result(int failures) {
  if (failures == 0)
    printf("all passed\n");
  else
    printf("%d failed\n", failures);
}
