"""Arithmetic flags, written so that the conditions made of them fuse into comparisons."""

from __future__ import annotations

from ... import terms as t
from ...terms import Term
from .effects import Lazy


def even_parity(result: Term) -> Term:
    return ~t.xor(*t.lanes(t.extract(result, 0, 8), 1))


def of_result(result: Term) -> dict[str, Lazy]:
    return {
        "zf": lambda: t.eq(result, 0),
        "sf": lambda: t.sign_bit(result),
        "pf": lambda: even_parity(result),
    }


def of_logic(result: Term) -> dict[str, Lazy]:
    return {**of_result(result), "cf": t.FALSE, "of": t.FALSE, "af": None}


def of_addition(left: Term, right: Term, result: Term, carry: Term = t.FALSE) -> dict[str, Lazy]:
    def overflow() -> Term:
        left_sign = t.sign_bit(left)
        return (left_sign ^ t.sign_bit(result)) & ~(left_sign ^ t.sign_bit(right))

    return {
        **of_result(result),
        "cf": lambda: t.ite(carry, t.ule(result, left), t.ult(result, left)),
        "of": overflow,
        "af": lambda: t.extract(left ^ right ^ result, 4, 1),
    }


def of_subtraction(
    left: Term, right: Term, result: Term, borrow: Term = t.FALSE
) -> dict[str, Lazy]:
    flags = {
        **of_result(result),
        "cf": lambda: t.ite(borrow, t.ule(left, right), t.ult(left, right)),
        # The sign is wrong exactly on overflow, so that `sf ^ of` is the signed comparison.
        "of": lambda: t.sign_bit(result) ^ t.ite(borrow, t.sle(left, right), t.slt(left, right)),
        "af": lambda: t.extract(left ^ right ^ result, 4, 1),
    }
    if borrow is t.FALSE:
        flags["zf"] = lambda: t.eq(left, right)
    return flags


UNDEFINED: dict[str, Lazy] = dict.fromkeys(("cf", "pf", "af", "zf", "sf", "of"))
