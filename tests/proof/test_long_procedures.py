"""Option parsing, lists and strings, as real programs have them. Each has a wrong twin."""

import pytest

from dynamo_engine.search.strategies import Prover
from dynamo_engine.smt.solvers import Solvers
from support.proofs import is_proved, program_of

HEAD = """
#include <stdlib.h>
#include <string.h>
struct node { struct node *next; char *name; };
extern int mode, level, count, *kept;
void other(void), finish(int), use(void *);
"""
SCANS = """long f(char *s) { struct node *p = malloc(sizeof *p); if (!p) return 0;
    %s; long n = strlen(s); %s; long m = @; use(p); return n + m; }"""
LENDS = """static __attribute__((noipa)) void set(int *p) { *p = count; %s; }
    int f(void) { int x; set(&x); int y = x; other(); return @; }"""
SMALL = "%s flag; char *f(char **p) { char *old = *p; flag = 1; return @; }"

# An optimization, as what the source and the machine code have in a gap; a text in which it is
# right, and one in which it is wrong.
OPTIMIZATIONS = {
    "a scan is not made again after a store to a new block": (
        ("strlen(s)", "n"),
        SCANS % ("", "p->name = 0"),
        SCANS % ("", "*s = 0"),
    ),
    "the string lies in the new block": (
        ("strlen(s)", "n"),
        SCANS % ("p->next = 0", "p->name = 0"),
        SCANS % ('s = memcpy(p, "abcdefghijk", 12)', "p->name = 0"),
    ),
    "a local that was only lent outlasts a call": (("x", "y"), LENDS % "", LENDS % "kept = p"),
    "a local that a callee passes on": (("x", "y"), LENDS % "other()", LENDS % "use(p)"),
    "a global is too small for an access": (
        ("*p", "old"),
        SMALL % "char",
        (SMALL % "char").replace("flag;", "flag[8];").replace("flag =", "*flag ="),
    ),
}

OPTIONS = """void f(struct node *n) {
    for (; n; n = n->next) {
        if (!strcmp(n->name, "--")) break;
        if (!strcmp(n->name, "--fast")) level = 1;
        else if (!strcmp(n->name, "--best")) level = @;
        else if (!strcmp(n->name, "--more")) count++;
        else if (!strcmp(n->name, "--test")) mode = 2;
        else if (!strcmp(n->name, "--zip")) mode = 1;
    }
    if (count > 4) count = 4;
    if (mode == 1) finish(level); else if (mode == 2) other();
}"""
FLAGS = """void f(const char *s) {
    for (int i = 0; s[i]; i++) switch (s[i]) {
        case 'a': mode = 1; break;   case 'b': mode = 2; break;   case 'c': level = 3; break;
        case 'e': level = 4; break;  case 'f': count++; break;    case @: count = 0; break;
        case 'k': other(); break;    default: finish(s[i]); return;
    }
}"""
MANY = [f"g{n}" for n in range(12)]

# A text with a gap, what fills it in the source, and what fills it in wrong machine code.
PROGRAMS = {
    "a loop with many calls, whose exits are joined": (OPTIONS, "9", "8"),
    "a loop around a jump table": (FLAGS, "'h'", "'i'"),
    "a recursion that ends at its second level": (
        """static struct node *add(struct node *root, struct node *new) {
            if (!root) { new->next = 0; return new; }
            struct node *last = root; while (last->next) last = last->next;
            last->next = add(last->next, new); return @; }
        struct node *f(struct node *root, struct node *new) { return add(root, new); }""",
        "root",
        "last",
    ),
    "the addresses of many globals": (
        f"int {', '.join(MANY)}; int f(int c) {{ {' = '.join(MANY)} = c; other();"
        "int *p = c ? &g10 : &g9; return p == @; }",
        "&g11",
        "&g10",
    ),
}


@pytest.mark.parametrize("name", OPTIMIZATIONS)
def test_an_optimization_is_proved_only_where_it_is_right(name, tmp_path):
    gaps, right, wrong = OPTIMIZATIONS[name]
    assert is_proved(program_of(tmp_path, *(HEAD + right.replace("@", gap) for gap in gaps)))
    program = program_of(tmp_path, *(HEAD + wrong.replace("@", gap) for gap in gaps))
    assert not is_proved(program, seconds=3)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_is_proved_and_its_twin_is_not(name, tmp_path):
    text, *gaps = PROGRAMS[name]
    right, wrong = (HEAD + text.replace("@", gap) for gap in gaps)
    assert is_proved(program_of(tmp_path, right), seconds=60)
    assert not is_proved(program_of(tmp_path, right, wrong), seconds=4)


def test_the_exits_of_a_loop_with_many_calls_are_joined(tmp_path):
    program = program_of(tmp_path, HEAD + OPTIONS.replace("@", "9"))
    assert Prover(program, Solvers(60), 64).prove("f").walk.product.joins


def test_what_a_shared_library_exports_may_keep_any_pointer(tmp_path):
    text = HEAD + (LENDS % "").replace("static ", "")
    sides = [text.replace("@", gap) for gap in "xy"]
    assert is_proved(program_of(tmp_path, *sides))
    assert not is_proved(program_of(tmp_path, *sides, flags=["-fPIC"]), seconds=3)
