/* A block from alloca, sized by two strings. */
#include <alloca.h>
#include <string.h>

int open_file(const char *path);

int open_in(const char *folder, const char *name) {
  size_t folder_length = strlen(folder), name_length = strlen(name);
  char *path = alloca(folder_length + name_length + 2);
  memcpy(path, folder, folder_length);
  path[folder_length] = '/';
  memcpy(path + folder_length + 1, name, name_length + 1);
  return open_file(path);
}
