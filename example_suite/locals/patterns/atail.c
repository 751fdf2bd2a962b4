/* A large fixed-size array that lives for one iteration of a loop. */
void read_block(char *block, int number);
int count_records(const char *block, int size);

int atail(int blocks) {
  int records = 0;
  for (int number = 0; number < blocks; number++) {
    char block[4096];
    read_block(block, number);
    records += count_records(block, sizeof block);
  }
  return records;
}
