/* One variable-length array inside the scope of another, left by goto. */
int read_lengths(int *lengths, int count);
int read_field(char *field, int length);
void close_record(int fields_read);

int read_record(int count) {
  int i = 0;
  if (count > 0) {
    int lengths[count];
    if (read_lengths(lengths, count) != 0) goto done;
    for (; i < count; i++) {
      char field[lengths[i]];
      if (read_field(field, lengths[i]) != 0) goto done;
    }
  }
done:
  close_record(i);
  return i == count;
}
