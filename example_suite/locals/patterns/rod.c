/* An array initialized from a string, a constant table, and a variable-length array. */
#include <stdio.h>

const int salts[] = {11, 29, 47, 83};

int rod(int length) {
  char key[] = "open sesame";
  printf("Type %d letters: ", length);
  char phrase[length];
  scanf("%s", phrase);
  unsigned slot = 0;
  for (int i = 0; i < length; i++) {
    printf("Mixing letter %d\n", i);
    key[slot] ^= phrase[i];
    if (++slot == sizeof key) slot = 0;
  }
  int digest = key[0] + salts[length % (sizeof salts / sizeof *salts)];
  printf("Digest %d\n", digest);
  return digest;
}
