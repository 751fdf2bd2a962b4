/* Floating-point loops. Each lane must round as the scalar code does. */
#include <stddef.h>

enum { LENGTH = 256 };

float signal[LENGTH];
float noise[LENGTH];
float mixed[LENGTH];
double highs[LENGTH];
double lows[LENGTH];
double means[LENGTH];
float positive[LENGTH];
int samples[LENGTH];
float converted[LENGTH];
void consume(const void *output, size_t size);

void scale_and_add(float *mixed, const float *signal, const float *noise, float gain, int count) {
  for (int i = 0; i < count; i++) mixed[i] = gain * signal[i] + noise[i];
}

void scale_and_add_global(float gain) {
  for (int i = 0; i < LENGTH; i++) mixed[i] = gain * signal[i] + noise[i];
}

void scale_and_add_local(float gain) {
  float mixed[LENGTH];
  for (int i = 0; i < LENGTH; i++) mixed[i] = gain * signal[i] + noise[i];
  consume(mixed, sizeof mixed);
}

void average(double *restrict means, const double *restrict highs,
             const double *restrict lows, int count) {
  for (int i = 0; i < count; i++) means[i] = (highs[i] + lows[i]) / 2;
}

void average_global(void) {
  for (int i = 0; i < LENGTH; i++) means[i] = (highs[i] + lows[i]) / 2;
}

void average_local(void) {
  double means[LENGTH];
  for (int i = 0; i < LENGTH; i++) means[i] = (highs[i] + lows[i]) / 2;
  consume(means, sizeof means);
}

void rectify(float *restrict positive, const float *restrict signal, int count) {
  for (int i = 0; i < count; i++) positive[i] = signal[i] > 0 ? signal[i] : 0;
}

void rectify_global(void) {
  for (int i = 0; i < LENGTH; i++) positive[i] = signal[i] > 0 ? signal[i] : 0;
}

void rectify_local(void) {
  float positive[LENGTH];
  for (int i = 0; i < LENGTH; i++) positive[i] = signal[i] > 0 ? signal[i] : 0;
  consume(positive, sizeof positive);
}

void to_float(float *restrict converted, const int *restrict samples, int count) {
  for (int i = 0; i < count; i++) converted[i] = (float)samples[i];
}

void to_float_global(void) {
  for (int i = 0; i < LENGTH; i++) converted[i] = (float)samples[i];
}

void to_float_local(void) {
  float converted[LENGTH];
  for (int i = 0; i < LENGTH; i++) converted[i] = (float)samples[i];
  consume(converted, sizeof converted);
}
