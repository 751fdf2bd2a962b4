"""Terms normalize as they are built. Whatever they become must mean what was asked for."""

import itertools

import pytest

from dynamo_engine import terms as t
from dynamo_engine.terms import bits, choice, compare
from support.expressions import (
    BINARY,
    COMPARISONS,
    SYMBOLS,
    UNARY,
    WIDTHS,
    Generator,
    World,
    sign,
)

X, Y = SYMBOLS[8]


def disagreements(seeds):
    for seed in seeds:
        generator = Generator(seed)
        for width in WIDTHS * 2:
            generator.make(width, 4)
        for term, values in itertools.chain(*generator.made.values()):
            found = [model.value(term) for model in generator.models]
            if found != values or any(value & term.zeros for value in values):
                yield seed, term


def values_of(term, name):
    return [t.Model({name: value}).value(term) for value in range(1 << name.width)]


@pytest.mark.parametrize("batch", range(3))
def test_random_terms_keep_their_meaning_and_their_known_zeros(batch):
    assert list(disagreements(range(100 * batch, 100 * batch + 100))) == []


def test_substituting_constants_folds_a_term_to_its_value():
    for seed in range(100):
        generator = Generator(seed, assignments=2, memory=False)
        term, values = generator.make(WIDTHS[seed % len(WIDTHS)], 5)
        for model, value in zip(generator.models, values):
            constants = {name: name.like(known) for name, known in model.symbols.items()}
            assert t.substitute(term, constants) is term.like(value), seed


def test_substituting_terms_agrees_with_evaluating_them_first():
    for seed in range(100):
        generator = Generator(seed, assignments=3)
        term, _ = generator.make(32, 4)
        names = [SYMBOLS[width][0] for width in (8, 32, 64)]
        parts = {name: generator.make(name.width, 2)[0] for name in names}
        changed = t.substitute(term, parts)
        for model in generator.models:
            inner = {name: model.value(part) for name, part in parts.items()}
            assert model.value(changed) == World(model.symbols | inner).value(term), seed


# Wrong terms stay in the builders' caches, so these run in a process of their own.
WRONG_REWRITES = {
    "a sum is widened though it may overflow": (bits, "_never_overflows", "lambda term: True"),
    "operands are narrowed though they are not extensions": (
        compare,
        "_narrowed",
        "lambda a, b, _: (t.resize(a, 8), t.resize(b, 8)) if a.width > 8 else None",
    ),
    "every ordered choice is a minimum": (
        choice,
        "_extremum_of",
        "lambda c, a, b: t.umin(a, b) if c.op == 'ult' else None",
    ),
}


@pytest.mark.parametrize("case", WRONG_REWRITES)
def test_a_wrong_rewrite_is_caught(case, pytester, request):
    module, name, wrong = WRONG_REWRITES[case]
    result = pytester.runpython_c(
        f"import runpy, sys; sys.path.insert(0, {str(request.path.parent.parent)!r})\n"
        f"from dynamo_engine import terms as t\n"
        f"sys.modules[{module.__name__!r}].{name} = {wrong}\n"
        f"found = runpy.run_path({__file__!r})['disagreements'](range(300))\n"
        f"print('caught' if next(found, None) else 'missed')"
    )
    assert result.outlines == ["caught"]


@pytest.mark.parametrize("width", [1, 2, 3])
def test_every_operation_on_small_operands_of_every_form(width):
    x, y = t.symbol("small.x", width), t.symbol("small.y", width)
    size = 1 << width
    forms = [(x, lambda a, b: a), (y, lambda a, b: b), (~x, lambda a, b: ~a % size)]
    forms += [(x - y, lambda a, b: (a - b) % size), (x & 1, lambda a, b: a & 1)]
    forms += [(x.like(value), lambda a, b, value=value: value) for value in range(size)]
    models = [(a, b, t.Model({x: a, y: b})) for a in range(size) for b in range(size)]
    for (left, first), (right, second) in itertools.product(forms, repeat=2):
        for build, meaning in [*dict(BINARY).items(), *COMPARISONS]:
            term = build(left, right)
            for a, b, model in models:
                expected = meaning(first(a, b), second(a, b), width) % (1 << term.width)
                assert model.value(term) == expected, (build, left, right, a, b)
        for build, meaning in UNARY:
            for a, b, model in models:
                assert model.value(build(left)) == meaning(first(a, b), width) % size


def test_a_product_with_a_reciprocal_is_a_quotient_only_when_it_is_exact():
    recognized = 0
    for low, divisor, error in itertools.product((8, 10, 12), range(3, 40), (-1, 0, 1)):
        factor = -(-(1 << low) // divisor) + error
        term = t.extract(t.zext(X, 32) * factor, low, 8)
        recognized += any(part.op == "udiv" for part in t.walk(term))
        assert values_of(term, X) == [x * factor >> low & 255 for x in range(256)], (low, factor)
    assert recognized > 30


@pytest.mark.parametrize("is_signed", [False, True])
def test_a_test_for_divisibility_is_recognized_only_with_its_exact_constants(is_signed):
    recognized = set()
    for divisor in range(3, 64):
        shift = (divisor & -divisor).bit_length() - 1
        inverse = pow(divisor >> shift, -1, 256)
        offset = (127 // divisor << shift) * is_signed
        bound = 2 * (127 // divisor) + 1 if is_signed else 255 // divisor + 1
        for more, wider in ((0, 0), (1, 0), (0, 1), (0, -1)):
            term = t.ult(t.rotate_right(X * inverse + (offset + more), shift), bound + wider)
            products = [(x * inverse + offset + more) % 256 for x in range(256)]
            expected = [(p >> shift | p << 8 - shift) % 256 < bound + wider for p in products]
            assert values_of(term, X) == expected, (divisor, more, wider)
            if term is t.eq((t.srem if is_signed else t.urem)(X, X.like(divisor)), 0):
                recognized.add(divisor)
    assert {3, 6, 7, 10} <= recognized


def test_a_quotient_of_a_shift_and_a_shift_of_a_quotient():
    for shift, divisor in itertools.product(range(1, 8), (3, 5, 6, 31, 33, 127, 129)):
        expected = [(x >> shift) // divisor for x in range(256)]
        assert values_of(t.udiv(t.lshr(X, shift), X.like(divisor)), X) == expected
        assert values_of(t.lshr(t.udiv(X, X.like(divisor)), shift), X) == expected


@pytest.mark.parametrize("is_signed", [False, True])
def test_a_choice_between_compared_values_through_any_extension(is_signed):
    wide = t.resize(X, 16, is_signed)
    for (build, meaning), bound, step in itertools.product(
        COMPARISONS[2:], (0, 1, 5, 127, 128, 129, 255), (-1, 0, 1)
    ):
        other = t.resize(X.like(bound + step), 16, is_signed)
        held = [(sign(x, 8) if is_signed else x) % 65536 for x in range(256)]
        for arms in ((wide, other), (other, wide)):
            expected = [
                held[x] if meaning(x, bound, 8) == (arms[0] is wide) else other.value
                for x in range(256)
            ]
            assert values_of(t.ite(build(X, bound), *arms), X) == expected


def test_ranges_are_disjoint_or_nested_as_their_bytes_are():
    start, size = t.symbol("range.start", 4), t.symbol("range.size", 4)
    origin = start.like(13)
    for at, length, extent in itertools.product(range(16), range(1, 7), range(1, 7)):
        model = t.Model({start: at, size: length})
        ours, theirs = ({(a + i) % 16 for i in range(n)} for a, n in ((at, length), (13, extent)))
        for given in (length, size):
            assert model.value(t.disjoint(start, given, origin, extent)) == ours.isdisjoint(theirs)
            assert model.value(t.within(start, given, origin, extent)) == (ours <= theirs)


def test_operands_of_different_widths_are_refused():
    for build, _ in BINARY[:12]:
        with pytest.raises(ValueError, match="widths differ"):
            build(Y, SYMBOLS[16][0])
