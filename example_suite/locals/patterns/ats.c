/* A scalar whose address is taken. */
void read_sensor(int *reading);

int ats(void) {
  int reading;
  read_sensor(&reading);
  return reading;
}
