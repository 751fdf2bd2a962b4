/* A pointer that may point to a local is taken to point there always. */
void fetch_status(int *status);
int f(int *status) {
  int fallback = 0;
  if (!status) status = &fallback;
  fetch_status(status);
#ifdef WRONG
  return fallback;
#else
  return *status;
#endif
}

#ifdef WITNESS
#include <stdio.h>
void fetch_status(int *status) { *status = 7; }
int main(void) { int status; printf("%d\n", f(&status)); }
#endif
