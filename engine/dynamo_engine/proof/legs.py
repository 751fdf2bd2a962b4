"""The machine's part of an edge, and ways to restate it that make it look like the source's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from .. import terms as t
from ..graph.symbolic import Duty, Note, Stop, Touch
from ..smt.facts import Facts, is_overlap_test, pointer_orders
from ..smt.resolving import Resolver, has_open_load
from ..terms import FALSE, TRUE, Term
from ..terms.bits import unextended
from .point import Point
from .sides import MachineRun

MOST_PATHS = 16
FEW_VALUES = 4  # of one term; with more tests than this, it is the subject of a switch
MOST_CASES = 40


@dataclass(frozen=True)
class Leg:
    start: Point
    run: MachineRun
    stop: Stop
    is_split: bool
    notes: tuple[Note, ...]


Case = tuple[Leg, Facts, Term]
Change = Callable[[Term, Term], Term]  # from a guard and a term, to one that is equal under it


def _changed(leg: Leg, value: Change, address: Change) -> Leg:
    """What the leg left as it was keeps its spelling, and so does the leg's own guard."""
    before, state = leg.start.machine, leg.stop.state.copy()
    state.values |= {
        k: value(TRUE, v) for k, v in state.values.items() if v is not before.values.get(k)
    }
    state.views |= {k: value(TRUE, v) for k, v in state.views.items() if v is not before.views[k]}
    notes: list[Note] = []
    for note in leg.notes:
        if isinstance(note, Duty):
            notes.append(replace(note, condition=value(TRUE, note.condition)))
        elif (guard := value(TRUE, note.guard)) is FALSE:
            continue
        elif isinstance(note, Touch):
            place, size = address(guard, note.address), value(guard, note.size)
            notes.append(replace(note, guard=guard, address=place, size=size))
        else:
            notes.append(note)
    return replace(leg, stop=replace(leg.stop, state=state), notes=tuple(notes))


def resolved(leg: Leg, facts: Facts) -> Leg:
    """The leg with its loads taken past the writes that the source has shown them to miss."""
    resolver = Resolver(facts, respell=True)
    return _changed(leg, resolver.under, resolver.address)


def _supposing(leg: Leg, values: dict[Term, Term]) -> Leg:
    memo: dict[Term, Term] = {}

    def change(_: Term, term: Term) -> Term:
        return t.substitute(term, values, memo)

    found = _changed(leg, change, change)
    found.stop.state.guard = change(TRUE, leg.stop.state.guard)
    return found


def _written_under(leg: Leg) -> Term | None:
    """The earliest test on which it depends where, or whether, the leg writes through a pointer."""
    old = set(t.walk(*leg.start.machine.views.values()))
    tests = set[Term]()
    for name, memory in leg.stop.state.views.items():
        while memory not in old and memory.op == "store" and leg.run.regions[name].address is None:
            atoms = [unextended(atom) for atom, _ in t.linear(memory.args[1])[0]]
            choices = [
                x.args[0] if x.op == "ite" else x for x in atoms if x.op == "ite" or x.width == 1
            ]
            tests.update(*map(t.tests_in, (memory.args[3], *choices)))
            memory = memory.args[0]
    state = leg.stop.state
    is_tangled = any(
        map(has_open_load, (state.guard, *state.values.values(), *state.views.values()))
    )
    return min(tests, key=hash) if tests and is_tangled else None


def _reached_under(leg: Leg) -> Term | None:
    """The earliest test that tells apart some of the paths to the leg's end."""
    parts = filter(t.is_disjunction, t.conjuncts(leg.stop.state.guard))
    unions = [part for part in parts if not (is_overlap_test(part) and pointer_orders(part))]
    return min((test for part in unions for test in t.tests_in(part)), key=hash, default=None)


def _by_switch(leg: Leg, facts: Facts) -> Iterator[Case]:
    """If the leg's paths part at a switch, a case for each set of values that lead on alike."""
    guard = leg.stop.state.guard
    unions = filter(t.is_disjunction, t.conjuncts(guard))
    switches: dict[Term, list[Term]] = {}
    for test in dict.fromkeys(test for part in unions for test in t.tests_in(part)):
        if test.op == "eq" and test.args[1].is_const:
            switches.setdefault(test.args[0], []).append(test)
    tests = max(switches.values(), key=len, default=[])
    if len(tests) <= FEW_VALUES:
        return
    none, groups = dict.fromkeys(tests, FALSE), dict[Term, list[Term]]()
    for test in (*tests, otherwise := ~t.any_of(tests)):
        groups.setdefault(t.substitute(guard, none | {test: TRUE}), []).append(test)
    for members in (members for rest, members in groups.items() if rest is not FALSE):
        others = {test: FALSE for test in tests if test not in members}
        case = ~t.any_of(others) if otherwise in members else t.any_of(members)
        chosen = _supposing(leg, others | {case: TRUE})
        yield chosen, facts.assuming(case, chosen.stop.state.guard), case


def cases(leg: Leg, facts: Facts, is_wide: bool) -> list[Case]:
    """Split a leg into single paths with unconditional writes, as far as few cases allow.

    The conditions of the cases exclude each other, and leave nothing out that the facts allow.
    """
    found = list(_by_switch(leg, facts)) or [(leg, facts, TRUE)]
    for choose, most in ((_reached_under, MOST_PATHS), (_written_under, MOST_CASES))[: 2 - is_wide]:
        found = _split(found, choose, most) or found
    return found


def _split(whole: list[Case], choose: Callable[[Leg], Term | None], most: int) -> list[Case] | None:
    found, pending = [], whole[::-1]
    while pending:
        part, known, case = pending.pop()
        if (test := choose(part)) is None:
            found.append((part, known, case))
            continue
        if len(found) + len(pending) >= most + len(whole) - 1:
            return None
        for holds, literal in ((False, ~test), (True, test)):
            if known.known.get(literal) is FALSE:
                continue
            chosen = _supposing(part, {test: TRUE if holds else FALSE})
            within = known.assuming(literal, chosen.stop.state.guard)
            if not within.impossible:
                pending.append((chosen, within, case & literal))
    return found
