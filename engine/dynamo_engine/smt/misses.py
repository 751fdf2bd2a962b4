"""A table of the loads that miss earlier writes, which needs no solver to look up."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from .. import terms as t
from ..terms import Term


@dataclass(frozen=True, slots=True)
class Write:
    address: Term
    size: Term
    guard: Term


@dataclass(frozen=True, slots=True)
class Miss:
    """If `guard` holds, each byte that lies in both of two ranges lies in one of the `covers` too.

    The ranges are (offset, size) from two base addresses.
    """

    load: tuple[int, int]
    write: tuple[int, int]
    guard: Term
    covers: tuple[Write, ...] = ()


def overlapping_gaps(load: tuple[int, int], write: tuple[int, int]) -> range:
    """The values of (the load's base - the write's base) for which the two ranges overlap."""
    gap = write[0] - load[0]
    return range(gap - load[1] + 1, gap + write[1])


@dataclass(frozen=True, eq=False)
class Misses:
    """By the base of the load, and then by that of the write."""

    table: Mapping[Term, Mapping[Term, tuple[Miss, ...]]] = field(default_factory=dict)

    def between(self, load: Term, write: Term) -> tuple[Miss, ...]:
        return self.table.get(load, {}).get(write, ())

    def adding(self, load: Term, write: Term, miss: Miss) -> Misses:
        if miss in self.between(load, write):
            return self
        table = dict(self.table)
        table[load] = {**table.get(load, {}), write: (*self.between(load, write), miss)}
        table.setdefault(write, {})
        if not miss.covers:
            turned = Miss(miss.write, miss.load, miss.guard)
            table[write] = {**table[write], load: (*table[write].get(load, ()), turned)}
        return Misses(table)

    def about(self, keep: Callable[[Term], bool]) -> Misses:
        bases = set(filter(keep, self.table))
        rows = ((base, row) for base, row in self.table.items() if base in bases)
        return Misses({base: {k: v for k, v in row.items() if k in bases} for base, row in rows})

    def _entries(self) -> Iterator[tuple[Term, Term, Miss]]:
        for load, row in self.table.items():
            yield from ((load, write, miss) for write, found in row.items() for miss in found)

    def joined(self, other: Misses, choice: Term) -> Misses:
        """The table for a point that is this one if `choice` holds, and otherwise the other."""
        if other is self:
            return self
        table: dict[Term, dict[Term, tuple[Miss, ...]]] = {}
        for own, rest, case in ((self, other, choice), (other, self, ~choice)):
            for load, write, miss in own._entries():
                is_common = miss in rest.between(load, write)
                if own is self or not is_common:
                    kept = miss if is_common else replace(miss, guard=t.all_of((miss.guard, case)))
                    row = table.setdefault(load, {})
                    row[write] = (*row.get(write, ()), kept)
                    table.setdefault(write, {})
        return Misses(table)
