"""Walk the product as the checker does, but make up each missing choice on the way."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product as cartesian

from .. import terms as t
from ..graph import model as g
from ..graph.regions import Region
from ..graph.symbolic import Duty, Note, Site, Stop, Touch
from ..proof.legs import Leg
from ..proof.loops import Loop
from ..proof.pair import Pair
from ..proof.point import Point
from ..proof.product import Invariant, Move, Product, Summary
from ..proof.requirements import Rejection
from ..proof.sides import SourceRun
from ..proof.walk import Ahead, Walk
from ..smt.facts import Facts, pointer_orders
from ..smt.solvers import Solvers
from ..terms import Term
from .alignment import Alignment, alignments, by_lines, is_unrelated, matching_loop, vanished
from .inference import Inference
from .joins import joins
from .proposal import Lessons
from .summaries import summarize
from .trial import note_kinds

MOST_ALIGNMENTS = 3  # that are tried for one loop
MOST_SPLITS = 3  # branches before a loop on which its start may depend


class _Again(Exception):
    """A guess about the machine's run was revised, so the run must be made again."""


class Finder(Walk):
    def __init__(self, pair: Pair, solvers: Solvers, unroll: int) -> None:
        super().__init__(pair, Product(pair.placement), solvers, unroll)
        self.lessons: dict[tuple[str, str, int], Lessons] = {}
        self.rejected: Counter[str] = Counter()  # how many alignments of each loop have failed
        self.options: dict[str, int] = {}
        self.unrolls: dict[tuple[str, str], int] = {}
        self.active: dict[str, str] = {}  # the source block of each loop that we are inside
        self._revised: Counter[tuple[str, Site]] = Counter()
        self._misaligned: set[str] = set()  # loops to which the source may fail to come along
        self._joins = joins(pair)
        self.product.joins.update(self._joins)
        note_kinds(pair.source.graph)
        for header in vanished(pair):
            self._summarize(header)

    def require(
        self,
        requirement: str,
        point: Point,
        goal: Term,
        what: str,
        where: g.Where,
        ahead: Ahead | None = None,
    ) -> None:
        """Proving is left to the checker."""

    def meet(self, point: Point, duties: Iterable[Duty], ahead: Ahead | None = None) -> None:
        """So is working out the goals."""

    def reconsider(self, rejection: Rejection) -> bool:
        """Change the choice that is likeliest to be at fault. Return whether there was one."""
        if rejection.overrun is not None and self._summarize(rejection.overrun):
            return True
        for header, _ in reversed(rejection.loops[-3:]):
            if self._realign(header):
                return True
            self.options[header] = 0
        had_joins, self.product.joins = bool(self.product.joins), set()
        return had_joins

    def _realign(self, header: str) -> bool:
        """Go on to a loop's next alignment. If there is none, go back to the first."""
        self.product.moves = {k: v for k, v in self.product.moves.items() if k[2] != header}
        self.unrolls = {k: v for k, v in self.unrolls.items() if k[0] != header}
        self.rejected[header] += 1
        if self.rejected[header] >= min(self.options.get(header, 0), MOST_ALIGNMENTS):
            self.rejected[header] = 0
        return self.rejected[header] > 0

    def explore(self, start: Point, header: str | None) -> tuple[list[Point], list[Leg]]:
        self._misaligned.discard(header or "")
        return super().explore(start, header)

    def _summarize(self, label: str) -> bool:
        flow = self.pair.source
        if (
            label in self.active.values()
            or not flow.nest[label]
            or (header := flow.nest[label][-1]) in self.product.summaries
        ):
            return False
        inside = [other for other in flow.loops if other in flow.loops[header]]
        found = {other: summary for other in inside if (summary := summarize(self.pair, other))}
        self.product.summaries |= found
        return header in found

    def follow(self, leg: Leg) -> list[Point]:
        try:
            return super().follow(leg)
        except _Again as again:
            legs = [
                other
                for other in self.legs(leg.start)
                if (other.stop.kind, other.stop.label) == (leg.stop.kind, leg.stop.label)
            ]
            if not again.args:  # The same path, if the run has several to this place.
                steps = set(t.conjuncts(leg.stop.state.guard))
                ranked = sorted(
                    legs,
                    key=lambda o: (
                        o.stop.state.notes != leg.stop.state.notes,
                        len(steps ^ set(t.conjuncts(o.stop.state.guard))),
                    ),
                )
                legs = ranked[:1]
            return [arrival for other in legs for arrival in self.follow(other)]

    def review(self, leg: Leg, run: SourceRun) -> None:
        """The source's loop may end after several numbers of iterations: take them one by one."""
        label = leg.start.machine_at
        if run.has_open_loop and not leg.is_split and len(leg.run.conditions) > 1:
            self.product.split.add(label)
            raise _Again("split")

    def unmatched(
        self, leg: Leg, point: Point, stop: Stop, requirement: str, what: str, where: g.Where
    ) -> None:
        if (
            stop.kind == "limit"
            and point.facts.samples()
            and not self.active
            and leg.stop.kind == "exit"
        ):
            if self._summarize(stop.label):
                raise _Again
        if leg.stop.kind == "cut" and stop.kind != "cut" and point.facts.samples(0):
            if leg.stop.label in self.product.joins:
                self.product.joins.remove(leg.stop.label)
                raise Restart
            self._misaligned.add(leg.stop.label)
            if leg.stop.label not in self.active and stop.kind == "exit":
                self._check_alignment(leg.stop.label)

    def _check_alignment(self, header: str) -> None:
        if header in self._misaligned and self.options.get(header, 0) > 1:
            if not self._realign(header):
                self.options[header] = 0
            raise Restart

    def check_steps(self, leg: Leg, point: Point, notes: list[Note], ahead: Ahead | None) -> None:
        """Give each machine access the region and volatility of the source's at that place."""
        ours = [note for note in leg.notes if isinstance(note, Touch)]
        if not self.pair.volatile:
            ours = [
                touch for touch in ours if not _is_placed(touch, self.pair.regions[touch.region])
            ]
        if not ours or not self.pair.volatile and len(self.pair.regions) == 1:
            return
        samples = point.facts.samples()[:1]
        theirs, is_revised = list(reversed(point.recent)), False
        for touch in ours if samples else ():
            twins = _twins(touch, theirs, samples[0])
            if not twins and ahead is not None:
                theirs, ahead = theirs + ahead()[1], None
                twins = _twins(touch, theirs, samples[0])
            twins = [twin for twin in twins if twin.writes == touch.writes] or twins
            kinds = [(twin.region, twin.access.volatile) for twin in twins]
            key = (leg.start.source_at, touch.site)
            if (
                kinds
                and (touch.region, touch.access.volatile) not in kinds
                and self._revised[key] < 2
            ):
                if self.product.accesses.get(key) != kinds[0]:
                    self._revised[key] += 1
                    self.product.accesses[key] = kinds[0]
                is_revised |= self.product.accesses[key] != leg.run.used.get(touch.site)
        if is_revised:
            raise _Again

    def moves(self, leg: Leg, facts: Facts) -> tuple[Move, ...]:
        start, header = leg.start, leg.stop.label
        key = (start.machine_at, start.source_at, header)
        if header in self.product.joins:
            block = self._joins[header]
            return self.product.moves.setdefault(key, (Move(block, int(block != start.source_at)),))
        if leg.is_split and header not in self.active:
            # Each path of the machine's, through a vector epilogue say, has a move of its own.
            known, when = self.product.moves.get(key, ()), _turns(leg)
            if not any(move.when[: len(when)] == when for move in known):
                found = self._entering(leg, facts, known)
                own = [replace(move, when=when + move.when) for move in found]
                self.product.moves[key] = (*own, *known)
        elif key not in self.product.moves:
            found = self._back(leg, facts) if header in self.active else self._entering(leg, facts)
            if not found:
                return ()
            self.product.moves[key] = found
        return self.product.moves[key]

    def _back(self, leg: Leg, facts: Facts) -> tuple[Move, ...]:
        start, header = leg.start, leg.stop.label
        block = self.active[header]
        within = matching_loop(self.pair, header, block)
        if not within or start.source_at not in self.pair.source.loops[within]:
            within = ""
        if start.machine_at == header:
            return (Move(block, self.unrolls.get((header, block), 1), within=within),)
        if start.source_at == block and start.machine_at not in self.pair.machine.loops:
            return (Move(block, 0),)  # The call that it follows was the way round.
        return (Move(block, 1, within=within),)

    def _aligned(self, leg: Leg, facts: Facts, others: Sequence[Move]) -> Alignment | None:
        """`others` are the moves of the leg's other cases, which had better meet at one block."""
        header = leg.stop.label
        favourite = next((block for other, block in self.unrolls if other == header), None)
        found = alignments(self, leg.start, header, facts, leg.stop.state, self.unroll, favourite)
        if found and is_unrelated(self.pair, header, found[0].block):
            related = [each for each in found if not is_unrelated(self.pair, header, each.block)]
            nest = self.pair.source.nest
            paired = {nest[block][-1] for other, block in self.unrolls if other != header}
            if not related and nest[found[0].block][-1] in paired:
                found = []  # The trials did not get past that loop.
            elif not related and self._summarize(found[0].block):  # It stands in the way.
                raise Restart
        if not found and (block := favourite or self._next_loop(leg)) is not None:
            return Alignment(
                block,
                int(block != leg.start.source_at or header in self.active),
                self.unrolls.get((header, block), 1),
            )
        if self.options.get(header) != 0:
            self.options[header] = len(found)
        if not found:
            return None
        choice = found[min(self.rejected[header], len(found) - 1)]
        meeting = (each for each in (choice, *found) if others and each.block == others[0].block)
        return next(meeting, choice)

    def _next_loop(self, leg: Leg) -> str | None:
        """Where no trial gets as far as the loop: the likeliest one that the source can reach."""
        flow = self.pair.source
        seen, pending = {leg.start.source_at}, [leg.start.source_at]
        while pending:
            if not isinstance(flow.graph.blocks[label := pending.pop()].exit, g.Call):
                pending += [target for target in flow.edges[label] if target not in seen]
                seen.update(flow.edges[label])
        taken = {block for _, block in self.unrolls}
        headers = [label for label in flow.order if label in seen and label in flow.loops]
        headers = [label for label in headers if label not in self.product.summaries]
        return by_lines(self.pair, leg.stop.label, sorted(headers, key=taken.__contains__))

    def _entering(self, leg: Leg, facts: Facts, known: Sequence[Move] = ()) -> tuple[Move, ...]:
        header, values = leg.stop.label, leg.stop.state.values
        changing = self.pair.machine.changed_in(header)
        starts = [
            values[name] for name in changing & self.pair.machine.live[header] & values.keys()
        ]
        choices = {term.args[0] if term.op == "ite" else term for term in t.walk(*starts)}
        sites = [
            site
            for site, test in leg.run.conditions.items()
            if not test.is_const and {test, ~test} & choices
        ]
        if len(sites) > MOST_SPLITS and not leg.is_split:
            self.product.split.add(leg.start.machine_at)
            raise _Again("split")
        moves: list[Move] = []
        for outcome in cartesian((True, False), repeat=len(sites[-MOST_SPLITS:])):
            when = tuple(zip(sites[-MOST_SPLITS:], outcome, strict=True))
            case = (
                facts.assuming(*[leg.run.conditions[site] ^ int(not taken) for site, taken in when])
                if when
                else facts
            )
            case.samples()
            if (
                not case.impossible
                and (found := self._aligned(leg, case, (*known, *moves))) is not None
            ):
                self.unrolls.setdefault((header, found.block), found.unroll)
                moves.append(Move(found.block, found.count, when))
        if not moves and not facts.impossible and header not in self.product.unrolled:
            self.product.unrolled.add(header)  # The source has no loop here.
            raise Restart
        if len({(move.block, move.count) for move in moves}) == 1:
            return (replace(moves[0], when=()),)
        return tuple(moves)

    def loop(self, entry: Point) -> list[Leg]:
        key = (entry.machine_at, entry.source_at)
        unroll = self.unrolls.get(key, 1)
        if (*key, unroll) not in self.lessons:
            self.lessons[*key, unroll] = Lessons.about(self.pair, entry)
        horizon = self._horizon(entry, self.lessons[*key, unroll], unroll)
        start = entry
        if unroll > 1:
            self.product.split.add(entry.machine_at)
        if horizon is not None:
            try:
                start = self.with_horizon(entry, Invariant(horizon=horizon))
            except Rejection:
                horizon = None
        loop = Loop(self.pair, start)
        self.active[entry.machine_at] = entry.source_at
        try:
            invariant, exits = Inference(self, loop, self.lessons[*key, unroll], unroll).solve()
        finally:
            del self.active[entry.machine_at]
        self._check_alignment(entry.machine_at)
        self.product.invariants[*key, entry.serial] = replace(invariant, horizon=horizon)
        return exits

    def _horizon(self, entry: Point, lessons: Lessons, unroll: int) -> Summary | None:
        """A machine loop relies on not wrapping if it counts in larger steps than the source, or
        if it stands behind a test that the ends of two arrays are in order.
        """
        pair, nest = self.pair, self.pair.source.nest[entry.source_at]
        strides = []
        for look in (lessons.machine, lessons.source):
            tested = set().union(*map(t.symbols_of, look.exits))
            steps = [
                step
                for name, step in look.steps().items()
                if name in tested and name.width == pair.width
            ]
            strides.append(
                [abs(t.signed(s.value, s.width)) if s.is_const else 1 << 32 for s in steps]
            )
        outruns = all(strides) and max(strides[0]) > max(strides[1]) * unroll
        if not nest or not (outruns or unroll > 1 and any(map(pointer_orders, entry.path))):
            return None
        summary = summarize(pair, entry.source_at)
        if summary is None or summary.last is None:
            return None
        inner = {
            h: summarize(pair, h)
            for h in pair.source.loops
            if h in pair.source.loops[nest[-1]] and h != nest[-1]
        }
        values = tuple(
            (name, term) for name, term in summary.values if name.width and term.op == "add"
        )
        free = summary.free | {name for name, _ in summary.values} - {name for name, _ in values}
        last = t.ite(t.eq(summary.last, 0), summary.last, summary.last - 1)
        skipped = [(h, Summary((), s.free | dict(s.values).keys())) for h, s in inner.items() if s]
        return Summary(values, free, last, tuple(skipped)) if len(skipped) == len(inner) else None


class Restart(Exception):
    """The choice of cut points changed, so the walk must begin again."""


def _turns(leg: Leg) -> tuple[tuple[Site, bool], ...]:
    """The way that a single path takes at each of its branches."""
    steps = set(t.conjuncts(leg.stop.state.guard))
    return tuple(
        (site, taken)
        for site, test in leg.run.conditions.items()
        for taken in (True, False)
        if not test.is_const and steps.issuperset(t.conjuncts(test if taken else ~test))
    )


def _is_placed(touch: Touch, region: Region) -> bool:
    """Whether an access plainly has its region. A jump table has no twin to confirm that."""
    is_table = region.kind == "constant" and region.name.startswith(".")
    return is_table or touch.size.is_const and region.holds(touch.address, touch.size.value)


def _twins(touch: Touch, others: list[Touch], sample: t.Model) -> list[Touch]:
    """The accesses that overlap `touch`."""
    same = [other for other in others if other.address is touch.address]
    if same:
        return same
    start, size = sample.value(touch.address), max(sample.value(touch.size), 1)
    return [
        o for o in others if -max(sample.value(o.size), 1) < sample.value(o.address) - start < size
    ]
