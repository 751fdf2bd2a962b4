import random

import bitwuzla
import pytest

from dynamo_engine.smt.floats import encode
from dynamo_engine.terms.softfloat import compute
from support.float_samples import ARITIES, sample_any_float, sample_integer

WIDTHS = (32, 64, 80)
NODES = [
    *((name, width, (width,) * arity) for name, arity in ARITIES.items() for width in WIDTHS),
    *(("fle", 1, (width, width)) for width in WIDTHS),
    *(("fconvert", a, (b,)) for a in (16, *WIDTHS, 128) for b in (*WIDTHS, 128) if a != b),
    *(("from_signed", width, (size,)) for width in WIDTHS for size in (1, 32, 65, 128)),
    *(("to_signed", size, (width,)) for width in WIDTHS for size in (8, 32, 64, 129)),
]


def constant(manager, value, width):
    return manager.mk_bv_value(manager.mk_bv_sort(width), f"{value:x}", 16)


def possible(manager, constraints, claim):
    solver = bitwuzla.Bitwuzla(manager, bitwuzla.Options())
    solver.assert_formula(*constraints, claim)
    return solver.check_sat() == bitwuzla.Result.SAT


@pytest.mark.parametrize(("name", "width", "arg_widths"), NODES, ids=str)
def test_the_encoding_allows_the_computed_value_and_no_other(name, width, arg_widths):
    rng = random.Random(f"{name}{width}{arg_widths}")
    sample = sample_integer if name == "from_signed" else sample_any_float
    manager = bitwuzla.TermManager()
    for _ in range(20):
        values = [sample(rng, size) for size in arg_widths]
        args = [constant(manager, *pair) for pair in zip(values, arg_widths, strict=True)]
        result, constraints = encode(manager, name, width, arg_widths, args)
        expected = constant(manager, compute(name, width, arg_widths, values), width)
        same = manager.mk_term(bitwuzla.Kind.EQUAL, [result, expected])
        assert possible(manager, constraints, same), values
        different = manager.mk_term(bitwuzla.Kind.NOT, [same])
        assert not possible(manager, constraints, different), values


@pytest.mark.parametrize(("first", "second", "exact"), [(32, 64, True), (64, 32, False)])
def test_the_solver_decides_whether_a_round_trip_keeps_every_pattern(first, second, exact):
    manager = bitwuzla.TermManager()
    start = manager.mk_const(manager.mk_bv_sort(first))
    middle, there = encode(manager, "fconvert", second, [first], [start])
    end, back = encode(manager, "fconvert", first, [second], [middle])
    changed = manager.mk_term(bitwuzla.Kind.DISTINCT, [start, end])
    assert possible(manager, there + back, changed) != exact
