/* An array that no callee sees, indexed by data. */
unsigned count_like_first(const unsigned char *bytes, unsigned length) {
  unsigned counts[4] = {0};
  if (length == 0) return 0;
  for (unsigned i = 0; i < length; i++) counts[bytes[i] >> 6]++;
  return counts[bytes[0] >> 6];
}
