"""Wrong code that comes close to a proof. Each case has a right twin, which must be proved."""

import pytest

from dynamo_engine.proof.program import Program
from dynamo_engine.toolchain.build import build
from dynamo_engine.toolchain.compilation import Recipe
from support.checker import assembled
from support.proofs import is_proved, program_of

CALLS = "void g(void); void f(void) { g(); }"
VLA = "int f(unsigned n, unsigned i) { char a[n]; a[n - 1] = 1; a[i] = 2; return a[n - 1]; }"
VLA_CODE = """push rbp; mov rbp, rsp; mov edi, edi; mov esi, esi; lea rax, [rdi+{}]; and rax, -16
    sub rsp, rax; lea edi, [rdi-1]; mov byte ptr [rsp+rdi], 1; mov byte ptr [rsp+rsi], 2
    movsx eax, byte ptr [rsp+rdi]; leave; ret"""

# The source, the code with a gap, what makes it right, and what makes it wrong.
ASSEMBLY = {
    "an array is given less stack than the source uses": (VLA, VLA_CODE, 15, 14),
    "an array's size is added back to the stack pointer with other rounding": (
        "void g(char *); void f(unsigned n) { char a[n]; g(a); }",
        """push rbx; mov ebx, edi; lea rax, [rbx+15]; and rax, -16; sub rsp, rax; mov rdi, rsp
        call g; lea rax, [rbx+{}]; and rax, -16; add rsp, rax; pop rbx; ret""",
        15,
        14,
    ),
    "a remainder loop starts one late when the unrolled loop is skipped": (
        "void f(int *a, unsigned n) { for (unsigned i = 0; i < n; i++) a[i] += 3; }",
        """mov esi, esi; test esi, esi; jz 3f; mov ecx, {}; cmp esi, 8; jb 2f
        mov edx, esi; and edx, -2; xor ecx, ecx
        1: add dword ptr [rdi+rcx*4], 3; add dword ptr [rdi+rcx*4+4], 3
        add rcx, 2; cmp rcx, rdx; jne 1b; cmp rcx, rsi; je 3f
        2: add dword ptr [rdi+rcx*4], 3; inc rcx; cmp rcx, rsi; jb 2b; 3: ret""",
        0,
        1,
    ),
    "a realigned stack pointer rises over the saved registers": (
        CALLS,
        "push rbp; mov rbp, rsp; and rsp, -32; {} rsp, 32; call g; leave; ret",
        "sub",
        "add",
    ),
    "the frame is larger than any stack": (
        CALLS,
        "sub rsp, {0}; call g; add rsp, {0}; ret",
        0x108,
        0x40000008,
    ),
    "the code ends at a call that returns": (CALLS, "push rax; call g; {}", "pop rax; ret", ""),
    "a value waits in the red zone during a call": (
        "void g(void); int f(int x) { g(); return x; }",
        "push rax; mov [rsp{0}], edi; call g; mov eax, [rsp{0}]; pop rcx; ret",
        "+0",
        "-16",
    ),
    "a global is written back over a store through a restrict pointer": (
        "int total; void f(int *restrict p) { *p = 1; }",
        "mov eax, [rip+total]; mov dword ptr [rdi], 1; {}; ret",
        "",
        "mov [rip+total], eax",
    ),
    "memory is written back that the source only reads": (
        "int f(int *p) { return *p; }",
        "mov eax, [rdi]; {}; ret",
        "",
        "mov [rdi], eax",
    ),
    "memory is read after it is freed": (
        "void free(void *); int f(int *p) { int x = *p; free(p); return x; }",
        "push rbx; mov rbx, rdi; {0[0]}; call free; {0[1]}; mov eax, ebx; pop rbx; ret",
        ("mov ebx, [rbx]", ""),
        ("", "mov ebx, [rbx]"),
    ),
    "a volatile object is read once for twice": (
        "int f(volatile int *p) { return *p + *p; }",
        "mov eax, [rdi]; add eax, {}; ret",
        "[rdi]",
        "eax",
    ),
    "a word past the last that the source reads is read": (
        "struct s { int a; int b, c; }; int f(struct s *p) { return p->a + p->c; }",
        "{}; add eax, [rdi+8]; ret",
        "mov eax, [rdi]",
        "mov eax, [rdi]; mov ecx, [rdi+12]",
    ),
}

MANY_READS = " + ".join(f"table[{index}]" for index in range(170))
RETYPED = """unsigned long strlen(const char *); extern unsigned char table[170];
int f(float *p, int *q, int *r, const char *s, int n) {{ {} }}"""

# The source with a gap, what is in it, and what the wrong code has there.
C = {
    "a loop writes through one of two pointers": (
        """void f(int *a, int *b, int c, long n) {
        int *p = c ? a : @; for (long i = 0; i < n; i++) p[i] = p[i] * 3 + i; }""",
        "b",
        "b + 1",
    ),
    "the upper half of a result that is also cut to an int": (
        "long g(void); long f(int *p) { long x = g(); *p = (int)x; return @; }",
        "x",
        "(unsigned)x",
    ),
    "a store between a float's and an int's is forgotten in a long block": (
        RETYPED.format(
            f"*p = 1; n = strlen(s); *q = 2; n += {MANY_READS}; return (void *)p == r ? @ : n;"
        ),
        "*r",
        "3",
    ),
    "a store between a float's and an int's is forgotten in a summarized loop": (
        """int f(float *p, int *q, int *r, unsigned long n) { *p = 1;
        for (unsigned long i = 0; i < n; i++) q[0] = 2;
        return (void *)p == r ? @ : 0; }""",
        "*r",
        "3",
    ),
    "a restrict pointer's memory is cached across a call that is given it": (
        "void g(int *); int f(int *restrict p) { *p = 1; g(p); return @; }",
        "*p",
        "1",
    ),
    "a local is cached across a call after it has leaked": (
        "void g(int *), h(void); int f(void) { int x; g(&x); x = 1; h(); return @; }",
        "x",
        "1",
    ),
    "a loop that need not end is deleted": (
        "void f(unsigned x) { @ }",
        "again: if (x & 1) { x += 2; goto again; }",
        "",
    ),
    "a loop that need not end is deleted with one that must": (
        "void f(unsigned x, int y) { @ }",
        "again: while (x > 5) x -= 2; if (y) goto again;",
        "",
    ),
    "a loop becomes a copy of one word too few": (
        "void f(int *restrict a, int *b, int n) { for (int i = @; i < n; i++) a[i] = b[i]; }",
        "0",
        "1",
    ),
    "a loop that a jump restarts for ever is deleted": (
        "void f(int y) { while (y > 5) { inside:; } @ }",
        "if (y) goto inside;",
        "",
    ),
    "the bits beside an uninitialized field are wrong": (
        "struct s { char a, b; }; struct s f(void) { struct s x; x.a = @; return x; }",
        "1",
        "2",
    ),
}
TOO_HARD = {
    "a store between a float's and an int's is forgotten in a summarized loop",
    "a loop that need not end is deleted with one that must",
    "a loop that a jump restarts for ever is deleted",
}


@pytest.mark.parametrize("case", ASSEMBLY)
def test_wrong_assembly_is_not_proved(case, tmp_path):
    text, code, right, wrong = ASSEMBLY[case]
    assert not is_proved(assembled(tmp_path, text, code.format(wrong)), seconds=3)
    assert is_proved(assembled(tmp_path, text, code.format(right)))


def test_an_alignment_that_the_source_declares_is_required_on_i386(tmp_path):
    text = "void g(void *); void f(void) { @ long long x; g(&x); }"
    code = "sub esp, 28; lea eax, [esp+12]; mov [esp], eax; call g; add esp, 28; ret"
    assert is_proved(assembled(tmp_path, text.replace("@", ""), code, "i386"))
    assert not is_proved(assembled(tmp_path, text.replace("@", "_Alignas(8)"), code, "i386"))


FUSED = "double f(double a, double b, double c) { return a * b + c; }"
EXTENDED = "void f(float *p) { float x = p[0] * p[1]; p[0] = x + p[2]; }"
ACCUMULATED = "float f(float *p) { float s = 1; do s = s + *p; while (*++p); return s; }"
# The source, its target, flags that allow the compiler's reading, and one that then forbids it.
READINGS = {
    "fused": (FUSED, "x86_64", ["-mfma"], "-ffp-contract=off"),
    "extended": (EXTENDED, "i386", [], "-std=c11"),
    "accumulated": (ACCUMULATED, "i386", [], "-std=c11"),
}


@pytest.mark.parametrize("reading", READINGS)
def test_a_reading_of_floating_point_is_taken_only_where_the_build_allows_it(reading, tmp_path):
    text, target, flags, strict = READINGS[reading]
    right = program_of(tmp_path, text, text, target=target, flags=flags)
    assert is_proved(right)
    built = tmp_path / "other.o"
    recipe = Recipe(tmp_path / "f.c", "gcc", "2", target, (*flags, strict), object=built)
    assert not is_proved(Program(build(recipe)), seconds=3)
    wrong = program_of(tmp_path, text, text.replace(" + ", " - "), target=target, flags=flags)
    assert not is_proved(wrong, seconds=3)


@pytest.mark.parametrize("case", C)
def test_the_code_of_another_source_is_not_proved(case, tmp_path):
    template, right, wrong = C[case]
    text = template.replace("@", right)
    assert not is_proved(program_of(tmp_path, text, template.replace("@", wrong)), seconds=3)
    assert case in TOO_HARD or is_proved(program_of(tmp_path, text))
