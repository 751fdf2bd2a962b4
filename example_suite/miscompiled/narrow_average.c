/* A wrong compilation on purpose, to show what a refutation looks like. The compiler is given the
   first return statement, and its code is checked against the second. */
// dynamo: machine-flags -DWRONG
// dynamo(average): expect refuted -- the sum loses its carry
#include <stdint.h>

uint32_t average(uint32_t a, uint32_t b) {
#ifdef WRONG
  return (a + b) / 2;
#else
  return (uint32_t)(((uint64_t)a + b) / 2);
#endif
}
