/* A struct is initialized in part, zeroed in the rest, and filled in by a callee. */
struct request { int device, flags; unsigned timeout, received; char name[16]; };
int submit(struct request *request);

unsigned poll_device(int device) {
  struct request request = {.device = device, .timeout = 250};
  return submit(&request) == 0 ? request.received : 0;
}
