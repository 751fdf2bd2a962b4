/* Byte-at-a-time string code, where a store through char * may change anything. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

const char *skip_blanks(const char *text) {
  while (*text == ' ' || *text == '\t') text++;
  return text;
}

bool starts_with(const char *text, const char *prefix) {
  while (*prefix)
    if (*text++ != *prefix++) return false;
  return true;
}

void to_upper_case(char *text) {
  for (; *text; text++)
    if (*text >= 'a' && *text <= 'z') *text -= 'a' - 'A';
}

size_t copy_truncated(char *to, const char *from, size_t room) {
  size_t length = 0;
  if (room == 0) return 0;
  for (; length < room - 1 && from[length]; length++) to[length] = from[length];
  to[length] = '\0';
  return length;
}

unsigned parse_decimal(const char *text) {
  unsigned value = 0;
  while (*text >= '0' && *text <= '9') value = value * 10 + (unsigned)(*text++ - '0');
  return value;
}

uint32_t hash_name(const unsigned char *name) {
  uint32_t hash = 17;
  while (*name) hash = hash * 31 + *name++;
  return hash;
}

uint32_t load_unaligned(const void *bytes) {
  uint32_t value;
  memcpy(&value, bytes, sizeof value);
  return value;
}
