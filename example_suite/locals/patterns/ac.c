/* alloca on one path only: the caller may bring a buffer of its own. */
#include <alloca.h>
#include <string.h>

int send_codes(int channel, const int *codes, int count);

int ac(const char *text, int channel, int *codes) {
  if (text == 0) return -1;
  int length = strlen(text);
  if (length < 1) return -1;
  if (codes == 0) codes = alloca(length * sizeof *codes);
  for (int i = 0; i < length; i++) codes[i] = text[i] - 'A';
  return send_codes(channel, codes, length);
}
