/* Variadic pointers up to a null one. */
#include <stdarg.h>

void add_word(const char *word);

int add_words(const char *first, ...) {
  va_list rest;
  int count = 0;
  va_start(rest, first);
  for (const char *word = first; word; word = va_arg(rest, const char *)) {
    add_word(word);
    count++;
  }
  va_end(rest);
  return count;
}
