"""Compiled graphs, against the reference meaning of terms."""

import itertools
import random

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.graph.interpret import Runtime, compile_graph
from dynamo_engine.graph.interpret_values import (
    Failed,
    Inconclusive,
    Indeterminate,
    OutOfFuel,
    partly,
    parts,
)
from dynamo_engine.graph.signature import Signature

X, Y, N = (t.symbol(name, 32) for name in "xyn")
BINARY = (
    *(t.add, t.sub, t.mul, t.and_, t.or_, t.xor, t.udiv, t.sdiv, t.urem, t.srem),
    *(t.shl, t.lshr, t.ashr, t.umin, t.umax, t.smin, t.smax, t.rotate_left),
    *(lambda a, b, test=test: t.ite(test(a, b), a + 1, ~b) for test in (t.eq, t.ult, t.slt, t.sle)),
    lambda a, b: t.concat(t.extract(a, 3, 9), t.extract(b, 9, 23)),
    lambda a, b: t.sext(t.extract(a, 0, 7), 32) + t.zext(t.slt(a, b), 32),
    lambda a, b: t.count_ones(a) - t.count_leading_zeros(b) * t.count_trailing_zeros(a),
)


class Bare(Runtime):
    fuel = 10_000
    load = store = copy = fill = havoc = call = None


def run(blocks, values):
    program = compile_graph(g.Graph("f", Signature(), 64, "entry", blocks))
    inputs = [values[symbol] for symbol in program.inputs]
    return program.run(Bare(), inputs, bytearray(len(program.labels)))[1]


def evaluate(term, values):
    return run({"entry": g.Block((), g.Return((term,)))}, values)[0]


def number(rng):
    return rng.choice((0, 1, 31, 32, 2**31, 2**32 - 1, rng.getrandbits(5), rng.getrandbits(32)))


def expression(rng, depth):
    if not depth:
        return rng.choice((X, Y, X, Y, t.const(number(rng), 32)))
    return rng.choice(BINARY)(expression(rng, depth - 1), expression(rng, rng.randrange(depth)))


def test_terms_have_their_reference_meaning():
    rng = random.Random(0)
    for _ in range(1500):
        term, values = expression(rng, 3), {X: number(rng), Y: number(rng)}
        assert evaluate(term, values) == t.Model(values).value(term), term


def test_the_bits_that_are_called_known_hold_for_any_indeterminate_input():
    rng, decided = random.Random(1), 0
    for _ in range(1500):
        term, x, y = expression(rng, 2), number(rng), number(rng)
        unknown = rng.choice((0xFF, 0xFFFF0000, 1 << rng.randrange(32)))
        try:
            known, open_bits = parts(evaluate(term, {X: Indeterminate(x, unknown), Y: y}))
        except Inconclusive:
            continue
        decided += 0 < open_bits < 2**32 - 1
        actual = t.Model({X: x ^ rng.getrandbits(32) & unknown, Y: y}).value(term)
        assert actual & ~open_bits == known, term
    assert decided > 20


def test_a_deep_term_compiles():
    term = X
    for step in range(500):
        term = (term ^ Y) * (2 * step + 3)
    assert 0 <= evaluate(term, {X: 1, Y: 2}) < 2**32


def fibonacci():
    first, second, left = (t.symbol(name, 32) for name in ("first", "second", "left"))
    start = g.Assign((first, second, left), (t.const(0, 32), t.const(1, 32), N))
    step = g.Assign((first, second, left), (second, first + second, left - 1))
    return {
        "entry": g.Block((start, g.Check(t.ne(N, 13), "unlucky")), g.jump("head")),
        "head": g.Block((), g.Branch(((t.eq(left, 0), "done"),), "body")),
        "body": g.Block((step,), g.jump("head")),
        "done": g.Block((), g.Return((first,))),
    }


def test_assignments_in_a_loop_are_parallel():
    assert run(fibonacci(), {N: 10}) == (55,)


def test_a_false_check_stops_the_run():
    with pytest.raises(Failed, match="unlucky"):
        run(fibonacci(), {N: 13})


def test_a_long_loop_runs_out_of_fuel():
    with pytest.raises(OutOfFuel):
        run(fibonacci(), {N: 10**9})


def test_branches_may_nest_deeper_than_python_does():
    blocks = {"300": g.Block((), g.Return((t.const(300, 32),)))}
    for level in range(300):
        branch = g.Branch(((t.ult(t.const(level, 32), N), str(level + 1)),), f"out {level}")
        blocks[str(level) if level else "entry"] = g.Block((), branch)
        blocks[f"out {level}"] = g.Block((), g.Return((t.const(level, 32),)))
    assert [run(blocks, {N: n})[0] for n in (0, 41, 299, 999)] == [0, 41, 299, 300]


def test_a_sum_keeps_only_the_bits_that_no_unknown_one_can_change():
    values = [(known & ~unknown, unknown) for known in range(8) for unknown in range(8)]
    for (a, open_a), (b, open_b) in itertools.product(set(values), repeat=2):
        known, unknown = parts(partly(a, open_a) * 2 + partly(b, open_b))
        sums = {2 * (a | x & open_a) + (b | y & open_b) for x in range(8) for y in range(8)}
        assert {total & ~unknown for total in sums} == {known}
    assert parts(Indeterminate(0, 31) * 8 + 3) == (3, 248)
