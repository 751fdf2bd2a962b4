import random

import pytest

from dynamo_engine import terms as t
from dynamo_engine.errors import Unsupported
from dynamo_engine.terms import floats as f
from dynamo_engine.terms.softfloat import FORMATS, compute, compute_exactly
from support.float_samples import ARITIES, sample_any_float, sample_float, sample_integer

WIDTHS = (32, 64, 80)
a, b = t.symbol("a", 32), t.symbol("b", 32)
x, y = t.symbol("x", 64), t.symbol("y", 64)
c = t.symbol("c", 1)


def number(value, width=32, power=0):
    return t.const(FORMATS[width].of_integer(value, power), width)


def wide(term, width=64):
    return f.fconvert(term, width)


class Expressions:
    """Random terms, each paired with its value as computed with no rewriting."""

    def __init__(self, rng):
        self.rng = rng
        self.values = {
            t.symbol(f"{name}{width}", width): sample_any_float(rng, width)
            for name in "pq"
            for width in (*WIDTHS, 128)
        }

    def node(self, name, width, *operands):
        terms, values = zip(*operands, strict=True)
        expected = compute_exactly(name, width, [term.width for term in terms], values)
        term = f.build(name, width, terms)
        assert t.Model(self.values).value(term) == expected, (name, width, operands, self.values)
        return term, expected

    def integer(self):
        width = self.rng.choice((1, 8, 25, 26, 32, 54, 55, 64))
        term = t.symbol("n", width)
        value = self.values.setdefault(term, sample_integer(self.rng, width))
        if self.rng.random() < 0.5:
            return t.zext(term, 72), value
        return t.sext(term, 72), t.signed(value, width) % (1 << 72)

    def leaf(self, width):
        form = FORMATS[width]
        if self.rng.random() < 0.65:
            term = t.symbol(f"{self.rng.choice('pq')}{width}", width)
            return term, self.values[term]
        power = self.rng.choice((0, 0, 1, -3, form.bias, -form.bias, form.least_power))
        simple = form.of_integer(self.rng.choice((1, -1)), power)
        value = self.rng.choice((simple, form.sign, sample_any_float(self.rng, width)))
        return t.const(value, width), value

    def comparison(self, width, depth):
        return self.node("fle", 1, self.float(width, depth), self.float(width, depth))

    def float(self, width, depth):
        if not depth:
            return self.leaf(width)
        kind, sign = self.rng.randrange(12), FORMATS[width].sign
        if kind < 4:
            other = self.rng.choice([size for size in (*WIDTHS, 32, 128) if size != width])
            return self.node("fconvert", width, self.float(other, depth - 1))
        if kind == 4:
            return self.node("from_signed", width, self.integer())
        term, value = self.float(width, depth - 1)
        if kind == 5:
            return f.fneg(term), value ^ sign
        if kind == 6:
            return f.fabs(term), value & ~sign
        if kind == 7:
            (condition, holds), other = self.comparison(width, 0), self.float(width, depth - 1)
            return t.ite(condition, term, other[0]), value if holds else other[1]
        name = self.rng.choice([*ARITIES, *["fadd", "fmul", "fdiv"] * 3])
        others = [
            self.rng.choice(((term, value), self.leaf(width), self.float(width, depth - 1)))
            for _ in range(ARITIES[name] - 1)
        ]
        return self.node(name, width, (term, value), *others)


def check_random_terms(rounds):
    rng = random.Random(1)
    for _ in range(rounds):
        expressions, width = Expressions(rng), rng.choice(WIDTHS)
        expressions.comparison(width, rng.randrange(4))
        expressions.node("to_signed", rng.choice((16, 32, 64)), expressions.float(width, 3))


def test_rewrites_keep_every_bit_of_the_value():
    check_random_terms(2500)


def test_a_rewrite_that_loses_the_sign_of_zero_is_caught(monkeypatch):
    def careless(left, right):
        return f.fneg(f.fadd(f.fneg(left), f.fneg(right)))

    monkeypatch.setitem(f._OPERATIONS, "fadd", careless)
    with pytest.raises(AssertionError):
        check_random_terms(2500)


@pytest.mark.parametrize("name", ["fadd", "fmul", "fdiv"])
@pytest.mark.parametrize(("narrow", "width"), [(32, 64), (32, 80), (64, 128)])
def test_rounding_twice_through_a_wide_format_is_harmless(name, narrow, width):
    rng = random.Random(name)
    for _ in range(500):
        values = [sample_float(rng, narrow) for _ in range(2)]
        widened = [compute("fconvert", width, [narrow], [value]) for value in values]
        result = compute(name, width, [width] * 2, widened)
        direct = compute(name, narrow, [narrow] * 2, values)
        assert compute("fconvert", narrow, [width], [result]) == direct


@pytest.mark.parametrize("name", ["fadd", "fmul", "fdiv", "fle"])
@pytest.mark.parametrize("width", [32, 64])
def test_the_fast_path_agrees_with_integer_arithmetic(name, width):
    rng = random.Random(name)
    for _ in range(3000):
        node = name, 1 if name == "fle" else width, [width] * 2
        values = [sample_float(rng, width) for _ in range(2)]
        assert compute(*node, values) == compute_exactly(*node, values)


SAME = {
    "sum commutes": lambda: (f.fadd(a, b), f.fadd(b, a)),
    "product commutes": lambda: (f.fmul(a, b), f.fmul(b, a)),
    "subtracting a constant": lambda: (f.fsub(a, number(3)), f.fadd(number(-3), a)),
    "subtracting a negation": lambda: (f.fsub(a, f.fneg(b)), f.fadd(a, b)),
    "doubling": lambda: (f.fadd(a, a), f.fmul(number(2), a)),
    "halving": lambda: (f.fdiv(a, number(-2)), f.fmul(a, number(-1, power=-1))),
    "times one": lambda: (f.fmul(a, number(1)), a),
    "minus zero": lambda: (f.fsub(a, number(0)), a),
    "sign of a product": lambda: (f.fmul(f.fneg(a), b), f.fneg(f.fmul(a, b))),
    "sign of a quotient": lambda: (f.fdiv(f.fneg(a), f.fneg(b)), f.fdiv(a, b)),
    "square of a magnitude": lambda: (f.fmul(f.fabs(a), f.fabs(a)), f.fmul(a, a)),
    "sign in fma": lambda: (f.fma(f.fneg(a), b, a), f.fma(f.fneg(b), a, a)),
    "round trip": lambda: (wide(wide(x, 80), 64), x),
    "wide arithmetic": lambda: (wide(f.fsub(wide(a), wide(b)), 32), f.fsub(a, b)),
    "x87 difference": lambda: (wide(f.fsub(wide(a, 80), wide(b, 80)), 32), f.fsub(a, b)),
    "x87 magnitude": lambda: (wide(f.fneg(f.fabs(wide(x, 80)))), f.fneg(f.fabs(x))),
    "negated magnitude": lambda: (f.fmul(f.fneg(f.fabs(a)), b), f.fneg(f.fmul(f.fabs(a), b))),
    "negated choice": lambda: (f.fneg(f.fneg(t.ite(c, a, number(2)))), t.ite(c, a, number(2))),
    "negated halves": lambda: (
        f.fmul(f.fneg(t.concat(a, b)), x),
        f.fmul(t.concat(a, b), f.fneg(x)),
    ),
    "wide constant": lambda: (wide(f.fmul(wide(a), number(3, 64)), 32), f.fmul(a, number(3))),
    "wide magnitude": lambda: (wide(f.fabs(wide(a)), 32), f.fabs(a)),
    "wide floor": lambda: (wide(f.fround(wide(a), "down"), 32), f.fround(a, "down")),
    "wide choice": lambda: (wide(t.ite(c, wide(a), wide(b)), 32), t.ite(c, a, b)),
    "wide comparison": lambda: (f.flt(wide(a, 80), wide(x, 80)), f.flt(wide(a), x)),
    "wide truncation": lambda: (f.to_signed(wide(a, 80), 32), f.to_signed(a, 32)),
    "negated comparison": lambda: (f.flt(f.fneg(a), number(0)), f.flt(number(0), a)),
    "signed extension": lambda: (f.from_signed(t.sext(a, 64), 32), f.from_signed(a, 32)),
    "zero extension": lambda: (f.from_signed(t.zext(a, 64), 32), f.from_unsigned(a, 32)),
    "integer through x87": lambda: (wide(f.from_signed(x, 80), 64), f.from_signed(x, 64)),
    "an integer plus zero": lambda: (
        f.fadd(f.from_signed(a, 64), number(0, 64)),
        f.from_signed(a, 64),
    ),
    "an integer times one": lambda: (
        f.fmul(f.from_signed(a, 80), number(1, 80)),
        f.from_signed(a, 80),
    ),
    "unordered with itself": lambda: (f.funordered(a, a), ~f.feq(a, a)),
}
DIFFERENT = {
    "association": lambda: (f.fadd(f.fadd(a, b), b), f.fadd(a, f.fadd(b, b))),
    "plus zero": lambda: (f.fadd(a, number(0)), a),
    "a negated integer plus zero": lambda: (
        f.fadd(n := f.fneg(f.from_signed(a, 32)), number(0)),
        n,
    ),
    "an x87 number times one": lambda: (f.fmul(n := t.symbol("n", 80), number(1, 80)), n),
    "reversed difference": lambda: (f.fneg(f.fsub(a, b)), f.fsub(b, a)),
    "thirds": lambda: (f.fdiv(a, number(3)), f.fmul(a, f.fdiv(number(1), number(3)))),
    "double through x87": lambda: (wide(f.fadd(wide(x, 80), wide(y, 80))), f.fadd(x, y)),
    "long through double": lambda: (wide(f.from_signed(x, 64), 32), f.from_signed(x, 32)),
    "negated comparison": lambda: (~f.flt(a, b), f.fle(b, a)),
}


@pytest.mark.parametrize("name", SAME)
def test_spellings_of_one_value_are_one_term(name):
    left, right = SAME[name]()
    assert left is right


@pytest.mark.parametrize("name", DIFFERENT)
def test_identities_of_the_reals_alone_are_not_applied(name):
    left, right = DIFFERENT[name]()
    assert left is not right


def test_an_unknown_format_is_unsupported():
    with pytest.raises(Unsupported, match="24 bits"):
        f.fsqrt(t.symbol("odd", 24))
