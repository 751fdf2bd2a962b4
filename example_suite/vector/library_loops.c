/* Loops that become calls to memset, memcpy, memmove or strlen. */
#include <stddef.h>

enum { LENGTH = 4096 };

int cells[LENGTH];
int from[LENGTH];
int to[LENGTH];
void consume(const void *output, size_t size);

void clear(int *cells, int count) {
  for (int i = 0; i < count; i++) cells[i] = 0;
}

void clear_global(void) {
  for (int i = 0; i < LENGTH; i++) cells[i] = 0;
}

void clear_local(void) {
  int cells[LENGTH];
  for (int i = 0; i < LENGTH; i++) cells[i] = 0;
  consume(cells, sizeof cells);
}

void copy(int *restrict to, const int *restrict from, int count) {
  for (int i = 0; i < count; i++) to[i] = from[i];
}

void copy_global(void) {
  for (int i = 0; i < LENGTH; i++) to[i] = from[i];
}

void copy_local(void) {
  int to[LENGTH];
  for (int i = 0; i < LENGTH; i++) to[i] = from[i];
  consume(to, sizeof to);
}

void drop_first(int *cells, int count) {
  for (int i = 0; i < count - 1; i++) cells[i] = cells[i + 1];
}

size_t text_length(const char *text) {
  size_t length = 0;
  while (text[length]) length++;
  return length;
}
