/* The read of the array moves above the break. */
int receive(char *message, int length);
int f(int longest) {
  int checksum = 0;
  for (int length = 1; length < longest; length++) {
    char message[length];
    int failed = receive(message, length);
#ifdef WRONG
    checksum += message[length - 1];
    if (failed) break;
#else
    if (failed) break;
    checksum += message[length - 1];
#endif
  }
  return checksum;
}

#ifdef WITNESS
#include <stdio.h>
int receive(char *message, int length) { message[length - 1] = 5; return length == 2; }
int main(void) { printf("%d\n", f(4)); }
#endif
