/* One local lives across a loop, and another inside it. */
struct cursor { void *table; int position; };
void open_cursor(struct cursor *cursor, void *table);
int next_row(struct cursor *cursor, int *value);

int count_positive(void *table) {
  struct cursor cursor;
  int count = 0;
  open_cursor(&cursor, table);
  for (;;) {
    int value;
    if (!next_row(&cursor, &value)) return count;
    count += value > 0;
  }
}
