/* A variable-length array in a loop, left by continue. */
int receive(char *message, int length);

int vilcc(int longest) {
  int checksum = 0;
  int length = 1;
  while (length < longest) {
    char message[length];
    if (receive(message, length) != 0) continue;
    checksum += message[length - 1];
    length++;
  }
  return checksum;
}
