/* Elements are unpacked to a wider type, or packed to a narrower one. */
#include <stddef.h>

enum { LENGTH = 256 };

short samples[LENGTH];
int wide[LENGTH];
unsigned short levels[LENGTH];
unsigned char pixels[LENGTH];
void consume(const void *output, size_t size);

void widen(int *restrict wide, const short *restrict samples, int count) {
  for (int i = 0; i < count; i++) wide[i] = samples[i] * 2;
}

void widen_global(void) {
  for (int i = 0; i < LENGTH; i++) wide[i] = samples[i] * 2;
}

void widen_local(void) {
  int wide[LENGTH];
  for (int i = 0; i < LENGTH; i++) wide[i] = samples[i] * 2;
  consume(wide, sizeof wide);
}

void narrow(unsigned char *restrict pixels, const unsigned short *restrict levels, int count) {
  for (int i = 0; i < count; i++) pixels[i] = (unsigned char)(levels[i] >> 4);
}

void narrow_global(void) {
  for (int i = 0; i < LENGTH; i++) pixels[i] = (unsigned char)(levels[i] >> 4);
}

void narrow_local(void) {
  unsigned char pixels[LENGTH];
  for (int i = 0; i < LENGTH; i++) pixels[i] = (unsigned char)(levels[i] >> 4);
  consume(pixels, sizeof pixels);
}
