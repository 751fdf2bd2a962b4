/* An array in a loop gets half of its size. */
void read_block(char *block, int number);
int count_records(const char *block, int size);
int f(int blocks) {
  int records = 0;
  for (int number = 0; number < blocks; number++) {
#ifdef WRONG
    char block[2048];
#else
    char block[4096];
#endif
    read_block(block, number);
    records += count_records(block, 4096);
  }
  return records;
}

#ifdef WITNESS
#include <stdio.h>
__attribute__((noipa)) void read_block(char *block, int number) { for (int i = 0; i < 4096; i++) block[i] = number + 1; }
__attribute__((noipa)) int count_records(const char *block, int size) { return block[size - 1]; }
int main(void) { printf("%d\n", f(2)); }
#endif
