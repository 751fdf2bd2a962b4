"""Recognize the multiplications that compilers put in place of division by a constant.

One tests for divisibility. For a divisor d = odd * 2^s, multiplying by the inverse of `odd` and
rotating right by s is a bijection that sends each multiple of d to its quotient. So the multiples,
and nothing else, land in the range of the quotients. For signed numbers, an offset first moves that
range up to zero.
"""

from __future__ import annotations

from . import arithmetic, bits, compare
from .core import Term, const, mask, trailing_zeros


def quotient_field(product: Term, low: int, width: int) -> Term | None:
    """Bits of `factor * x` from `low` up as a quotient, if the factor is a precise reciprocal.

    With factor * d = 2^low + e, the product is (x / d + x * e / (d * 2^low)) * 2^low. If x * e is
    below 2^low, the second part is below 1 / d, and never reaches the next integer.
    """
    (factor, *others), constant = product.value
    dividend = product.args[0]
    if others or constant or low < 8 or factor * dividend.maximum > mask(product.width):
        return None
    divisor = -(-(1 << low) // factor)
    if divisor < 3 or (factor * divisor - (1 << low)) * dividend.maximum >> low:
        return None
    return bits.extract(arithmetic.udiv(dividend, const(divisor, product.width)), 0, width)


def _is_plain(term: Term) -> bool:
    pairs, _ = arithmetic.linear(term)
    return all(factor in (1, mask(term.width)) for _, factor in pairs)


def divisibility_test(left: Term, bound: int) -> Term | None:
    """`left < bound`, unsigned, as a statement about a remainder, if that is simpler."""
    width = left.width
    if left.op not in ("add", "concat") or bound < 4 or _is_plain(left) and left.op == "add":
        return None
    for divisor in dict.fromkeys((mask(width) // (bound - 1), mask(width) // bound + 1)):
        shift = trailing_zeros(divisor, width)
        odd = divisor >> shift
        if odd == 1 or divisor >> (width - 1) or bool(shift) != (left.op == "concat"):
            continue
        product = bits.rotate_left(left, shift)
        if product.op != "add":
            continue
        quotients = mask(width - 1) // divisor
        for count, offset, remainder in (
            (mask(width) // divisor + 1, 0, arithmetic.urem),
            (2 * quotients + 1, quotients << shift, arithmetic.srem),
        ):
            dividend = (product - offset) * odd
            if (
                count == bound
                and _is_plain(dividend)
                and abs(arithmetic.split_offset(dividend)[1]) < divisor
            ):
                return compare.eq(remainder(dividend, const(divisor, width)), 0)
    return None
