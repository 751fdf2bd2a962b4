"""The checker: walk the product graph from its entry, and prove every requirement on the way.

From each node the machine runs to its next stops, and for each stop the source runs under that
stop's condition. The conditions of a run's stops exclude each other and leave no case out, which
gives (MutexA), (MutexC) and, since no stop is ever ignored, (CoverageA).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache

from .. import terms as t
from ..errors import Unsupported
from ..graph import model as g
from ..graph.signature import addressed_name
from ..graph.symbolic import (
    LONGEST_STORE,
    Bounds,
    Duty,
    Note,
    Renewal,
    Stop,
    Touch,
)
from ..smt.facts import Facts
from ..smt.prover import doubt
from ..smt.solvers import Solvers
from ..terms import FALSE, TRUE, Term
from . import requirements as r
from .branches import Way
from .events import Calls, matching_form, return_goals, same_world
from .legs import Leg, cases, resolved
from .loops import Loop
from .memory import (
    blurred,
    copies_between_regions,
    differing,
    is_plainly_safe,
    on_stack,
    safety,
    with_shared_views,
)
from .naming import join_at_loop
from .pair import Pair
from .phis import join_with_names, with_named_pointers
from .point import MOST_RECENT, Point, forgetting, join
from .product import Invariant, Move, Product, counter
from .requirements import Rejection
from .sides import MachineRun, SourceRun, unbroken, writes_of
from .summaries import assume_horizon, summarized

LONGEST_RUN = 60_000  # blocks that one side may run between two nodes
LOOK_AHEAD = 120  # blocks
MOST_PATHS = 48
GOAL_SHARE = 0.4  # of the time that is left, for one goal

# What is known once the source has run on to its next event, and the accesses that it makes.
Ahead = Callable[[], tuple[Facts, list[Touch]]]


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
        self.solvers.pause()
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
            if point.machine_at in self.product.joins and point is not start:
                point = self._lighter(blurred(self.pair, point), start)
            for leg in self.loop(with_named_pointers(point)) if point.is_head else self.legs(point):
                if body is not None and leg.stop.label not in body:
                    exits.append(leg)
                    continue
                for arrival in self.follow(leg):
                    key = (arrival.machine_at, arrival.source_at, arrival.is_head)
                    if arrival.is_head and arrival.machine_at == header:
                        back.append(arrival)
                        continue
                    arrival = self._lighter(arrival, start)
                    if arrival.is_head or arrival.machine_at in self.product.joins:
                        arrival = with_shared_views(self.pair, arrival)
                    if key in waiting:
                        arrival = self._joined(waiting[key], arrival)
                    waiting[key] = arrival
        return back, exits

    def _lighter(self, point: Point, start: Point) -> Point:
        live = self.pair.machine.live[point.machine_at] | self.pair.source.live[point.source_at]
        return forgetting(point, live, start.facts.all)

    def _joined(self, first: Point, second: Point) -> Point:
        source, label = self.pair.source, first.source_at
        if not first.is_head or not source.nest[label]:
            return join(first, second)
        if not first.is_remainder and not second.is_remainder:
            return join_with_names(first, second)
        counters = source.changed_in(source.nest[label][-1]) & source.live[label]
        return join_at_loop(first, second, counters)

    def legs(self, point: Point) -> list[Leg]:
        pair, accesses = self.pair, self.product.accesses
        is_split = point.machine_at in self.product.split
        run = MachineRun(
            pair.machine,
            pair.regions,
            point.facts,
            f"m#{point.serial + 1}",
            pair=pair,
            hints=lambda site: accesses.get((point.source_at, site)),
            effort="quick" if is_split or self.product.unrolled else "glance",
        )
        cuts = pair.machine.loops.keys() - self.product.unrolled | self.product.joins
        paths = MOST_PATHS if is_split else 0
        bounds = Bounds(cuts, 1, self.unroll, LONGEST_RUN, paths)
        stops = run.run(point.machine_at, point.machine, bounds)
        return [Leg(point, run, stop, is_split, tuple(run.notes_of(stop.state))) for stop in stops]

    def facts_after(self, leg: Leg) -> Facts:
        facts = leg.start.facts.fork()
        for part in t.conjuncts(leg.stop.state.guard):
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
            if not (within := facts.assuming(rest & case)).impossible:
                arrivals += self.correlate(leg, within, rest & case, move)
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
        is_wide = leg.is_split or move is not None and move.count > 1
        return [
            arrival
            for part, known, own in cases(leg, facts, is_wide)
            for arrival in self._correlate(part, known, case & own, move)
        ]

    def _correlate(self, leg: Leg, facts: Facts, case: Term, move: Move | None) -> list[Point]:
        start = leg.start
        run = self.source_run(start, facts, leg, "s")
        run.is_scalar = not self._is_unrolled(start) and (move is None or move.count < 2)
        run.way = way = Way(facts, leg.stop.state.guard & case, leg.run.conditions.values())
        if move is not None and not move.count:
            kind = "cut" if move.block == start.source_at else "limit"
            stops = [Stop(kind, start.source_at, start.source.restarted())]  # type: ignore[arg-type]
        else:
            stops = run.defined(run.run(start.source_at, start.source, self._bounds(leg, move)))
        self.review(leg, run)
        for known, duty in run.owed:
            before = replace(start, facts=known)
            self.require(duty.requirement, before, duty.condition, duty.reason, duty.where)
        arrivals = []
        way.restate()
        leg = resolved(leg, run.facts)
        for stop in stops:
            point = self._arrival(leg, run, stop, case, move)
            point.facts.samples()
            if point.facts.impossible:
                continue
            if (mismatch := self._mismatch(leg.stop, stop)) is not None:
                self.unmatched(leg, point, stop, *mismatch)
                continue
            ahead = self.ahead(point) if move is not None else None
            notes = [*leg.notes, *run.notes_of(stop.state)]
            self.check_steps(leg, point, notes, ahead)
            following = [point] if move is not None else self._event(point)
            for target in following or [point]:
                ends = (start.machine_at, start.source_at), (target.machine_at, target.source_at)
                self.edges[ends] = f"{move.count} x" if move and move.count > 1 else ""
            arrivals += following
        return arrivals

    def _bounds(self, leg: Leg, move: Move | None) -> Bounds:
        """How far the source may run. Where it is cut short, it must be shown never to get."""
        cuts, count = ((move.block,), move.count) if move else ((), 1)
        within = self.pair.source.loops.get(move.within, ()) if move and move.within else None
        if self.product.unrolled:
            turns = min(self.unroll, 6 + len(leg.run.conditions) + _capacity(leg))
            return Bounds(cuts, count, max(turns, count), LONGEST_RUN, within=within)
        is_merged = not leg.is_split and len(leg.run.conditions) > 1  # More turns call for a split.
        turns = count if is_merged else max(min(self.unroll, _capacity(leg)), count)
        sure_turns = max(2 * self.unroll + 2, _capacity(leg))
        return Bounds(cuts, count, turns, LONGEST_RUN, sure_turns=sure_turns, within=within)

    def review(self, leg: Leg, run: SourceRun) -> None:
        """For the search, to look at the source's part of an edge."""

    def ahead(self, point: Point) -> Ahead:
        """Undefined behaviour that the source cannot avoid before its next event counts now."""

        @cache
        def look() -> tuple[Facts, list[Touch]]:
            run = self.source_run(point, point.facts.fork(), None, "a")
            run.summaries = {}
            bounds = Bounds(
                (point.source_at,), 2, turns=1, blocks=LOOK_AHEAD, sure_turns=2, depth=3
            )
            run.defined(run.run(point.source_at, point.source, bounds))
            return run.facts, [note for note in run.notes if isinstance(note, Touch)]

        return look

    def _arrival(
        self, leg: Leg, run: SourceRun, stop: Stop, case: Term, move: Move | None
    ) -> Point:
        start = leg.start
        ours, theirs = leg.notes, run.notes_of(stop.state)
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
        # The conditions as the machine has them come last, but it is they that exclude other paths.
        assert run.way is not None
        guards = (*run.way.restated, leg.stop.state.guard, case, stop.state.guard)
        facts = run.facts.without(run.way.outdated & run.facts.all.keys() - start.facts.all.keys())
        facts.assume(stop.state.guard)
        return replace(
            start,
            machine_at=leg.stop.label,
            source_at=stop.label,
            machine=leg.stop.state.restarted(),
            source=stop.state.restarted(),
            facts=facts,
            differences=differences,
            path=(*start.path, *{part: None for guard in guards for part in t.conjuncts(guard)}),
            serial=start.serial + 1,
            recent=tuple(unbroken(start.recent[-MOST_RECENT:], theirs)),
            stalled=start.stalled if move is not None and not move.count else frozenset(),
            written=start.having_written(writes_of(theirs)),
            is_remainder=self._is_unrolled(start),
            is_head=move is not None and leg.stop.label in self.pair.machine.loops,
        )

    def _is_unrolled(self, head: Point) -> bool:
        way_round = (head.machine_at, head.source_at, head.machine_at)
        return any(move.count > 1 for move in self.product.moves.get(way_round, ()))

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
            if len(names - {None}) > 1 or matching_form(machine, source) is None:
                what = f"the machine may {_action(machine)}, not {_action(source)}"
                return r.EQUIVALENCE, what, source.where
        return None

    def unmatched(
        self, leg: Leg, point: Point, stop: Stop, requirement: str, what: str, where: g.Where
    ) -> None:
        """Two stops that do not match must never be reached together."""
        if leg.stop.kind == "fault":
            duties = [note for note in leg.notes if isinstance(note, Duty)]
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
            if isinstance(note, Duty) and not copies_between_regions(pair, note, notes):
                self.require(
                    note.requirement, point, note.condition, note.reason, note.where, ahead
                )
        for touch in leg.notes:
            if not isinstance(touch, Touch) or is_plainly_safe(pair, touch):
                continue
            what = f"the machine may {'write' if touch.writes else 'read'} memory that it must not"
            here, source = point, list(point.recent)
            goal = safety(pair, here.facts, touch, source, point.serial)
            if goal is not TRUE and ahead is not None:
                here, source = replace(point, facts=ahead()[0]), source + ahead()[1]
                goal = safety(pair, here.facts, touch, source, point.serial + 1)
            self.require(r.MAC, here, goal & on_stack(pair, touch, source), what, touch.where)

    def meet(self, point: Point, duties: Iterable[Duty], ahead: Ahead | None = None) -> None:
        for duty in duties:
            self.require(duty.requirement, point, duty.condition, duty.reason, duty.where, ahead)

    def _event(self, point: Point) -> list[Point]:
        pair = self.pair
        machine = pair.machine.graph.blocks[point.machine_at].exit
        source = pair.source.graph.blocks[point.source_at].exit
        self.is_vacuous = False
        if isinstance(machine, g.Return) and isinstance(source, g.Return):
            self.meet(point, return_goals(pair, point, machine, source))
            return []
        if not (isinstance(machine, g.Call) and isinstance(source, g.Call)):
            self.meet(point, same_world(pair, point, source.where))
            return []
        calls = Calls(pair, point, machine, source)
        self.callees.add(calls.callee or "")
        self.meet(point, calls.goals())
        if (after := calls.after()) is None:
            return []
        self.after_calls[after.machine_at, after.source_at] = calls.callee or ""
        return [after]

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
            if not end.written[head.serial] <= invariant.written:
                self.require(r.INDUCTIVE, end, FALSE, "the loop may write with other types", where)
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
        self.meet(point, same_world(self.pair, point, where))
        for agreement in loop.memory_goals(invariant, point):
            what = f"{differing(self.pair, agreement.region)} {when}"
            self.require(r.MEM_EQ, point, agreement.goal, what, where, ahead)


def _capacity(leg: Leg) -> int:
    """How many iterations of a source loop the machine's part of an edge may stand for."""
    sizes = [n.size.value for n in leg.notes if isinstance(n, Touch) and n.size.is_const]
    blocks = leg.run.flow.graph.blocks
    lines = Counter(blocks[label].exit.where.line for label, _ in leg.run.conditions)
    spare = 6 if len(lines) < 2 or max(sizes, default=0) > 8 else 2
    copies = max(lines.values(), default=0)  # of any one branch of the source
    return spare + copies + sum(size for size in sizes if 8 <= size <= LONGEST_STORE)


def _action(exit: g.Exit) -> str:
    if isinstance(exit, g.Call):
        return f"call {addressed_name(exit.callee) or 'through a pointer'}"
    return "return" if isinstance(exit, g.Return) else "trap"
