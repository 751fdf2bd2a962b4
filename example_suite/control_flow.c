/* Branches that become conditional moves, range checks, look-up tables and jump tables. */
#include <stdbool.h>

int median_of_three(int a, int b, int c) {
  if (a > b) {
    int larger = a;
    a = b;
    b = larger;
  }
  if (c < a) return a;
  return c > b ? b : c;
}

bool is_leap_year(unsigned year) { return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0); }

int hex_value(char digit) {
  if (digit >= '0' && digit <= '9') return digit - '0';
  if (digit >= 'a' && digit <= 'f') return digit - 'a' + 10;
  if (digit >= 'A' && digit <= 'F') return digit - 'A' + 10;
  return -1;
}

int days_in_month(int month) {
  switch (month) {
  case 1: case 3: case 5: case 7: case 8: case 10: case 12: return 31;
  case 4: case 6: case 9: case 11: return 30;
  case 2: return 28;
  default: return 0;
  }
}

enum operation { ADD, SUBTRACT, MULTIPLY, AND, OR, XOR, SHIFT };

unsigned evaluate(enum operation operation, unsigned left, unsigned right) {
  switch (operation) {
  case ADD: return left + right;
  case SUBTRACT: return left - right;
  case MULTIPLY: return left * right;
  case AND: return left & right;
  case OR: return left | right;
  case XOR: return left ^ right;
  case SHIFT: return left << (right & 31);
  }
  return 0;
}

unsigned read_short_integer(const unsigned char *bytes, int length) {
  unsigned value = 0;
  switch (length) {
  case 3: value |= (unsigned)bytes[2] << 16; /* fall through */
  case 2: value |= (unsigned)bytes[1] << 8;  /* fall through */
  case 1: value |= bytes[0];
  }
  return value;
}

bool should_retry(int status) {
  switch (status) {
  case 408: case 425: case 429: case 502: case 503: case 504: return true;
  default: return false;
  }
}
