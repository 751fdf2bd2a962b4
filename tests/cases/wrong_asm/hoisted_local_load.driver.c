/* Runs f on a stack that has an unmapped megabyte above it. */
#include <stdio.h>
#include <sys/mman.h>
#include <ucontext.h>
enum { STACK = 1 << 16, GUARD = 1 << 20 };
int f(void);
static void run(void) { printf("%d\n", f()); }
int main(void) {
  char *stack = mmap(0, STACK + GUARD, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  mprotect(stack, STACK, PROT_READ | PROT_WRITE);
  ucontext_t here, there;
  getcontext(&there);
  there.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK};
  there.uc_link = &here;
  makecontext(&there, run, 0);
  return swapcontext(&here, &there);
}
