/* IEEE 754 arithmetic, where signed zeros and NaNs rule out most algebra. */
#include <stdbool.h>

double interpolate(double from, double to, double fraction) { return from + (to - from) * fraction; }

float at_least(float value, float floor) { return value < floor ? floor : value; }

bool within(double value, double low, double high) { return value >= low && value <= high; }

double mean(int total, int count) { return (double)total / count; }
