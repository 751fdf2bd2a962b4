"""If-then-else, minimum and maximum."""

from __future__ import annotations

from functools import cache

from . import arithmetic, bits, bitwise, compare, logic
from .core import FALSE, TRUE, Term, by_id, const, mask, node, same_width, signed


def ite(condition: Term, then: Term, otherwise: Term) -> Term:
    same_width(then, otherwise)
    if condition is TRUE or then is otherwise:
        return then
    if condition is FALSE:
        return otherwise
    if condition.width != 1:
        raise ValueError(f"a condition has 1 bit, not {condition.width}")
    if condition.op == "not":
        return _ite(condition.args[0], otherwise, then)
    return _ite(condition, then, otherwise)


def _extremum_of(condition: Term, then: Term, otherwise: Term) -> Term | None:
    """Recognize a < b ? a : b and its relatives, also through extensions."""
    width = then.width
    if condition.op in ("ult", "slt"):
        kind, (left, right) = condition.op[0], condition.args
    else:
        whole = next((t for t in (then, otherwise) if bits.sign_bit(t) is condition), None)
        if whole is None:
            return None
        kind, left, right = "s", whole, const(0, width)
    if left.width > width:
        return None
    for is_signed in (kind == "s", False) if left.width < width else (False,):
        a, b = bits.resize(left, width, is_signed), bits.resize(right, width, is_signed)
        bounds = [(b, right)]
        if right.is_const:  # x < c is also x <= c - 1
            bounds.append((bits.resize(right - 1, width, is_signed), right - 1))
        for wide, narrow in bounds:
            for arms, which in (((a, wide), "min"), ((wide, a), "max")):
                if (then, otherwise) == arms:
                    return bits.resize(extremum(kind + which, (left, narrow)), width, is_signed)
    if kind == "s" and right.is_const and right.value in (0, 1) and left.width == width:
        if otherwise is left and then is -left:
            return smax(left, then)
    return None


@cache
def _ite(condition: Term, then: Term, otherwise: Term) -> Term:
    width = then.width
    if then.op == "ite" and then.args[0] is condition:
        return ite(condition, then.args[1], otherwise)
    if otherwise.op == "ite" and otherwise.args[0] is condition:
        return ite(condition, then, otherwise.args[2])
    if width == 1:
        if then is bitwise.not_(otherwise):
            return bitwise.xor(condition, otherwise)
        if then.is_const:
            return condition | otherwise if then.value else ~condition & otherwise
        if otherwise.is_const:
            return ~condition | then if otherwise.value else condition & then
        return logic.any_of((condition & then, ~condition & otherwise))
    if not width:
        return node("ite", 0, (condition, then, otherwise))
    if then.is_const and otherwise.is_const:
        if {then.value, otherwise.value} == {0, 1}:
            return bits.zext(condition if then.value else ~condition, width)
        return node("ite", width, (condition, then, otherwise), None, then.zeros & otherwise.zeros)
    truths = [bits.unextended(arm) if arm.maximum < 2 else arm for arm in (then, otherwise)]
    if all(arm.width == 1 or arm.is_const and arm.value < 2 for arm in truths):
        return bits.zext(ite(condition, *[bits.extract(arm, 0, 1) for arm in truths]), width)
    if (found := _extremum_of(condition, then, otherwise)) is not None:
        return found
    if condition.op == "eq" and condition.args[0].width == width:
        if compare.eq(then, otherwise) is condition:  # a == b ? a : b  =  b
            return otherwise
    if width <= 64:
        (then_pairs, _), (else_pairs, _) = arithmetic.linear(then), arithmetic.linear(otherwise)
        if shared := set(then_pairs).intersection(else_pairs):  # c ? s + x : s  =  s + (c ? x : 0)
            common = arithmetic.from_linear(dict(shared), 0, width)
            return common + ite(condition, then - common, otherwise - common)
    if (cut := _shared_edge(then, otherwise)) is not None:
        halves = [
            ite(condition, bits.extract(then, low, size), bits.extract(otherwise, low, size))
            for low, size in ((cut, width - cut), (0, cut))
        ]
        return bits.concat(*halves)
    if then.op == otherwise.op == "sext" and then.args[0].width == otherwise.args[0].width:
        return bits.sext(ite(condition, then.args[0], otherwise.args[0]), width)
    return node("ite", width, (condition, then, otherwise), None, then.zeros & otherwise.zeros)


def _shared_edge(then: Term, otherwise: Term) -> int | None:
    """A bit position at which both arms fall apart, such as the start of their zero extension."""
    width = then.width
    if width > 64:
        joined = next((term for term in (then, otherwise) if term.op == "concat"), None)
        return None if joined is None else width - joined.args[0].width
    used = max(then.maximum.bit_length(), otherwise.maximum.bit_length())
    if "concat" in (then.op, otherwise.op):
        return next((size for size in (8, 16, 32) if used <= size < width), None)
    return None


@cache
def extremum(op: str, operands: tuple[Term, ...]) -> Term:
    width, is_signed, is_min = operands[0].width, op[0] == "s", op.endswith("min")
    for term in operands:
        same_width(term, operands[0])
    flat = {part for term in operands for part in (term.args if term.op == op else (term,))}
    terms = sorted((term for term in flat if not term.is_const), key=by_id)
    values = [signed(t.value, width) if is_signed else t.value for t in flat if t.is_const]
    if values:
        value = min(values) if is_min else max(values)
        least = -(1 << (width - 1)) if is_signed else 0
        most = least + mask(width)
        if not terms or value == (least if is_min else most):
            return const(value, width)
        if value != (most if is_min else least):
            terms.append(const(value, width))
    if len(terms) == 1:
        return terms[0]
    if len(terms) == 2 and terms[0].op == "ite" and terms[1].is_const:
        condition, *arms = terms[0].args
        if all(arm.is_const for arm in arms):  # Packing a mask saturates it.
            return ite(condition, *[extremum(op, (arm, terms[1])) for arm in arms])
    if width == 1:
        return logic.all_of(terms) if is_min != is_signed else logic.any_of(terms)
    if is_signed and all(term.zeros >> (width - 1) for term in terms):
        return extremum("u" + op[1:], tuple(terms))
    inner = [
        t.args[0] if is_signed and t.op == "sext" else t if is_signed else bits.unextended(t)
        for t in terms
        if not t.is_const
    ]
    if (size := max(term.width for term in inner)) < width:
        narrow = tuple(bits.extract(term, 0, size) for term in terms)
        if [bits.resize(term, width, is_signed) for term in narrow] == terms:
            return bits.resize(extremum(op, narrow), width, is_signed)
    zeros = mask(width)
    for term in terms:
        zeros &= term.zeros
    return node(op, width, tuple(terms), None, zeros)


def smin(*terms: Term) -> Term:
    return extremum("smin", terms)


def smax(*terms: Term) -> Term:
    return extremum("smax", terms)


def umin(*terms: Term) -> Term:
    return extremum("umin", terms)


def umax(*terms: Term) -> Term:
    return extremum("umax", terms)
