"""Each pair differs on some run, yet C allows both, so none may be refuted.

The second text of a pair stands for what a compiler may make of the first.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from dynamo_engine.witness import NoDifference
from dynamo_engine.witness.library import may_be_built_in
from support.witness import load, pair

CORRECT = Path(__file__).parents[1] / "cases" / "correct"
CALLS = "int g(void), h(void), total; void use(int, int);"
BIG = "typedef struct { long a, b, c; } big; big s; int g(void); void see(big *), take(int, big);"

ALLOWED = {
    "arguments in the other order": (
        CALLS + "void f(void) { use(g(), h()); }",
        CALLS + "void f(void) { int b = h(); use(g(), b); }",
    ),
    "a comma hides an unordered call": (
        CALLS + "void f(void) { use((g(), 1), h()); }",
        CALLS + "void f(void) { int b = h(); g(); use(1, b); }",
    ),
    "a condition hides an unordered call": (
        CALLS + "int f(void) { return (g() && total) + h(); }",
        CALLS + "int f(void) { int b = h(); return (g() && total) + b; }",
    ),
    "a callee of the file changes an operand": (
        "int n; static int g(void) { return ++n & 1; } int f(void) { return n ^ g(); }",
        "int n; int f(void) { ++n; return n ^ (n & 1); }",
    ),
    "a structure is read before a call changes it": (
        BIG + "static int k(void) { return s.a = 1; } void f(void) { take(k(), s); }",
        BIG + "void f(void) { big t = s; s.a = 1; take(1, t); }",
    ),
    "an unordered call does not return": (
        CALLS + "void f(int *p) { use(g(), 1 / (p == 0) + h()); }",
        CALLS + "void f(int *p) { int b = h(); use(g(), 1 + b); }",
    ),
    "unsequenced changes": (
        CALLS + "void f(void) { use(total++, total++); }",
        CALLS + "void f(void) { total += 2; use(total - 1, total - 2); }",
    ),
    "a result is built in place or copied": (
        BIG + "big f(void) { big r = {0}; see(&r); return r; }",
        BIG + "big f(void) { big r = {0}; see(&r); return (big){r.a, r.b, r.c}; }",
    ),
    "one object ends where another starts": (
        "int f(void) { int a, b; int *volatile p = &a + 1; return p == &b; }",
        "int f(void) { return 1; }",
    ),
    "literals share a tail": (
        'int f(void) { const char *volatile p = "abc"; return p + 1 == "bc"; }',
        "int f(void) { return 1; }",
    ),
    "the order of two locals": (
        "int f(void) { int a, b; return (unsigned long)&a < (unsigned long)&b; }",
        "int f(void) { return 0; }",
    ),
    "the bits of an address": (
        "long out; void f(void) { char a; out = (long)&a >> 3; }",
        "long out; void f(void) { out = 12; }",
    ),
    "an uninitialized element": (
        "int f(int i) { int a[2]; a[0] = 1; return a[i & 1] == 12345; }",
        "int f(int i) { return i & 1; }",
    ),
    "padding": (
        "struct s { char c; int i; }; void f(struct s *p) { p->c = 1; }",
        "void f(int *p) { *p = 1; }",
    ),
    "types that may not alias": (
        "int f(void *p) { *(int *)p = 1; *(short *)p = 2; return *(int *)p; }",
        "int f(void *p) { *(int *)p = 1; *(short *)p = 2; return 1; }",
    ),
    "restrict in a callee": (
        "static int k(int *restrict p, int *q) { *p = 1; *q = 2; return *p; }"
        "int f(int *p) { return k(p, p); }",
        "int f(int *p) { *p = 2; return 1; }",
    ),
    "a restrict store moves past a call": (
        CALLS + "void f(int *restrict p) { *p = 1; g(); *p = 2; }",
        CALLS + "void f(int *p) { g(); *p = 2; }",
    ),
    "an index leaves an inner array": (
        "struct s { struct { int a[2]; } in; int b; };"
        "int f(struct s *p, int i) { p->b = 1; p->in.a[i & 3] = 2; return p->b; }",
        "int f(int *p, int i) { p[2] = 1; p[i & 3] = 2; return 1; }",
    ),
    "a pointer leaves its object in a callee": (
        "int a[2], b[2]; static void k(int *p, int i) { p[i] = 1; }"
        "int f(int i) { b[0] = 0; k(a, i); return b[0]; }",
        "int a[2], b[2];"
        "int f(int i) { b[0] = 0; if (i < 0 || i > 1) return 9; a[i] = 1; return 0; }",
    ),
    "the rest of a structure is read early": (
        "struct s { int a, b; }; int f(void *p) { return ((struct s *)p)->a; }",
        "int f(volatile int *p) { p[1]; return p[0]; }",
    ),
    "an array of a promised length is read early": (
        "int f(int a[static 4]) { return a[0]; }",
        "int f(volatile int *a) { a[3]; return a[0]; }",
    ),
    "a promised alignment": (
        "int f(int *p) { p = __builtin_assume_aligned(p, 16); return (long)p & 15; }",
        "int f(int *p) { return 0; }",
    ),
    "the magnitude of strcmp": (
        'int strcmp(const char *, const char *); int f(char *p) { return strcmp(p, ""); }',
        "int f(unsigned char *p) { return *p; }",
    ),
    "a fresh block is not shared": (
        CALLS + "__attribute__((malloc)) int *make(void); void f(void) { *make() = 1; g(); }",
        CALLS + "int *make(void); void f(void) { make(); g(); }",
    ),
    "a pure callee is called once": (
        "__attribute__((pure)) int g(int); int f(int x) { return g(x) ^ g(x); }",
        "int f(int x) { return 0; }",
    ),
    "a callee is wrongly declared const": (
        "int n; __attribute__((const)) static int k(void) { return ++n; } void f(void) { k(); }",
        "int n; void f(void) {}",
    ),
    "a library call that is not modelled": (
        'int atoi(const char *); int f(void) { return atoi("12"); }',
        "int f(void) { return 12; }",
    ),
    "a compiler's own name for the procedure": (
        "void say(const char *); void f(void) { say(__PRETTY_FUNCTION__); }",
        'void say(const char *); void f(void) { say("f"); }',
    ),
    "constant literals are merged": (
        "void two(const int *, const int *);"
        "void f(void) { two(&(const int){1}, &(const int){1}); }",
        "void two(const int *, const int *); void f(void) { static const int n = 1; two(&n, &n); }",
    ),
    "a const local keeps its value": (
        "void see(const int *); int f(void) { const int n = 4; see(&n); return n; }",
        "void see(const int *); int f(void) { int n = 4; see(&n); return 4; }",
    ),
    "a volatile operand of a folded library call": (
        "volatile int v; const char s[1] = {1};"
        "int f(void) { return !__builtin_memchr(&s[v], 0, 1); }",
        "volatile int v; int f(void) { return 1; }",
    ),
    "an unsigned index that looks negative": (
        "int f(char *p, unsigned long n) { return p + n < p; }",
        "int f(void) { return 0; }",
    ),
    "arrays in different structures": (
        "struct a { long n[2]; }; struct b { long n[2]; }; long f(void *p) {"
        "((struct a *)p)->n[1] = 1; ((struct b *)p)->n[1] = 2; return ((struct a *)p)->n[1]; }",
        "long f(long *p) { p[1] = 2; return 1; }",
    ),
    "a structure is copied over a scalar": (
        "struct s { float x, y; } s; long f(void *p) { *(long *)p = 5; *(struct s *)p = s;"
        "return *(long *)p; }",
        "struct s { float x, y; } s; long f(struct s *p) { *p = s; return 5; }",
    ),
    "the number that signbit gives": (
        "int f(double x) { return __builtin_signbit(x); }",
        "int f(double x) { return __builtin_signbit(x) ? 512 : 0; }",
    ),
    "strcmp stops at the first difference": (
        'int f(char *s) { return __builtin_strncmp(s, "a", 3) < 0; }',
        'int f(char *s) { return __builtin_strcmp(s, "a") < 0; }',
    ),
    "a callee does not scramble a va_list": (
        "void g(__builtin_va_list *); int f(int n, ...) { __builtin_va_list a;"
        "__builtin_va_start(a, n); g(&a); return __builtin_va_arg(a, int); }",
    ),
    "an array is initialized in a loop": (
        "void g(int *); void f(int n) { int a[4] = {n}; g(a); }",
    ),
    "the lengths of two dimensions": (
        CALLS + "void see(void *); void f(void) { int a[g() & 3 | 1][h() & 3 | 1]; see(a); }",
    ),
    "the sign of a NaN": (
        "void f(double *p, double x) { *p = x * 0 / 0; }",
        'void f(double *p, double x) { *p = -__builtin_nan("7"); }',
    ),
    "a static that only ever holds two values": (
        "static int n; void set(void) { n = 5; } int f(void) { return n; }",
        "static char n; void set(void) { n = 1; } int f(void) { return n ? 5 : 0; }",
    ),
    "main starts from the initial data": (
        "int n = 3; int f(void) { return 0; } int main(void) { return n; }",
        "int n = 3; int f(void) { return 0; } int main(void) { return 3; }",
    ),
}


@pytest.mark.parametrize("name", ALLOWED)
def test_a_difference_that_c_allows_is_not_a_refutation(tmp_path, name):
    procedure = "main" if "main" in name.split() else "f"
    answer = pair(tmp_path, *ALLOWED[name]).refute(procedure, 0.15)
    assert isinstance(answer, NoDifference), answer.details
    assert answer.runs


def test_excess_precision_is_not_a_refutation(tmp_path):
    built = pair(tmp_path, "float f(float a, float b) { return a * b - a; }", target="i386")
    assert isinstance(built.refute(seconds=0.3), NoDifference)


# GCC's own code differs from Clang's reading of these, on some input.
LOOSELY_DEFINED = {
    "a division of complex integers": """unsigned f(_Complex unsigned c) {
        _Complex unsigned t = 3; t /= c; return t; }""",
    "a va_list that no caller could make": """#include <stdarg.h>
        int f(va_list list) { return va_arg(list, int) + (int)va_arg(list, double); }""",
    "a string past the end of a member array": """unsigned long strlen(const char *);
        static const char names[2][5] = {"1", "123"};
        int f(unsigned char i) { return i > 6 ? 0 : strlen(names[0] + i); }""",
}


@pytest.mark.parametrize("name", LOOSELY_DEFINED)
def test_what_gcc_reads_another_way_is_not_a_refutation(tmp_path, name):
    answer = pair(tmp_path, LOOSELY_DEFINED[name]).refute(seconds=0.3)
    assert isinstance(answer, NoDifference), answer.details
    assert answer.runs


OWN_PUTS = "int n, printf(const char *, ...); int puts(const char *s) { return ++n; }"
OWN_MEMSET = "int n; void *memset(void *p, int c, unsigned long k) { return ++n, p; }"
OWN_MEMMOVE = "int n; void *memmove(void *p, const void *q, unsigned long k) { return ++n, p; }"
RENAMED = "char *strstr(const char *, const char *) %s;"
OPEN_MEANINGS = {
    "the file's memmove, where Clang sees the library's": (
        OWN_MEMMOVE + "void f(char *p) { memmove(p, p, 0); }",
        "int n; void f(char *p) { ++n; }",
        "take memmove",
    ),
    "the file's puts, inlined in place of printf": (
        OWN_PUTS + 'void f(void) { printf("hello\\n"); }',
        "int n; void f(void) { ++n; }",
        "take puts",
    ),
    "the file's memset, called in place of a loop": (
        OWN_MEMSET + "void f(char *p, unsigned k) { while (k) p[--k] = 0; }",
        None,
        "no difference in",
    ),
    "a library procedure under another symbol": (
        RENAMED % '__asm("" "my_strstr")' + 'char *f(char *s) { return strstr(s, ""); }',
        None,
        "gives strstr another symbol",
    ),
    "the same by a pragma": (
        "#pragma redefine_extname strstr my_strstr\n"
        + RENAMED % ""
        + 'char *f(char *s) { return strstr(s, ""); }',
        None,
        "gives strstr another symbol",
    ),
    "a label of a procedure that is inlined twice": (
        """static void *p, *q; static void at(void **to) { here: *to = &&here; }
           int f(void) { at(&p); at(&q); return p == q; }""",
        "int f(void) { return 0; }",
        "address of a label",
    ),
}


@pytest.mark.parametrize("name", OPEN_MEANINGS)
def test_what_has_two_meanings_is_not_a_refutation(tmp_path, name):
    text, other, reason = OPEN_MEANINGS[name]
    answer = pair(tmp_path, text, other).refute(seconds=0.15)
    assert isinstance(answer, NoDifference), answer.details
    assert reason in answer.reason


def test_a_file_with_its_own_memset_can_still_be_refuted(tmp_path):
    text = OWN_MEMSET + "int f(int x) { return x + %d; }"
    assert not isinstance(pair(tmp_path, text % 1, text % 2).refute(), NoDifference)


@pytest.mark.parametrize("ending", ["_exit(0)", "abort()", "__builtin_trap()"])
def test_memory_is_not_seen_where_no_handler_runs(tmp_path, ending):
    text = "void _exit(int), abort(void); int n; void f(void) { %s " + ending + "; }"
    assert pair(tmp_path, text % "n = 1;", text % "").refute(seconds=0.05).defined


@pytest.mark.parametrize("compiler", [["gcc"], [sys.executable, "-m", "ziglang", "clang"]])
def test_every_library_name_that_a_compiler_knows_may_be_built_in(compiler):
    def output(*command, text=None):
        return subprocess.run(
            command, input=text, capture_output=True, text=True, check=True
        ).stdout

    paths = [output("gcc", f"-print-file-name=lib{name}.so.6").strip() for name in "cm"]
    names = re.findall(r" [TWi] (\w+)@@", output("nm", "-D", "--defined-only", *paths))
    text = "".join(f"#if __has_builtin({name})\n{name}\n#endif\n" for name in names)
    known = output(*compiler, "-E", "-P", "-x", "c", "-", text=text).split()
    assert {"memcpy", "cbrt"} <= set(known)
    assert [name for name in known if not may_be_built_in(name)] == []


def test_a_demoted_difference_says_why(tmp_path):
    answer = pair(tmp_path, *ALLOWED["arguments in the other order"]).refute(seconds=0.1)
    assert "order of evaluation at f.c:1" in answer.reason


@pytest.mark.parametrize("target", ["x86_64", "i386"])
@pytest.mark.parametrize("path", sorted(CORRECT.glob("*.c")), ids=lambda path: path.stem)
def test_right_compilations_that_tempt_an_alarm_get_none(path, target):
    built = load(path, opt="3", target=target)
    answers = {name: built.refute(name, 0.03) for name in built.machine.procedures}
    assert [name for name, answer in answers.items() if not isinstance(answer, NoDifference)] == []
    assert any(answer.runs for answer in answers.values())
