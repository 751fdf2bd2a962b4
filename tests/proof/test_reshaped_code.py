"""Statics, frames and labels that a compiler has given another form, and hardened builds."""

import pytest

from dynamo_engine import check
from support.proofs import is_proved, program_of

HEAD = "#include <alloca.h>\nvoid use(void *); int ext(int);\n"
STATICS = """
static int mode = 3;
void set(void) { mode = 8; }
void reset(void) { mode = 3; }
int get(void) { return mode; }
static struct { int a; long b; int c, d; } state = {1, 2, 3, 4};
void put(int x) { state.a = x; state.c = x; state.d = 9; }
long sum(void) { return state.b + state.a + state.d; }
"""
HARDENED = ("-fstack-protector-strong", "-fstack-clash-protection", "-fcf-protection")
FORTIFIED = ("-D_FORTIFY_SOURCE=2",)
LIBRARY = "#include <stdio.h>\n#include <string.h>\n" + HEAD

# A source with a gap, what fills it rightly and wrongly, and the flags.
CASES = {
    "local at the base of the frame": (
        HEAD + "void f(void) { long x = @; use(&x); }",
        ("1", "2"),
        (),
    ),
    "constant alloca": (
        HEAD + "int f(int x) { int *p = alloca(16); p[1] = x; use(p); return p[@]; }",
        ("1", "2"),
        (),
    ),
    "constant array length": (
        HEAD + "int f(int x) { int n = @; int a[n], b[n]; use(a); use(b); return x; }",
        ("40", "4"),
        (),
    ),
    "large constant array length": (
        HEAD + "int f(int x) { int n = 4000; int a[n]; use(a); return a[@]; }",
        ("1", "2"),
        (),
    ),
    "table of labels": (
        HEAD
        + """int f(int x) { static const void *const T[] = {@}; goto *T[x];
             a: return ext(1); b: return 7; c: return ext(3) + 1; }""",
        ("&&a, &&b, &&c", "&&a, &&c, &&b"),
        (),
    ),
    "choice of labels": (
        HEAD + "int f(int x) { void *p = @ ? &&a : &&b; goto *p; a: return ext(1); b: return 7; }",
        ("x", "!x"),
        (),
    ),
    "alias": (
        HEAD
        + """int one(int x) { return ext(x); } int two(int x) { return -ext(x); }
             int other(int) __attribute__((alias("@"))); int f(int x) { return other(x) + 1; }""",
        ("one", "two"),
        (),
    ),
    "probed frame": (
        HEAD + "int f(int x) { char b[20000]; b[@] = x; use(b); return b[1]; }",
        ("0", "4096"),
        HARDENED,
    ),
    "loop of probes": (
        HEAD + "int f(int x) { char b[@]; b[0] = x; use(b); return b[1]; }",
        ("200000", "190000"),
        HARDENED,
    ),
    "probed array of variable length": (
        HEAD + "int f(int n) { char b[@]; b[0] = 1; use(b); return b[0]; }",
        ("n", "n / 2"),
        HARDENED,
    ),
    "wide bit-field": (
        "struct { unsigned long long a : 12, b : 52; } s; void f(void) { s.b ^= @; }",
        ("0x8765412345678", "0x765412345678"),
        (),
    ),
    "checked copy": (
        LIBRARY + "void f(char *s, size_t n) { char b[32]; @; use(b); }",
        ("memcpy(b, s, n)", "__builtin___memcpy_chk(b, s, n, 31)"),
        FORTIFIED,
    ),
    "checked string copy": (
        LIBRARY + "void f(char *s) { char b[32]; @; use(b); }",
        ("strcpy(b, s)", "__builtin___strcpy_chk(b, s, 31)"),
        FORTIFIED,
    ),
    "checked printing": (
        LIBRARY + 'void f(int x) { char b[32]; sprintf(b, "%d", @); printf("%s %d", b, x); }',
        ("x", "x + 1"),
        FORTIFIED,
    ),
    "checked printing of a line": (
        LIBRARY + 'void f(int x) { printf("%d", x); printf("@\\n"); }',
        ("hi", "ho"),
        FORTIFIED,
    ),
}


@pytest.mark.parametrize("compiler", ["gcc", "clang-22"])
@pytest.mark.parametrize("name", CASES)
def test_the_right_code_is_proved_and_the_wrong_is_not(tmp_path, name, compiler):
    text, parts, flags = CASES[name]
    right, wrong = (text.replace("@", part) for part in parts)
    assert is_proved(program_of(tmp_path, right, compiler=compiler, flags=flags))
    assert not is_proved(program_of(tmp_path, right, wrong, compiler, flags=flags), seconds=3)


def test_blocks_of_alloca_in_a_loop_stay_distinct(tmp_path):
    text = HEAD + "void f(int n) { char b[16]; while (n--) use(%s); }"
    assert not is_proved(program_of(tmp_path, text % "alloca(16)", text % "b"), seconds=3)


def test_a_checked_copy_that_may_abort_is_not_a_plain_one(tmp_path):
    text = LIBRARY + "void f(char *d, char *s, size_t n) { %s; }"
    checked = text % "__builtin___memcpy_chk(d, s, n, 8)"
    assert not is_proved(program_of(tmp_path, checked, text % "memcpy(d, s, n)"), seconds=3)


@pytest.mark.parametrize("target", ["x86_64", "i386"])
def test_statics_that_clang_has_split_or_shrunk_are_proved(tmp_path, target):
    program = program_of(tmp_path, STATICS, compiler="clang-22", target=target)
    assert program.machine.data["mode"].size == 1 and "state" not in program.machine.data
    results = check(tmp_path / "f.c", compiler="clang-22", target=target)
    assert [result.verdict for result in results] == ["proved"] * 6


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("mode = 8", "mode = 9", "get"),
        ("{ mode = 3; }", "{ mode = 8; }", "reset"),
        ("state.a = x;", "state.a = -x;", "put"),
        ("{1, 2,", "{0, 2,", "sum"),
        ("{1, 2,", "{1, 5,", "sum"),
        ("state.d = 9", "state.d = 7", "sum"),
    ],
)
def test_a_wrongly_reshaped_static_is_not_proved(tmp_path, old, new, name):
    program = program_of(tmp_path, STATICS, STATICS.replace(old, new), "clang-22")
    assert not is_proved(program, name, seconds=3)


def test_a_static_with_a_third_value_is_no_flag(tmp_path):
    third = STATICS.replace("{ mode = 3; }", "{ mode = 4; }")
    assert not is_proved(program_of(tmp_path, third, STATICS, "clang-22"), "get", seconds=3)
