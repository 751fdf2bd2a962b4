"""Wrong machine code is refuted, for the right reason."""

from pathlib import Path

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph.signature import argument
from dynamo_engine.witness import NoDifference, Refutation
from support.witness import load, pair

CASES = Path(__file__).parents[1] / "cases"
STDIO = "int printf(const char *, ...); void exit(int); void *malloc(unsigned long);"

WRONG = {
    "a call is dropped": (
        "event",
        "void g(void); void f(int x) { if (x == 77) g(); }",
        "void f(void) {}",
    ),
    "a callee's answer is misread": (
        "result",
        "int g(void); int f(void) { int a = g(); int b = g(); return a == 4242 && b == 17; }",
        "int g(void); int f(void) { g(); g(); return 0; }",
    ),
    "a global is cached across a call": (
        "result",
        "int n; void g(void); int f(void) { n = 1; g(); return n; }",
        "int n; void g(void); int f(void) { n = 1; g(); return 1; }",
    ),
    "a store is added": (
        "memory",
        "void f(int *p) { p[0] = 1; }",
        "void f(int *p) { p[0] = p[1] = 1; }",
    ),
    "a list is walked wrongly": (
        "result",
        "struct n { struct n *next; int v; };"
        "int f(struct n *p) { int s = 0; for (; p; p = p->next) s ^= p->v; return s; }",
        "struct n { struct n *next; int v; };"
        "int f(struct n *p) { int s = 0; for (int i = 0; p && i < 3; p = p->next, i++) s ^= p->v;"
        "return s; }",
    ),
    "the output differs": (
        "output",
        STDIO + 'void f(int x) { printf("%5d|%s\\n", x, "a"); }',
        STDIO + 'void f(int x) { printf("%5u|%s\\n", x, "a"); }',
    ),
    "the exit status differs": (
        "result",
        STDIO + "void f(int x) { exit(x > 5); }",
        STDIO + "void f(int x) { exit(x > 6); }",
    ),
    "a handler of exit could see another value": (
        "memory",
        STDIO + "int n; void f(int x) { n = x; exit(0); }",
        STDIO + "int n; void f(int x) { exit(0); }",
    ),
    "a callee has a name that the library exports but no compiler knows": (
        "result",
        "int nice(int x) { return x + 1; } int f(int x) { return nice(x); }",
        "int nice(int x) { return x + 1; } int f(int x) { return x; }",
    ),
    "a returned block holds something else": (
        "memory",
        STDIO + "int *f(int x) { int *p = malloc(8); p[1] = x; return p; }",
        STDIO + "int *f(int x) { int *p = malloc(8); p[1] = x | 1; return p; }",
    ),
    "state that another procedure left": (
        "result",
        "static int n; void set(int x) { n = x; } int f(void) { return n > 9; }",
        "static int n; void set(int x) { n = x; } int f(void) { return n > 10; }",
    ),
    "a recursive callee": (
        "result",
        "unsigned f(unsigned n) { return n < 2 ? n : f(n - 1) + f(n - 2); }",
        "unsigned f(unsigned n) { return n < 2 ? n : f(n - 1) + f(n - 2) + (n == 6); }",
    ),
    "a callback gets another argument": (
        "argument",
        "int f(int (*g)(int), int x) { return g(x); }",
        "int f(int (*g)(int), int x) { return g(x & ~64); }",
    ),
    "a returned structure is misread": (
        "result",
        "struct s { long a, b, c; } g(void); long f(void) { return g().b; }",
        "struct s { long a, b, c; } g(void); long f(void) { return g().c; }",
    ),
    "a volatile read is dropped": (
        "volatile",
        "volatile int v; int f(void) { int a = v; int b = v; return a & b; }",
        "volatile int v; int f(void) { return v; }",
    ),
    "volatile stores are exchanged": (
        "volatile",
        "volatile int a, b; void f(void) {\na = 1;\nb = 2; }",
        "volatile int a, b; void f(void) { b = 2; a = 1; }",
    ),
    "a loop never ends": (
        "divergence",
        "int f(int x) { return x; }",
        'int f(int x) { while (x == 3) __asm__(""); return x; }',
    ),
    "an element before the array is read": (
        "fault",
        "int f(int *p) { return p[0]; }",
        "int f(volatile int *p) { p[-1]; return p[0]; }",
    ),
    "calls around a comma are exchanged": (
        "event",
        "int g(void), h(void); int f(int x) { return x ^ (g(), h()); }",
        "int g(void), h(void); int f(int x) { int b = h(); g(); return x ^ b; }",
    ),
    "calls in separate statements are exchanged": (
        "event",
        "void g(void), h(void); void f(void) { g(); h(); }",
        "void g(void), h(void); void f(void) { h(); g(); }",
    ),
}


def refuted(answer):
    assert isinstance(answer, Refutation), answer.reason
    return answer


@pytest.mark.parametrize("name", WRONG)
def test_wrong_code_is_refuted_with_its_kind(tmp_path, name):
    kind, *texts = WRONG[name]
    assert refuted(pair(tmp_path, *texts).refute()).kind == kind


@pytest.mark.parametrize("path", sorted((CASES / "wrong_asm").glob("*.S")), ids=lambda p: p.stem)
def test_a_broken_abi_rule_is_refuted(path, tmp_path):
    name, target, _ = path.name.split(".")
    keywords = {"target": target, "assembly": path}
    refuted(load(path.with_name(f"{name}.c"), machine_flags=("-DWRONG",), **keywords).refute())
    assert load(path.with_name(f"{name}.c"), **keywords).refute(seconds=0.05).defined


def test_a_pointer_into_a_released_frame_is_refuted(tmp_path):
    text = "void g(int *); void f(void) { int x = 1; g(&x); }"
    built = pair(tmp_path, text, assembly="mov dword ptr [rsp-4], 1\nlea rdi, [rsp-4]\njmp g")
    assert refuted(built.refute()).kind == "frame"


def test_a_wild_stack_pointer_is_refuted_but_a_huge_frame_is_not(tmp_path):
    text, huge = "int f(void) { return 0; }", "xor eax, eax\nsub rsp, 0x10000000\n"
    assert refuted(pair(tmp_path, text, assembly=huge + "ret").refute()).kind == "abi"
    used = huge + "mov [rsp], eax\nadd rsp, 0x10000000\nret"
    assert "more stack" in pair(tmp_path, text, assembly=used).refute(seconds=0.1).reason


def test_a_library_call_needs_an_aligned_stack(tmp_path):
    built = pair(tmp_path, STDIO + "void f(int x) { exit(x); }", assembly="call exit")
    assert refuted(built.refute()).kind == "abi"


def test_the_upper_half_of_an_argument_is_garbage(tmp_path):
    built = pair(
        tmp_path, "unsigned long f(unsigned x) { return x; }", assembly="mov rax, rdi\nret"
    )
    assert refuted(built.refute()).kind == "result"


def test_a_static_procedure_is_reached_through_its_caller(tmp_path):
    text = "__attribute__((noipa)) static int k(int x) { return x %s 5; }"
    text += "int f(int x) { return k(x); }"
    answer = refuted(pair(tmp_path, text % ">", text % ">=").refute("k"))
    assert answer.reason.endswith("when called through f")


def test_the_input_is_shrunk_and_shown_in_source_terms(tmp_path):
    built = pair(
        tmp_path, "int f(int v, int w) {\n  return v > 800;\n}", "int f(int v) { return 0; }"
    )
    answer = refuted(built.refute())
    lines = [" ".join(line.split()) for line in answer.details.splitlines()]
    assert lines[:2] == ["input v = 801, w = 0", "- source returns 1 f.c:2 return v > 800;"]
    assert lines[2].startswith("+ machine returns 0 f+0x")
    assert 2 in answer.as_json()["source_lines"]
    assert 0 in answer.as_json()["machine_offsets"]


def test_a_hint_finds_what_chance_cannot(tmp_path):
    test = "(x * x ^ x >> 3) == 0x%xu && *p == x * x * x" % (
        (123456789**2 ^ 123456789 >> 3) % 2**32
    )
    text = "int f(unsigned x, unsigned *p) { return %s; }"
    built = pair(tmp_path, text % test, text % "0")
    assert isinstance(built.refute(seconds=0.05), NoDifference)
    wild, memory = 0xFFFF_FFFF_FFFF_FF00, t.memory_symbol("memory")
    cube = (123456789**3 % 2**32).to_bytes(4, "little")
    cells = {(memory, wild + at): byte for at, byte in enumerate(cube)}
    hint = t.Model({argument(0, 32): 123456789, argument(1, 64): wild}, cells)
    assert "x = 123456789" in refuted(built.refute(hints=[hint])).details


def test_an_undefined_program_is_reported_with_its_line(tmp_path):
    text = "int n = 2147483647;\nstatic int k(void) {\n  return n + 1;\n}\n"
    text += "int main(void) { return k(); }"
    answer = pair(tmp_path, text).refute("main")
    assert answer.reason == "the program is undefined: signed overflow at f.c:3"


@pytest.mark.parametrize("bit", range(4))
def test_a_closed_program_meets_more_than_one_kind_of_garbage(tmp_path, bit):
    code = f".globl main\n.type main, @function\nmain: mov eax, ecx\nand eax, {1 << bit}\nret\n"
    built = pair(
        tmp_path, "int main(void) { return 0; }", assembly=f"ret\n{code}.size main, .-main"
    )
    assert refuted(built.refute("main")).kind == "result"


def test_a_closed_program_counts_as_one_run(tmp_path):
    text = "int main(void) { volatile int s = 0; for (int i = 0; i < 9999; i++) s ^= i; return s; }"
    answer = pair(tmp_path, text).refute("main")
    assert (answer.runs, answer.defined, answer.is_closed) == (1, 1, True)
