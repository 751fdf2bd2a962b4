/* The mask comes from the reversed comparison, which differs where the two are equal. */
void f(int *restrict kept, const int *restrict samples, int limit, int count) {
  for (int i = 0; i < count; i++)
#ifdef WRONG
    kept[i] = samples[i] | -(limit > samples[i]);
#else
    kept[i] = samples[i] > limit ? samples[i] : -1;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { int kept; f(&kept, (int[]){6}, 6, 1); printf("%d\n", kept); }
#endif
