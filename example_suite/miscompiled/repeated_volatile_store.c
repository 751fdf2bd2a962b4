/* A real bug, found with Csmith and reduced. GCC 11 and 12 store the last value to `status` once
   more after the loop, so a device would see four writes where the source makes three. */
// dynamo(main): expect refuted if gcc>=11 gcc<=12 O2|O3 -- a volatile store is repeated
volatile int status;
volatile int *volatile port = &status;
long round_number;
int rounds = 3;

int main(void) {
  for (int i = 0, count = rounds; i < count; i++) {
    round_number = i;
    *port |= 1;
  }
  return 0;
}
