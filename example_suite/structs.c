/* Structs, unions and bit-fields, in memory and passed by value. */
#include <stdbool.h>
#include <stdint.h>

struct point { int x, y; };
struct box { struct point low, high; };
struct span { long first, last, step; };
struct link { struct link *previous, *next; };
struct header { unsigned version : 4, length : 4, urgent : 1; signed offset : 13; };
union word { uint32_t whole; uint16_t halves[2]; };

struct point translate(struct point point, int right, int up) {
  point.x += right;
  point.y += up;
  return point;
}

bool contains(const struct box *box, struct point point) {
  return point.x >= box->low.x && point.x < box->high.x && point.y >= box->low.y &&
         point.y < box->high.y;
}

/* Too large for registers, so it comes and goes through memory. */
struct span reversed(struct span span) { return (struct span){span.last, span.first, -span.step}; }

void swap_points(struct point *a, struct point *b) {
  struct point saved = *a;
  *a = *b;
  *b = saved;
}

void insert_after(struct link *place, struct link *link) {
  link->previous = place;
  link->next = place->next;
  place->next->previous = link;
  place->next = link;
}

void mark_urgent(struct header *header, int offset) {
  header->urgent = 1;
  header->offset = offset;
}

int payload_start(const struct header *header) { return header->length * 4 + header->offset; }

unsigned fold_checksum(uint32_t sum) {
  union word word = {.whole = sum};
  return word.halves[0] + word.halves[1];
}
