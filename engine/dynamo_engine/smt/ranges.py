"""Ranges of leaves that follow from a fact at a glance."""

from __future__ import annotations

from collections.abc import Iterator

from .. import terms as t
from ..terms import Term
from ..terms.compare import as_order
from .integers import Range, Ranges, box_for, is_leaf, leaves, value
from .samples import is_float, is_pointer

TAME_INTEGERS = 1 << 14


def _is_plain(term: Term) -> bool:
    return is_leaf(term) and len(leaves(term)) == 1


def _bounded(term: Term, least: int, most: int) -> Iterator[tuple[Term, int, int]]:
    """From the range of a leaf plus a constant, that of the leaf."""
    base, offset = t.split_offset(term)
    if _is_plain(base):
        yield base, least - offset, most - offset
    elif (
        base.op == "sext"
        and _is_plain(base.args[0])
        and most - least < 1 << (base.args[0].width - 1)
    ):
        yield base.args[0], least - offset, most - offset


def implied(fact: Term, ranges: Ranges) -> Iterator[tuple[Term, int, int]]:
    inner = fact.args[0] if fact.op == "not" else fact
    if fact.op == "eq" and fact.args[1].is_const:
        yield from _bounded(fact.args[0], fact.args[1].value, fact.args[1].value)
    elif inner.op == "eq" and inner is not fact and inner.args[1].is_const:
        yield from _bounded(
            inner.args[0],
            inner.args[1].value + 1,
            inner.args[1].value + t.mask(inner.args[1].width),
        )
    elif (order := as_order(inner)) is not None:
        less, low, high = order if inner is fact else (order[0], order[2], order[1])
        lows, highs = (value(side, less is t.slt, box_for(side, ranges)) for side in (low, high))
        gap = int(inner is fact)
        yield from _bounded(low, lows.least, min(lows.most, highs.most - gap))
        yield from _bounded(high, max(highs.least, lows.least + gap), highs.most)


def narrowed(leaf: Term, least: int, most: int, ranges: Ranges) -> Range | None:
    """A range for `leaf` narrower than the one it has, given that it is also in this one."""
    size = 1 << leaf.width
    _, low, high = ranges.get(leaf.id) or (0, 0, leaf.maximum)
    if least > most:
        return None
    start = (
        least - (least - low) // size * size
    )  # The same range, moved to begin at `low` or later.
    pieces = [(max(low, at), min(high, at + most - least)) for at in (start - size, start)]
    pieces = [piece for piece in pieces if piece[0] <= piece[1]]
    new = pieces[0] if len(pieces) == 1 else (least, most)
    if new[0] >= size // 2 and new[1] < size:
        new = new[0] - size, new[1] - size
    return (leaf.id, *new) if new[1] - new[0] < high - low else None


def tamed(ranges: Ranges, unknowns: list[Term]) -> dict[int, Range]:
    """Narrower ranges in which to look for a plausible sample first."""
    found = dict(ranges)
    for leaf in unknowns:
        if leaf.width in (32, 64) and leaf.op in ("symbol", "load", "apply") and not is_float(leaf):
            ends = (-TAME_INTEGERS, TAME_INTEGERS)
            if is_pointer(leaf):
                ends = (1 << 24, (1 << min(leaf.width - 1, 44)) - (1 << 24))
            _, low, high = ranges.get(leaf.id) or (0, 0, 1 << 64)
            if high - low > 2 * TAME_INTEGERS and (tame := narrowed(leaf, *ends, ranges)):
                found[leaf.id] = tame
    return found
