"""The strongest invariant of our grammar that fits what is known about a loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from .. import terms as t
from ..graph.model import Assign, Load, Store, is_ghost
from ..proof.loops import Loop
from ..proof.pair import Pair
from ..proof.point import Point
from ..proof.product import Cell, Invariant, Writes, at_entry, variable_of, view_of
from ..smt.samples import is_pointer
from ..terms import TRUE, Term
from .alignment import is_switch
from .bounds import comparisons, inequalities, no_wrap
from .evidence import Row, on_entry
from .fitting import Fit
from .preview import Preview, is_clean, preview
from .summaries import source_preview

MOST_CELLS = 16
MOST_COLUMNS = 60


@dataclass
class Lessons:
    """What is remembered about a loop between visits, as when an outer loop is tried again."""

    source: Preview
    machine: Preview
    rows: list[Row] = field(default_factory=list)
    banned: set[Term] = field(default_factory=set)
    preferred: dict[Term, Term] = field(default_factory=dict)  # definitions to try first
    regions: set[str] = field(default_factory=set)  # that vary
    written: Writes = frozenset()
    apart: set[str] = field(default_factory=set)
    cells: list[Cell] = field(default_factory=list)
    cell_terms: dict[Term, Term] = field(default_factory=dict)
    narrow: set[Term] = field(default_factory=set)  # registers that end an iteration zero-extended
    reloaded: set[Term] = field(default_factory=set)  # registers that it loads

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
        nest = pair.source.nest[entry.source_at]
        for label in pair.source.loops[nest[-1]] if nest else ():
            stores = (s for s in pair.source.graph.blocks[label].statements if isinstance(s, Store))
            lessons.written |= {(pair.region_of(s.access), s.access.type) for s in stores}
        blocks = [
            pair.machine.graph.blocks[label] for label in pair.machine.loops[entry.machine_at]
        ]
        statements = [item for block in blocks for item in block.statements]
        loaded = {statement.target for statement in statements if isinstance(statement, Load)}
        for statement in statements:
            if isinstance(statement, Assign):
                values = list(zip(statement.targets, statement.values, strict=True))
                lessons.reloaded |= {
                    name
                    for name, value in values
                    if (value.args[-1] if value.op in ("sext", "concat") else value) in loaded
                    and name.width <= 64
                }
                lessons.narrow |= {
                    name
                    for name, value in values
                    if name.width == 64 and 0 < value.maximum < 1 << 32 and not value.is_const
                }
        return lessons


class Proposer:
    def __init__(self, loop: Loop, lessons: Lessons, unroll: int) -> None:
        self.loop, self.pair, self.lessons, self.unroll = loop, loop.pair, lessons, unroll
        self.views = {view_of(name, side) for name in self.pair.regions for side in (False, True)}

    def propose(self) -> Invariant:
        loop, lessons, regions = self.loop, self.lessons, self.pair.regions
        is_first = t.eq(loop.counter, 0)
        if is_first not in lessons.banned and all(row.value(is_first) for row in lessons.rows):
            return Invariant(facts=(is_first,))  # The states after one iteration will be real ones.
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
        varying |= (
            {variable_of(field)[0] for field in lessons.preferred} | lessons.reloaded
        ) & current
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
                others = [other for other in free if other.width == name.width]
                if not fit.define(name, others + self._just_loaded(name, spell, equal)):
                    free.append(name)
                    is_loaded = lessons.source.following.get(name, name).op == "load"
                    if is_ghost(name) or name in compared and not is_loaded:
                        fit.define_low_bits(name)
        defined = [name for name in sources if name in varying and name not in free]
        columns = [*free, *defined]
        # After one iteration, a flag that it sets looks just like a counter from zero.
        numbers = [column for column in columns if column.width > 1]
        derived: list[Term] | None = None
        unexplained = []
        in_memory = [
            spell(reach.value)
            for reach in lessons.source.reaches
            if not reach.writes and is_clean(reach.value) and self._is_steady(reach.address)
        ]
        in_memory = [x for x in in_memory if any(fit.changes(x)) and self._is_allowed(x, equal)]
        for name in loop.machine_variables:
            if name not in varying:
                continue
            mark = len(fit.definitions)
            # Whatever else fits a copy of memory may do so only as long as nothing aliases it.
            loads = in_memory
            if name in lessons.reloaded:
                loads = derived = self._derived(spell, changing) if derived is None else derived
            if loads and fit.define_as_one_of(name, [*numbers, *loads], name in lessons.narrow):
                continue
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
            return all(row.value(fact) or row.is_loose and fact.op != "eq" for row in lessons.rows)

        groups = [
            *self._facts(fit, free, changing),
            *self._flagged(fit, free, unexplained, cells),
            *self._held(equal, varying),
            *self._guarded(varying),
        ]
        facts = dict.fromkeys(next(filter(is_alive, map(spell, group)), TRUE) for group in groups)
        return Invariant(
            frozenset(varying & set(loop.variables)),
            definitions,
            tuple(fact for fact in facts if fact is not TRUE),
            frozenset(equal),
            frozenset(apart),
            tuple(cells),
            lessons.written,
        )

    def _is_steady(self, address: Term) -> bool:
        return t.symbols_of(address).isdisjoint(self.lessons.source.following)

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

    def _just_loaded(
        self, name: Term, spell: Callable[[Term], Term], equal: set[str]
    ) -> list[Term]:
        """What a source variable may hold, if each iteration ends by loading it."""
        look = self.lessons.source
        value, steps = look.following.get(name, name), look.steps()
        if (
            value.op != "load"
            or not is_clean(value)
            or t.symbols_of(value) & look.following.keys() - steps.keys()
        ):
            return []
        found = spell(t.substitute(value, {other: other - step for other, step in steps.items()}))
        return [found] if self._is_allowed(found, equal) else []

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
                not is_pointer(name) or name in lessons.compared or is_ghost(name)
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
        reloads = [fit.values(term) for _, term in fit.definitions if term.op == "load"]
        for reach in lessons.source.reaches:  # Loads that the compiler may have moved out.
            region = self.pair.regions[self.pair.region_of(reach.access)]
            untyped = {(name, None) for name in self.pair.regions.overlapping[region.name]}
            if region.kind == "unknown" and untyped & lessons.written:
                continue  # A store of characters may change anything.
            if not reach.writes and is_clean(reach.value) and t.symbols_of(reach.value) & changing:
                is_steady = t.symbols_of(reach.value) & changing <= self.views
                if (
                    is_steady
                    and self._is_steady(reach.address)
                    and fit.values(reach.value) not in reloads
                ):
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

    def _guarded(self, varying: set[Term]) -> Iterator[list[Term]]:
        """A bound that was tested on the way to a switch may be tested on each way round too."""
        entry = self.loop.entry
        if not is_switch(self.pair.machine, entry.machine_at):
            return
        fields = {
            t.extract(entry.machine.values[name], 0, width): t.extract(name, 0, width)
            for name in self.loop.machine_variables
            for width in (8, 16, 32, 64)
            if name in varying and width <= name.width
        }
        for test in entry.path:
            if test.op == "ult" and test.args[1].is_const and test.args[0] in fields:
                yield [t.ult(fields[test.args[0]], test.args[1])]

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
