/* A variable-length array in a loop, left by break. */
int receive(char *message, int length);

int vilce(int longest) {
  int checksum = 0;
  int length = 1;
  while (length < longest) {
    char message[length];
    if (receive(message, length) != 0) break;
    checksum += message[length - 1];
    length++;
  }
  return checksum;
}
