/* A slice is copied into a variable-length array to give it a terminator. */
#include <string.h>

int look_up(const char *name);

int look_up_slice(const char *start, size_t length) {
  if (length > 255) return -1;
  char name[length + 1];
  memcpy(name, start, length);
  name[length] = '\0';
  return look_up(name);
}
