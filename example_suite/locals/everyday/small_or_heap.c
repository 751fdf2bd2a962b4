/* Small jobs use the stack, and large ones the heap. */
#include <stdlib.h>

int render(char *buffer, size_t size);

int render_with_scratch(size_t size) {
  char small[128];
  char *buffer = size <= sizeof small ? small : malloc(size);
  if (!buffer) return -1;
  int status = render(buffer, size);
  if (buffer != small) free(buffer);
  return status;
}
