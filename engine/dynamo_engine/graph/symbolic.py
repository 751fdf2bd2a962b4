"""Symbolic execution of one side, from one block up to its next events or cut points.

Paths are never enumerated: states that reach the same block in the same iteration are merged.
"""

from __future__ import annotations

import heapq
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Literal

from .. import terms as t
from ..errors import Unsupported
from ..smt.facts import Facts
from ..smt.prover import Effort, settled
from ..smt.samples import note_pointer
from ..terms import FALSE, TRUE, Term
from . import model as g
from .flow import Flow
from .regions import Regions, choose, stored
from .rewrite import terms_read

# Stands for the volatile accesses made so far. Uninterpreted functions extend it, so the two
# sides' values are equal under every interpretation only if their accesses are.
WORLD = t.symbol("ghost.world", 64)
LONGEST_STORE = 128  # bytes; longer copies and fills stay ranges

Site = tuple[str, int]  # a block, and an access or a case of the branch in it


@dataclass(frozen=True, slots=True, eq=False)
class Touch:
    """An access, made if `guard` holds."""

    guard: Term
    address: Term
    size: Term
    region: str
    writes: bool
    access: g.Access
    where: g.Where
    site: Site
    floor: Term | None = None  # the lower end of the dynamic stack at the time
    value: Term | None = None
    span: tuple[Term, int] | None = None  # the start and size of a range that is sure to hold it


@dataclass(frozen=True, slots=True, eq=False)
class Duty:
    """A condition that the proof has to establish."""

    requirement: str
    condition: Term
    reason: str
    where: g.Where


@dataclass(frozen=True, slots=True, eq=False)
class Renewal:
    """If `guard` holds, these bytes changed. With no range, a local's life began there."""

    guard: Term
    region: str
    address: Term | None = None
    size: Term | None = None


Note = Touch | Duty | Renewal


@dataclass(slots=True)
class State:
    values: dict[Term, Term]
    views: dict[str, Term]
    guard: Term = TRUE
    notes: int = 0  # a bit for each note of the run that lies on a path to here

    def copy(self, guard: Term | None = None) -> State:
        return State(dict(self.values), dict(self.views), guard or self.guard, self.notes)

    def restarted(self) -> State:
        return State(dict(self.values), dict(self.views))


def selector(first: Collection[Term], second: Collection[Term]) -> Term:
    """For two exclusive conjunctions, a short condition that holds in the first only."""
    own = [part for part in first if part not in second]
    return next((part for part in own if ~part in second), None) or t.all_of(own)


def merged(condition: Term, first: State, second: State) -> State:
    others = second.values
    values = {
        name: value if value is others[name] else t.ite(condition, value, others[name])
        for name, value in first.values.items()
        if name in others
    }
    views = {
        name: choose(condition, view, second.views[name]) for name, view in first.views.items()
    }
    return State(values, views, t.any_of((first.guard, second.guard)), first.notes | second.notes)


@dataclass(frozen=True, slots=True)
class Stop:
    """The end of some paths: before the block's `exit`, or at its start for a `cut` or `limit`."""

    kind: Literal["exit", "cut", "limit", "fault"]
    label: str
    state: State


@dataclass(frozen=True)
class Bounds:
    """How far a run goes. Any run stops at an event."""

    cuts: Collection[str] = ()  # stop at these blocks...
    count: int = 1  # ...on this arrival, not counting the start
    turns: int = 0  # iterations of one loop under conditions that stay open
    blocks: int = 3000
    paths: int = 0  # how many paths to keep apart, as far as they differ in more than loaded data
    sure_turns: int = 1 << 30  # iterations of one loop in any case
    within: Collection[str] | None = None  # the blocks that it may enter
    depth: int = 1 << 30  # open branches that a path may depend on


@dataclass
class Run:
    """One symbolic run. Subclasses say what differs between the sides."""

    flow: Flow
    regions: Regions
    facts: Facts
    tag: str  # makes the names of new symbols unique
    floor: Term | None = None  # the variable that holds the lower end of the dynamic stack
    notes: list[Note] = field(default_factory=list)
    conditions: dict[Site, Term] = field(default_factory=dict)  # of the branches that were met
    effort: Effort = "quick"  # that goes into deciding branches
    has_open_loop: bool = False  # whether a loop went round under a condition that stayed open
    _fresh: int = 0
    _floor_now: Term | None = (
        None  # if it has moved in this block, which assigns it only at its end
    )

    def fresh(self, name: str, width: int) -> Term:
        self._fresh += 1
        return t.symbol(f"{name}.{self._fresh}{self.tag}", width)

    def notes_of(self, state: State, most: int | None = None) -> list[Note]:
        """The notes on the paths to a state, in order; with `most`, only the latest."""
        found, bits = list[Note](), state.notes
        while bits and len(found) != most:
            index = bits.bit_length() - 1
            found.append(self.notes[index])
            bits ^= 1 << index
        return found[::-1]

    def note(self, state: State, note: Note) -> None:
        state.notes |= 1 << len(self.notes)
        self.notes.append(note)

    def check(self, state: State, condition: Term, check: g.Check) -> None:
        raise NotImplementedError

    def unknown(self, width: int) -> Term:
        """The value that `Havoc` gives."""
        raise NotImplementedError

    def locate(self, state: State, touch: Touch) -> list[Touch]:
        """Give an access its region, splitting it into exclusive cases if need be."""
        raise NotImplementedError

    def special(self, state: State, statement: g.Statement, operands: list[Term]) -> bool:
        """Execute a statement that only this side has. False ends the run before it."""
        raise NotImplementedError

    def read(self, state: State, touch: Touch) -> Term:
        return t.load(state.views[touch.region], touch.address, touch.size.value)

    def decide(self, guard: Term, condition: Term) -> Term:
        return settled(self.facts, guard, condition, self.effort)

    def entered(self, state: State, label: str, turn: int) -> State | None:
        """Called at the start of each iteration of a loop. None drops the path."""
        return state

    def run(self, start: str, state: State, bounds: Bounds) -> list[Stop]:
        flow, blocks = self.flow, self.flow.graph.blocks
        stops: dict[tuple[str, str, int], State] = {}
        waiting: dict[tuple[int, ...], tuple[str, dict[str, int], State]] = {}
        queue: list[tuple[int, ...]] = []
        paths: dict[frozenset[Term], int] = {}

        def path(state: State) -> int:
            if not bounds.paths or len(paths) > 4 * bounds.paths:
                return 0
            own = frozenset(part for part in t.conjuncts(state.guard) if not self._is_data(part))
            return paths.setdefault(own, len(paths))

        def stop(kind: str, label: str, state: State) -> None:
            key = (kind, label, path(state) if len(stops) < bounds.paths else -1)
            stops[key] = self._joined(stops.get(key), state)

        def go(label: str, turns: dict[str, int], visits: int, state: State) -> None:
            position = [n for h in flow.nest[label] for n in (flow.order[h], turns[h])]
            key = (*position, flow.order[label], -1, path(state), visits)
            if key in waiting:
                live = flow.live[label]
                for name in [n for n in state.values if n in flow.variables and n not in live]:
                    del state.values[name]
                state = self._joined(waiting[key][2], state)
            else:
                heapq.heappush(queue, key)
            waiting[key] = label, turns, state

        go(start, dict.fromkeys(flow.nest[start], 0), 0, state.restarted())
        budget, entering = bounds.blocks, dict[str, Term]()
        while queue and not self.facts.impossible:
            key = heapq.heappop(queue)
            label, turns, current = waiting.pop(key)
            budget -= 1
            self.facts.solvers.pause()
            if not budget % 8:
                self.facts.solvers.remaining()
            if turns.get(label) == 0:
                entering[label] = current.guard
            is_open = turns.get(label, 0) > 0 and current.guard is not entering.get(label, TRUE)
            self.has_open_loop |= is_open
            too_long = is_open and turns[label] > bounds.turns
            is_outside = bounds.within is not None and label not in bounds.within
            too_long |= len(t.conjuncts(current.guard)) > bounds.depth
            if budget < 0 or too_long or is_outside or turns.get(label, 0) > bounds.sure_turns:
                stop("limit", label, current)
                continue
            if label in turns:
                if (changed := self.entered(current, label, turns[label])) is None:
                    continue
                current = changed
            exit = blocks[label].exit
            if ended := self._execute(label, current):
                stop(ended, label, current)
            elif not isinstance(exit, g.Branch):
                stop("exit", label, current)
            else:
                for target, following in self._branches(label, exit, current):
                    visits = key[-1] + (target in bounds.cuts)
                    if visits >= bounds.count and target in bounds.cuts:
                        stop("cut", target, following)
                        continue
                    next_turns = {
                        header: turns[header] + (header == target) if header in turns else 0
                        for header in flow.nest[target]
                    }
                    go(target, next_turns, visits, following)
        return [Stop(kind, label, state) for (kind, label, _), state in stops.items()]  # type: ignore[arg-type]

    def _is_data(self, condition: Term) -> bool:
        """Whether a condition depends on what this run has loaded from varying places."""
        loads = (term for term in t.walk(condition) if term.op == "load")
        return any(len(t.linear(load.args[1])[0]) > 1 for load in loads)

    def _joined(self, first: State | None, second: State) -> State:
        if first is None:
            return second
        choice = selector(t.conjuncts(first.guard), t.conjuncts(second.guard))
        return merged(choice, first, second)

    def _branches(self, label: str, exit: g.Branch, state: State) -> list[tuple[str, State]]:
        if not exit.cases:
            return [(exit.default, state)]
        guards: dict[str, list[Term]] = {}
        rest = state.guard
        for index, (test, target) in enumerate(exit.cases):
            condition = self.conditions[label, index] = t.substitute(test, state.values)
            condition = self.decide(rest, condition)
            guards.setdefault(target, []).append(_exclusive(rest, condition, state.guard))
            rest = rest & ~condition
            if rest is FALSE:
                break
        guards.setdefault(exit.default, []).append(rest)
        taken = [(target, t.any_of(options)) for target, options in guards.items()]
        taken = [(target, guard) for target, guard in taken if guard is not FALSE]
        if len(taken) == 1:
            return [(taken[0][0], state)]
        return [(target, state.copy(guard)) for target, guard in taken]

    def _execute(self, label: str, state: State) -> str:
        """Run a block's statements. Return the kind of stop, if the path ends among them."""
        values, memo, self._floor_now = state.values, dict[Term, Term](), None

        def value(term: Term) -> Term:
            return t.substitute(term, values, memo)

        # Simplified blocks assign a variable that has been read only in their last statement.
        for index, statement in enumerate(self.flow.graph.blocks[label].statements):
            site = (label, 2 * index)
            if isinstance(statement, g.Assign):
                values.update(
                    zip(statement.targets, list(map(value, statement.values)), strict=True)
                )
            elif isinstance(statement, g.MoveStack):
                self._floor_now = value(statement.value)
            elif isinstance(statement, g.Havoc):
                values[statement.target] = self.unknown(statement.target.width)
            elif isinstance(statement, g.Check):
                condition = value(statement.condition)
                if condition is not TRUE:
                    self.check(state, condition, statement)
                if condition is FALSE:
                    return "fault"
            elif isinstance(statement, g.Load):
                address, size = value(statement.address), statement.target.width // 8
                touch = self._touch(state, address, size, statement.access, statement.where, site)
                values[statement.target] = self._load(state, touch)
            elif isinstance(statement, g.Store):
                address, stored_value = value(statement.address), value(statement.value)
                size = stored_value.width // 8
                touch = self._touch(state, address, size, statement.access, statement.where, site)
                self._store(state, touch, stored_value)
            elif isinstance(statement, g.Copy | g.Fill):
                self._transfer(state, statement, list(map(value, terms_read(statement))), site)
            elif not self.special(state, statement, list(map(value, terms_read(statement)))):
                return "limit"
        return ""

    def _touch(
        self,
        state: State,
        address: Term,
        size: Term | int,
        access: g.Access,
        where: g.Where,
        site: Site,
    ) -> Touch:
        note_pointer(address)
        floor = self._floor_now or self.floor and state.values[self.floor]
        return Touch(TRUE, address, address.like(size), "", False, access, where, site, floor)

    def _cases(self, state: State, touch: Touch) -> list[tuple[Term, Touch]]:
        """Locate and record an access. Each case comes with its guard relative to the state's."""
        cases = []
        for case in self.locate(state, touch):
            cases.append((case.guard, replace(case, guard=state.guard & case.guard)))
        return cases

    def _load(self, state: State, touch: Touch) -> Term:
        result = None
        for condition, case in self._cases(state, touch):
            if case.access.volatile:
                found = self._signal(state, case, condition, None)
            else:
                found = self.read(state, case)
            self.note(state, replace(case, value=found))
            result = found if result is None else t.ite(condition, found, result)
        assert result is not None
        return result

    def _store(self, state: State, touch: Touch, value: Term) -> None:
        for condition, case in self._cases(state, replace(touch, writes=True, value=value)):
            if case.access.volatile:
                self._signal(state, case, condition, value)
            self.note(state, case)
            for name in self.regions.overlapping[case.region]:
                state.views[name] = stored(state.views[name], case.address, value, condition)

    def _signal(self, state: State, touch: Touch, condition: Term, value: Term | None) -> Term:
        """Add a volatile access to the world, a word at a time, and return what it reads."""
        world, word, parts = state.values[WORLD], touch.address.width // 8, []
        for offset in range(0, touch.size.value, word):
            address, width = touch.address + offset, 8 * min(word, touch.size.value - offset)
            if value is None:
                parts.append(t.apply("volatile", width, world, address))
                world = t.apply(f"world.read{width}", WORLD.width, world, address)
            else:
                parts.append(t.extract(value, 8 * offset, width))
                world = t.apply("world.write", WORLD.width, world, address, parts[-1])
        state.values[WORLD] = t.ite(condition, world, state.values[WORLD])
        return t.join_lanes(parts)

    def _transfer(
        self, state: State, statement: g.Copy | g.Fill, operands: list[Term], site: Site
    ) -> None:
        address, origin, length = operands
        if length.is_const and not length.value:
            return
        short = length.is_const and length.value <= LONGEST_STORE
        target = self._touch(state, address, length, statement.access, statement.where, site)
        if isinstance(statement, g.Fill):
            content, origin = t.filled(origin), address.like(0)
            value = t.load(content, origin, length.value) if short else None
        else:
            access, where = statement.origin_access, statement.where
            source = self._touch(state, origin, length, access, where, (site[0], site[1] + 1))
            content, value = state.views[next(iter(state.views))], None
            if short:
                value = self._load(state, source)
            for index, (condition, case) in enumerate([] if short else self._cases(state, source)):
                self._note_range(state, case)
                view = state.views[case.region]
                content = t.ite(condition, view, content) if index else view
        if value is not None:
            self._store(state, target, value)
            return
        for condition, case in self._cases(state, replace(target, writes=True)):
            self._note_range(state, case)
            size = t.ite(condition, length, length.like(0))
            for name in self.regions.overlapping[case.region]:
                state.views[name] = t.copy(state.views[name], case.address, size, content, origin)

    def _note_range(self, state: State, touch: Touch) -> None:
        if touch.access.volatile:
            raise Unsupported(f"a long volatile copy at {touch.where}")
        self.note(state, touch)


def _exclusive(rest: Term, condition: Term, guard: Term) -> Term:
    """`rest & condition`, without the earlier cases of a switch that an equation rules out."""
    if condition.op == "eq" and condition.args[1].is_const:
        subject, chosen = condition.args

        def is_implied(part: Term) -> bool:
            other = part.args[0] if part.op == "not" else part
            is_case = other is not part and other.op == "eq" and other.args[0] is subject
            return is_case and other.args[1].is_const and other.args[1] is not chosen

        own = t.conjuncts(guard)
        rest = t.all_of(part for part in t.conjuncts(rest) if part in own or not is_implied(part))
    return rest & condition
