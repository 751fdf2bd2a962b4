"""The part of a driver that is the same for every counterexample."""

INCLUDES = """/* Replays one input, and exits with 1 if the code differs from its source. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
"""

PRELUDE = r"""typedef char *pointer;

/* In a stub: whether `p` is below its caller's stack pointer. */
#define IS_RELEASED(p) \
  ((size_t)((pointer)__builtin_frame_address(0) + 2 * sizeof(pointer) - 1 - (p)) < 1 << 20)

static int step;             /* how many calls and returns have been as expected */
static int messages = 2;     /* the program's own output is compared, so these go elsewhere */
static const char *expected; /* what the source does next */
static int expected_signal;
static int expected_status = -1;

static void differs(const char *what, const char *actual) {
  dprintf(messages, "expected: %s\nactual:   %s\n", what, actual);
  _exit(1);
}

static void on_signal(int number) {
  if (number == expected_signal) _exit(0);
  differs(expected, number == SIGALRM ? "it does not end" : strsignal(number));
}

static void check_at_exit(void);

static void on_program_exit(int status, void *unused) {
  char text[32];
  if (expected_status >= 0 && (status & 255) == expected_status) check_at_exit(), _exit(0);
  sprintf(text, "it exits with %d", status);
  differs(expected, text);
}

/* Compares the bits that are set in `mask`, and prints the bytes as one number. */
static void expect(const char *what, const void *actual, const void *wanted, const char *mask,
                   int size) {
  const unsigned char *sides[] = {wanted, actual};
  int different = 0;
  for (int i = 0; i < size; i++) different |= (sides[0][i] ^ sides[1][i]) & mask[i];
  if (!different) return;
  for (int side = 0; side < 2; side++) {
    dprintf(messages, "%s %s 0x", side ? "actual:  " : "expected:", what);
    for (int i = size; i--;) dprintf(messages, "%02x", sides[side][i] & mask[i] & 255);
    dprintf(messages, "\n");
  }
  _exit(1);
}

static void expect_pointer(const char *what, const void *actual, pointer wanted) {
  expect(what, actual, &wanted, "\377\377\377\377\377\377\377\377", sizeof wanted);
}

static void set_pointer(void *place, pointer value) { memcpy(place, &value, sizeof value); }

static pointer get_pointer(const void *place) {
  pointer value;
  return memcpy(&value, place, sizeof value), value;
}

/* Memory between unmapped pages, at `address` if that is free. */
static pointer pages(size_t address, size_t size) {
  int flags = MAP_PRIVATE | MAP_ANONYMOUS;
  pointer start = mmap((pointer)address - 65536, size + 2 * 65536, PROT_NONE, flags, -1, 0);
  if (start == MAP_FAILED || mprotect(start + 65536, size, PROT_READ | PROT_WRITE)) _exit(2);
  return memset(start + 65536, 0x5a, size);
}

/* Leaves something other than zeros in the stack that the next call will use. */
static void spoil_stack(void) {
  volatile char space[16384];
  for (unsigned i = 0; i < sizeof space; i++) space[i] = 0x5b + i % 61;
}

static void prepare(void) {
  static char stack[65536];
  static const int signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP, SIGALRM};
  struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK};
  sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, 0);
  for (unsigned i = 0; i < sizeof signals / sizeof *signals; i++) sigaction(signals[i], &action, 0);
  messages = dup(2);
  dup2(1, 2);
  setvbuf(stdout, 0, _IONBF, 0);
  on_exit(on_program_exit, 0);
  alarm(10);
}
"""

# The file under test may have a `main` of its own, so the replay runs before any.
ENDING = """
__attribute__((weak)) int main(void) { return 2; }
"""
