"""Sums, products and quotients. A sum is kept as a linear form over atoms."""

from __future__ import annotations

from functools import cache

from . import bits, bitwise, choice
from .core import Term, by_id, const, mask, node, same_width, signed, trailing_zeros

# Products of sums are multiplied out up to this many monomials, so that (i + 1) * n is i * n + n.
MOST_MONOMIALS = 12

Form = dict[Term, int]


@cache
def linear(term: Term) -> tuple[tuple[tuple[Term, int], ...], int]:
    """Return `term` as (atom, coefficient) pairs and a constant."""
    if term.op == "const":
        return (), term.value
    if term.op == "add":
        return tuple(zip(term.args, term.value[0], strict=True)), term.value[1]
    width = term.width
    if term.op == "ite" and term.args[1].is_const and term.args[2].is_const:
        # c ? a : b  =  b + (a - b) * c
        step = (term.args[1].value - term.args[2].value) & mask(width)
        return ((bits.zext(term.args[0], width), step),), term.args[2].value
    if term.op == "concat" and len(term.args) == 2 and term.args[0].is_const:
        high, low = term.args
        if low.op == "not":  # !c = 1 - c
            return ((bits.zext(low.args[0], width), mask(width)),), (high.value << 1) + 1
        if high.value:
            return ((bits.zext(low, width), 1),), high.value << low.width
    return ((term, 1),), 0


def from_linear(form: Form, constant: int, width: int) -> Term:
    ones = mask(width)
    constant &= ones
    atoms = sorted([atom for atom, factor in form.items() if factor & ones], key=by_id)
    if not atoms:
        return const(constant, width)
    if width == 1:
        return bitwise.xor(*atoms, const(constant, 1))
    factors = tuple([form[atom] & ones for atom in atoms])
    if len(atoms) == 1:
        atom = atoms[0]
        if factors[0] == 1 and not constant:
            return atom
        inner = bits.unextended(atom)
        if inner.width == 1:
            return choice.ite(inner, const(constant + factors[0], width), const(constant, width))
    largest, low = constant, trailing_zeros(constant, width)
    for atom, factor in zip(atoms, factors, strict=True):
        possible = ones & ~atom.zeros
        largest += factor * possible
        low = min(low, trailing_zeros(factor * possible, width))
    zeros = mask(low) | (ones & ~mask(largest.bit_length()) if largest <= ones else 0)
    return node("add", width, tuple(atoms), (factors, constant), zeros)


def combine(parts: list[tuple[Term, int]], constant: int, width: int) -> Term:
    """Return the sum of `constant` and of each term times its factor."""
    form: Form = {}
    for term, factor in parts:
        pairs, offset = linear(term)
        constant += offset * factor
        for atom, inner in pairs:
            form[atom] = form.get(atom, 0) + inner * factor
    for atom in [atom for atom in form if atom.op in ("sext", "concat")]:
        factor = form[atom] & mask(width)
        plain, shift = _ignoring_top(atom, trailing_zeros(factor, width))
        if plain is not atom:
            rest = [(other, factor) for other, factor in form.items() if other is not atom]
            return combine([*rest, (plain, signed(factor, width) >> shift)], constant, width)
    return from_linear(form, constant, width)


@cache
def _ignoring_top(atom: Term, shift: int) -> tuple[Term, int]:
    """A term `plain` and an `n` with `atom << shift == plain << (shift - n)`."""
    width = atom.width
    if not 0 < shift < width:
        return atom, 0
    field = bits.unextended(atom)
    if field.op == "extract" and 0 < field.value <= shift and field.width >= width - shift:
        whole, low = field.args[0], field.value
        if whole.width == width and not whole.maximum & mask(low):  # (x >> n) << n, for aligned x
            return whole, low
    return _widened(bits.extract(atom, 0, width - shift), width), 0


def _widened(term: Term, width: int) -> Term:
    """Some `width`-bit term whose low bits are `term`, with as few extensions as possible."""
    if term.op == "extract" and term.value == 0 and term.args[0].width >= width:
        return bits.extract(term.args[0], 0, width)
    if term.op == "extract" and term.value == 0:
        return bits.zext(term.args[0], width)
    if term.op == "sext":
        return bits.sext(term.args[0], width)
    if term.op == "add":
        pairs, constant = linear(term)
        return combine(
            [(_widened(atom, width), signed(factor, term.width)) for atom, factor in pairs],
            constant,
            width,
        )
    return bits.zext(term, width)


def shifted_up(term: Term, width: int) -> Term:
    """Return `term` followed by zeros, up to `width` bits."""
    return scale(_widened(term, width), 1 << (width - term.width))


@cache
def add(left: Term, right: Term) -> Term:
    width = same_width(left, right)
    if right.op == "const":
        if left.op == "const":
            return const(left.value + right.value, width)
        if not right.value:
            return left
    return combine([(left, 1), (right, 1)], 0, width)


@cache
def sub(left: Term, right: Term) -> Term:
    return combine([(left, 1), (right, -1)], 0, same_width(left, right))


def scale(term: Term, factor: int) -> Term:
    return term if factor == 1 else combine([(term, factor)], 0, term.width)


def neg(term: Term) -> Term:
    return scale(term, -1)


@cache
def split_offset(term: Term) -> tuple[Term, int]:
    """Return `term` without its constant, and that constant as a signed number."""
    pairs, constant = linear(term)
    if not constant:
        return term, 0
    return from_linear(dict(pairs), 0, term.width), signed(constant, term.width)


def _product(left: Term, right: Term) -> Term:
    """Multiply two atoms."""
    for flag, other in ((left, right), (right, left)):
        if (inner := bits.unextended(flag)).width == 1:
            return choice.ite(inner, other, const(0, other.width))
    factors = [*(left.args if left.op == "mul" else [left])]
    factors += right.args if right.op == "mul" else [right]
    width, largest = left.width, left.maximum * right.maximum
    zeros = mask(min(trailing_zeros(largest, width), width))
    zeros |= mask(width) & ~mask(largest.bit_length())
    return node("mul", width, tuple(sorted(factors, key=by_id)), None, zeros)


def mul(left: Term, right: Term) -> Term:
    width = same_width(left, right)
    if right.is_const:
        return scale(left, right.value)
    if left.is_const:
        return scale(right, left.value)
    if width == 1:
        return bitwise.and_(left, right)
    (left_pairs, left_constant), (right_pairs, right_constant) = linear(left), linear(right)
    if len(left_pairs) * len(right_pairs) > MOST_MONOMIALS:
        return _product(left, right)
    parts = [(_product(a, b), x * y) for a, x in left_pairs for b, y in right_pairs]
    parts += [(atom, factor * right_constant) for atom, factor in left_pairs]
    parts += [(atom, factor * left_constant) for atom, factor in right_pairs]
    return combine(parts, left_constant * right_constant, width)


def quotient(op: str, left: int, right: int, width: int) -> int:
    """The SMT-LIB meaning of the four division operators."""
    if op[0] == "s":
        left, right = signed(left, width), signed(right, width)
    if not right:
        return (left if op.endswith("rem") else 1 if left < 0 else -1) & mask(width)
    whole = abs(left) // abs(right) * (-1 if (left < 0) != (right < 0) else 1)
    return (left - whole * right if op.endswith("rem") else whole) & mask(width)


def _divide(op: str, left: Term, right: Term) -> Term:
    width = same_width(left, right)
    if left.is_const and right.is_const:
        return const(quotient(op, left.value, right.value, width), width)
    if right.is_const and right.value and width > 1:
        divisor: int = right.value
        if op[0] == "s" and not (left.maximum | divisor) >> (width - 1):
            return _divide("u" + op[1:], left, right)
        if op.endswith("rem"):
            if op == "urem" and not divisor & (divisor - 1):
                return left & (divisor - 1)
            return left - _divide(op[0] + "div", left, right) * right
        if op == "udiv":
            if not divisor & (divisor - 1):
                return bits.lshr(left, divisor.bit_length() - 1)
            if divisor > left.maximum:
                return const(0, width)
            inner = bits.unextended(left)
            if (
                inner.op == "extract"
                and inner.value
                and inner.value + inner.width == inner.args[0].width
            ):
                whole = inner.args[0]  # (x >> n) / d  =  x / (d << n)
                if divisor << inner.value <= mask(whole.width):
                    return bits.resize(
                        udiv(whole, const(divisor << inner.value, whole.width)), width
                    )
            if inner is not left and divisor <= mask(inner.width):
                return bits.zext(udiv(inner, const(divisor, inner.width)), width)
            zeros = mask(width) & ~mask((left.maximum // divisor).bit_length())
            return node(op, width, (left, right), None, zeros)
        if signed(divisor, width) in (1, -1):
            return left * right
    return node(op, width, (left, right))


def udiv(left: Term, right: Term) -> Term:
    return _divide("udiv", left, right)


def sdiv(left: Term, right: Term) -> Term:
    return _divide("sdiv", left, right)


def urem(left: Term, right: Term) -> Term:
    return _divide("urem", left, right)


def srem(left: Term, right: Term) -> Term:
    return _divide("srem", left, right)


def narrowed_division(term: Term, width: int) -> Term | None:
    """The low bits of a division whose operands are both extensions from `width` bits."""
    extend = bits.sext if term.op[0] == "s" else bits.zext
    left, right = (bits.extract(arg, 0, width) for arg in term.args)
    if width > 1 and (extend(left, term.width), extend(right, term.width)) == term.args:
        return _divide(term.op, left, right)
    return None
