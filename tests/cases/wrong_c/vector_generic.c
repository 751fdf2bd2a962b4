/* Unsigned lanes are compared as signed ones. */
typedef unsigned lanes __attribute__((vector_size(16)));
typedef int signed_lanes __attribute__((vector_size(16)));
void f(signed_lanes *above, const lanes *left, const lanes *right) {
#ifdef WRONG
  *above = (signed_lanes)*left > (signed_lanes)*right;
#else
  *above = *left > *right;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { signed_lanes above; f(&above, &(lanes){1u << 31}, &(lanes){1}); printf("%d\n", above[0]); }
#endif
