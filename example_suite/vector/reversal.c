/* One array is walked backwards, so each vector is turned round. */
#include <stddef.h>

enum { LENGTH = 256 };

int forwards[LENGTH];
int backwards[LENGTH];
void consume(const void *output, size_t size);

void reverse(int *restrict backwards, const int *restrict forwards, int count) {
  for (int i = 0; i < count; i++) backwards[i] = forwards[count - 1 - i];
}

void reverse_global(void) {
  for (int i = 0; i < LENGTH; i++) backwards[i] = forwards[LENGTH - 1 - i];
}

void reverse_local(void) {
  int backwards[LENGTH];
  for (int i = 0; i < LENGTH; i++) backwards[i] = forwards[LENGTH - 1 - i];
  consume(backwards, sizeof backwards);
}
