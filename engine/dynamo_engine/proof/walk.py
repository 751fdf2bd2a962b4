"""The checker: walk the product graph from its entry, and prove every requirement on the way.

From each node the machine runs to its next stops, and for each stop the source runs under that
stop's condition. The conditions of a run's stops exclude each other and leave no case out, which
gives (MutexA), (MutexC) and, since no stop is ever ignored, (CoverageA).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, reduce

from .. import terms as t
from ..errors import Unsupported
from ..graph import model as g
from ..graph.regions import ANYWHERE, DYNAMIC
from ..graph.signature import addressed_name
from ..graph.symbolic import (
    LONGEST_STORE,
    WORLD,
    Bounds,
    Duty,
    Note,
    Renewal,
    Stop,
    Touch,
)
from ..smt.facts import Facts
from ..smt.prover import doubt
from ..smt.rewriting import simplify
from ..smt.solvers import Solvers
from ..source.library import OVERLAP
from ..terms import FALSE, TRUE, Term
from . import requirements as r
from .frame import FREED, machine_floor
from .loops import Loop
from .memory import agreements, is_plainly_safe, on_stack, safety
from .pair import Pair, alive, source_floor
from .point import MOST_RECENT, Point, forgetting, join, with_differences
from .product import Invariant, Move, Product, counter
from .requirements import Rejection
from .sides import INDETERMINATE, MachineRun, SourceRun, refines, unbroken
from .summaries import assume_horizon, summarized

LONGEST_RUN = 60_000  # blocks that one side may run between two nodes
MOST_PATHS = 48
PLAINLY = 0.1  # seconds for a goal that it is merely handy to prove
GOAL_SHARE = 0.4  # of the time that is left, for one goal

# What is known once the source has run on to its next event, and the accesses that it makes.
Ahead = Callable[[], tuple[Facts, list[Touch]]]


@dataclass(frozen=True)
class Leg:
    """The machine's part of an edge."""

    start: Point
    run: MachineRun
    stop: Stop
    is_split: bool


class Walk:
    def __init__(self, pair: Pair, product: Product, solvers: Solvers, unroll: int) -> None:
        self.pair, self.product, self.solvers, self.unroll = pair, product, solvers, unroll
        self.callees: set[str] = set()  # the procedures whose calls were matched as events
        self.edges: dict[tuple[tuple[str, str], tuple[str, str]], str] = {}
        self.after_calls: dict[tuple[str, str], str] = {}
        self.is_vacuous = True  # no run is defined as far as an event or a second iteration

    def check(self) -> None:
        """Raise `Rejection` unless the product graph meets every requirement."""
        facts = Facts(self.solvers)
        self.pair.assume_layout(facts)
        entries = self.pair.machine.graph.entry, self.pair.source.graph.entry
        self.explore(Point(*entries, *self.pair.initial_states(), facts, {}), None)

    def require(
        self,
        requirement: str,
        point: Point,
        goal: Term,
        what: str,
        where: g.Where,
        ahead: Ahead | None = None,
    ) -> None:
        if goal is TRUE:
            return
        seconds = GOAL_SHARE * self.solvers.remaining()
        found = doubt(point.facts, goal, min(seconds, 0.5) if ahead else seconds)
        if found and ahead:
            found = doubt(ahead()[0], goal, seconds)
        if found:
            rejection = Rejection(requirement, what, where, found.sample)
            rejection.loops = point.loops
            raise rejection

    def explore(self, start: Point, header: str | None) -> tuple[list[Point], list[Leg]]:
        """Follow all edges from `start` within a loop. Return those back to it, and the exits."""
        machine = self.pair.machine
        body = None if header is None else machine.loops[header]
        waiting = {(start.machine_at, start.source_at, False): start}
        back: list[Point] = []
        exits: list[Leg] = []
        while waiting:
            point = waiting.pop(min(waiting, key=lambda key: (machine.order[key[0]], key)))
            for leg in self.loop(point) if point.is_head else self.legs(point):
                if body is not None and leg.stop.label not in body:
                    exits.append(leg)
                    continue
                for arrival in self.follow(leg):
                    key = (arrival.machine_at, arrival.source_at, arrival.is_head)
                    if arrival.is_head and arrival.machine_at == header:
                        back.append(arrival)
                        continue
                    live = machine.live[key[0]] | self.pair.source.live[key[1]]
                    arrival = forgetting(arrival, live, start.facts.all)
                    if key in waiting:
                        arrival = join(self._shared(waiting[key]), self._shared(arrival))
                    waiting[key] = arrival
        return back, exits

    def _shared(self, point: Point) -> Point:
        """Where the two memories plainly agree, give both sides the same term for them."""
        regions, names = self.pair.regions, {key[0] for key in point.differences}
        for agreement in agreements(self.pair, point, names) if point.is_head else ():
            if agreement.region in names and doubt(point.facts, agreement.goal, PLAINLY):
                names.remove(agreement.region)
        if not point.is_head or not names:
            return point
        unsettled = {key[0] for key in point.differences} - names
        source = point.source.restarted()
        for name, overlapping in regions.overlapping.items():
            # A local may hold indeterminate bytes, or be the source's alone.
            is_plain = not any(regions[o].is_local or regions[o].source_only for o in overlapping)
            if is_plain and unsettled.isdisjoint(overlapping):
                source.views[name] = point.machine.views[name]
        differences = {
            key: guard
            for key, guard in point.differences.items()
            if any(
                source.views[name] is not point.machine.views[name]
                for name in regions.overlapping[key[0]]
            )
        }
        return replace(point, source=source, differences=differences)

    def legs(self, point: Point) -> list[Leg]:
        pair, accesses = self.pair, self.product.accesses
        run = MachineRun(
            pair.machine,
            pair.regions,
            point.facts,
            f"m#{point.serial + 1}",
            pair=pair,
            hints=lambda site: accesses.get((point.source_at, site)),
        )
        cuts = pair.machine.loops.keys() - self.product.unrolled
        paths = MOST_PATHS if point.machine_at in self.product.split else 0
        bounds = Bounds(cuts, 1, self.unroll, LONGEST_RUN, paths)
        stops = run.run(point.machine_at, point.machine, bounds)
        return [Leg(point, run, stop, paths > 0) for stop in stops]

    def facts_after(self, leg: Leg) -> Facts:
        facts = leg.start.facts.fork()
        for part in t.conjuncts(leg.stop.state.guard):
            if any(term.op == "load" for term in t.walk(part)):
                facts.assume(simplify(facts, part))
            facts.assume(part)
        for name in t.symbols_of(leg.stop.state.guard):
            if name.value.startswith(counter(self.pair.width).value):
                facts.pin(name)
        return facts

    def moves(self, leg: Leg, facts: Facts) -> tuple[Move, ...]:
        return self.product.moves.get(
            (leg.start.machine_at, leg.start.source_at, leg.stop.label), ()
        )

    def follow(self, leg: Leg) -> list[Point]:
        """Find the source's part of the edges that start with `leg`, and check them."""
        facts = self.facts_after(leg)
        if leg.stop.kind != "cut":
            return self.correlate(leg, facts, TRUE, None)
        arrivals, rest = [], TRUE
        for move in self.moves(leg, facts):
            tests = [(leg.run.conditions.get(site, TRUE), taken) for site, taken in move.when]
            case = t.all_of(test if taken else ~test for test, taken in tests)
            arrivals += self.correlate(leg, facts.assuming(rest & case), rest & case, move)
            rest &= ~case
        what = "no source path matches the way into this loop"
        where = self.where(leg.stop.label)
        self.require(r.COVERAGE_MACHINE, replace(leg.start, facts=facts), ~rest, what, where)
        return arrivals

    def source_run(self, start: Point, facts: Facts, leg: Leg | None, tag: str) -> SourceRun:
        pair = self.pair
        return SourceRun(
            pair.source,
            pair.regions,
            facts,
            f"{tag}#{start.serial + 1}",
            pair=pair,
            machine=None if leg is None else (start.machine, leg.stop.state),
            earlier=start.recent,
            effort="quick" if leg is None else "full",
            summaries=self.product.summaries,
            summarize=summarized,
        )

    def correlate(self, leg: Leg, facts: Facts, case: Term, move: Move | None) -> list[Point]:
        start = leg.start
        run = self.source_run(start, facts, leg, "s")
        if move is not None and not move.count:
            kind = "cut" if move.block == start.source_at else "limit"
            stops = [Stop(kind, start.source_at, start.source.restarted())]  # type: ignore[arg-type]
        else:
            cuts, count = ((move.block,), move.count) if move else ((), 1)
            bounds = Bounds(cuts, count, max(min(self.unroll, _capacity(leg)), count), LONGEST_RUN)
            if not self.product.unrolled:
                bounds = replace(bounds, sure_turns=max(2 * self.unroll + 2, _capacity(leg)))
            stops = run.defined(run.run(start.source_at, start.source, bounds))
        self.review(leg, run)
        for known, duty in run.owed:
            before = replace(start, facts=known)
            self.require(duty.requirement, before, duty.condition, duty.reason, duty.where)
        arrivals = []
        for stop in stops:
            point = self._arrival(leg, run, stop, case, move)
            point.facts.samples()
            if point.facts.impossible:
                continue
            if (mismatch := self._mismatch(leg.stop, stop)) is not None:
                self.unmatched(leg, point, stop, *mismatch)
                continue
            ahead = self.ahead(point) if point.is_head else None
            notes = [*leg.run.notes_of(leg.stop.state), *run.notes_of(stop.state)]
            self.check_steps(leg, point, notes, ahead)
            following = [point] if point.is_head else self._event(point)
            for target in following or [point]:
                ends = (start.machine_at, start.source_at), (target.machine_at, target.source_at)
                self.edges[ends] = f"{move.count} x" if move and move.count > 1 else ""
            arrivals += following
        return arrivals

    def review(self, leg: Leg, run: SourceRun) -> None:
        """For the search, to look at the source's part of an edge."""

    def ahead(self, point: Point) -> Ahead:
        """Undefined behaviour that the source cannot avoid before its next event counts now."""

        @cache
        def look() -> tuple[Facts, list[Touch]]:
            run = self.source_run(point, point.facts.fork(), None, "a")
            run.summaries = {}
            bounds = Bounds((point.source_at,), 2, turns=1, blocks=120, sure_turns=2)
            run.defined(run.run(point.source_at, point.source, bounds))
            return run.facts, [note for note in run.notes if isinstance(note, Touch)]

        return look

    def _arrival(
        self, leg: Leg, run: SourceRun, stop: Stop, case: Term, move: Move | None
    ) -> Point:
        start = leg.start
        ours, theirs = leg.run.notes_of(leg.stop.state), run.notes_of(stop.state)
        differences = dict(start.differences)
        for note in (*theirs, *ours):
            if isinstance(note, Renewal) and note.address is None:
                if note.guard is TRUE:  # A new local: what was written before is gone.
                    differences = {k: v for k, v in differences.items() if k[0] != note.region}
            elif isinstance(note, Renewal) or isinstance(note, Touch) and note.writes:
                assert note.address is not None and note.size is not None
                place = (note.region, note.address, note.size)
                if not self.pair.regions[note.region].source_only:
                    differences[place] = differences.get(place, FALSE) | note.guard
        guards = (leg.stop.state.guard, case, stop.state.guard)
        return replace(
            start,
            machine_at=leg.stop.label,
            source_at=stop.label,
            machine=leg.stop.state.restarted(),
            source=stop.state.restarted(),
            facts=run.facts.assuming(stop.state.guard),
            differences=differences,
            path=(*start.path, *[part for guard in guards for part in t.conjuncts(guard)]),
            serial=start.serial + 1,
            recent=tuple(unbroken(start.recent[-MOST_RECENT:], theirs)),
            stalled=start.stalled if move is not None and not move.count else frozenset(),
            is_head=move is not None,
        )

    def where(self, label: str, source: bool = False) -> g.Where:
        """The first place in a block that has a line."""
        block = (self.pair.source if source else self.pair.machine).graph.blocks[label]
        places = [item.where for item in (*block.statements, block.exit)]
        return next((place for place in places if place.line), block.exit.where)

    def _mismatch(self, ours: Stop, theirs: Stop) -> tuple[str, str, g.Where] | None:
        """The requirement that two stops break if they are reached together."""
        machine = self.pair.machine.graph.blocks[ours.label].exit
        source = self.pair.source.graph.blocks[theirs.label].exit
        if ours.kind == "fault":
            return r.SAFETY, "the machine code may fault", machine.where
        for stop, exit in ((ours, machine), (theirs, source)):
            if stop.kind == "exit" and isinstance(exit, g.Unmodelled):
                return "", exit.reason, exit.where
        if ours.kind == "exit" and isinstance(machine, g.Unreachable):
            return r.SAFETY, machine.reason, machine.where
        if ours.kind == "limit":
            return r.COVERAGE_MACHINE, "a loop runs on for too long", self.where(ours.label)
        if theirs.kind == "limit":
            where = self.where(theirs.label, source=True)
            return r.COVERAGE_SOURCE, "no machine loop matches the source's loop", where
        if ours.kind == "cut":
            what = "the source may leave the way to this loop"
            return (
                None if theirs.kind == "cut" else (r.COVERAGE_SOURCE, what, self.where(ours.label))
            )
        if type(machine) is not type(source):
            requirement = r.SINGLE_IO if g.Call in (type(machine), type(source)) else r.TERMINATION
            return (
                requirement,
                f"the machine may {_action(machine)}, not {_action(source)}",
                source.where,
            )
        if isinstance(machine, g.Call) and isinstance(source, g.Call):
            names = {addressed_name(machine.callee), addressed_name(source.callee)}
            if len(names - {None}) > 1 or _form(machine, source) is None:
                what = f"the machine may {_action(machine)}, not {_action(source)}"
                return r.EQUIVALENCE, what, source.where
        return None

    def unmatched(
        self, leg: Leg, point: Point, stop: Stop, requirement: str, what: str, where: g.Where
    ) -> None:
        """Two stops that do not match must never be reached together."""
        if leg.stop.kind == "fault":
            duties = [note for note in leg.run.notes_of(leg.stop.state) if isinstance(note, Duty)]
            what, where = duties[-1].reason, duties[-1].where
        try:
            ahead = self.ahead(point) if stop.kind == "cut" else None
            self.require(requirement, point, FALSE, what, where, ahead)
        except Rejection as rejection:
            if not requirement:
                raise Unsupported(f"{what} at {where}") from None
            if stop.kind == "limit":
                rejection.overrun = stop.label
            raise

    def check_steps(self, leg: Leg, point: Point, notes: list[Note], ahead: Ahead | None) -> None:
        """(Safety) and (MAC) along one edge."""
        pair = self.pair
        for note in notes:
            if isinstance(note, Duty) and not _copies_between_regions(pair, note, notes):
                self.require(
                    note.requirement, point, note.condition, note.reason, note.where, ahead
                )
        for touch in leg.run.notes_of(leg.stop.state):
            if not isinstance(touch, Touch) or is_plainly_safe(pair, touch):
                continue
            what = f"the machine may {'write' if touch.writes else 'read'} memory that it must not"
            here, source = point, list(point.recent)
            goal = safety(pair, here.facts, touch, source, point.serial)
            if goal is not TRUE and ahead is not None:
                here, source = replace(point, facts=ahead()[0]), source + ahead()[1]
                goal = safety(pair, here.facts, touch, source, point.serial + 1)
            self.require(r.MAC, here, goal & on_stack(pair, touch, source), what, touch.where)

    def _agree(self, point: Point, regions: set[str], where: g.Where) -> None:
        """(Equivalence) of the outside worlds, and (MemEq)."""
        self.same_world(point, where)
        for agreement in agreements(self.pair, point, regions):
            self.require(r.MEM_EQ, point, agreement.goal, self.differing(agreement.region), where)

    def differing(self, region: str) -> str:
        names = [
            self.pair.locals[name].title or "alloca" for name in self.pair.regions[region].locals
        ]
        return f"{' or '.join(names) or ('memory' if region[0] == '<' else region)} may differ"

    def same_world(self, point: Point, where: g.Where) -> None:
        if self.pair.volatile:
            same = t.eq(point.machine.values[WORLD], point.source.values[WORLD])
            self.require(r.EQUIVALENCE, point, same, "the volatile accesses may differ", where)

    def _event(self, point: Point) -> list[Point]:
        pair = self.pair
        machine = pair.machine.graph.blocks[point.machine_at].exit
        source = pair.source.graph.blocks[point.source_at].exit
        self.is_vacuous = False
        if isinstance(machine, g.Call) and isinstance(source, g.Call):
            return self._call(point, machine, source)
        if isinstance(machine, g.Return) and isinstance(source, g.Return):
            for ours, theirs in zip(machine.values, source.values, strict=True):
                goal = _same(point, ours, theirs)
                self.require(r.EQUIVALENCE, point, goal, "the result may differ", source.where)
            lasting = {name for name, region in pair.regions.items() if not region.is_local}
            self._agree(point, lasting, source.where)
        else:
            self.same_world(point, source.where)
        return []

    def _visible(self, point: Point, call: g.Call) -> Iterator[str]:
        """The regions that a callee may read and write."""
        for name, region in self.pair.regions.items():
            leaked = [
                x for x in region.locals if self.pair.locals[x].escapes and x not in call.hidden
            ]
            if region.callees_see and (
                not region.is_local
                or any(point.source.values.get(alive(x)) is not FALSE for x in leaked)
            ):
                yield name

    def _call(self, point: Point, machine: g.Call, source: g.Call) -> list[Point]:
        pair, where = self.pair, source.where
        ours, theirs = _form(machine, source), source.forms[0]
        assert ours is not None
        name = addressed_name(t.substitute(source.callee, point.source.values))
        title = name or "the callee"
        self.callees.add(name or "")
        self.require(
            r.EQUIVALENCE,
            point,
            _same(point, machine.callee, source.callee),
            "the callee may differ",
            where,
        )
        for check in ours.valid:
            goal = t.substitute(check.condition, point.machine.values)
            self.require(r.SAFETY, point, goal, check.reason, machine.where)
        for index, values in enumerate(zip(ours.arguments, theirs.arguments, strict=True), 1):
            what = f"argument {index} of {title} may differ"
            self.require(r.EQUIVALENCE, point, _same(point, *values), what, where)
        visible = set() if name in pair.problem.allocators else set(self._visible(point, source))
        if name in pair.problem.leaves:
            visible = {region for region in visible if pair.regions[region].escapes}
        for region in map(pair.regions.__getitem__, sorted(visible)):
            what = f"a local that {title} can reach is not on the stack"
            if region.name in machine.exposed:
                dead = t.all_of(~point.source.values[alive(x)] for x in region.locals)
                self.require(r.SAFETY, point, dead, what, where)
            if region.name == DYNAMIC:
                floors = (
                    point.machine.values[machine_floor(pair.width)],
                    point.source.values[source_floor(pair.width)],
                )
                self.require(r.SAFETY, point, t.ule(*floors), what, where)
        if name == "free" and name in pair.problem.allocators:
            point = _without_block(point, t.substitute(theirs.arguments[0], point.source.values))
        self._agree(point, visible, where)
        if ours.next is None or theirs.next is None:
            return []
        self.after_calls[ours.next, theirs.next] = name or ""
        return [self._after_call(point, machine, ours, theirs, visible, name)]

    def _after_call(
        self,
        point: Point,
        call: g.Call,
        ours: g.CallForm,
        theirs: g.CallForm,
        visible: set[str],
        name: str | None,
    ) -> Point:
        pair, tag = self.pair, f"#{point.serial + 1}"
        assert ours.next is not None and theirs.next is not None
        machine, source = point.machine.restarted(), point.source.restarted()
        for index, targets in enumerate(zip(ours.results, theirs.results, strict=True)):
            result = t.symbol(f"result.{index}{tag}", targets[0].width)
            machine.values[targets[0]] = source.values[targets[1]] = result
        differences = {k: guard for k, guard in point.differences.items() if k[0] not in visible}
        keeps_memory = name in pair.problem.readers or name in pair.problem.allocators
        if name in pair.problem.allocators and theirs.results:
            point = _with_new_block(pair, point, theirs, source.values[theirs.results[0]], name)
        if not keeps_memory:
            for state in (machine, source):
                state.views |= dict.fromkeys(visible, t.memory_symbol(f"memory{tag}"))
                if pair.volatile:
                    state.values[WORLD] = t.symbol(f"world{tag}", WORLD.width)
                for region in map(pair.regions.__getitem__, pair.regions.overlapping[ANYWHERE]):
                    # A live local that has not leaked yet keeps its contents.
                    is_live = any(
                        point.source.values.get(alive(x)) is not FALSE for x in region.locals
                    )
                    contents = point.source.views[region.name]
                    is_written = contents.op != "symbol" or not contents.value.startswith(
                        INDETERMINATE
                    )
                    if region.name not in visible and is_live and is_written:
                        own = state.views[region.name]
                        if region.address is None or region.size is None:
                            state.views[ANYWHERE] = _dynamic_kept(
                                pair, point, state.views[ANYWHERE], own
                            )
                        else:
                            size = region.address.like(region.size)
                            state.views[ANYWHERE] = t.copy(
                                state.views[ANYWHERE], region.address, size, own, region.address
                            )
            if DYNAMIC in visible:
                machine.values[FREED] = FALSE
        more = []
        for region in map(pair.regions.__getitem__, sorted(call.exposed)):  # The callee's frame.
            assert region.address is not None
            garbage = t.memory_symbol(f"garbage.{region.name}{tag}")
            start, size = region.address, region.address.like(region.size or 0)
            if any(point.source.values[alive(x)] is not FALSE for x in region.locals):
                for other in pair.regions.overlapping[region.name]:
                    machine.views[other] = t.copy(machine.views[other], start, size, garbage, start)
            machine.views[region.name] = garbage
            more.append(((region.name, start, size), TRUE))
        return replace(
            point,
            machine_at=ours.next,
            source_at=theirs.next,
            machine=machine,
            source=source,
            differences=with_differences(differences, more),
            serial=point.serial + 1,
            recent=point.recent if keeps_memory and name != "free" else (),
        )

    def loop(self, entry: Point) -> list[Leg]:
        """Check a loop's invariant, and return the ways out of the loop."""
        where = self.where(entry.machine_at)
        invariant = self.product.invariants.get((entry.machine_at, entry.source_at, entry.serial))
        if invariant is None:
            self.require(r.INDUCTIVE, entry, FALSE, "the loop has no invariant", where)
            return []
        if invariant.horizon is not None:
            entry = self.with_horizon(entry, invariant)
        loop = Loop(self.pair, entry)
        if (flaw := loop.flaw(invariant)) is not None:
            raise Rejection(r.INDUCTIVE, f"the invariant is malformed: {flaw}", where)
        self._establish(loop, invariant, entry, where)
        head = loop.head(invariant)
        back, exits = self.explore(head, entry.machine_at)
        for end in back:
            self.is_vacuous = False
            if end.source_at != entry.source_at:
                self.require(r.COVERAGE_SOURCE, end, FALSE, "the source may leave the loop", where)
                continue
            if entry.machine_at in end.stalled:
                self.require(r.SIMILAR_SPEED, end, FALSE, "the machine may loop alone", where)
            for name, goal in loop.unchanged(invariant, head, end):
                self.require(r.INDUCTIVE, end, goal, f"{name} may change in the loop", where)
            self._establish(loop, invariant, end, where)
        return exits

    def with_horizon(self, entry: Point, invariant: Invariant) -> Point:
        assert invariant.horizon is not None
        run = self.source_run(entry, entry.facts.fork(), None, "h")
        run.earlier = ()  # The iterations that it skips may give memory other types.
        assume_horizon(entry.source_at, invariant.horizon, run, entry.source)
        return replace(entry, facts=run.facts)

    def _establish(self, loop: Loop, invariant: Invariant, point: Point, where: g.Where) -> None:
        ahead, values, memo = self.ahead(point), loop.meaning(invariant, point), dict[Term, Term]()
        when = "on entry to the loop" if point is loop.entry else "after an iteration of the loop"
        for claim in invariant.claims:
            what = f"{t.show(claim, self.pair.problem.titles, 4)} may not hold {when}"
            self.require(r.INDUCTIVE, point, t.substitute(claim, values, memo), what, where, ahead)
        for cell in invariant.cells if point is loop.entry else ():
            what = "a cell of the invariant may lie outside its object"
            self.require(r.INDUCTIVE, point, loop.cell_goal(invariant, cell), what, where, ahead)
        what = f"a live array may be below the stack pointer {when}"
        self.require(r.SAFETY, point, loop.stack_goal(point), what, where, ahead)
        self.same_world(point, where)
        for agreement in loop.memory_goals(invariant, point):
            what = f"{self.differing(agreement.region)} {when}"
            self.require(r.MEM_EQ, point, agreement.goal, what, where, ahead)


def _copies_between_regions(pair: Pair, duty: Duty, notes: list[Note]) -> bool:
    """Whether a duty is that of `memcpy`, and (MAC) puts its ranges in regions that never overlap."""
    if duty.reason != OVERLAP:
        return False
    ends = [
        note
        for note in notes
        if isinstance(note, Touch) and note.where == duty.where and not note.access.ghost
    ]
    pairs = [(a.region, b.region) for a in ends for b in ends if a.writes and not b.writes]
    return bool(pairs) and all(b not in pair.regions.overlapping[a] for a, b in pairs)


def _without_block(point: Point, block: Term) -> Point:
    """Forget the differences in a block that is being freed: a constant way past its start."""

    def is_inside(region: str, address: Term) -> bool:
        gap = t.distance(address, block)
        return (
            region in (ANYWHERE, g.OUTSIDE)
            and block.op == "symbol"
            and gap is not None
            and 0 <= gap < 1 << 20
        )

    kept = {key: guard for key, guard in point.differences.items() if not is_inside(*key[:2])}
    return replace(point, differences=kept)


def _capacity(leg: Leg) -> int:
    """How many iterations of a source loop the machine's part of an edge may plausibly stand for."""
    sizes = [n.size for n in leg.run.notes_of(leg.stop.state) if isinstance(n, Touch)]
    return (
        6
        + len(leg.run.conditions)
        + sum(s.value for s in sizes if s.is_const and 8 <= s.value <= LONGEST_STORE)
    )


def _dynamic_kept(pair: Pair, point: Point, memory: Term, own: Term) -> Term:
    """`memory` with the dynamic stack taken from `own`. A virtual block's place is not known."""
    if pair.bottom is None:
        raise Unsupported("a variable-length array that is removed before its address leaks")
    floor = point.source.values[source_floor(pair.width)]
    return t.copy(memory, floor, pair.bottom - floor, own, floor)


def _with_new_block(
    pair: Pair, point: Point, call: g.CallForm, block: Term, name: str | None
) -> Point:
    """What the source has reached since it last could free anything lies apart from a new block."""
    size = reduce(t.mul, (t.substitute(each, point.source.values) for each in call.arguments))
    facts = point.facts.fork()
    for touch in point.recent:
        sizes = [n.value if n.is_const and 0 < n.value < 1 << 24 else n for n in (touch.size, size)]
        apart = t.disjoint(touch.address, sizes[0], block, sizes[1])
        facts.assume(t.implies(touch.guard & t.ne(block, 0), apart), side=True)
    for region in pair.regions.values():
        if region.kind in ("frame", "global") and region.address is not None and region.size:
            if region.name not in pair.objects or not pair.objects[region.name].weak:
                facts.assume(t.disjoint(block, 1, region.address, region.size), side=True)
    if name == "calloc" and size.is_const and size.value <= LONGEST_STORE:
        for state in (point.machine, point.source):
            for start in range(0, size.value, 4):
                held = t.load(state.views[ANYWHERE], block + start, min(4, size.value - start))
                facts.assume(t.eq(block, 0) | t.eq(held, 0))
    return replace(point, facts=facts)


def _same(point: Point, ours: Term, theirs: Term) -> Term:
    return refines(
        t.substitute(ours, point.machine.values), t.substitute(theirs, point.source.values)
    )


def _form(machine: g.Call, source: g.Call) -> g.CallForm | None:
    return next(
        (form for form in machine.forms if form.signature == source.forms[0].signature), None
    )


def _action(exit: g.Exit) -> str:
    if isinstance(exit, g.Call):
        return f"call {addressed_name(exit.callee) or 'through a pointer'}"
    return "return" if isinstance(exit, g.Return) else "trap"
