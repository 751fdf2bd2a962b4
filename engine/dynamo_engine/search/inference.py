"""Find a loop's invariant: fit one to the states seen, run the body from it, and weaken it by each
counterexample until it holds.
"""

from __future__ import annotations

from dataclasses import replace

from .. import terms as t
from ..proof import requirements as r
from ..proof.indeterminate import is_indeterminate
from ..proof.legs import Leg
from ..proof.loops import Loop
from ..proof.memory import Agreement, differing
from ..proof.point import Point, serial_of
from ..proof.product import Cell, Invariant, at_entry, view_of
from ..proof.requirements import Rejection
from ..proof.walk import LOOK_AHEAD, Ahead, Walk
from ..smt.facts import Facts
from ..smt.integers import leaves
from ..smt.prover import Doubt, doubt
from ..smt.resolving import has_open_load, resolve
from ..smt.samples import Sample, is_pointer
from ..terms import TRUE, Term
from .alignment import trials
from .evidence import Row, TrialRow, on_entry
from .preview import is_clean
from .proposal import MOST_CELLS, Lessons, Proposer
from .trial import Trial

MOST_ROUNDS = 12
MOST_OVERLAPS = 2  # that are tried against one claim
CLAIM_SECONDS = 2.0
FACT_SECONDS = 0.15


class Inference:
    def __init__(self, walk: Walk, loop: Loop, lessons: Lessons, unroll: int) -> None:
        self.walk, self.loop, self.lessons, self.unroll = walk, loop, lessons, unroll
        self.pair = loop.pair
        self._corrected: set[tuple[Term, Term]] = set()
        self._stepped: set[Row] = set()  # rows after an iteration from a state that was made up
        self.proposer = Proposer(loop, lessons, unroll)
        self.views = self.proposer.views
        self.where = walk.where(loop.entry.machine_at)

    def solve(self) -> tuple[Invariant, list[Leg]]:
        loop, lessons, entry = self.loop, self.lessons, self.loop.entry
        lessons.cells = [
            cell for cell in lessons.cells if not any(map(serial_of, t.symbols_of(cell.address)))
        ]
        if not lessons.rows:
            self._observe()
        entry_ahead = self.walk.ahead(entry)
        for _ in range(MOST_ROUNDS):
            invariant = self.proposer.propose()
            while not self._holds(invariant, entry, None, entry_ahead, invariant):
                invariant = self.proposer.propose()
            head = loop.head(invariant)
            is_first = t.eq(loop.counter, 0) in invariant.facts
            if is_first and (simpler := _one_way(head)) and self._learn_from_first(simpler)[0]:
                continue
            if is_first:
                goes_round, exits = self._learn_from_first(head)
                if goes_round:
                    continue
                return invariant, exits
            back, exits = self.walk.explore(head, entry.machine_at)
            sound_rows, sound_bans = len(lessons.rows), set(lessons.banned)
            latest, is_void = invariant, False
            for end in (end for end in back if end.source_at == entry.source_at):
                ahead = self.walk.ahead(end)
                while not is_void and not self._holds(latest, end, head, ahead, invariant):
                    latest = self.proposer.propose()
                    wrong = self._corrections(invariant, latest, head)
                    is_void = bool(
                        wrong or latest.cells != invariant.cells or latest.apart & invariant.equal
                    )
            if latest is invariant:
                return invariant, exits
            if is_void:
                del lessons.rows[sound_rows:]
                if latest.cells != invariant.cells:  # Steps so far began with any value in them.
                    lessons.rows[:] = [row for row in lessons.rows if row not in self._stepped]
                lessons.banned = sound_bans
                lessons.preferred |= wrong
        raise self._rejection(r.INDUCTIVE, "no invariant was found for the loop")

    def _learn_from_first(self, head: Point) -> tuple[bool, list[Leg]]:
        """Get rows from the first iteration. Return whether a second may follow, and the exits."""
        back, exits = self.walk.explore(head, head.machine_at)
        ends = [end for end in back if end.source_at == head.source_at]
        real = [end for end in ends if end.facts.samples(3)]
        for end in real or ends:
            meaning, cells = self.loop.meaning(Invariant(), end), self.lessons.cell_terms
            samples = (end if real else head).facts.samples(3)
            self.lessons.rows += [Row(sample, meaning, cells, not real) for sample in samples]
            self.lessons.banned.add(t.eq(self.loop.counter, 0))
        for end in ends:
            self._writes_more(head, end)
        return bool(ends), exits

    def _corrections(self, old: Invariant, new: Invariant, head: Point) -> dict[Term, Term]:
        """The new definitions that the old invariant contradicts.

        If there are any, the body ran from states that never occur, so what else it showed is void.
        """
        meaning = self.loop.meaning(new, head) | {
            self.loop.counter: self.loop.fresh(self.loop.counter)
        }
        rows = [Row(sample, meaning, self.lessons.cell_terms) for sample in head.facts.samples(3)]
        return {
            field: term
            for field, term in new.definitions
            if (field, term) not in old.definitions
            and field.width >= 8
            and (field, term) not in self._corrected
            and any(row.value(field) != row.value(term) for row in rows)
            and not self._corrected.add((field, term))  # type: ignore[func-returns-value]
        }

    def _rejection(self, requirement: str, what: str, found: Doubt | None = None) -> Rejection:
        rejection = Rejection(requirement, what, self.where, found.sample if found else None)
        rejection.loops = (
            *self.loop.entry.loops,
            (self.loop.entry.machine_at, self.loop.entry.source_at),
        )
        return rejection

    def _observe(self) -> None:
        """Collect the first rows, by running a few iterations from samples of the entry."""
        loop, entry, lessons = self.loop, self.loop.entry, self.lessons
        meaning = loop.meaning(Invariant(), entry)
        nest = self.pair.source.nest[entry.source_at]
        changed = self.pair.source.changed_in(nest[-1]) if nest else frozenset()
        for trial in trials(self.walk, entry, entry.machine_at, entry.facts, entry.machine):
            start = Row(trial.sample, meaning, lessons.cell_terms)
            theirs = [
                visit for visit in trial.traces[True].visits if visit.label == entry.source_at
            ]
            pairs = zip(trial.traces[False].visits, theirs[:: self.unroll], strict=False)
            # A variable that starts uninitialized has no value to learn from.
            is_open = any(
                is_indeterminate(entry.source.values[name])
                for name in changed.intersection(loop.source_variables)
            )
            for count, visits in enumerate(pairs):
                if not visits[1].is_defined or visits[0].calls != visits[1].calls or is_open:
                    break
                if visits[0].has_left:
                    break
                lessons.rows.append(TrialRow(start, loop, trial, visits, count))
        later = [row for row in lessons.rows if row.value(loop.counter)]
        if len(later) == 1:  # Anything fits a single step.
            lessons.rows.remove(later[0])
        for access in lessons.source.written:
            lessons.regions.update(self.pair.regions.overlapping[self.pair.region_of(access)])
        moving = self.views | lessons.source.following.keys()
        for reach in lessons.source.reaches:  # Stores that the machine puts off.
            region, size = self.pair.region_of(reach.access), reach.value.width // 8
            if (
                reach.writes
                and size <= 8
                and is_clean(reach.address)
                and not t.symbols_of(reach.address) & moving
            ):
                sides = [
                    t.load(view_of(region, side), reach.address, size) for side in (False, True)
                ]
                is_new = all(cell.address is not reach.address for cell in lessons.cells)
                if is_new and any(
                    row.value(sides[0]) != row.value(sides[1]) for row in lessons.rows
                ):
                    self._add_cell(region, reach.address, size)

    def _add_cell(self, region: str, address: Term, size: int) -> None:
        lessons = self.lessons
        variable = t.symbol(f"cell.{len(lessons.cell_terms) // 2}", 8 * size)
        value = t.load(view_of(region, source=True), address, size)
        lessons.cell_terms[variable] = value
        lessons.cell_terms[at_entry(variable)] = on_entry(value, self.views)
        lessons.cells.append(Cell(variable, region, address))
        lessons.regions.update(self.pair.regions.overlapping[region])

    def _holds(
        self,
        invariant: Invariant,
        point: Point,
        head: Point | None,
        ahead: Ahead,
        assumed: Invariant,
    ) -> bool:
        """Check `invariant` at the entry or after an iteration, and learn from any failure."""
        loop, lessons = self.loop, self.lessons
        self.walk.solvers.remaining()
        meaning, memo = loop.meaning(invariant, point), dict[Term, Term]()
        claims = [
            (claim, CLAIM_SECONDS) for claim in invariant.claims[: len(invariant.definitions)]
        ]
        claims += [(fact, FACT_SECONDS) for fact in invariant.facts]
        if not lessons.rows:
            lessons.rows += [Row(x, meaning, lessons.cell_terms) for x in point.facts.samples(3)]
        if head is not None:
            if self._writes_more(head, point):
                return False
            steady = [name for name in loop.variables if name not in invariant.varying]
            claims += [
                (t.eq(name, at_entry(name)), CLAIM_SECONDS)
                for name in steady
                if meaning[name] is not meaning[at_entry(name)]
            ]
        goals = [(claim, t.substitute(claim, meaning, memo), seconds) for claim, seconds in claims]
        goals = [goal for goal in goals if goal[1] is not TRUE]
        trusted = set(assumed.claims) | {
            t.eq(name, at_entry(name)) for name in loop.variables if name not in assumed.varying
        }
        is_right, new_rows = True, list[Row]()
        if head is not None and not point.facts.samples():
            definitions = invariant.claims[: len(invariant.definitions)]
            loose = [Row(x, meaning, lessons.cell_terms, True) for x in head.facts.samples(3)]
            new_rows = [row for row in loose if not all(map(row.value, definitions))]
            is_right = not new_rows
        for claim, goal, seconds in goals:
            if any(
                not row.value(claim) for row in new_rows if claim.op == "eq" or not row.is_loose
            ):
                continue
            if (found := self._doubt(point, goal, seconds, ahead)) is None:
                continue
            row = None if found.sample is None else Row(found.sample, meaning, lessons.cell_terms)
            if row is not None and not row.value(claim):
                new_rows.append(row)
                is_right = False
            elif claim in trusted:
                lessons.banned.add(claim)
                is_right = False
        lessons.rows += new_rows
        self._stepped.update(new_rows if head is not None else ())
        if not is_right or invariant != assumed:
            return is_right
        for agreement in loop.memory_goals(invariant, point):
            if (found := self._doubt(point, agreement.goal, 4 * CLAIM_SECONDS, ahead)) is not None:
                self._allow(agreement, invariant, meaning, found)
                is_right = False
        return is_right

    def _doubt(self, point: Point, goal: Term, seconds: float, ahead: Ahead) -> Doubt | None:
        facts = point.facts
        if (goal := resolve(facts, goal)) is TRUE:
            return None
        sample = _refuting(facts, goal)
        if not (found := Doubt(sample) if sample else doubt(facts, goal, min(seconds, 0.3))):
            return None
        if found.sample and not has_open_load(goal) and self._stays_defined(point, found.sample):
            return found
        facts = ahead()[0]
        _refuting(facts, resolve(facts, goal))
        return doubt(facts, goal, seconds)

    def _stays_defined(self, point: Point, sample: Sample) -> bool:
        """Whether looking ahead is in vain, since the source runs on well from this state."""
        trial = Trial(self.pair, point.machine, point.source, sample)
        runner = trial.start(True, self.pair.source.graph, point.source_at, {point.source_at})
        runner.run(LOOK_AHEAD, 3)
        return runner.is_defined

    def _writes_more(self, head: Point, end: Point) -> bool:
        lessons, written = self.lessons, end.written[head.serial]
        sides = (head.machine.views, end.machine.views), (head.source.views, end.source.views)
        changed = {name for old, new in sides for name in new if new[name] is not old[name]}
        is_new = not (changed <= lessons.regions and written <= lessons.written)
        lessons.regions |= changed
        lessons.written |= written
        return is_new

    def _allow(
        self, agreement: Agreement, invariant: Invariant, meaning: dict[Term, Term], found: Doubt
    ) -> None:
        """Let the memories differ where they could not be shown to agree."""
        lessons, region = self.lessons, self.pair.regions[agreement.region]
        if region.name in lessons.apart:
            return
        is_fixed = all(
            serial_of(name) <= self.loop.entry.serial for name in t.symbols_of(agreement.address)
        )
        known = [
            t.substitute(cell.address, meaning)
            for cell in lessons.cells
            if cell.region == region.name
        ]
        if is_fixed and len(lessons.cells) < MOST_CELLS and agreement.address not in known:
            addresses = [
                reach.address for reach in lessons.source.reaches if is_clean(reach.address)
            ]
            addresses = [a for a in addresses if self.loop.is_fixed(invariant, a)]
            address = next(
                (a for a in addresses if t.substitute(a, meaning) is agreement.address),
                agreement.address,
            )
            self._add_cell(region.name, address, agreement.size)
        elif region.kind == "frame" and not region.escapes:
            lessons.apart.add(region.name)
        else:
            raise self._rejection(
                r.MEM_EQ, f"{differing(self.pair, region.name)} in the loop", found
            )


def _refuting(facts: Facts, goal: Term) -> Sample | None:
    """A sample that breaks `goal`, perhaps a new one in which a write hits one of its loads."""
    if goal is TRUE or facts.known.get(goal) is TRUE:
        return None
    if found := next((sample for sample in facts.samples() if not sample.value(goal)), None):
        return found
    loads = set(t.walk(goal.args[0])) ^ set(t.walk(goal.args[1])) if goal.op == "eq" else ()
    for load in sorted((x for x in loads if x.op == "load"), key=hash)[-MOST_OVERLAPS:]:
        memory, address = load.args
        if memory.op == "store" and any(map(is_pointer, leaves(address - memory.args[1]))):
            sample = facts.example(memory.args[3] & t.eq(address, memory.args[1]), attempts=1)
            if sample is not None and not sample.value(goal):
                return sample
    return None


def _one_way(point: Point) -> Point | None:
    """The point with each choice in its state made as one sample makes it, if there are any."""
    states, facts = [point.machine.copy(), point.source.copy()], point.facts.fork()
    parts = t.walk(
        *(x for state in states for x in (*state.values.values(), *state.views.values()))
    )
    tests = [part.args[0] for part in parts if part.op == "ite" and part.args[0] in facts.joins]
    if not tests or not (samples := facts.samples()):
        return None
    values, memo = {x: t.const(samples[0].value(x), 1) for x in tests}, dict[Term, Term]()
    for state in states:
        state.values = {k: t.substitute(v, values, memo) for k, v in state.values.items()}
        state.views = {k: t.substitute(v, values, memo) for k, v in state.views.items()}
    facts.assume(t.all_of(t.eq(test, value) for test, value in values.items()))
    return replace(point, machine=states[0], source=states[1], facts=facts)
