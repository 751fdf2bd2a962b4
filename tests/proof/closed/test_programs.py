"""Closed programs that are proved, and wrong machine code for them that is not."""

import subprocess
import time

import pytest

from dynamo_engine.proof import certificate
from dynamo_engine.proof.closed import ClosedProof, prove_closed
from dynamo_engine.proof.program import Program
from dynamo_engine.toolchain.build import build
from dynamo_engine.toolchain.compilation import Recipe
from dynamo_engine.validate import Settings, Validator
from support.product import needs

pytestmark = needs("gcc")

HEADERS = "".join(f"#include <{name}.h>\n" for name in ("stdarg", "stdio", "stdlib", "string"))
KEPT = "__attribute__((noinline)) "


@pytest.fixture
def compiled(tmp_path):
    """The source `text`, with its own code, that of the C text `wrong`, or a `main` in assembly."""

    def make(text, wrong=None, assembly=None, compiler="gcc", opt="2", target="x86_64", flags=()):
        (tmp_path / "p.c").write_text(HEADERS + text)
        code = None
        if wrong or assembly:
            other, code = tmp_path / ("other.c" if wrong else "other.s"), tmp_path / "other.o"
            head = ".intel_syntax noprefix\n.globl main\n.type main, @function\nmain:\n"
            body, _, data = (assembly or "").partition("|")
            other.write_text(
                HEADERS + wrong if wrong else f"{head}{body}\n.size main, .-main\n{data}\n"
            )
            subprocess.run(["gcc", "-O0", "-w", "-c", other, "-o", code], check=True)
        return build(Recipe(tmp_path / "p.c", compiler, opt, target, tuple(flags), object=code))

    return make


@pytest.fixture
def follow(compiled):
    return lambda *texts, **keywords: prove_closed(
        Program(compiled(*texts, **keywords)), time.monotonic() + 600
    )


RIGHT = {
    "recursion and an indirect call": f"""
        static {KEPT} int fib(int n) {{ return n < 2 ? n : fib(n - 1) + fib(n - 2); }}
        int (*chosen)(int) = fib;
        int main(void) {{ return chosen(12) - 144; }}""",
    "a variadic callee": f"""
        {KEPT} double sum(int n, ...) {{
            va_list list; va_start(list, n); double total = 0;
            while (n--) {{ total += va_arg(list, int); total += va_arg(list, double); }}
            va_end(list); return total; }}
        int main(void) {{ return sum(7, 1,.5, 2,.5, 3,.5, 4,.5, 5,.5, 6,.5, 7,1.) != 32; }}""",
    "a variable-length array and an overaligned local": f"""
        int size = 9;
        {KEPT} void fill(int *to, int n) {{ while (n--) to[n] = n; }}
        int main(void) {{
            int a[size]; _Alignas(64) int b[4]; fill(a, size); fill(b, 4);
            return a[8] + b[3] + ((long)b & 63); }}""",
    "bit-fields beside garbage": f"""
        struct s {{ unsigned a : 1, b : 5, c : 9, d : 3; char e; long f; }} kept;
        {KEPT} void set(struct s *p) {{ p->b = 21; p->d = 5; p->e = 1; }}
        int main(void) {{ struct s x; set(&x); kept = x; return x.b + x.d; }}""",
    "strings and output": """
        char text[32] = "ab";
        int main(void) {
            strcat(text, "cd"); sprintf(text + 4, "%03d", 7);
            if (strcmp(text, "abcd") <= 0 || memcmp(text, "abd", 3) >= 0) abort();
            printf("%s\\n", text); fprintf(stderr, "done\\n");
            return printf("%zu\\n", strlen(text)); }""",
    "a list on the heap, which may run out": """
        struct node { struct node *next; int value; } *head;
        int main(void) {
            for (int i = 0; i < 3; i++) {
                struct node *n = malloc(sizeof *n);
                if (!n) exit(1);
                n->next = head; n->value = i; head = n; }
            return head->next->value; }""",
    "volatile objects and bit-fields": """
        static volatile int v = 3; static struct { volatile unsigned a : 3, b : 9; } s;
        int main(void) { v = v + 1; s.b = v; return s.b + s.a; }""",
    "a switch table and long double results": f"""
        int n = 6;
        static {KEPT} long double half(int x) {{ return x / 2.0L; }}
        int main(void) {{
            int total = 0;
            for (int i = 0; i < n; i++) switch (i) {{
                case 0: total += half(8); break; case 1: total *= 3; break; case 2: total ^= 9;
                case 3: total -= n; break; case 4: total <<= 1; break; case 5: total += 7; }}
            return total; }}""",
}


@pytest.mark.parametrize("build_", [("0", "x86_64"), ("3", "x86_64"), ("2", "i386")], ids="-".join)
@pytest.mark.parametrize("name", RIGHT)
def test_a_right_compilation_is_proved(follow, name, build_):
    found = follow(RIGHT[name], opt=build_[0], target=build_[1])
    assert isinstance(found, ClosedProof), found.reason


ZERO = "int main(void) { return 0; }"
ONE = "int main(void) { return 1; }"
# The source, assembly that is wrong for it, and a part of the reason.
WRONG_ASSEMBLY = {
    "a wrong constant": (ZERO, "mov eax, 1; ret", "value that may not be"),
    "a garbage register": (ZERO, "mov al, 0; ret", "value that may not be"),
    "a garbage stack slot": (ZERO, "mov eax, [rsp-8]; ret", "value that may not be"),
    "a branch on garbage": (
        ZERO, "xor eax, eax; cmp r10, 77; jne 1f; inc eax; 1: ret", "value that may not be",
    ),
    "one bit of the stack's address": (
        ZERO, "mov eax, esp; shr eax, 4; and eax, 1; ret", "value that may not be",
    ),
    "the order of two areas": (
        ONE,
        "lea rcx, [rip+x]; xor eax, eax; cmp rcx, rsp; jae 1f; inc eax; 1: ret|.data; x: .long 0",
        "value that may not be",
    ),
    "a public object taken to be outside its section": (
        ZERO,
        "lea rcx, [rip+a+4]; lea rdx, [rip+b]; xor eax, eax; cmp rcx, rdx; sete al; ret"
        "|.data; .type a, @object; .size a, 4; a: .long 0"
        "; .globl b; .type b, @object; .size b, 4; b: .long 0",
        "value that may not be",
    ),
    "one way to realign the stack": (
        ZERO,
        "mov rdx, rsp; and rsp, -32; mov rax, rdx; sub rax, rsp; sub eax, 8; mov rsp, rdx; ret",
        "value that may not be",
    ),
    "a store below the red zone": (
        ZERO, "mov dword ptr [rsp-132], 0; xor eax, eax; ret", "outside the stack",
    ),
    "a load from the caller's frame": (ZERO, "mov ecx, [rsp+8]; xor eax, eax; ret", "outside the"),
    "a slot that was released": (
        ZERO,
        "sub rsp, 256; mov dword ptr [rsp], 0; add rsp, 256; sub rsp, 256; mov eax, [rsp]"
        "; add rsp, 256; ret",
        "value that may not be",
    ),
    "the red zone kept across a call": (
        "int main(void) { putchar(65); return 0; }",
        "push rbx; mov dword ptr [rsp-32], 0; mov edi, 65; call putchar; mov eax, [rsp-32]"
        "; pop rbx; ret",
        "value that may not be",
    ),
    "a register kept across a call": (
        "int main(void) { putchar(65); return 0; }",
        "push rbx; xor esi, esi; mov edi, 65; call putchar; mov eax, esi; pop rbx; ret",
        "value that may not be",
    ),
    "a misaligned call": (
        "int main(void) { putchar(65); return 0; }",
        "mov edi, 65; call putchar; xor eax, eax; ret",
        "aligned",
    ),
    "a misaligned vector": (ZERO, "movaps xmm0, [rsp-16]; xor eax, eax; ret", "multiple of 16"),
    "a lost register": (ZERO, "xor ebx, ebx; xor eax, eax; ret", "not restored"),
    "a changed return address": (ZERO, "inc qword ptr [rsp]; xor eax, eax; ret", "return address"),
    "a callee that returns elsewhere": (
        ZERO,
        "xor eax, eax; call f; ret; inc eax; ret"
        "|.type f, @function; f: inc qword ptr [rsp]; ret; .size f, .-f",
        "return address",
    ),
    "a load past a static": (
        ZERO,
        "mov eax, [rip+x+4]; ret|.data; .type x, @object; .size x, 4; x: .long 0, 0",
        "outside .data",
    ),
    "a store to a constant": (
        ZERO, "xor eax, eax; mov [rip+x], eax; ret|.section .rodata; x: .long 0", "constant",
    ),
    "a loop that never ends": (ZERO, "1: jmp 1b", "much longer"),
    "code that runs before main": (
        ZERO, 'xor eax, eax; ret|.section .init_array,"aw"; .quad main', "initial data",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", WRONG_ASSEMBLY)
def test_wrong_assembly_is_not_proved(follow, name):
    text, assembly, reason = WRONG_ASSEMBLY[name]
    found = follow(text, assembly=assembly)
    assert not isinstance(found, ClosedProof)
    assert reason in found.reason


def test_garbage_and_addresses_that_do_not_matter_are_harmless(follow):
    assembly = """mov al, 3; lea rcx, [rsp-40]; sub rcx, rsp; mov [rsp-8], r11; imul r10, r9
        cmp r10, rsp; jb 1f; or r8, 4; 1: movzx eax, al; add eax, ecx; add eax, 37; ret"""
    assert follow(ZERO, assembly=assembly).runs == 2


DEEP = "g = n; for (int i = 0; i < 40; i++) g = g * g / 3 + i;"
# A program with a hole, what the source has there, what the machine has, and a part of the reason.
WRONG_PROGRAMS = {
    "a store dropped before output": (
        'int g; int main(void) { @ puts("x"); g = 2; return 0; }', "g = 1;", "", "g may differ",
    ),
    "a store dropped before exit": (
        "int g; int main(void) { @ exit(0); }", "g = 1;", "", "g may differ",
    ),
    "a store dropped behind a public pointer": (
        "int *p; int main(void) { int x = 0; p = &x; @ exit(0); }", "x = 1;", "", "x may differ",
    ),
    "a store dropped from a static that another procedure reads": (
        "static int s; int get(void) { return s++; } int main(void) { @ return 0; }",
        "s = 1;", "", "s may differ",
    ),
    "a static of another shape that another procedure reads": (
        "static @ s; int get(void) { return s++; } int main(void) { s = 300; return 0; }",
        "int", "char", "another shape",
    ),
    "two objects made one": (
        "int *p, *q; int main(void) { int x = 0, y = 0; p = &x; q = @; exit(0); }",
        "&y", "&x", "overlap",
    ),
    "a static moved to the stack": (
        "int *p; int main(void) { @ int x = 5; p = &x; return 0; }", "static", "", "p may differ",
    ),
    "a load past an object": (
        "int a[2], b[2], i = 1; int main(void) { return a[@]; }", "i", "i + 1", "outside a",
    ),
    "other output": ('int main(void) { printf("%d", @); return 0; }', "1", "2", "writes '2'"),
    "another stream": ('int main(void) { fputs("ab", @); }', "stdout", "stderr", "stderr"),
    "another status": ("int main(void) { exit(@); }", "0", "1", "calls exit with"),
    "a guess at what printf returns": (
        'int main(void) { int n = printf("%d", 1); return @; }', "n", "1", "value that may not be",
    ),
    "a guess at the size of strcmp's result": (
        'char a[] = "a", b[] = "b"; int main(void) { return strcmp(b, a) @; }',
        "> 0", "== 1", "value that may not be",
    ),
    "a guess that malloc succeeds": (
        "int main(void) { char *p = malloc(4); @ *p = 0; return *p; }",
        "if (!p) return 1;", "", "null pointer",
    ),
    "a guess that malloc clears": (
        "int main(void) { char *p = @; return p ? *p : 0; }",
        "calloc(4, 1)", "malloc(4)", "value that may not be",
    ),
    "a use after free": (
        "int main(void) { char *p = malloc(4); if (!p) return 1; *p = 0; @ }",
        "int x = *p; free(p); return x;", "free(p); return *p;", "lifetime",
    ),
    "a guess at argc": ("int main(int n, char **v) { return @; }", "n", "1", "may not be"),
    "a value too deep to keep": (
        "unsigned g; int main(int n, char **v) { @ return 0; }", DEEP, "g = 1;", "g may differ",
    ),
    "a dropped volatile read": (
        "static volatile int v; int main(void) { v; @ return 0; }", "v;", "", "volatile access",
    ),
    "an added volatile read": (
        "static volatile int v; int main(void) { v; @ return 0; }", "", "v;", "volatile access",
    ),
    "swapped volatile writes": (
        "static volatile int u, v; int main(void) { @ return 0; }",
        "u = 1; v = 2;", "v = 2; u = 1;", "volatile access",
    ),
    "swapped volatile reads": (
        "static volatile int u, v; int main(void) { @ return 0; }",
        "u;\nv;", "v;\nu;", "volatile access",
    ),
    "a wrong bit beside garbage": (
        "struct { unsigned a : 3, b : 4; } g; int main(void) { typeof(g) x; x.b = @; g = x; }",
        "5", "4", "g may differ",
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", WRONG_PROGRAMS)
def test_the_code_of_a_different_program_is_not_proved(follow, name):
    text, right, wrong, reason = WRONG_PROGRAMS[name]
    found = follow(text.replace("@", right), text.replace("@", wrong), opt="0")
    assert not isinstance(found, ClosedProof)
    assert reason in found.reason


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("int x = 2147483647;\nint main(void) { return x + 1 > 0; }", "signed overflow"),
        ("int a[2], *p = a;\nint main(void) { return p[2]; }", "outside a"),
        ("int *p;\nint main(void) { { int x = 0; p = &x; } return *p; }", "lifetime"),
        ('char *p = "a";\nint main(void) { *p = 0; return 0; }', "constant"),
        ("char a[2] = {1, 1};\nint main(void) { return strlen(a); }", "outside a"),
    ],
)
def test_an_undefined_program_is_unknown_with_its_line(compiled, text, reason):
    outcome = Validator(compiled(text)).validate("main", Settings(timeout=600))
    assert outcome.verdict == "unknown"
    assert reason in outcome.reason
    assert "p.c:6" in outcome.reason


@pytest.mark.parametrize(
    ("text", "flags", "reason"),
    [
        ("int other(void); int main(void) { return other(); }", (), "may do anything"),
        ('int main(void) { return puts("a"); }', ("-fno-builtin",), "may do anything"),
        ("extern int g; int main(void) { return g; }", (), "does not settle"),
        ("int a, b; int main(void) { if (&a + 1 == &b) abort(); }", (), "depends on an address"),
        ("int g; __attribute__((constructor)) void c(void) { g = 1; }" + ZERO, (), "initial data"),
        ("__attribute__((weak)) int w(void) { return 0; } int main() { return w(); }", (), "repl"),
    ],
)
def test_a_program_that_is_not_closed_is_given_up(follow, text, flags, reason):
    found = follow(text, flags=flags)
    assert not isinstance(found, ClosedProof)
    assert reason in found.reason
    assert not found.is_undefined


def test_the_reason_states_what_is_assumed(follow):
    text = "volatile int v; char *p; int main(void) { p = malloc(1); *p = v; return 0; }"
    reason = follow(text).reason
    assert "volatile objects keep" in reason
    assert "no allocation fails" in reason
    assert "assuming" not in follow(ZERO).reason


def test_only_procedures_that_nothing_else_can_call_are_a_part_of_main(compiled, tmp_path):
    text = """static int own(int x) { return x + 1; }
        static int shared(int x) { return x + 2; }
        int entry(int x) { return shared(x); }
        int main(void) { return own(1) + entry(1); }"""
    validator, settings = Validator(compiled(text, opt="0")), Settings(600, artifacts=tmp_path)
    outcome = validator.validate("own", settings)
    assert outcome.reason.startswith("as a part of its callers: main")
    verdicts = [
        validator.verify(name, outcome.certificate, settings).verdict
        for name in ("main", "own", "shared", "entry")
    ]
    assert verdicts == ["proved", "proved", "unknown", "unknown"]


def test_verifying_follows_the_program_again(compiled):
    validator = Validator(compiled(ZERO, ONE))
    assert validator.verify("main", certificate.CLOSED, Settings(600)).verdict == "unknown"
    assert validator.validate("main", Settings(600)).verdict == "refuted"


def test_an_undecided_main_says_where_the_run_of_its_machine_code_stopped(compiled):
    text = "int table[4] = {1}; int main(void) { return %s; }"
    validator = Validator(compiled(text % "table[3]", text % "*(volatile long *)&table[3]"))
    outcome = validator.validate("main", Settings(600))
    assert outcome.verdict == "unknown"
    assert "in the machine code, an access is outside table" in outcome.reason
