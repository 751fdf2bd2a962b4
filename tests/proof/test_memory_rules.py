"""What a load may skip, and a callee may leave alone. One source allows it; its twin does not."""

import pytest

from support.checker import assembled
from support.proofs import is_proved, program_of

HOISTED = "mov eax, [rdi+{}]; {}; ret"
CLEAR = """mov qword ptr [rdi], 0; mov qword ptr [rdi+192], 0; mov rcx, rdi; add rdi, 8; and rdi, -8
    sub rcx, rdi; add ecx, 200; shr ecx, 3; xor eax, eax; rep stosq; mov dword ptr [rsi], 1; ret"""

# A source with a gap, what makes the code right, what makes it wrong, and the code.
SOURCES = {
    "a store of another type": (
        "int f(int *p, @ *q) { *q = 0; return *p; }",
        ("float", "unsigned"),
        HOISTED.format(0, "mov dword ptr [rsi], 0"),
    ),
    "a store of another type on one path": (
        "int f(int *p, @ *q, int c) { if (c) *q = 0; return *p; }",
        ("float", "int"),
        HOISTED.format(0, "test edx, edx; jz 1f; mov dword ptr [rsi], 0; 1:"),
    ),
    "a store of another type is made again after the one that covers it": (
        "int f(int *p, float *q, int *r) { @; return *p; }",
        ("*r = 5; *q = 0", "*q = 0; *r = 5"),
        "mov dword ptr [rdx], 5; mov dword ptr [rsi], 0; mov eax, [rdi]; ret",
    ),
    "a store to a member array": (
        "struct s { char a[8]; int n; }; int f(struct s *p, long i) { @[i] = 0; return p->n; }",
        ("p->a", "((char *)p)"),
        HOISTED.format(8, "mov byte ptr [rdi+rsi], 0"),
    ),
    "a store at a narrow index": (
        "int f(char *p, unsigned char i) { p[i + @] = 0; return *(int *)(p + 260); }",
        ("4", "5"),
        HOISTED.format(260, "movzx esi, sil; mov byte ptr [rdi+rsi+@], 0"),
    ),
    "a store to a member, and a global that has none": (
        "struct s { int a, b; }; extern int table[4]; int f(@) { return (P) = 0, table[1]; }",
        ("struct s *p\n#define P p->a\n", "int *p\n#define P *p\n"),
        "mov eax, [rip+table+4]; mov dword ptr [rdi], 0; ret",
    ),
    "a loop that writes another type": (
        """int f(int *p, @ *q, long n) {
        int x = *p; long i = 0; do q[i] = 0; while (++i != n); return x & *p; }""",
        ("float", "int"),
        HOISTED.format(
            0, "xor ecx, ecx; 1: mov dword ptr [rsi+4*rcx], 0; inc rcx; cmp rcx, rdx; jne 1b"
        ),
    ),
    "an inner loop that writes another type": (
        """int f(int *p, @ *q, long n, float *r) { int x = *p;
        long j = n; do { long i = 0; do q[i] = 0; while (++i != n); *r = 0; } while (--j);
        return x & *p; }""",
        ("float", "int"),
        HOISTED.format(
            0,
            """mov r9, rdx; 2: xor r8d, r8d; 1: mov dword ptr [rsi+4*r8], 0; inc r8; cmp r8, rdx
            jne 1b; mov dword ptr [rcx], 0; dec r9; jnz 2b""",
        ),
    ),
    "stores to two member arrays change places": (
        "struct s { int a[4], b[4], c; }; void f(struct s *p, long i, long j) "
        "{ @[i] = 1; p->b[j] = 2; p->c = 3; }",
        ("p->a", "((int *)p)"),
        """mov dword ptr [rdi+4*rdx+16], 2; mov dword ptr [rdi+4*rsi], 1
        mov dword ptr [rdi+32], 3; ret""",
    ),
    "a fill of whole words, with both ends": (
        "void f(int *p, int *q) { *p = 0; __builtin_memset(p, 0, @); *q = 1; }",
        ("200", "204"),
        CLEAR,
    ),
    "the length of a string in an array": (
        """char name[@]; unsigned long strlen(const char *);
        int f(void) { return strlen(name) < 20; }""",
        ("20", "21"),
        "push rax; lea rdi, [rip+name]; call strlen; mov eax, 1; pop rcx; ret; .comm name, @",
    ),
    "a member is read on the strength of another": (
        "struct s { int a, b; }; int f(struct s *p, int *q) { return @ ? 0 : q[1]; }",
        ("(q = (int *)p, p->a)", "(q = (int *)p, *q)"),
        "mov eax, [rdi+4]; xor ecx, ecx; cmp [rdi], ecx; cmovne eax, ecx; ret",
    ),
    "an array that ends a structure is read on the strength of a member": (
        "struct s { int a, @; }; int f(struct s *p) { return p->a ? 0 : ((int *)p)[1]; }",
        ("b", "b[1]"),
        "mov eax, [rdi+4]; xor ecx, ecx; cmp [rdi], ecx; cmovne eax, ecx; ret",
    ),
    "a variadic double is read whatever al says": (
        """double f(int n, ...) { __builtin_va_list list; __builtin_va_start(list, n);
        double x = @ ? __builtin_va_arg(list, double) : 0; return n ? x : 0; }""",
        ("1", "n"),
        "test al, al; jnz 1f; ud2; 1: test edi, edi; jnz 2f; pxor xmm0, xmm0; 2: ret",
    ),
    "two locals share a place, and one is not used yet": (
        "void g(int *); void f(void) { int b; @; { int a; g(&a); } g(&b); }",
        ("0", "b = 1"),
        "push rax; mov rdi, rsp; call g; mov rdi, rsp; call g; pop rax; ret",
    ),
}


@pytest.mark.parametrize("case", SOURCES)
def test_code_that_one_source_allows_is_not_proved_for_its_twin(case, tmp_path):
    text, (right, wrong), code = SOURCES[case]
    assert is_proved(assembled(tmp_path, text.replace("@", right), code.replace("@", right)))
    twin = assembled(tmp_path, text.replace("@", wrong), code.replace("@", wrong))
    assert not is_proved(twin, seconds=3)


APART = "__attribute__((noipa))"
HELD = "int f(int *p) { count = 1; *p = 2; g(p); return %s; }"
# A callee with a gap, what leaves the value alone, what does not, the value, and what it was.
CALLEES = {
    "it writes another static": ("other = 5;", "count = 5;", "count", "1"),
    "it writes a static, not through the pointer": ("count = 5;", "*p = 5;", "*p", "2"),
    "it writes through a pointer, not a static": ("*p = 5;", "*p = count = 5;", "count", "1"),
    "its own callee writes": ("other = 5;", "h();", "count", "1"),
    "a public global may be what the pointer reaches": ("other = 5;", "shown = 5;", "*p", "2"),
    "it calls out of the file": ("other = peek();", "poke();", "count", "1"),
}


@pytest.mark.parametrize("case", CALLEES)
def test_a_value_outlasts_only_a_callee_that_cannot_change_it(case, tmp_path):
    right, wrong, value, held = CALLEES[case]

    def is_held(body):
        start = f"""static int count, other; int shown, peek(void) __attribute__((pure));
            void poke(void); int get(void) {{ return count + other; }}
            {APART} void h(void) {{ count++; }} {APART} void g(int *p) {{ {body} }}"""
        program = program_of(tmp_path, start + HELD % value, start + HELD % held)
        return is_proved(program, seconds=3)

    assert is_held(right)
    assert not is_held(wrong)


def test_a_store_waits_only_for_a_callee_that_cannot_read_it(tmp_path):
    def may_wait(read):
        start = f"""static int count, other; int get(void) {{ return count + other++; }}
            {APART} int g(void) {{ return {read}; }}"""
        early = "int f(void) { count = 1; return g(); }"
        late = "int f(void) { int x = g(); count = 1; return x; }"
        return is_proved(program_of(tmp_path, start + early, start + late), seconds=3)

    assert may_wait("other")
    assert not may_wait("count")


PRIVATE = """int ext(int, int);
#define PRIVATE static __attribute__((noinline))
PRIVATE int g(int a, int b, int unused, int c) { ext(a, b + c); return %s; }
PRIVATE int h(int k, int x) { return x ^ g(x, k, x, 7) + g(1, k, 0, %s); }
int f(int x) { return h(4, x); }"""


@pytest.mark.parametrize("target", ["x86_64", "i386"])
def test_a_private_procedure_loses_only_what_never_varies(target, tmp_path):
    def built(text, other=None):
        return program_of(
            tmp_path, PRIVATE % text, other and PRIVATE % other, "clang-14", "1", target
        )

    program = built(("3", "7"))
    signature = program.source.procedures["g"].signature
    assert (len(signature.parameters), signature.results) == (1, ())
    assert all(is_proved(program, name) for name in "fgh")
    varying = built(("a", "8"))
    signature = varying.source.procedures["g"].signature
    assert (len(signature.parameters), len(signature.results)) == (2, 1)
    assert all(is_proved(varying, name) for name in "fgh")
    for wrong in (built(("3", "8"), ("3", "7")), built(("2", "7"), ("3", "7"))):
        assert not all(is_proved(wrong, name, seconds=2) for name in "fgh")
