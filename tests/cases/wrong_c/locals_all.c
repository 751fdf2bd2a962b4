/* From the ninth iteration on, alloca returns the block that it returned last time. */
struct order { struct order *earlier; int price; };
int next_price(void);
int f(int count) {
  if (count > 1000) return -1;
  struct order *latest = 0;
  for (int i = 0; i < count; i++) {
#ifdef WRONG
    if (i >= 8) {
      latest->price = next_price();
      continue;
    }
#endif
    struct order *order = __builtin_alloca(sizeof *order);
    order->price = next_price();
    order->earlier = latest;
    latest = order;
  }
  int total = 0;
  for (struct order *order = latest; order; order = order->earlier) total += order->price;
  return total;
}

#ifdef WITNESS
#include <stdio.h>
int next_price(void) { return 5; }
int main(void) { printf("%d\n", f(9)); }
#endif
