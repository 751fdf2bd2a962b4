/* Masks, shifts and rotations, several of which become a single instruction. */
#include <stdbool.h>
#include <stdint.h>

bool is_power_of_two(unsigned value) { return value != 0 && (value & (value - 1)) == 0; }

unsigned lowest_set_bit(unsigned value) { return value & -value; }

uint32_t rotate_left(uint32_t value, unsigned count) {
  return value << (count & 31) | value >> (-count & 31);
}

uint32_t swap_bytes(uint32_t value) {
  return value << 24 | (value & 0xff00) << 8 | (value >> 8 & 0xff00) | value >> 24;
}

unsigned align_up(unsigned offset, unsigned alignment) {
  return (offset + alignment - 1) & ~(alignment - 1);
}

uint32_t replace_byte(uint32_t word, unsigned index, uint8_t byte) {
  unsigned shift = index % 4 * 8;
  return (word & ~(0xffu << shift)) | (uint32_t)byte << shift;
}

int32_t sign_extend_12(uint32_t field) { return (int32_t)((field & 0xfff) ^ 0x800) - 0x800; }

uint16_t pack_rgb565(uint8_t red, uint8_t green, uint8_t blue) {
  return (uint16_t)(red >> 3 << 11 | green >> 2 << 5 | blue >> 3);
}

bool bitmap_test(const uint32_t *bitmap, unsigned index) {
  return bitmap[index / 32] >> index % 32 & 1;
}

uint64_t gray_code(uint64_t value) { return value ^ value >> 1; }
