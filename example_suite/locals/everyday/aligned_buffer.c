/* An over-aligned local makes the compiler realign the stack. */
void read_sector(unsigned char *sector, unsigned number);

int is_bootable(unsigned number) {
  _Alignas(64) unsigned char sector[512];
  read_sector(sector, number);
  return sector[510] == 0x55 && sector[511] == 0xaa;
}
