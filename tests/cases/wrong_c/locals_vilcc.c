/* continue jumps to the increment, not to the test. */
int receive(char *message, int length);
int f(int longest) {
  int checksum = 0, length = 1;
  while (length < longest) {
    char message[length];
    if (receive(message, length) != 0) {
#ifdef WRONG
      length++;
#endif
      continue;
    }
    checksum += message[length - 1];
    length++;
  }
  return checksum;
}

#ifdef WITNESS
#include <stdio.h>
int receive(char *message, int length) { static int calls; message[length - 1] = 5; return ++calls == 2; }
int main(void) { printf("%d\n", f(4)); }
#endif
