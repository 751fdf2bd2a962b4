/* alloca in a loop builds a linked list, which a second loop walks. */
#include <alloca.h>

struct order { struct order *earlier; int price; };

int order_count;
int next_price(void);

int all(void) {
  if (order_count > 1000) return -1;
  struct order *latest = 0;
  for (int i = 0; i < order_count; i++) {
    struct order *order = alloca(sizeof *order);
    order->price = next_price();
    order->earlier = latest;
    latest = order;
  }
  int total = 0;
  for (struct order *order = latest; order; order = order->earlier) total += order->price;
  return total;
}
