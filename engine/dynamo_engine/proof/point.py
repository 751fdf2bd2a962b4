"""A state of the product: both sides at a node, with all that is known there."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from operator import is_

from .. import terms as t
from ..graph.model import AccessType, is_ghost
from ..graph.regions import FRAME
from ..graph.signature import addressed_name
from ..graph.symbolic import State, Touch, merged, selector
from ..smt.facts import Facts
from ..smt.integers import leaves
from ..smt.resolving import has_load
from ..terms import Term
from .product import Writes

FEW_FACTS = 30  # too few to be worth forgetting any
MOST_CASES = 40  # conditional facts that are kept where the memories are known to agree
LONGEST_CHOICE = 24  # subterms of a condition that tells two joined points apart
MOST_RECENT = 200  # source accesses that are remembered

# (region, address, size): bytes in which the two memories may differ, and the condition for it.
Differences = dict[tuple[str, Term, Term], Term]


@dataclass(frozen=True)
class Point:
    machine_at: str
    source_at: str
    machine: State
    source: State
    facts: Facts
    differences: Differences
    # The conditions of the edges that lead here. Those of two points exclude each other.
    path: tuple[Term, ...] = ()
    # Symbols made on the way here end in `#n` with n at most this, so later ones are fresh.
    serial: int = 0
    # Source accesses made since the last call. What they reached is still there.
    recent: tuple[Touch, ...] = ()
    stalled: frozenset[str] = frozenset()  # loops since whose head the source has not moved
    loops: tuple[tuple[str, str], ...] = ()  # the loop heads passed, in order
    # How the source has written since each loop head, by the head's serial number.
    written: Mapping[int, Writes] = field(default_factory=dict)
    is_remainder: bool = False  # it was reached from an unrolled loop
    is_head: bool = False  # the machine has arrived at a loop header, which is still to be handled

    def having_written(
        self, writes: Iterable[tuple[str, AccessType | None]]
    ) -> Mapping[int, Writes]:
        more = frozenset(writes)
        return {head: earlier | more for head, earlier in self.written.items()}


def serial_of(name: Term) -> int:
    _, mark, number = name.value.rpartition("#")
    return int(number) if mark and number.isdecimal() else 0


def with_differences(
    differences: Differences, more: Iterable[tuple[tuple[str, Term, Term], Term]]
) -> Differences:
    result = dict(differences)
    for place, guard in more:
        result[place] = result[place] | guard if place in result else guard
    return result


def join(first: Point, second: Point, longest_choice: float = LONGEST_CHOICE) -> Point:
    """One point for two at the same node.

    Their paths part at a branch on symbols that both share, so `choice` tells them apart whatever
    values each gives to the symbols that it made later. A new symbol does so too, and says less.
    """
    first, second = _in_common_words(first, second), _in_common_words(second, first)
    choice = selector(first.path, set(second.path))
    serial, samples = (
        max(first.serial, second.serial),
        [at.facts.samples(0)[:3] for at in (first, second)],
    )
    if len(t.walk(choice)) > longest_choice and (has_load(choice) or not first.is_head):
        serial += 1
        choice = t.symbol(f"way#{serial}", 1)
        samples = [[s.changed({choice: 1 - n}) for s in own] for n, own in enumerate(samples)]
    cases = ((first, second, choice), (second, first, ~choice))
    facts = first.facts.shared_with(second.facts)
    matters = _about_choices(first, second)
    for point, other, case in cases:
        for fact, side in point.facts.all.items():
            if fact not in other.facts.all and matters(fact):
                facts.assume(t.implies(case, fact), side)
    facts.misses = first.facts.misses.joined(second.facts.misses, choice)
    facts.joins |= {choice, ~choice}
    facts.adopt(samples[0] + samples[1])
    either = t.any_of(t.all_of(point.path) for point in (first, second))
    differences: Differences = {}
    # Only a common start, since the order of writes decides which type memory has.
    shared = len(list(takewhile(bool, map(is_, first.recent, second.recent))))
    recent = list(first.recent[:shared])
    for point, other, case in cases:
        own = point.differences.items()
        guarded = ((k, v if other.differences.get(k) is v else v & case) for k, v in own)
        differences = with_differences(differences, guarded)
        recent += [replace(x, guard=x.guard & case) for x in point.recent[shared:]]
    return replace(
        first,
        machine=merged(choice, first.machine, second.machine),
        source=merged(choice, first.source, second.source),
        facts=facts,
        differences=differences,
        path=tuple(
            dict.fromkeys([*(p for p in first.path if p in second.path), *t.conjuncts(either)])
        ),
        serial=serial,
        recent=tuple(recent[-MOST_RECENT:]),
        written={k: v | second.written[k] for k, v in first.written.items() if k in second.written},
        is_remainder=first.is_remainder or second.is_remainder,
        stalled=first.stalled | second.stalled,
        loops=tuple(dict.fromkeys((*first.loops, *second.loops))),
    )


def _in_common_words(point: Point, other: Point) -> Point:
    """The point with the values of the names that the other has not been given."""
    names = dict(point.facts.names.items() - other.facts.names.items())
    return substituted(point, names) if names else point


def substituted(point: Point, equals: Mapping[Term, Term]) -> Point:
    memo: dict[Term, Term] = {}
    machine, source = (
        replace(state, values={k: t.substitute(v, equals, memo) for k, v in state.values.items()})
        for state in (point.machine, point.source)
    )
    return replace(point, machine=machine, source=source)


def _about_choices(first: Point, second: Point) -> Callable[[Term], bool]:
    """Which facts of one way are worth keeping: those about what the ways differ in."""
    own = first.facts.all.keys() ^ second.facts.all.keys()
    if first.is_head or len(own) < FEW_FACTS:
        return lambda _: True
    terms = [term for at in (first, second) for key in at.differences for term in key[1:]]
    for ours, theirs in ((first.machine, second.machine), (first.source, second.source)):
        pairs = [(value, theirs.values.get(name, value)) for name, value in ours.values.items()]
        pairs += [(view, theirs.views[name]) for name, view in ours.views.items()]
        terms += [term for pair in pairs if pair[0] is not pair[1] for term in pair]
    present = set(terms)
    for term in terms:
        fresh = set(term.args[term.op == "ite" :]) - present
        present |= fresh
        terms += fresh
    present = {term for term in present if not addressed_name(term)}
    return lambda fact: not present.isdisjoint(leaves(fact))


def forgetting(point: Point, live: Collection[Term], protected: Collection[Term]) -> Point:
    """Drop dead variables and the facts about values that are gone, so that queries stay small."""

    def pruned(state: State) -> State:
        kept = {name: v for name, v in state.values.items() if name in live or is_ghost(name)}
        return replace(state, values=kept)

    point = replace(point, machine=pruned(point.machine), source=pruned(point.source))
    facts = point.facts
    if len(facts.all) - len(protected) < FEW_FACTS:
        return point
    values = [*point.machine.values.values(), *point.source.values.values()]
    values += [*point.machine.views.values(), *point.source.views.values()]
    present: set[Term] = set()
    while values:
        fresh = set(t.walk(*values)) - present
        present |= fresh
        values = [facts.known[x] for x in fresh if x.op == "symbol" and x in facts.known]

    def is_present(leaf: Term) -> bool:
        is_readable = (
            leaf.op == "load"
            and leaf.args[0] in present
            and all(map(is_present, leaves(leaf.args[1])))
        )
        return leaf in present or is_readable or not any(map(serial_of, t.symbols_of(leaf)))

    def matters(fact: Term, side: bool) -> bool:
        is_simple = not side and not t.is_disjunction(fact)
        return fact in protected or (any if is_simple else all)(map(is_present, leaves(fact)))

    dropped = [fact for fact, side in facts.all.items() if leaves(fact) and not matters(fact, side)]
    # The old cases of joins would make every later sample costly.
    if all(region.startswith(FRAME) for region, *_ in point.differences):
        gone = {*dropped, *protected}
        cases = [fact for fact in facts.all if t.is_disjunction(fact) and fact not in gone]
        dropped += sorted(cases, key=lambda fact: not facts.all[fact])[:-MOST_CASES]
    facts = facts.without(dropped)
    facts.misses = facts.misses.about(lambda base: all(map(is_present, leaves(base))))
    return replace(point, facts=facts)
