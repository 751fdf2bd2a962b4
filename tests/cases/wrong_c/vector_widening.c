/* Signed elements are unpacked with zeros. */
void f(int *restrict wide, const short *restrict samples, int count) {
  for (int i = 0; i < count; i++)
#ifdef WRONG
    wide[i] = (unsigned short)samples[i] * 2;
#else
    wide[i] = samples[i] * 2;
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { int wide; f(&wide, (short[]){-1}, 1); printf("%d\n", wide); }
#endif
