/* On one path the va_list is advanced in a copy, so the next argument is read twice. */
#include <stdarg.h>
void emit_character(int character);
void emit_number(int number);
void f(const char *format, ...) {
  va_list values;
  va_start(values, format);
  for (const char *at = format; *at; at++) {
    if (*at == 'n') {
#ifdef WRONG
      va_list copy;
      va_copy(copy, values);
      emit_number(va_arg(copy, int));
      va_end(copy);
#else
      emit_number(va_arg(values, int));
#endif
    } else if (*at == 't') {
      for (const char *text = va_arg(values, const char *); *text; text++) emit_character(*text);
    } else {
      emit_character(*at);
    }
  }
  va_end(values);
}

#ifdef WITNESS
#include <stdio.h>
void emit_character(int character) { putchar(character); }
void emit_number(int number) { printf("%d", number); }
int main(void) { f("n n\n", 1, 2); }
#endif
