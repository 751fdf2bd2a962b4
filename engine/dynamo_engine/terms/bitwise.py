"""And, or, exclusive or, and complement."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import pairwise

from . import arithmetic, bits, choice, logic
from .core import Term, by_id, const, mask, node

# A mask with more runs of equal bits than this stays a mask instead of becoming fields.
MOST_RUNS = 4


def not_(term: Term) -> Term:
    if term.op == "const":
        return const(~term.value, term.width)
    if term.width == 1:
        return term.args[0] if term.op == "not" else node("not", 1, (term,))
    if term.op == "concat" and len(term.args) > 2 or term.width > 64 and term.op == "concat":
        return bits.concat(*[not_(piece) for piece in term.args])
    return arithmetic.combine([(term, -1)], -1, term.width)


def complemented(term: Term) -> Term | None:
    """The atom that `term` is the complement of, if there is one."""
    if term.op == "not":
        return term.args[0]
    ones = mask(term.width)
    return term.args[0] if term.op == "add" and term.value == ((ones,), ones) else None


def _edges(pattern: int, width: int) -> set[int]:
    """The positions at which a run of equal bits starts, but 0."""
    changes, found = (pattern ^ (pattern << 1)) & mask(width) & ~1, set()
    while changes:
        found.add((changes & -changes).bit_length() - 1)
        changes &= changes - 1
    return found


def _field_edges(op: str, terms: list[Term], constant: int | None, width: int) -> set[int]:
    """Where to cut the operands so that each field is simpler than the whole."""
    cuts: set[int] = set()
    for term in terms:
        if term.op == "concat":
            start = 0
            for piece in reversed(term.args[1:]):
                start += piece.width
                cuts.add(start)
    if op == "and" and constant is not None:
        if len(edges := _edges(constant, width)) < MOST_RUNS:
            cuts |= edges
    elif op != "and" and len(terms) == 2 and not terms[0].maximum & terms[1].maximum:
        if len(edges := _edges(terms[0].maximum, width)) < MOST_RUNS:
            cuts |= edges
    return cuts


def _is_sum(first: Term, second: Term) -> bool:
    """Whether two terms share no bit, and one is a sum that would be cut into fields otherwise."""
    is_arithmetic = any(term.op == "add" and len(term.args) > 1 for term in (first, second))
    return is_arithmetic and not first.maximum & second.maximum


def _through_choice(op: str, terms: list[Term], constant: list[Term]) -> Term | None:
    """Move the operation into the arms of a mask, or of choices on one condition."""
    build = OPERATORS[op]
    for term in terms:
        if term.op != "ite":
            continue
        condition, then, otherwise = term.args
        rest = [other for other in terms if other is not term]
        twins = [other for other in rest if other.op == "ite" and other.args[0] is condition]
        is_mask = then.is_const and otherwise.is_const
        if is_mask and rest:
            is_mask = op != "xor" and then.value ^ otherwise.value == mask(term.width)
        if is_mask or twins and len(twins) == len(rest):
            arms = [
                build(term.args[arm], *[o.args[arm] if o in twins else o for o in rest], *constant)
                for arm in (1, 2)
            ]
            return choice.ite(condition, *arms)
    return None


@cache
def _operation(op: str, operands: tuple[Term, ...]) -> Term:
    width = operands[0].width
    if any(term.width != width for term in operands):
        raise ValueError(f"widths differ: {[term.width for term in operands]}")
    if width == 1 and op != "xor":
        return logic.all_of(operands) if op == "and" else logic.any_of(operands)
    ones = mask(width)
    value = neutral = ones if op == "and" else 0
    found: dict[Term, None] = {}
    pending = list(operands)
    while pending:
        term = pending.pop()
        if term.op == op:
            pending += term.args
        elif term.op == "const":
            bits_ = term.value
            value = value & bits_ if op == "and" else value | bits_ if op == "or" else value ^ bits_
        elif op != "xor":
            found[term] = None
        elif (inner := complemented(term)) is not None:
            value ^= ones
            pending.append(inner)
        elif term in found:
            del found[term]
        else:
            found[term] = None
    terms = sorted(found, key=by_id)
    if not terms or op != "xor" and value == ones ^ neutral:
        return const(value, width)
    if op != "xor" and any(complemented(term) in found for term in terms):
        return const(ones ^ neutral, width)
    if op == "xor" and value == ones:
        return not_(xor(*terms))
    possible = ones if op == "and" else 0
    for term in terms:
        possible = possible & term.maximum if op == "and" else possible | term.maximum
    if op == "and":
        if not possible & value:
            return const(0, width)
        if not possible & ~value:
            value = ones
    elif value and not value & possible:  # No carries: the constant is an offset.
        return OPERATORS[op](*terms) + value
    if value == neutral and len(terms) == 1:
        return terms[0]
    constant = [] if value == neutral else [const(value, width)]
    if op == "or" and len(terms) == 2 and not constant and _is_sum(*terms):
        return terms[0] + terms[1]
    if width > 1:
        if (chosen := _through_choice(op, terms, constant)) is not None:
            return chosen
        if cuts := _field_edges(op, terms, value if constant else None, width):
            fields = [
                OPERATORS[op](*[bits.extract(term, low, high - low) for term in terms + constant])
                for low, high in pairwise([0, *sorted(cuts), width])
            ]
            return bits.join_lanes(fields)
    possible = possible & value if op == "and" else possible | value
    return node(op, width, (*terms, *constant), None, ones & ~possible)


def and_(*terms: Term) -> Term:
    return _operation("and", terms)


def or_(*terms: Term) -> Term:
    return _operation("or", terms)


def xor(*terms: Term) -> Term:
    return _operation("xor", terms)


OPERATORS: dict[str, Callable[..., Term]] = {"and": and_, "or": or_, "xor": xor}
