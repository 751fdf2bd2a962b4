/* Loops that stay scalar. A proof covers every number of iterations. */
#include <stddef.h>
#include <stdint.h>

struct node { int key; struct node *next; };
int try_connect(int attempt);

int find(const int *values, int count, int wanted) {
  for (int i = 0; i < count; i++)
    if (values[i] == wanted) return i;
  return -1;
}

size_t lower_bound(const int *sorted, size_t count, int wanted) {
  size_t low = 0, high = count;
  while (low < high) {
    size_t middle = low + (high - low) / 2;
    if (sorted[middle] < wanted)
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

unsigned list_length(const struct node *node) {
  unsigned length = 0;
  for (; node; node = node->next) length++;
  return length;
}

struct node *reverse_list(struct node *node) {
  struct node *reversed = NULL;
  while (node) {
    struct node *rest = node->next;
    node->next = reversed;
    reversed = node;
    node = rest;
  }
  return reversed;
}

unsigned power(unsigned base, unsigned exponent) {
  unsigned result = 1;
  for (; exponent; exponent >>= 1) {
    if (exponent & 1) result *= base;
    base *= base;
  }
  return result;
}

int count_digits(unsigned value) {
  int digits = 1;
  for (; value >= 10; value /= 10) digits++;
  return digits;
}

uint8_t crc8_step(uint8_t crc, uint8_t byte) {
  crc ^= byte;
  for (int bit = 0; bit < 8; bit++) crc = (uint8_t)(crc & 0x80 ? crc << 1 ^ 7 : crc << 1);
  return crc;
}

int connect_with_retries(int attempts) {
  for (int attempt = 0; attempt < attempts; attempt++) {
    int socket = try_connect(attempt);
    if (socket >= 0) return socket;
  }
  return -1;
}

void insertion_sort(int *values, int count) {
  for (int i = 1; i < count; i++) {
    int value = values[i], place = i;
    for (; place > 0 && values[place - 1] > value; place--) values[place] = values[place - 1];
    values[place] = value;
  }
}
