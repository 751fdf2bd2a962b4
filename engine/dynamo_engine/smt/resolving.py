"""Take loads past the writes that they are known to miss, so that both sides spell them alike.

This is the cheap first step before rewriting: it looks things up, and seldom asks a solver.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from .. import terms as t
from ..terms import TRUE, Term
from ..terms.memory import ordered, written_size
from .facts import GLANCE, Facts
from .misses import Miss, Write, overlapping_gaps
from .samples import is_pointer
from .solvers import UNSAT

MOST_STEPS = 20_000  # in one term; what is left then stays as it is
MOST_SPELLINGS = 2  # that are tried for one address
NEAR = 64  # bytes

Given = frozenset[Term]  # conditions that hold wherever a subterm matters


@cache
def has_load(term: Term) -> bool:
    return term.op == "load" or any(map(has_load, term.args))


@cache
def has_open_load(term: Term) -> bool:
    """Whether some load in `term` has writes under it that may or may not hit it."""
    is_open = term.op == "load" and term.args[0].op in ("store", "copy")
    return is_open or any(map(has_open_load, term.args))


def resolve(facts: Facts, term: Term, guard: Term = TRUE) -> Term:
    """A term that equals `term` wherever the facts and `guard` hold."""
    return Resolver(facts).under(guard, term) if has_load(term) else term


def never_overlap(
    facts: Facts, first: tuple[Term, int], second: tuple[Term, int], guard: Term
) -> bool:
    """Whether the table says that two (address, size) ranges are apart wherever `guard` holds."""
    (base, offset), (other, start) = t.split_offset(first[0]), t.split_offset(second[0])
    misses, ranges = facts.misses.between(base, other), ((offset, first[1]), (start, second[1]))
    return Resolver(facts).is_missed(misses, *ranges, [], frozenset(), t.conjuncts(guard))


class Resolver:
    """For several terms under the same facts. With `respell`, an address that equals one of the
    source's, give or take a constant, is spelt like it.
    """

    def __init__(self, facts: Facts, respell: bool = False, is_patient: bool = True) -> None:
        self.facts, self.respell, self.is_patient = facts, respell, is_patient
        self._anywhere: dict[Term, Term] = {}  # results that did not depend on what was given
        self._done: dict[tuple[Term, Given], Term] = {}
        self._spellings: dict[Term, Term] = {}
        self._uses = self._steps = 0

    def under(self, guard: Term, term: Term) -> Term:
        self._steps = 0
        return self._visit(term, frozenset(t.conjuncts(guard)))

    def address(self, guard: Term, address: Term) -> Term:
        return self._respelt(self.under(guard, address))

    def _visit(self, term: Term, given: Given) -> Term:
        if not has_load(term) and (term.width or not self.respell):
            return term
        if (found := self._anywhere.get(term)) is not None:
            return found
        if (found := self._done.get((term, given))) is not None or self._steps > MOST_STEPS:
            self._uses += 1
            return found or term
        uses, self._steps = self._uses, self._steps + 1
        found = self._rebuilt(term, given)
        if uses == self._uses:
            self._anywhere[term] = found
        else:
            self._done[term, given] = found
        return found

    def _rebuilt(self, term: Term, given: Given) -> Term:
        op, args = term.op, term.args
        if op == "ite":
            test = self._test(args[0], given)
            if test.is_const:
                return self._visit(args[2 - test.value], given)
            then = self._visit(args[1], given.union(t.conjuncts(test)))
            return t.ite(test, then, self._visit(args[2], given.union(t.conjuncts(~test))))
        if op == "and" and term.width == 1:
            parts = []
            for arg in args:
                parts.append(self._visit(arg, given))
                given = given.union(t.conjuncts(parts[-1]))
            return t.rebuild(term, parts)
        if op == "store":
            active = self._test(args[3], given)
            inner = given.union(t.conjuncts(active))
            address = self._respelt(self._visit(args[1], inner))
            parts = [self._visit(args[0], given), address, self._visit(args[2], inner), active]
            return t.rebuild(term, parts)
        parts = [self._visit(arg, given) for arg in args]
        if op != "load":
            return t.rebuild(term, parts)
        address, size = self._respelt(parts[1]), term.width // 8
        found = t.load(ordered(self._passed(parts[0], address, size, given)), address, size)
        return self.facts.held.get(found, found)

    def _test(self, condition: Term, given: Given) -> Term:
        known = self.facts.known
        parts = t.conjuncts(known.get(condition) or self._visit(condition, given))
        return t.all_of(known.get(part, part) for part in parts)

    def _passed(self, memory: Term, address: Term, size: int, given: Given) -> Term:
        """`memory` without the stores that a load cannot see."""
        base, offset = t.split_offset(address)
        if not (row := self.facts.misses.table.get(base)):
            return memory
        above: list[Term] = []
        kept: list[Term] = []
        rest = memory
        while rest.op in ("store", "copy"):
            other, start = t.split_offset(rest.args[1])
            extent, misses = written_size(rest), row.get(other)
            is_missed = False
            if misses and extent is not None:
                active = t.conjuncts(rest.args[3]) if rest.op == "store" else ()
                ranges = (offset, size), (start, extent)
                is_missed = self.is_missed(misses, *ranges, above, given, active)
            if not is_missed:
                kept.append(rest)
            above.append(rest)
            rest = rest.args[0]
        if len(kept) == len(above):
            return memory
        if rest.op == "ite":
            arms = [self._passed(arm, address, size, given) for arm in rest.args[1:]]
            rest = t.ite(rest.args[0], *arms)
        for write in reversed(kept):
            rest = t.rebuild(write, [rest, *write.args[1:]])
        return rest

    def is_missed(
        self,
        misses: tuple[Miss, ...],
        load: tuple[int, int],
        write: tuple[int, int],
        above: list[Term],
        given: Given,
        active: tuple[Term, ...],
    ) -> bool:
        wanted, known = overlapping_gaps(load, write), self.facts.known
        usable = list(_usable(misses, load, write, above))
        if not _spans(wanted, [gaps for gaps, _ in usable]):
            return False

        def sure(conditions: Given) -> list[range]:
            return [
                gaps
                for gaps, guard in usable
                if all(p in conditions or known.get(p) is TRUE for p in t.conjuncts(guard))
            ]

        if _spans(wanted, sure(frozenset(active))):
            return True
        self._uses += 1
        if _spans(wanted, sure(given.union(active))):
            return True
        if not self.is_patient:
            return False
        premise = t.all_of((*given, *active))
        tests = set(t.tests_in(premise))
        guards = [
            t.all_of(part for part in t.conjuncts(guard) if known.get(part) is not TRUE)
            for gaps, guard in usable
            if _spans(wanted, [gaps])
        ]
        guards = [guard for guard in guards if tests.issuperset(t.tests_in(guard))]
        otherwise = premise & ~t.any_of(guards)
        return bool(guards) and self.facts.solvers.integers([otherwise], {}, GLANCE) is UNSAT

    def _respelt(self, address: Term) -> Term:
        base = t.split_offset(address)[0]
        places = self.facts.places if self.respell else ()
        if not places or len(t.linear(base)[0]) < 2 or address in places:
            return address
        if address not in self._spellings:
            self._spellings[address] = next(self._equals(address), address)
        return self._spellings[address]

    def _equals(self, address: Term) -> Iterator[Term]:
        """Spellings from the source's addresses that are near this one, the nearest first."""
        base, gaps = t.split_offset(address)[0], []
        atoms = {atom for atom, _ in t.linear(base)[0]}
        for other in self.facts.places:
            if t.split_offset(other)[0] is base:
                gaps.append((t.distance(address, other) or 0, other))
            elif any(atom in atoms and is_pointer(atom) for atom, _ in t.linear(other)[0]):
                seen = {sample.value(address - other) for sample in self.facts.samples(2)}
                gaps += [(t.signed(seen.pop(), address.width), other)] if len(seen) == 1 else []
        for gap, other in sorted(gaps, key=lambda pair: abs(pair[0]))[:MOST_SPELLINGS]:
            if abs(gap) <= NEAR and self.facts.follows(t.eq(address, other + gap)):
                yield other + gap


def _usable(
    misses: tuple[Miss, ...], load: tuple[int, int], write: tuple[int, int], above: list[Term]
) -> Iterator[tuple[range, Term]]:
    """The gaps between the bases at which the load does not see the write, each with its guard."""
    wanted = overlapping_gaps(load, write)
    for miss in misses:
        gaps = overlapping_gaps(miss.load, miss.write)
        if gaps.start >= wanted.stop or wanted.start >= gaps.stop:
            continue
        if not miss.covers:
            yield gaps, miss.guard
        elif _is_inside(load, miss.load) and _is_inside(write, miss.write):
            # What the write puts in the load's bytes is written over again.
            if all(any(_repeats(later, cover) for later in above) for cover in miss.covers):
                yield wanted, miss.guard


def _is_inside(inner: tuple[int, int], outer: tuple[int, int]) -> bool:
    return outer[0] <= inner[0] and sum(inner) <= sum(outer)


def _repeats(write: Term, cover: Write) -> bool:
    """Whether `write` sets all the bytes that `cover` does, whenever it does."""
    if write.args[1] is not cover.address:
        return False
    if write.op == "copy":
        return write.args[2] is cover.size
    is_long_enough = cover.size.is_const and 8 * cover.size.value <= write.args[2].width
    return is_long_enough and set(t.conjuncts(write.args[3])) <= set(t.conjuncts(cover.guard))


def _spans(wanted: range, parts: list[range]) -> bool:
    reached = wanted.start
    for part in sorted(parts, key=lambda part: part.start):
        if part.start <= reached:
            reached = max(reached, part.stop)
    return reached >= wanted.stop
