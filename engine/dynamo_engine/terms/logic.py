"""Conditions. A disjunction is the negation of a conjunction, so `or` nodes have width over 1."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from . import bitwise, compare
from .core import FALSE, TRUE, Term, by_id, node

# Fusing looks at pairs of conjuncts, which pays only for the few that flags produce.
MOST_TO_FUSE = 6


def conjuncts(condition: Term) -> tuple[Term, ...]:
    if condition.op == "and":
        return condition.args
    return () if condition is TRUE else (condition,)


def is_disjunction(condition: Term) -> bool:
    return condition.op == "not" and condition.args[0].op == "and"


def tests_in(condition: Term) -> Iterator[Term]:
    """The parts of a condition that are neither conjunctions nor negations."""
    if condition.op in ("not", "and"):
        for arg in condition.args:
            yield from tests_in(arg)
    elif not condition.is_const:
        yield condition


def _fused(found: dict[Term, None]) -> list[Term] | None:
    """The conjuncts with one simplification made, if there is one."""
    for term in found:
        inner = term.args[0] if term.op == "not" else term
        if inner.op == "and" and inner is not term:
            rest = [other for other in found if other is not term]
            if any(bitwise.not_(part) in found for part in inner.args):  # !a and !(a and b)
                return rest
            if any(part in found for part in inner.args):  # a and !(a and b)  =  a and !b
                return [*rest, bitwise.not_(all_of(p for p in inner.args if p not in found))]
        elif inner is not term and len(found) <= MOST_TO_FUSE:
            if (order := compare.as_order(inner)) is not None:
                less, left, right = order
                differ = compare.ne(left, right)
                if differ in found and differ is not term:  # a >= b and a != b  =  b < a
                    rest = [other for other in found if other is not term and other is not differ]
                    return [*rest, less(right, left)]
    return None


def all_of(conditions: Iterable[Term]) -> Term:
    found: dict[Term, None] = {}
    for condition in conditions:
        if condition.width != 1:
            raise ValueError(f"a condition has 1 bit, not {condition.width}")
        if condition is FALSE:
            return FALSE
        for part in conjuncts(condition):
            found[part] = None
    if len(found) < 2:
        return next(iter(found), TRUE)
    if any(term.op == "not" and term.args[0] in found for term in found):
        return FALSE
    if (simpler := _fused(found)) is not None:
        return all_of(simpler)
    return node("and", 1, tuple(sorted(found, key=by_id)))


def any_of(conditions: Iterable[Term]) -> Term:
    options = list(dict.fromkeys(option for option in conditions if option is not FALSE))
    if len(options) > 1:
        common = set(conjuncts(options[0])).intersection(*map(conjuncts, options[1:]))
        if common:  # (a and b) or (a and c)  =  a and (b or c)
            rests = [all_of(p for p in conjuncts(option) if p not in common) for option in options]
            return all_of([*common, any_of(rests)])
    return bitwise.not_(all_of(map(bitwise.not_, options)))


def implies(premise: Term, conclusion: Term) -> Term:
    return bitwise.not_(all_of((premise, bitwise.not_(conclusion))))
