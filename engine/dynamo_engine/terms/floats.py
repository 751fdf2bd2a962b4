"""Floating-point operations on bit patterns of 16, 32, 64, 80 or 128 bits.

Values are those of IEEE 754, rounded to nearest. Exception flags are not modelled.

C leaves the sign and payload of a computed NaN open, so source and machine share one fixed choice,
which is not the processor's. A proof therefore identifies computed NaNs that differ in sign,
payload or quiet bit, and a counterexample must not rest on those bits. The choice is:

- A NaN made from numbers has the canonical payload: the quiet bit alone.
- Otherwise it has the largest payload among the NaN operands, and is not quieted. A conversion
  keeps the payload's leading bits, or gives the canonical payload if those are all zero.
- Its sign follows the rule for zeros: the exclusive or of the signs for a product or quotient,
  their conjunction for a sum, and the operand's sign for the rest.

With this choice what compilers do freely (`x * 1` to `x`, `-a * b` to `-(a * b)`, a copy through
the x87 stack) changes no bit. So every rewrite here is exact, NaNs included: one that held only up
to the NaN would let two spellings of a value contradict each other, and prove anything of that run.

The nodes are `fadd fmul fdiv fsqrt fma fconvert from_signed to_signed fround_<mode>` and one
comparison, `fle`. The four values of (a <= b, b <= a) are the four outcomes of comparing, so the
relations between C's operators and the processor's flags are plain propositional logic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

from ..errors import Unsupported
from .bits import extract, sext, sign_bit, zext
from .choice import ite
from .compare import sle
from .core import FALSE, TRUE, Term, by_id, const, mask, node, same_width
from .softfloat import FORMATS, ROUNDING_MODES, Format, compute, convert

__all__ = [
    "build", "compute", "fabs", "fadd", "fconvert", "fdiv", "feq", "fle", "flt", "fma", "fmul",
    "fneg", "from_signed", "from_unsigned", "fround", "fsqrt", "fsub", "funordered", "is_nan",
    "to_signed",
]  # fmt: skip


def _format(width: int) -> Format:
    if width not in FORMATS:
        raise Unsupported(f"a floating-point format of {width} bits")
    return FORMATS[width]


def _node(name: str, width: int, *args: Term) -> Term:
    if all(arg.is_const for arg in args):
        values = [arg.value for arg in args]
        return const(compute(name, width, [arg.width for arg in args], values), width)
    return node("float", width, args, name)


def _is(term: Term, *names: str) -> bool:
    return term.op == "float" and term.value in names


def _is_constant(term: Term, bits: int) -> bool:
    return term.is_const and term.value == bits


# Signs


def fneg(a: Term) -> Term:
    sign = _format(a.width).sign
    if a.op == "add" and sign_bit(a) is TRUE:  # A negated magnitude is spelled as a sum.
        return zext(extract(a, 0, a.width - 1), a.width)
    return a ^ sign


def fabs(a: Term) -> Term:
    return a & (_format(a.width).sign - 1)


def _negated_if(negative: bool, a: Term) -> Term:
    return fneg(a) if negative else a


@cache
def _split_sign(a: Term) -> tuple[bool, Term]:
    """Return (whether `a` is the negation of b, b), with the same b for `a` and `-a`."""
    opposite = fneg(a)
    # A term is older than any that is built from it, however a negation is spelled.
    negative = a.value > opposite.value if a.is_const else opposite.id < a.id
    return negative, opposite if negative else a


def _inside_fabs(a: Term) -> Term | None:
    if a.is_const or not a.zeros >> (a.width - 1):
        return None
    magnitude = extract(a, 0, a.width - 1)
    for inner in (*magnitude.args, *a.args):
        if inner.width == a.width and inner.id < a.id and fabs(inner) is a:
            return inner
    return None


# Arithmetic. An 80-bit value has several patterns, so adding -0 or multiplying by 1 may change it.


def _is_integer(term: Term) -> bool:
    return term.op == "float" and term.value == "from_signed"


def fadd(a: Term, b: Term) -> Term:
    form = _format(same_width(a, b))
    if a is b:
        return fmul(a, const(form.of_integer(2), a.width))
    for one, other in ((a, b), (b, a)):
        if _is_constant(one, form.sign) and not form.integer_bit:
            return other
        if _is_constant(one, 0) and _is_integer(other):  # which is never a negative zero
            return other
    return _node("fadd", a.width, *sorted((a, b), key=by_id))


def fsub(a: Term, b: Term) -> Term:
    return fadd(a, fneg(b))


def _factors(a: Term, b: Term) -> tuple[bool, Term, Term]:
    """Return the sign of a product, and its factors in a fixed order."""
    (a_negative, a), (b_negative, b) = _split_sign(a), _split_sign(b)
    a, b = sorted((a, b), key=lambda factor: (factor.is_const, factor.id))
    return a_negative != b_negative, a, b


def fmul(a: Term, b: Term) -> Term:
    form = _format(same_width(a, b))
    negative, a, b = _factors(a, b)
    if _is_constant(b, form.one) and (not form.integer_bit or _is_integer(a)):
        return _negated_if(negative, a)
    if a is b and (inner := _inside_fabs(a)):
        return _negated_if(negative, fmul(inner, inner))
    return _negated_if(negative, _node("fmul", a.width, a, b))


def _exact_reciprocal(form: Format, bits: int) -> int | None:
    if form.is_nan(bits) or form.is_infinite(bits):
        return None
    significand, power = form.unpack(bits)
    power += significand.bit_length() - 1
    if significand.bit_count() != 1 or not form.least_power <= -power <= form.bias:
        return None
    return form.pack(bits & form.sign, 1, -power)


def fdiv(a: Term, b: Term) -> Term:
    form = _format(same_width(a, b))
    if b.is_const and (reciprocal := _exact_reciprocal(form, b.value)):
        return fmul(a, const(reciprocal, a.width))
    (a_negative, a), (b_negative, b) = _split_sign(a), _split_sign(b)
    return _negated_if(a_negative != b_negative, _node("fdiv", a.width, a, b))


def fsqrt(a: Term) -> Term:
    return _node("fsqrt", _format(a.width).width, a)


def fma(a: Term, b: Term, c: Term) -> Term:
    """a * b + c, rounded once."""
    form = _format(same_width(a, b))
    same_width(a, c)
    negative, a, b = _factors(a, b)
    if _is_constant(b, form.one):
        return fadd(_negated_if(negative, a), c)
    return _node("fma", a.width, a, _negated_if(negative, b), c)


def fround(a: Term, mode: str) -> Term:
    """Round to a whole number of the same format."""
    if mode not in ROUNDING_MODES:
        raise ValueError(f"unknown rounding mode {mode!r}")
    if _is(a, "from_signed", *(f"fround_{other}" for other in ROUNDING_MODES)):
        return a
    if not a.is_const and (narrow := _narrowest(a)).width < a.width:
        return fconvert(fround(narrow, mode), a.width)
    return _node(f"fround_{mode}", _format(a.width).width, a)


# Conversions


def _fits(integer: Term, width: int) -> bool:
    return integer.width - 1 <= FORMATS[width].precision


@cache
def _narrowed(a: Term, width: int) -> Term | None:
    """Return a term of the smaller `width` that widens to exactly `a`, if one is evident."""
    if a.is_const:
        wide, narrow = FORMATS[a.width], FORMATS[width]
        bits = convert(wide, narrow, a.value)
        return const(bits, width) if convert(narrow, wide, bits) == a.value else None
    if _is(a, "fconvert"):
        return fconvert(a.args[0], width) if a.args[0].width <= width else None
    if _is(a, "from_signed"):
        return from_signed(a.args[0], width) if _fits(a.args[0], width) else None
    if a.op == "ite":
        then, otherwise = _narrowed(a.args[1], width), _narrowed(a.args[2], width)
        if then and otherwise:
            return ite(a.args[0], then, otherwise)
    negative, inner = _split_sign(a)
    if negative:
        return (found := _narrowed(inner, width)) and fneg(found)
    if signed := _inside_fabs(a):
        return (found := _narrowed(signed, width)) and fabs(found)
    return None


def _narrower_widths(width: int) -> list[int]:
    return [narrow for narrow in (32, 64, 80) if narrow < _format(width).width]


def _narrowest(a: Term) -> Term:
    return next(filter(None, (_narrowed(a, width) for width in _narrower_widths(a.width))), a)


@cache
def fconvert(a: Term, width: int) -> Term:
    origin, form = _format(a.width), _format(width)
    if a.width == width:
        return a
    if a.is_const:
        return _node("fconvert", width, a)
    if a.op == "ite" and width < a.width:
        return ite(a.args[0], fconvert(a.args[1], width), fconvert(a.args[2], width))
    negative, inner = _split_sign(a)
    if negative:
        return fneg(fconvert(inner, width))
    if signed := _inside_fabs(a):
        return fabs(fconvert(signed, width))
    # The first step of each of these pairs is exact, unless it tidies an 80-bit pattern.
    if _is(a, "fconvert") and a.args[0].width < a.width and not a.args[0].width == width == 80:
        return fconvert(a.args[0], width)
    if _is(a, "from_signed") and _fits(a.args[0], a.width):
        return from_signed(a.args[0], width)
    # One basic operation may be rounded twice if the first format has 2p + 2 digits.
    if _is(a, "fadd", "fmul", "fdiv", "fsqrt") and origin.precision >= 2 * form.precision + 2:
        operands = [narrow for arg in a.args if (narrow := _narrowed(arg, width))]
        if len(operands) == len(a.args):
            return build(a.value, width, operands)
    return _node("fconvert", width, a)


def from_signed(integer: Term, width: int) -> Term:
    while integer.op == "sext":
        integer = integer.args[0]
    needed = integer.maximum.bit_length() + 1
    if needed < integer.width:
        integer = extract(integer, 0, needed)
    return _node("from_signed", _format(width).width, integer)


def from_unsigned(integer: Term, width: int) -> Term:
    return from_signed(zext(integer, integer.width + 1), width)


def to_signed(a: Term, width: int) -> Term:
    """Truncate. A NaN, or a value out of range, gives the least integer."""
    a = _narrowest(a)
    if _is(a, "fround_zero"):
        return to_signed(a.args[0], width)
    if _is(a, "from_signed") and _fits(a.args[0], a.width) and a.args[0].width <= width:
        return sext(a.args[0], width)
    return _node("to_signed", width, a)


# Comparisons


def _bound(a: Term, width: int, mode: str) -> Term | None:
    """Narrow one side of a comparison. A constant may move to its neighbour in that format."""
    if a.is_const:
        return const(convert(FORMATS[a.width], FORMATS[width], a.value, mode), width)
    return _narrowed(a, width)


def _integer_bound(side: Term, other: Term, mode: str) -> Term | None:
    """One side of a comparison as an integer, if both are exact ones or a constant beside one."""
    if _is(side, "from_signed"):
        is_zero = other.is_const and not other.value << 1 & mask(other.width)
        return side.args[0] if is_zero or _fits(side.args[0], side.width) else None
    if side.is_const:
        whole = to_signed(fround(side, mode), 64)
        return whole if whole.value != 1 << 63 else None
    return None


def fle(a: Term, b: Term) -> Term:
    form = _format(same_width(a, b))
    if a.is_const and b.is_const:
        return _node("fle", 1, a, b)
    if any(side.is_const and form.is_nan(side.value) for side in (a, b)):
        return FALSE
    if (whole := _integer_bound(a, b, "up")) and (other := _integer_bound(b, a, "down")):
        width = max(whole.width, other.width)
        return sle(sext(whole, width), sext(other, width))
    for width in _narrower_widths(a.width):
        if (left := _bound(a, width, "up")) and (right := _bound(b, width, "down")):
            return fle(left, right)
    # a <= b is -b <= -a. Keep the spelling in which the oldest variable is not negated.
    signs = [_split_sign(side) for side in (a, b) if not side.is_const]
    if min(signs, key=lambda split: split[1].id)[0]:
        a, b = fneg(b), fneg(a)
    a, b = (const(0, side.width) if _is_constant(side, form.sign) else side for side in (a, b))
    return _node("fle", 1, a, b)


def flt(a: Term, b: Term) -> Term:
    return fle(a, b) & ~fle(b, a)


def feq(a: Term, b: Term) -> Term:
    return fle(a, b) & fle(b, a)


def funordered(a: Term, b: Term) -> Term:
    return ~fle(a, b) & ~fle(b, a)


def is_nan(a: Term) -> Term:
    return ~fle(a, a)


_OPERATIONS: dict[str, Callable[..., Term]] = {
    "fadd": fadd,
    "fmul": fmul,
    "fdiv": fdiv,
    "fsqrt": fsqrt,
    "fma": fma,
    "fle": fle,
    **{f"fround_{mode}": partial(fround, mode=mode) for mode in ROUNDING_MODES},
}
_CONVERSIONS: dict[str, Callable[[Term, int], Term]] = {
    "fconvert": fconvert,
    "from_signed": from_signed,
    "to_signed": to_signed,
}


def build(name: str, width: int, args: Sequence[Term]) -> Term:
    """Rebuild the `float` node called `name` on new arguments."""
    if name in _CONVERSIONS:
        return _CONVERSIONS[name](args[0], width)
    return _OPERATIONS[name](*args)
