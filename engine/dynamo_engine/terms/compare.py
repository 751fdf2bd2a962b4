"""Equality and order. Only `eq`, `ult` and `slt` are nodes; `x < 0` is the sign bit of x."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from . import arithmetic, bits, bitwise, choice, divisibility, logic
from .core import FALSE, TRUE, Term, const, mask, node, same_width, signed, trailing_zeros

Order = Callable[[Term, Term], Term]


def _truth(holds: bool) -> Term:
    return TRUE if holds else FALSE


def _constant_choice(term: Term) -> bool:
    return term.op == "ite" and term.args[1].is_const and term.args[2].is_const


def _through_choice(test: Order, left: Term, right: Term) -> Term | None:
    if right.is_const and _constant_choice(left):
        return choice.ite(left.args[0], test(left.args[1], right), test(left.args[2], right))
    if left.is_const and _constant_choice(right):
        return choice.ite(right.args[0], test(left, right.args[1]), test(left, right.args[2]))
    return None


def _narrowed(left: Term, right: Term, is_signed: bool) -> tuple[Term, Term] | None:
    """Both operands at a smaller width from which they are extended."""
    widths = [
        (term.args[0] if term.op == "sext" else term) if is_signed else bits.unextended(term)
        for term in (left, right)
        if not term.is_const
    ]
    width = max(term.width for term in widths)
    if width == left.width:
        return None
    narrow = bits.extract(left, 0, width), bits.extract(right, 0, width)
    wide = tuple(bits.resize(term, left.width, is_signed) for term in narrow)
    return narrow if wide == (left, right) else None


def eq(left: Term, right: Term | int) -> Term:
    right = left.like(right)
    if left is right:
        return TRUE
    if same_width(left, right) == 1:
        return bitwise.not_(bitwise.xor(left, right))
    return _is_zero(arithmetic.sub(left, right))


@cache
def _is_zero(difference: Term) -> Term:
    width = difference.width
    if difference.is_const:
        return _truth(not difference.value)
    if width == 1:
        return bitwise.not_(difference)
    pairs, constant = arithmetic.linear(difference)
    shift = min(trailing_zeros(atom.maximum * factor, width) for atom, factor in pairs)
    if constant & mask(min(shift, width)):
        return FALSE
    if _constant_choice(difference):
        return choice.ite(difference.args[0], *map(_is_zero, difference.args[1:]))
    # Of the difference and its negation, take the one whose first factor is positive.
    direction = -1 if signed(pairs[0][1], width) < 0 else 1
    factors = [(atom, signed(factor * direction & mask(width), width)) for atom, factor in pairs]
    left = arithmetic.from_linear({a: f for a, f in factors if f > 0}, 0, width)
    right = arithmetic.from_linear(
        {a: -f for a, f in factors if f < 0}, -constant * direction, width
    )
    if right.is_const and right.value & left.zeros:
        return FALSE
    if right.is_const and left.op == "xor" and (left.args[-1].is_const or not right.value):
        if left.args[-1].is_const or len(left.args) == 2:
            return eq(bitwise.xor(*left.args[:-1]), left.args[-1] ^ right)
    if right.is_const and not right.value and left.op == "or":
        return logic.all_of(map(_is_zero, left.args))
    if right.is_const and left.op == "concat" or left.op == right.op == "concat" and width > 64:
        tests, start = [], width
        for piece in left.args:
            start -= piece.width
            tests.append(eq(piece, bits.extract(right, start, piece.width)))
        return logic.all_of(tests)
    for is_signed in (False, True):
        if (narrow := _narrowed(left, right, is_signed)) is not None:
            return eq(*narrow)
    return node("eq", 1, (left, right))


def ne(left: Term, right: Term | int) -> Term:
    return bitwise.not_(eq(left, right))


def ult(left: Term, right: Term | int) -> Term:
    right = left.like(right)
    width = same_width(left, right)
    if left is right or left.is_const and left.value >= right.maximum:
        return FALSE
    if right.is_const:
        if left.is_const or not right.value or left.maximum < right.value:
            return _truth(left.maximum < right.value)
        if right.value == 1:
            return eq(left, 0)
        if right.value == mask(width):
            return ne(left, right)
        if right.value == 1 << (width - 1):
            return ~bits.sign_bit(left)
        if (test := divisibility.divisibility_test(left, right.value)) is not None:
            return test
    elif left.is_const:
        return ~ult(right, left + 1)
    if (chosen := _through_choice(ult, left, right)) is not None:
        return chosen
    if width == 1:
        return ~left & right
    if (narrow := _narrowed(left, right, False)) is not None:
        return ult(*narrow)
    return node("ult", 1, (left, right))


def slt(left: Term, right: Term | int) -> Term:
    right = left.like(right)
    width = same_width(left, right)
    (left_least, left_most), (right_least, right_most) = map(bits.signed_range, (left, right))
    if left is right or left_least >= right_most:
        return FALSE
    if left_most < right_least:
        return TRUE
    if left_least >= 0 and right_least >= 0:
        return ult(left, right)
    if left.is_const:
        return ~slt(right, left + 1)
    if right.is_const and not right.value:
        return bits.sign_bit(left)
    if (chosen := _through_choice(slt, left, right)) is not None:
        return chosen
    if width == 1:
        return left & ~right
    if (narrow := _narrowed(left, right, True)) is not None:
        return slt(*narrow)
    return node("slt", 1, (left, right))


def ule(left: Term, right: Term | int) -> Term:
    return bitwise.not_(ult(left.like(right), left))


def sle(left: Term, right: Term | int) -> Term:
    return bitwise.not_(slt(left.like(right), left))


def as_order(condition: Term) -> tuple[Order, Term, Term] | None:
    """Read a condition as `less(left, right)`."""
    if condition.op in ("ult", "slt"):
        return (ult if condition.op == "ult" else slt), condition.args[0], condition.args[1]
    if condition.op == "extract" and condition.value == condition.args[0].width - 1:
        whole = condition.args[0]
        return slt, whole, const(0, whole.width)
    return None
