"""Calls are put in GCC's order where C allows it, and nowhere else."""

import pytest

from dynamo_engine.graph import model as g
from dynamo_engine.graph.signature import addressed_name
from support.source_programs import assert_well_formed, module_of

PRELUDE = "int a(void), b(void), c(int), use(int, int), x, table[4];"


def order(statement, family):
    """The calls of `a`, `b` and `c`, and the reads of `x`, as they happen."""
    graph = module_of(f"{PRELUDE} void f(void) {{ {statement} }}", family=family).lift("f", (), ())
    assert_well_formed(graph)
    names = []
    for block in graph.blocks.values():
        names += [s.access.region for s in block.statements if isinstance(s, g.Load)]
        names += [addressed_name(block.exit.callee)] if isinstance(block.exit, g.Call) else []
    return "".join(name for name in names if name in ("a", "b", "c", "x"))


@pytest.mark.parametrize(
    ("statement", "clang", "gcc"),
    [
        ("use(a(), b());", "ab", "ba"),
        ("use(x, a());", "xa", "ax"),
        ("use(table[a()] + 1, c(b()));", "abc", "bca"),
        ("use(use(a(), b()), c(0));", "abc", "cba"),
        ("table[x] = c(a());", "acx", "axc"),
        ("table[0] = x + a();", "xa", "ax"),
        ("table[0] = x - a();", "xa", "xa"),
    ],
)
def test_open_orders_follow_the_compiler(statement, clang, gcc):
    assert (order(statement, "clang"), order(statement, "gcc")) == (clang, gcc)


@pytest.mark.parametrize(
    "statement",
    [
        "int first = a(); use(first, b());",
        "use((a(), b()), 0);",
        "use(a() && b(), 0);",
        "use(0, (a(), 1) + 0); b();",
        "int first = a(); table[b()] = first;",
        "typedef int row[a()]; use(sizeof(row), b());",
    ],
)
def test_sequenced_calls_keep_their_order(statement):
    assert order(statement, "gcc") == "ab"
