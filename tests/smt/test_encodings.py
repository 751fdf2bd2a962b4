"""What the solvers are told must allow every real assignment, and where exact, no other."""

import itertools

import pytest

from dynamo_engine import terms as t
from dynamo_engine.smt import integers
from dynamo_engine.smt.facts import Facts
from dynamo_engine.smt.ranges import narrowed
from dynamo_engine.smt.solvers import UNSAT, Solvers
from support.expressions import COMPARISONS, MEMORY, SYMBOLS, WIDTHS, Generator, initial_byte, sign
from support.plain_encoding import satisfiable

SECONDS = 2


@pytest.fixture
def solvers():
    return Solvers(600)


def samples(seeds, memory=False, depth=3):
    for seed in seeds:
        generator = Generator(seed, assignments=2, memory=memory)
        term, values = generator.make(WIDTHS[seed % len(WIDTHS)], depth)
        for model, value in zip(generator.models, values):
            yield generator.rng, term, model, value


def pinned(terms, model):
    return [t.eq(term, model.value(term)) for term in terms if term.width]


def ranges_around(rng, leaves, model):
    """Ranges that hold the model's values, some of them negative or across the wrap-around."""
    ranges = {}
    for leaf in sorted(leaves, key=hash):
        value = rng.choice((model.value(leaf), sign(model.value(leaf), leaf.width)))
        below, above = (rng.choice((0, 3, 1 << leaf.width >> 2)) for _ in range(2))
        if below + above < 1 << leaf.width:
            ranges[leaf.id] = (leaf.id, value - below, value + above)
    return ranges


@pytest.mark.parametrize("with_ranges", [False, True])
def test_integers_give_a_term_its_value_and_no_other_once_its_leaves_are_fixed(
    solvers, with_ranges
):
    for rng, term, model, value in samples(range(250), memory=True):
        right = t.eq(term, value)
        leaves = integers.leaves(right)
        fixed = pinned(leaves, model)
        ranges = ranges_around(rng, leaves, model) if with_ranges else {}
        assert solvers.integers([right, *fixed], ranges, SECONDS) is not UNSAT, term
        if all(leaf.op in ("symbol", "load") for leaf in leaves):
            assert solvers.integers([~right, *fixed], ranges, SECONDS).status != "sat", term


def test_the_bounds_of_a_translation_hold_its_value():
    for rng, term, model, value in samples(range(600), memory=True, depth=4):
        box = integers.box_for(term, ranges_around(rng, integers.leaves(term), model))
        for is_signed, expected in ((False, value), (True, sign(value, term.width))):
            found = integers.value(term, is_signed, box)
            assert found.least <= expected <= found.most, term


def test_what_integers_call_impossible_is_so_in_the_plain_encoding(solvers):
    confirmed = 0
    for seed in range(150):
        generator = Generator(seed, memory=False)
        conditions = [generator.make(1, 2)[0] for _ in range(5)]
        if t.FALSE not in conditions and solvers.integers(conditions, {}, SECONDS) is UNSAT:
            answer = satisfiable(*conditions)
            assert answer is not True, conditions
            confirmed += answer is False
    assert confirmed > 10


def test_ranges_learnt_from_true_facts_hold_the_true_values(solvers):
    learnt = 0
    for seed in range(400):
        generator = Generator(seed, assignments=1)
        (model,), rng, facts = generator.models, generator.rng, Facts(solvers)
        for _ in range(8):
            x, y = rng.sample(SYMBOLS[8], 2)
            left = t.sext(x, 16) if rng.random() < 0.3 else x
            right = rng.choice((t.resize(y, left.width), left.like(rng.randint(-200, 200))))
            test = rng.choice(COMPARISONS)[0](left + rng.choice((0, 0, 1, -3, 128)), right)
            facts.assume(test if model.value(test) else ~test)
        for name in SYMBOLS[8]:
            _, least, most = facts.ranges.get(name.id, (0, 0, 255))
            assert (model.value(name) - least) % 256 <= most - least, list(facts.all)
        learnt += len(facts.ranges)
    assert learnt > 400


def test_narrowing_keeps_all_that_is_in_both_ranges():
    leaf = t.symbol("narrowed", 3)
    spans = [(least, least + size) for least in range(-9, 10) for size in range(8)]

    def members(least, most):
        return {value % 8 for value in range(least, most + 1)}

    for old, new in itertools.product(spans, repeat=2):
        if found := narrowed(leaf, *new, {leaf.id: (leaf.id, *old)}):
            assert members(*old) & members(*new) <= members(*found[1:])


def bytes_read(term, model):
    """Conditions that fix each byte of initial memory that a random term can reach."""
    bases = [name for name in t.symbols_of(term) if name.width == 64]
    places = [base + offset for base in bases for offset in range(-20, 36)]
    return [t.eq(t.load(MEMORY, at, 1), initial_byte(model.value(at))) for at in places]


@pytest.mark.parametrize("only", [None, "z3"])
def test_exact_bit_vectors_give_a_term_its_value_and_no_other(only):
    solvers = Solvers(600, only)
    for _, term, model, value in samples(range(15 if only else 200)):
        fixed, right = pinned(t.symbols_of(term), model), t.eq(term, value)
        assert solvers.bitvectors([right, *fixed], 60, exact=True) is not UNSAT, term
        assert solvers.bitvectors([~right, *fixed], 60, exact=True) is UNSAT, term


def test_abstract_bit_vectors_allow_the_true_value(solvers):
    for rng, term, model, value in samples(range(150), memory=True):
        opaque = frozenset(part for part in t.walk(term) if part.width and rng.random() < 0.2)
        conditions = [t.eq(term, value), *pinned(t.symbols_of(term), model)]
        assert solvers.bitvectors(conditions, 60, False, opaque) is not UNSAT, term


def test_both_encodings_read_through_stores_and_copies_as_evaluation_does(solvers):
    for seed in range(30):
        generator = Generator(seed, assignments=1)
        term, (value,) = generator.loaded(4, 2)
        (model,), right = generator.models, t.eq(term, value)
        fixed = [*pinned(t.symbols_of(term), model), *bytes_read(term, model)]
        assert solvers.bitvectors([right, *fixed], 60, exact=True).status == "sat", term
        assert solvers.bitvectors([~right, *fixed], 60, exact=True) is UNSAT, term
        assert seed > 8 or satisfiable(~right, *fixed) is not True, term
