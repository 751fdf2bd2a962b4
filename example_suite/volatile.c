/* Each volatile access must happen once, in order, and at its own width. */
#include <stdint.h>

struct serial_port { volatile uint32_t status, data, control; };
enum { READY = 1, RESET = 0x80 };

volatile unsigned ticks;

void on_timer(void) { ticks = ticks + 1; }

void reset_port(struct serial_port *port) {
  port->control = RESET;
  port->control = 0;
  (void)port->status;
}

void send_byte(struct serial_port *port, uint8_t byte) {
  while (!(port->status & READY)) {
  }
  port->data = byte;
}

uint32_t read_pair(struct serial_port *port) {
  uint32_t low = port->data;
  uint32_t high = port->data;
  return high << 16 | (low & 0xffff);
}
