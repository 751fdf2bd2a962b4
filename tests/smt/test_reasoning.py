"""Facts that are true of an assignment never lead to anything that is false of it."""

import random

import pytest

from dynamo_engine import terms as t
from dynamo_engine.smt.facts import Facts
from dynamo_engine.smt.prover import doubt, settled
from dynamo_engine.smt.rewriting import in_halves, simplify
from dynamo_engine.smt.solvers import Solvers
from support.expressions import MEMORY, SYMBOLS, Generator, World
from support.plain_encoding import satisfiable

P, Q, ALIGNED = SYMBOLS[64]
I, N = SYMBOLS[32]  # noqa: E741


def facts_of(*conditions):
    return Facts(Solvers(600)).assuming(*conditions)


def true_facts(generator, count):
    made = [generator.make(1, 2) for _ in range(count)]
    return facts_of(*[condition if values[0] else ~condition for condition, values in made])


def test_rewriting_under_true_facts_keeps_the_value():
    changed = 0
    for seed in range(80):
        generator = Generator(seed, assignments=1)
        facts = true_facts(generator, 6)
        for width in (1, 32, 64):
            term, (value,) = generator.make(width, 3)
            simple = simplify(facts, term)
            assert generator.models[0].value(simple) == value, (seed, term)
            changed += simple is not term
        assert not facts.impossible
    assert changed > 30


def test_a_false_goal_is_never_proved_and_a_true_one_often_is():
    proved = 0
    for seed in range(60):
        generator = Generator(seed, assignments=1)
        facts = true_facts(generator, 6)
        goal, (holds,) = generator.make(1, 3)
        true = goal if holds else ~goal
        assert doubt(facts.fork(), ~true, 0.3) is not None, seed
        assert settled(facts.fork(), t.TRUE, true, "full") is not t.FALSE, seed
        proved += not true.is_const and doubt(facts, true, 0.3) is None
    assert proved > 5


@pytest.mark.parametrize("by_words", [False, True])
def test_loads_are_resolved_as_the_distances_between_pointers_demand(by_words):
    changed = 0
    for seed in range(100):
        generator = Generator(seed, assignments=1)
        rng, symbols = generator.rng, generator.models[0].symbols
        for name in (P, Q):
            symbols[name] = (symbols[ALIGNED] + rng.choice((-40, -8, -4, -1, 0, 2, 4, 40))) % 2**64
        model = generator.models[0] = World(symbols)
        tests = [t.disjoint(a, 12, b, 12) for a, b in ((P, Q), (P, ALIGNED), (Q - 6, ALIGNED))]
        tests += [t.eq(P - Q, model.value(P - Q)), t.eq((P - Q) & 3, 0), t.eq(P & 3, 0)]
        facts = facts_of(*[test if model.value(test) else ~test for test in rng.sample(tests, 3)])
        facts.by_words = by_words
        term, (value,) = generator.loaded(rng.choice((1, 4, 8)), 2)
        simple = simplify(facts, term)
        assert model.value(simple) == value, (seed, term)
        if simple is not term:
            changed += 1
            assert changed > 8 or satisfiable(t.ne(simple, term), *facts.all) is not True
    assert changed > 15


def test_stores_keep_their_bytes_when_they_are_sorted_and_joined():
    changed = 0
    for seed in range(200):
        rng = random.Random(seed)
        model = World({P: 4096, Q: 4096 + rng.choice((-64, -2, 0, 3, 64)), I: seed, N: 1 << 31})
        apart = t.disjoint(P, 16, Q, 16)
        facts = facts_of(apart if model.value(apart) else ~apart)
        memory = MEMORY
        for _ in range(5):
            value = t.extract(I * rng.getrandbits(32) + N, 0, rng.choice((8, 16, 32)))
            active = rng.choice((t.TRUE, t.TRUE, t.ult(I, I.like(100))))
            memory = t.store(memory, rng.choice((P, Q)) + rng.randrange(12), value, active)
        simple = simplify(facts, memory)
        changed += simple is not memory
        for start in (P, Q):
            assert model.value(t.load(simple, start, 16)) == model.value(t.load(memory, start, 16))
    assert changed > 100


def test_arithmetic_in_halves_keeps_the_value():
    rng = random.Random(0)
    edges = (0, 1, 2**32 - 1, 2**32, 2**63, 2**64 - 1)
    for _ in range(300):
        p, q, factor, constant = (rng.choice((*edges, rng.getrandbits(64))) for _ in range(4))
        model = World({P: p, Q: q})
        for whole in (P * Q, P - Q, P * factor + Q + constant, P * Q - P * 3):
            for term in (t.extract(whole, 32, 32), t.extract(whole, 45, 7), t.eq(whole, Q)):
                assert model.value(in_halves(term)) == model.value(term), term
    assert in_halves(t.extract(P * Q, 32, 32)) is not t.extract(P * Q, 32, 32)


# A term, what it becomes, a fact that allows that, and one that falls just short.
STORED = t.load(t.store(MEMORY, Q, N), P, 4)
COPIED = t.load(t.copy(MEMORY, Q, Q.like(16), t.memory_symbol("origin"), Q), P, 4)
SAVED = t.load(t.store(MEMORY, ALIGNED, t.concat(Q, P)), ALIGNED + 8 * t.zext(I, 64), 8)


def apart_by_their_ends(length):
    """A compiler's test for overlap, on arrays that do not wrap, and an index into them."""
    in_range = t.ult(P, 128) & t.ult(Q, 128) & t.ult(I, 10)
    return in_range & ~(t.ult(P, Q + length) & t.ult(Q, P + 40))


AT = 4 * t.zext(I, 64)
STEPS = {
    "a test for overlap": (
        t.load(t.store(MEMORY, Q + 36, N), P + AT, 4),
        t.load(MEMORY, P + AT, 4),
        apart_by_their_ends(40),
        apart_by_their_ends(39),
    ),
    "a row of saved words": (
        SAVED,
        t.ite(t.eq(8 * t.zext(I, 64), 8), Q, P),
        t.ule(I, 1),
        t.ule(I, 2),
    ),
    "a store that misses": (
        STORED,
        t.load(MEMORY, P, 4),
        t.disjoint(P, 4, Q, 4),
        t.disjoint(P, 4, Q, 3),
    ),
    "a store that hits": (STORED, N, t.ule(P, Q) & t.ule(Q, P), t.ule(P - Q, 1)),
    "a copy that covers": (
        COPIED,
        t.load(t.memory_symbol("origin"), P, 4),
        t.ule(P - Q, 12),
        t.ule(P - Q, 13),
    ),
    "an extension of a sum": (t.sext(I + 1, 64), t.sext(I, 64) + 1, t.slt(I, N), t.sle(I, N)),
    "a signed quotient": (
        t.sdiv(I, I.like(7)),
        t.udiv(I, I.like(7)),
        t.sle(I.like(0), I),
        t.sle(I.like(-1), I),
    ),
}


@pytest.mark.parametrize("step", STEPS)
def test_a_step_is_taken_with_its_fact_and_not_with_a_weaker_one(step):
    term, simple, enough, too_little = STEPS[step]
    assert simplify(facts_of(enough), term) is simple
    assert satisfiable(enough, t.ne(term, simple)) is False
    assert simplify(facts_of(too_little), term) is not simple


def test_what_a_fork_learns_stays_in_the_fork():
    facts = facts_of(t.ult(I, 100))
    assert facts.assuming(t.ult(I, 10)).follows(t.ult(I, 11))
    assert not facts.follows(t.ult(I, 11))


def test_a_doubt_comes_with_a_sample_that_meets_the_facts_and_breaks_the_goal():
    fact, goal = t.ult(I, 1000), t.ne(I * 3, 2997)
    sample = doubt(facts_of(fact), goal, 10).sample
    assert sample.value(fact) and not sample.value(goal)
