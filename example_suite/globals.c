/* Global, static and constant data. The <globals> item compares their initial contents. */

int verbosity = 1;
unsigned histogram[16];
struct { unsigned head, tail; unsigned char slots[64]; } queue;
static const unsigned short baud_rates[] = {300, 1200, 2400, 9600, 19200, 38400, 57600};

int set_verbosity(int level) {
  int before = verbosity;
  verbosity = level;
  return before;
}

void record_latency(unsigned microseconds) {
  unsigned bucket = microseconds / 256;
  histogram[bucket < 15 ? bucket : 15]++;
}

int enqueue(unsigned char byte) {
  if (queue.head - queue.tail == sizeof queue.slots) return -1;
  queue.slots[queue.head++ % sizeof queue.slots] = byte;
  return 0;
}

unsigned baud_rate(unsigned setting) { return setting < 7 ? baud_rates[setting] : 0; }

unsigned next_ticket(void) {
  static unsigned issued = 1000;
  return issued++;
}
