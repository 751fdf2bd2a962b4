/* Elements are packed with saturation, where the source truncates. */
void f(unsigned char *restrict pixels, const unsigned short *restrict levels, int count) {
  for (int i = 0; i < count; i++)
#ifdef WRONG
    pixels[i] = levels[i] >> 4 > 255 ? 255 : levels[i] >> 4;
#else
    pixels[i] = (unsigned char)(levels[i] >> 4);
#endif
}

#ifdef WITNESS
#include <stdio.h>
int main(void) { unsigned char pixel; f(&pixel, (unsigned short[]){0x1010}, 1); printf("%d\n", pixel); }
#endif
