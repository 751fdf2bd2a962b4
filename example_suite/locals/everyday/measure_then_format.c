/* va_copy lets the arguments be read twice: once to size an array, once to fill it. */
#include <stdarg.h>
#include <stdio.h>

void write_text(const char *text);

void print_formatted(const char *format, ...) {
  va_list values, again;
  va_start(values, format);
  va_copy(again, values);
  int length = vsnprintf(NULL, 0, format, values);
  if (length >= 0) {
    char text[length + 1];
    vsnprintf(text, sizeof text, format, again);
    write_text(text);
  }
  va_end(again);
  va_end(values);
}
