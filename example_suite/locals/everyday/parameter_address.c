/* The address of a parameter is passed on. */
void normalize_angle(int *degrees);

int turn(int heading, int change) {
  heading += change;
  normalize_angle(&heading);
  return heading;
}
