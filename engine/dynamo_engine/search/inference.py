"""Find a loop's invariant: fit one to the states seen, run the body from it, and weaken it by each
counterexample until it holds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from .. import terms as t
from ..graph.model import Assign, is_ghost
from ..graph.symbolic import State
from ..proof import requirements as r
from ..proof.loops import Loop
from ..proof.memory import Agreement
from ..proof.pair import Pair
from ..proof.point import Point, serial_of
from ..proof.product import Cell, Invariant, at_entry, variable_of, view_of
from ..proof.requirements import Rejection
from ..proof.walk import Ahead, Leg, Walk
from ..smt.prover import Doubt, doubt
from ..smt.samples import is_pointer
from ..terms import TRUE, Term
from .alignment import trials
from .bounds import comparisons, inequalities, no_wrap
from .evidence import Row, TrialRow, on_entry
from .fitting import Fit
from .preview import Preview, is_clean, preview
from .summaries import source_preview

MOST_ROUNDS = 12
MOST_CELLS = 16
MOST_COLUMNS = 60
CLAIM_SECONDS = 2.0
FACT_SECONDS = 0.15


@dataclass
class Lessons:
    """What is remembered about a loop between visits, as when an outer loop is tried again."""

    source: Preview
    machine: Preview
    rows: list[Row] = field(default_factory=list)
    banned: set[Term] = field(default_factory=set)
    preferred: dict[Term, Term] = field(default_factory=dict)  # definitions to try first
    regions: set[str] = field(default_factory=set)  # that vary
    apart: set[str] = field(default_factory=set)
    cells: list[Cell] = field(default_factory=list)
    cell_terms: dict[Term, Term] = field(default_factory=dict)
    narrow: set[Term] = field(default_factory=set)  # registers that end an iteration zero-extended

    @cached_property
    def compared(self) -> set[Term]:
        """The variables that branches in the loop depend on."""
        tests = (*self.source.conditions, *self.machine.conditions)
        plain = [test for test in tests if not any(term.op == "load" for term in t.walk(test))]
        return {name for test in (*plain, *self.source.exits) for name in t.symbols_of(test)}

    @staticmethod
    def about(pair: Pair, entry: Point) -> Lessons:
        lessons = Lessons(
            source_preview(pair, entry.source_at),
            preview(pair.machine, entry.machine_at, lambda _: None),
        )
        blocks = [
            pair.machine.graph.blocks[label] for label in pair.machine.loops[entry.machine_at]
        ]
        for statement in (item for block in blocks for item in block.statements):
            if isinstance(statement, Assign):
                values = zip(statement.targets, statement.values, strict=True)
                lessons.narrow |= {
                    name
                    for name, value in values
                    if name.width == 64 and 0 < value.maximum < 1 << 32 and not value.is_const
                }
        return lessons


class Inference:
    def __init__(self, walk: Walk, loop: Loop, lessons: Lessons, unroll: int) -> None:
        self.walk, self.loop, self.lessons, self.unroll = walk, loop, lessons, unroll
        self.pair = loop.pair
        self._corrected: set[tuple[Term, Term]] = set()
        self.views = {view_of(name, side) for name in self.pair.regions for side in (False, True)}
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
            invariant = self._propose()
            while not self._holds(invariant, entry, None, entry_ahead, invariant):
                invariant = self._propose()
            head = loop.head(invariant)
            back, exits = self.walk.explore(head, entry.machine_at)
            sound_rows, sound_bans = len(lessons.rows), set(lessons.banned)
            latest, is_void = invariant, False
            for end in (end for end in back if end.source_at == entry.source_at):
                ahead = self.walk.ahead(end)
                while not is_void and not self._holds(latest, end, head, ahead, invariant):
                    latest = self._propose()
                    wrong = self._corrections(invariant, latest, head)
                    is_void = bool(
                        wrong or latest.cells != invariant.cells or latest.apart & invariant.equal
                    )
            if latest is invariant:
                return invariant, exits
            if is_void:
                del lessons.rows[sound_rows:]
                lessons.banned = sound_bans
                lessons.preferred |= wrong
        raise self._rejection(r.INDUCTIVE, "no invariant was found for the loop")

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
        for trial in trials(self.walk, entry, entry.machine_at, entry.facts, entry.machine):
            start = Row(trial.sample, meaning, lessons.cell_terms)
            theirs = [
                visit for visit in trial.traces[True].visits if visit.label == entry.source_at
            ]
            pairs = zip(trial.traces[False].visits, theirs[:: self.unroll], strict=False)
            # A variable that starts uninitialized has no value to learn from.
            is_open = any(
                "indeterminate" in str(name.value)
                for v in loop.source_variables
                for name in t.symbols_of(entry.source.values[v])
            )
            for count, visits in enumerate(pairs):
                if not visits[1].is_defined or visits[0].calls != visits[1].calls or is_open:
                    break
                if visits[0].has_left:
                    break
                lessons.rows.append(TrialRow(start, loop, trial, visits, count))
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

    def _propose(self) -> Invariant:
        loop, lessons, regions = self.loop, self.lessons, self.pair.regions
        apart = {
            name for name in lessons.regions if name in lessons.apart or regions[name].source_only
        }
        equal = lessons.regions - apart
        cells = [cell for cell in lessons.cells if cell.region in equal]
        sources = [
            *sorted(loop.source_variables, key=lambda name: not is_ghost(name)),
            *(cell.variable for cell in cells),
        ]
        current = {*loop.variables, *sources, *self.views}
        fit = Fit(lessons.rows, lessons.banned, loop.counter, current, lessons.preferred)
        varying = {
            name for name in (*sources, *loop.machine_variables) if not fit.is_unchanged(name)
        }
        varying |= {variable_of(field)[0] for field in lessons.preferred} & current
        steps = [
            step for look in (lessons.source, lessons.machine) for step in look.steps().values()
        ]
        fit.steady = [
            step
            for step in dict.fromkeys(steps)
            if not step.is_const and not t.symbols_of(step) & varying
        ]
        fit.machine = set(loop.machine_variables)
        changing = varying | {
            view_of(name, side) for name in lessons.regions for side in (False, True)
        }
        spell = self._speller(equal, cells, fit)
        free: list[Term] = []
        compared = self.lessons.compared
        for name in sources:
            if name in varying or name not in loop.variables:
                if not fit.define(name, [other for other in free if other.width == name.width]):
                    free.append(name)
                    if is_ghost(name) or name in compared:
                        fit.define_low_bits(name)
        defined = [name for name in sources if name in varying and name not in free]
        columns = [*free, *defined]
        derived: list[Term] | None = None
        unexplained = []
        for name in loop.machine_variables:
            if name not in varying:
                continue
            mark = len(fit.definitions)
            if fit.define_machine(name, columns, name in lessons.narrow):
                continue
            del fit.definitions[mark:]
            derived = self._derived(spell, changing) if derived is None else derived
            if not fit.define_machine(name, [*columns, *derived], name in lessons.narrow):
                unexplained.append(name)
        mark = len(fit.definitions)
        for name in list(free):
            if unexplained and name.width >= 8 and not fit.uses(name) and not is_ghost(name):
                if fit.define_reduction(name, unexplained):
                    free.remove(name)
        definitions = (*fit.definitions[mark:], *fit.definitions[:mark])

        def is_alive(fact: Term) -> bool:
            if fact.is_const or fact in lessons.banned or not self._is_allowed(fact, equal):
                return False
            return all(row.value(fact) for row in lessons.rows)

        groups = [
            *self._facts(fit, free, changing),
            *self._flagged(fit, free, unexplained, cells),
            *self._held(equal, varying),
        ]
        facts = dict.fromkeys(next(filter(is_alive, map(spell, group)), TRUE) for group in groups)
        return Invariant(
            frozenset(varying & set(loop.variables)),
            definitions,
            tuple(fact for fact in facts if fact is not TRUE),
            frozenset(equal),
            frozenset(apart),
            tuple(cells),
        )

    def _is_allowed(self, term: Term, equal: set[str]) -> bool:
        return (
            self.loop.flaw(Invariant(facts=(t.apply("mentions", 1, term),), equal=frozenset(equal)))
            is None
        )

    def _speller(self, equal: set[str], cells: list[Cell], fit: Fit) -> Callable[[Term], Term]:
        """Put a term of the source's preview the way an invariant has to."""
        names = {view_of(name, source=True): view_of(name) for name in equal}
        for reach in self.lessons.source.reaches if cells else ():
            for cell in cells:
                if (
                    not reach.writes
                    and is_clean(reach.value)
                    and reach.value.width == cell.variable.width
                ):
                    if fit.values(reach.address) == fit.values(cell.address):
                        names[reach.value] = cell.variable
        memo: dict[Term, Term] = {}
        return lambda term: t.substitute(term, names, memo)

    def _derived(self, spell: Callable[[Term], Term], changing: set[Term]) -> list[Term]:
        """Values that the source is about to compute, which the machine may hold already."""
        look = self.lessons.source
        loads = [reach.value for reach in look.reaches if not reach.writes]
        steps = look.steps()
        stored = [
            t.load(
                view_of(self.pair.region_of(reach.access), True),
                reach.address,
                reach.value.width // 8,
            )
            for reach in look.reaches
            if reach.writes
        ]
        found = [*loads, *[t.substitute(load, look.following) for load in loads], *stored]
        for shift in (-1, *range(2, min(self.unroll, 8)), -2):
            moved = {name: name + step * shift for name, step in steps.items()}
            found += [t.substitute(load, moved) for load in (*loads, *stored)]
        found += [
            term for term in t.walk(*look.values, *look.conditions) if term.args and term.width
        ]
        useful = [
            spell(term)
            for term in dict.fromkeys(found)
            if is_clean(term) and t.symbols_of(term) & changing
        ]
        equal = self.lessons.regions - self.lessons.apart
        return [
            term
            for term in useful
            if self._is_allowed(
                term, equal - {n for n in equal if self.pair.regions[n].source_only}
            )
        ][:MOST_COLUMNS]

    def _facts(self, fit: Fit, free: list[Term], changing: set[Term]) -> Iterator[list[Term]]:
        """Lists of candidates, of which the first that holds is enough."""
        lessons, counter = self.lessons, self.loop.counter
        yield [t.eq(counter, 0)]
        linear: dict[Term, Term] = {}
        for part, term in fit.definitions:
            name, low = variable_of(part)
            if not low and counter in t.symbols_of(term) and not t.symbols_of(term) & changing:
                linear[part] = term
                if part is not name:
                    linear[name] = t.zext(term, name.width)
        for look in (lessons.machine, lessons.source):
            yield from inequalities(look, linear, changing, counter)
        unsigned = {
            n
            for c in lessons.source.conditions
            for x in comparisons(c)
            if x.op == "ult"
            for n in t.symbols_of(x)
        }
        for name in self.loop.source_variables:
            if name in linear and (
                name.width < counter.width or name in lessons.compared or is_ghost(name)
            ):
                bounds = list(no_wrap(name, linear[name], counter))
                yield bounds[::-1] if is_ghost(name) or is_pointer(name) else bounds
                yield bounds[1:] if name in unsigned else []
        for name in free:
            start = at_entry(name)
            if is_ghost(name):
                yield [t.ule(name, start)]
            elif (
                8 <= name.width <= 64
                and not is_pointer(name)
                and self._is_index(name, lessons.compared)
            ):
                yield [t.sle(name.like(0), name)]
                yield [t.sle(start, name), t.sle(name, start), t.ule(name, start)]
                yield [t.ule(t.resize(name - start, counter.width), counter * self.unroll)]
        unsure = [
            self.pair.region_of(access) for access in lessons.source.written if access.type is None
        ]
        for reach in lessons.source.reaches:  # Loads that the compiler may have moved out.
            region = self.pair.regions[self.pair.region_of(reach.access)]
            if region.kind == "unknown" and any(
                self.pair.regions[name].kind == "unknown" for name in unsure
            ):
                continue  # A store of characters may change anything.
            if not reach.writes and is_clean(reach.value) and t.symbols_of(reach.value) & changing:
                if t.symbols_of(reach.value) & changing <= self.views:
                    yield [t.eq(reach.value, on_entry(reach.value, self.views))]

    def _held(self, equal: set[str], varying: set[Term]) -> Iterator[list[Term]]:
        """What the machine loaded before the loop, and still holds, may still be in memory."""
        machine, regions = self.loop.entry.machine, self.pair.regions
        held = [machine.values[name] for name in self.loop.machine_variables if name not in varying]
        for load in [term for term in t.walk(*held) if term.op == "load"][:MOST_CELLS]:
            address, size = load.args[1], load.width // 8
            homes = regions.near(address) or [
                region for region in regions.values() if region.address is None
            ]
            for region in homes:
                if (
                    region.name in equal
                    and t.load(machine.views[region.name], address, size) is load
                ):
                    if (
                        region.address is None
                        or region.holds(address, size)
                        or t.distance(address, region.address) is None
                    ):
                        yield [t.eq(t.load(view_of(region.name), address, size), load)]

    def _flagged(
        self, fit: Fit, free: list[Term], unexplained: list[Term], cells: list[Cell]
    ) -> Iterator[list[Term]]:
        """A store that is put off, and only made sometimes, comes with a flag that says so."""
        for cell in cells:
            stale = t.load(view_of(cell.region), cell.address, cell.variable.width // 8)
            yield [t.eq(stale, on_entry(stale, self.views))]
            for reach in self.lessons.source.reaches:  # Other loads must not see the cell.
                region, size = self.pair.region_of(reach.access), reach.value.width // 8
                if (
                    is_clean(reach.address)
                    and not reach.writes
                    and region in self.pair.regions.overlapping[cell.region]
                ):
                    if t.distance(reach.address, cell.address) is None:
                        seen = t.load(
                            t.store(view_of(region), cell.address, cell.variable),
                            reach.address,
                            size,
                        )
                        apart = t.disjoint(
                            reach.address, size, cell.address, cell.variable.width // 8
                        )
                        yield [apart, t.eq(seen, t.load(view_of(region), reach.address, size))]
        for register in unexplained:
            flag = t.extract(register, 0, min(8, register.width))
            if (
                register.width > 64
                or not set(fit.values(flag)) <= {0, 1}
                or any(fit.values(fit.before(flag)))
            ):
                continue
            is_set = t.ne(flag, 0)
            for name in free:
                yield [is_set | t.eq(name, at_entry(name))]
                holders = [
                    t.extract(other, 0, name.width)
                    for other in unexplained
                    if other.width >= name.width and other is not register
                ]
                yield [~is_set | t.eq(name, holder) for holder in holders]

    def _is_index(self, name: Term, compared: set[Term]) -> bool:
        look = self.lessons.source
        divided = [term for term in t.walk(*look.values) if term.op in ("sdiv", "srem", "sext")]
        uses = [reach.address for reach in look.reaches] + divided
        return (
            name in compared or bool(look.inner) or any(name in t.symbols_of(term) for term in uses)
        )

    def _holds(
        self,
        invariant: Invariant,
        point: Point,
        head: Point | None,
        ahead: Ahead,
        assumed: Invariant,
    ) -> bool:
        """Check `invariant` at the entry or at the end of an iteration, and learn from any failure."""
        loop, lessons = self.loop, self.lessons
        self.walk.solvers.remaining()
        meaning, memo = loop.meaning(invariant, point), dict[Term, Term]()
        claims = [
            (claim, CLAIM_SECONDS) for claim in invariant.claims[: len(invariant.definitions)]
        ]
        claims += [(fact, FACT_SECONDS) for fact in invariant.facts]
        if head is not None:
            if self._more_regions(head.machine, point.machine) | self._more_regions(
                head.source, point.source
            ):
                return False
            steady = [name for name in loop.variables if name not in invariant.varying]
            claims += [
                (t.eq(name, at_entry(name)), CLAIM_SECONDS)
                for name in steady
                if meaning[name] is not meaning[at_entry(name)]
            ]
        goals = [(claim, t.substitute(claim, meaning, memo), seconds) for claim, seconds in claims]
        goals = [goal for goal in goals if goal[1] is not TRUE]
        if (
            not lessons.rows
            or head is not None
            and not any(row.value(loop.counter) for row in lessons.rows)
        ):
            samples = point.facts.samples(3)
            lessons.rows += [Row(sample, meaning, lessons.cell_terms) for sample in samples]
            if samples and head is not None:
                return False
        trusted = set(assumed.claims) | {
            t.eq(name, at_entry(name)) for name in loop.variables if name not in assumed.varying
        }
        is_right, new_rows = True, list[Row]()
        for claim, goal, seconds in goals:
            if any(not row.value(claim) for row in new_rows):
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
        if not is_right or invariant != assumed:
            return is_right
        for agreement in loop.memory_goals(invariant, point):
            if (found := self._doubt(point, agreement.goal, 4 * CLAIM_SECONDS, ahead)) is not None:
                self._allow(agreement, invariant, meaning, found)
                is_right = False
        return is_right

    def _doubt(self, point: Point, goal: Term, seconds: float, ahead: Ahead) -> Doubt | None:
        facts = point.facts
        if any(not sample.value(goal) for sample in facts.samples()) or doubt(
            facts, goal, min(seconds, 0.3)
        ):
            return doubt(ahead()[0], goal, seconds)
        return None

    def _more_regions(self, before: State, after: State) -> bool:
        changed = {name for name, view in after.views.items() if view is not before.views[name]}
        is_new = not changed <= self.lessons.regions
        self.lessons.regions |= changed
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
                r.MEM_EQ, f"{self.walk.differing(region.name)} in the loop", found
            )
