/* An array that is initialized from a string loses the element for its terminator. */
void read_phrase(char *phrase, int length);
const int salts[] = {11, 29, 47, 83};
int f(int length) {
#ifdef WRONG
  char key[11] = "open sesame";
#else
  char key[] = "open sesame";
#endif
  char phrase[length];
  read_phrase(phrase, length);
  unsigned slot = 0;
  for (int i = 0; i < length; i++) {
    key[slot] ^= phrase[i];
    if (++slot == sizeof key) slot = 0;
  }
  return key[0] + salts[length % 4];
}

#ifdef WITNESS
#include <stdio.h>
void read_phrase(char *phrase, int length) { for (int i = 0; i < length; i++) phrase[i] = 'a' + i; }
int main(void) { printf("%d\n", f(12)); }
#endif
