/* A va_list is passed on, together with a local buffer. */
#include <stdarg.h>
#include <stdio.h>

int log_threshold;
void write_log(int level, const char *line);

void log_message(int level, const char *format, ...) {
  if (level < log_threshold) return;
  char line[160];
  va_list values;
  va_start(values, format);
  vsnprintf(line, sizeof line, format, values);
  va_end(values);
  write_log(level, line);
}
