/* A small printf: a format string drives va_arg, with a loop inside the loop. */
#include <stdarg.h>

void trace_position(const char *position);
void emit_character(int character);
void emit_number(int number);

void min(const char *format, ...) {
  va_list values;
  va_start(values, format);
  for (const char *at = format; *at != '\0'; at++) {
    trace_position(at);
    if (*at != '$') {
      emit_character(*at);
    } else if (*++at == 'n') {
      emit_number(va_arg(values, int));
    } else if (*at == 't') {
      const char *text = va_arg(values, const char *);
      while (*text != '\0') emit_character(*text++);
    }
  }
  va_end(values);
}
