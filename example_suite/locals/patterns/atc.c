/* A scalar whose address is taken on one path only. */
void fetch_status(int *status);

int atc(int *status) {
  int fallback;
  if (status == 0) status = &fallback;
  fetch_status(status);
  return *status;
}
