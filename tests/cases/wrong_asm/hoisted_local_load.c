/* The element is far outside the array, but it is read only while `alarms` is negative. */
int alarms;
int f(void) {
  int limits[3] = {0};
  unsigned short slot = -4;
  int rounds = 0;
  for (; rounds < 4; rounds++)
    for (int probe = 0; probe < 2; probe++)
      if (alarms < 0 && limits[slot]) break;
  return rounds;
}
