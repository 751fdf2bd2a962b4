/* Calls one procedure on each input of a file, in a child process, and prints what can be seen
   from outside it: its calls, its result, memory, and whether it kept to the ABI.

   usage: harness INPUTS LAYOUT

   LAYOUT (0 or 1) chooses where the stack is and what garbage fills it and the spare registers.
   Whatever differs between the two layouts is not determined by the source. inputs.py writes the
   file. Built with -DSANITIZED, this measures the objects that callees are given; otherwise
   it reads those sizes from the end of the input. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#ifdef __x86_64__
#define ARENA 0x200000000000
#define STACK_POINTER REG_RSP
#else
#define ARENA 0x10000000
#define STACK_POINTER REG_ESP
#endif

enum {
  PAGE = 4096,
  ARENA_BYTES = 1 << 26,
  STACK_BYTES = 1 << 17,
  CALLER_FRAME_BYTES = 256,
  CALLEE_FRAME_BYTES = 512,
  REGISTER_BYTES = 8 * (6 + 8),
  MOST_SEEN_BYTES = 1 << 14,
  MOST_REGIONS = 4096,
  MOST_CALLEES = 1024,
  MICROSECONDS = 100000,
};

typedef unsigned char byte;
struct span { byte *start; size_t size; };
struct callee {
  size_t returns, stack_bytes, result_size, result_is_float;
  struct span answers;
  byte *parameters;
};

/* Shared with trampolines.S. float_result is the size of the float being returned, or 0. */
byte registers[REGISTER_BYTES], *stack_pointer;
uintptr_t garbage, saved_registers[6], float_result;
uint64_t integer_result, real_result;
void enter_procedure(void);

/* Generated for each file. */
extern const struct span variables[];
extern byte __executable_start[], __data_start[];

static byte *cursor;
static struct span stack, regions[MOST_REGIONS];
static struct callee callees[MOST_CALLEES];
static size_t region_count, calls, call_limit, trace_size;
static char trace[1 << 22], printed[1 << 14];

static size_t read_number(void) {
  uint64_t number;
  memcpy(&number, cursor, sizeof number);
  cursor += sizeof number;
  return number;
}

static struct span read_blob(void) {
  size_t size = read_number();
  cursor += size;
  return (struct span){cursor - size, size};
}

static void record(const char *label, const void *bytes, size_t size) {
  if (trace_size + 2 * size + 64 > sizeof trace) _exit(1);
  char *end = stpcpy(stpcpy(trace + trace_size, label), " ");
  for (const byte *at = bytes; size--; at++) {
    *end++ = "0123456789abcdef"[*at >> 4];
    *end++ = "0123456789abcdef"[*at & 15];
  }
  *end++ = '\n';
  trace_size = end - trace;
}

static _Noreturn void finish(const char *ending) {
  record(ending, "", 0);
  _exit(write(STDOUT_FILENO, trace, trace_size) < 0);
}

static uint64_t hash(const byte *bytes, size_t size) {
  uint64_t state = 0, word;
  for (; size >= 8; size -= 8, bytes += 8) {
    memcpy(&word, bytes, 8);
    state = (state ^ state >> 29 ^ word) * 0x9e3779b97f4a7c15;
  }
  while (size--) state = (state ^ state >> 29 ^ *bytes++) * 0x9e3779b97f4a7c15;
  return state;
}

static void record_hashes(const char *label, const struct span *spans, size_t count) {
  for (size_t i = 0; i < count; i++) {
    uint64_t digest = hash(spans[i].start, spans[i].size);
    record(label, &digest, sizeof digest);
  }
}

static void record_memory(void) {
  fflush(stdout);
  record_hashes("memory", regions, region_count);
}

static void fill(struct span to, struct span pattern) {
  for (size_t done = 0; pattern.size && done < to.size; done += pattern.size) {
    size_t left = to.size - done;
    memcpy(to.start + done, pattern.start, left < pattern.size ? left : pattern.size);
  }
}

static struct span map(uintptr_t address, size_t size) {
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
  byte *start = mmap((void *)address, size, PROT_READ | PROT_WRITE, flags, -1, 0);
  if (start != (byte *)address) _exit(1);
  return (struct span){start, size};
}

#ifdef SANITIZED
#include <sanitizer/asan_interface.h>

void __asan_on_error(void) { _exit(1); }

/* How many bytes of its object lie at and after `pointer`. */
static size_t extent(byte *pointer) {
  uint64_t size = (uintptr_t)(pointer - stack.start) < stack.size ? MOST_SEEN_BYTES : 64;
  if ((uintptr_t)pointer - ARENA < ARENA_BYTES && size > -(uintptr_t)pointer % PAGE)
    size = -(uintptr_t)pointer % PAGE;
  if (!pointer) size = 0;
  byte *end = __asan_region_is_poisoned(pointer, size);
  if (end) size = end - pointer;
  record("extent", &size, sizeof size);
  return size;
}
#else
static byte *extents, *extents_end;

static size_t extent(byte *pointer) {
  uint64_t size = 0;
  (void)pointer;
  if (extents < extents_end) memcpy(&size, extents, sizeof size);
  extents += sizeof size;
  return size;
}
#endif

/* Every stub comes here. It does what any callee may: it reads and overwrites the objects that
   it is given, its stack arguments, and the stack below them. */
void on_call(uint32_t index) {
  const struct callee *callee = &callees[index];
  byte *stack_arguments = stack_pointer + sizeof(void *);
  byte misalignment = (uintptr_t)stack_arguments % 16;
  record("call", &index, sizeof index);
  record("alignment", &misalignment, 1);
  memset(stack_pointer - CALLEE_FRAME_BYTES, (byte)garbage, CALLEE_FRAME_BYTES);
  record_memory();
  cursor = callee->parameters;
  size_t count = read_number(), object_count = 0;
  struct span objects[count + 1];
  while (count--) {
    size_t place = read_number(), size = read_number(), is_pointer = read_number();
    struct span pattern = read_blob(), object;
    byte *argument =
        place < REGISTER_BYTES ? registers + place : stack_arguments + place - REGISTER_BYTES;
    record("argument", argument, size);
    if (!is_pointer) continue;
    memcpy(&object.start, argument, sizeof object.start);
    object.size = extent(object.start);
    record("object", object.start, object.size);
    if (object.start < __executable_start || object.start >= __data_start) fill(object, pattern);
    objects[object_count++] = object;
  }
  /* Objects that overlap have now spoiled one another. */
  record_hashes("written-object", objects, object_count);
  if (!callee->returns || ++calls == call_limit) finish("done");
  memset(stack_arguments, (byte)garbage, callee->stack_bytes);
  memcpy(&integer_result, callee->answers.start + 8 * calls % callee->answers.size, 8);
  float_result = callee->result_is_float ? callee->result_size : 0;
}

static void on_signal(int number, siginfo_t *information, void *context) {
  byte *pointer = (byte *)((ucontext_t *)context)->uc_mcontext.gregs[STACK_POINTER];
  (void)information;
  /* Neither a slow run nor one that wants a larger stack has been shown to be wrong. */
  uintptr_t depth = stack.start + PAGE - pointer;
  finish(number == SIGVTALRM ? "slow" : depth < ARENA_BYTES ? "deep" : "fault");
}

static void catch_signals(void) {
  static byte handler_stack[1 << 16];
  const int numbers[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGABRT, SIGVTALRM};
  struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_ONSTACK};
  sigaltstack(&(stack_t){.ss_sp = handler_stack, .ss_size = sizeof handler_stack}, NULL);
  for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++)
    sigaction(numbers[i], &action, NULL);
  setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value.tv_usec = MICROSECONDS}, NULL);
  alarm(10);
}

static void read_surroundings(void) {
  call_limit = read_number();
  for (size_t i = 0, count = read_number(); i < count; i++)
    fill(regions[region_count++] = variables[i], read_blob());
  for (size_t i = 0, count = read_number(); i < count; i++) {
    callees[i].returns = read_number();
    callees[i].stack_bytes = read_number();
    callees[i].result_size = read_number();
    callees[i].result_is_float = read_number();
    callees[i].answers = read_blob();
    callees[i].parameters = cursor;
    for (size_t parameters = read_number(); parameters--; read_blob()) cursor += 3 * 8;
  }
  for (size_t count = read_number(); count--;) {
    size_t address = read_number(), size = read_number(), offset = read_number();
    struct span content = read_blob();
    regions[region_count++] = map(address, size);
    memcpy((byte *)address + offset, content.start, content.size);
  }
#ifndef SANITIZED
  struct span sizes = read_blob();
  extents = sizes.start;
  extents_end = sizes.start + sizes.size;
#endif
  stdout = fmemopen(printed, sizeof printed, "w");
  regions[region_count++] = (struct span){(byte *)printed, sizeof printed};
}

static _Noreturn void run(int layout) {
  size_t result_size = read_number(), result_is_float = read_number();
  struct span arguments = read_blob();
  read_surroundings();

  /* Every byte of an address in the frame differs between the layouts, but for the top half. */
  stack = map(ARENA + 2 * ARENA_BYTES + layout * 0x1112000, STACK_BYTES);
  garbage = (uintptr_t)(layout ? 0x5b5b5b5b5b5b5b5b : 0xa7a7a7a7a7a7a7a7);
  memset(stack.start, (byte)garbage, stack.size);
  size_t stack_bytes = arguments.size - REGISTER_BYTES;
  byte *top = stack.start + stack.size;
  byte *entry = top - CALLER_FRAME_BYTES - (stack_bytes + 15) / 16 * 16 - layout * 0x70;
  memcpy(registers, arguments.start, REGISTER_BYTES);
  memcpy(entry, arguments.start + REGISTER_BYTES, stack_bytes);
  stack_pointer = entry;

  catch_signals();
  enter_procedure();

  byte broken[3] = {stack_pointer != entry};
  for (size_t i = 0; i < (sizeof(void *) == 8 ? 6 : 4); i++)
    broken[1] |= saved_registers[i] != garbage + i;
  for (byte *at = entry + stack_bytes; at < top; at++) broken[2] |= *at != (byte)garbage;
#ifdef __i386__
  if (result_is_float && result_size == 4) __asm__ volatile("fstps %0" : "=m"(real_result));
  if (result_is_float && result_size == 8) __asm__ volatile("fstpl %0" : "=m"(real_result));
#endif
  record("result", result_is_float ? &real_result : &integer_result, result_size);
  record("stack-pointer", &broken[0], 1);
  record("saved-registers", &broken[1], 1);
  record("caller-frame", &broken[2], 1);
  record_memory();
  finish("done");
}

int main(int count, char **words) {
  FILE *file = count == 3 ? fopen(words[1], "rb") : NULL;
  if (!file) return 2;
  for (uint64_t size; fread(&size, sizeof size, 1, file) == 1; free(cursor)) {
    cursor = malloc(size);
    if (fread(cursor, 1, size, file) != size) return 2;
    pid_t child = fork();
    if (child == 0) run(atoi(words[2]));
    if (child < 0 || waitpid(child, NULL, 0) < 0 || write(STDOUT_FILENO, "end\n", 4) < 0) return 2;
  }
  return 0;
}
