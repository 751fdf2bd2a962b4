/* Reads machine states, runs the one instruction of each, and writes the states that result. */
#define _GNU_SOURCE
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

enum { PAGE = 4096, WINDOW = 256, CODE = 0x20000000, DATA = 0x10000000 };

/* The same layout in both modes; native.py and the assembly below depend on it. */
struct {
    uint8_t fxsave[512];
    uint8_t upper_halves[16][16];
    uint64_t general[16];
    uint64_t flags;
    uint64_t signal;
    uint8_t code[15], length;
    uint8_t memory[WINDOW]; /* the end of a page that has nothing mapped around it */
} state __attribute__((aligned(16)));

uintptr_t saved_stack, code_address = CODE;
int has_avx;
void enter(void), leave(void);

#ifdef __x86_64__
#define GENERAL "rax,rcx,rdx,rbx,rsp,rbp,rsi,rdi,r8,r9,r10,r11,r12,r13,r14,r15"
#define VECTORS "0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15"
#define SAVED "rbx,rbp,r12,r13,r14,r15"
#define RESTORED "r15,r14,r13,r12,rbp,rbx"
#define SP "%rsp"
#else
#define GENERAL "eax,ecx,edx,ebx,esp,ebp,esi,edi"
#define VECTORS "0,1,2,3,4,5,6,7"
#define SAVED "ebx,ebp,esi,edi"
#define RESTORED "edi,esi,ebp,ebx"
#define SP "%esp"
#endif
#define EACH(list, line) ".set at, 0\n.irp x," list "\n" line "\n.set at, at + 1\n.endr\n"
#define IF_AVX(lines) "cmpl $0, has_avx\nje 1f\n" lines "1:\n"

__asm__(".text\nenter:\n"
        EACH(SAVED, "push %\\x")
        "mov " SP ", saved_stack\n"
        "fxrstor state\n"
        IF_AVX(EACH(VECTORS, "vinsertf128 $1, state + 512 + 16 * at, %ymm\\x, %ymm\\x"))
        "push state + 896\npopf\n"
        EACH(GENERAL, "mov state + 768 + 8 * at, %\\x")
        "jmp *code_address\n"
        "leave:\n"
        EACH(GENERAL, "mov %\\x, state + 768 + 8 * at")
        "mov saved_stack, " SP "\n"
        "pushf\npop state + 896\ncld\n"
        "fxsave state\nfninit\n"
        IF_AVX(EACH(VECTORS, "vextractf128 $1, %ymm\\x, state + 512 + 16 * at") "vzeroupper\n")
        EACH(RESTORED, "pop %\\x")
        "ret\n");

static sigjmp_buf recovery;

static void on_fault(int number) {
    state.signal = number;
    siglongjmp(recovery, 1);
}

static uint8_t *map_page(uintptr_t address, int protection) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
    return mmap((void *)address, PAGE, PROT_READ | PROT_WRITE | protection, flags, -1, 0);
}

int main(void) {
    static char signal_stack[1 << 16];
    uint8_t *code = map_page(CODE, PROT_EXEC), *data = map_page(DATA, 0);
    if (code == MAP_FAILED || data == MAP_FAILED) {
        perror("mmap");
        return 1;
    }
    sigaltstack(&(stack_t){.ss_sp = signal_stack, .ss_size = sizeof signal_stack}, NULL);
    struct sigaction action = {.sa_handler = on_fault, .sa_flags = SA_ONSTACK | SA_NODEFER};
    sigaction(SIGSEGV, &action, NULL);
    sigaction(SIGBUS, &action, NULL);
    sigaction(SIGFPE, &action, NULL);
    sigaction(SIGILL, &action, NULL);
    has_avx = __builtin_cpu_supports("avx");

    while (fread(&state, sizeof state, 1, stdin) == 1) {
        int32_t back = (uintptr_t)leave - (CODE + state.length + 5);
        memcpy(code, state.code, state.length);
        code[state.length] = 0xE9; /* jmp */
        memcpy(code + state.length + 1, &back, sizeof back);
        memcpy(data + PAGE - WINDOW, state.memory, WINDOW);
        if (!sigsetjmp(recovery, 0))
            enter();
        memcpy(state.memory, data + PAGE - WINDOW, WINDOW);
        fwrite(&state, sizeof state, 1, stdout);
    }
    return 0;
}
