"""(Inductive): the goals that establish an invariant, and the state that it describes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from .. import terms as t
from ..graph import model as g
from ..graph.regions import ANYWHERE, DYNAMIC
from ..graph.symbolic import WORLD, State
from ..smt.facts import Facts
from ..smt.rewriting import simplify
from ..smt.samples import note_kind
from ..terms import FALSE, TRUE, Term
from .frame import FREED, machine_floor
from .indeterminate import indeterminate_bits, is_indeterminate
from .memory import Agreement, agreements
from .pair import Pair, source_floor
from .point import Point, serial_of, with_differences
from .product import Cell, Invariant, at_entry, counter, variable_of, view_of
from .sides import untyped


def _is_cell_name(name: Term) -> bool:
    is_plain = name.op == "symbol" and not name.zeros and name.width > 0 and not name.width % 8
    return is_plain and name.value.startswith("cell.")


class Loop:
    """A loop of the product, as entered at `entry`."""

    def __init__(self, pair: Pair, entry: Point) -> None:
        self.pair, self.entry = pair, entry
        self.counter = counter(pair.width)
        self.tag = f"#{entry.serial + 1}"
        self.machine_variables = self._live(entry.machine, pair.machine.live[entry.machine_at])
        self.source_variables = self._live(entry.source, pair.source.live[entry.source_at])
        self.variables = [*self.source_variables, *self.machine_variables]

    @staticmethod
    def _live(state: State, live: frozenset[Term]) -> list[Term]:
        names = (name for name in state.values if name in live or g.is_ghost(name))
        return sorted((name for name in names if name is not WORLD), key=lambda name: name.value)

    def _current(self, point: Point) -> dict[Term, Term]:
        values = {name: point.source.values[name] for name in self.source_variables}
        values |= {name: point.machine.values[name] for name in self.machine_variables}
        for region in self.pair.regions:
            values[view_of(region)] = point.machine.views[region]
            values[view_of(region, source=True)] = point.source.views[region]
        if values.get(FREED, FALSE) is not FALSE:  # What was given up is garbage by now.
            name = f"freed#{point.serial + 1}"
            floor, garbage = values[machine_floor(self.pair.width)], t.memory_symbol(name)
            for view in map(view_of, self.pair.regions.overlapping[DYNAMIC]):
                values[view] = t.copy(values[view], floor.like(0), floor, garbage, floor.like(0))
        return values

    def meaning(self, invariant: Invariant, point: Point) -> dict[Term, Term]:
        """What an invariant's symbols stand for at the entry, or at the end of an iteration."""
        before = self._current(self._settled(invariant))
        values = {at_entry(name): value for name, value in before.items()}
        if point is self.entry:
            values |= before | {self.counter: self.counter.like(0)}
        else:
            values |= self._current(point) | {self.counter: self.fresh(self.counter) + 1}
        for cell in invariant.cells:
            for prefix, state in ((at_entry(cell.variable), self.entry), (cell.variable, point)):
                address = self._address(cell, values)
                values[prefix] = t.load(state.source.views[cell.region], address, prefix.width // 8)
        return values

    def _address(self, cell: Cell, values: dict[Term, Term]) -> Term:
        return t.substitute(cell.address, values)

    def _settled(self, invariant: Invariant) -> Point:
        """The entry, with each uninitialized source variable taken to be what the machine holds."""
        source = self.entry.source.restarted()
        for field, term in invariant.definitions:
            name, low = variable_of(field)
            for other in t.symbols_of(term) if name in self.machine_variables else ():
                if other in self.source_variables and other.width <= field.width:
                    free = indeterminate_bits(source.values[other])
                    if t.extract(term, 0, other.width) is other and free is not free.like(0):
                        held = t.extract(self.entry.machine.values[name], low, other.width)
                        source.values[other] = source.values[other] & ~free | held & free
        return replace(self.entry, source=source)

    def fresh(self, name: Term) -> Term:
        return t.symbol(name.value + self.tag, name.width)

    def flaw(self, invariant: Invariant) -> str | None:
        """What keeps `invariant` from having a meaning, if anything."""
        regions, cells = self.pair.regions, {cell.variable for cell in invariant.cells}
        terms = [*invariant.facts, *(term for _, term in invariant.definitions)]
        terms += [cell.address for cell in invariant.cells]
        names = set().union(*map(t.symbols_of, terms))
        if any(serial_of(name) > self.entry.serial for name in names):
            return "it speaks of values that do not exist yet"
        defined = {variable_of(field)[0] for field, _ in invariant.definitions}
        if not defined <= invariant.varying & set(self.variables) | cells:
            return "it defines a variable that does not vary"
        if any(fact.width != 1 for fact in invariant.facts):
            return "a fact of it is no condition"
        if len(cells) < len(invariant.cells) or not all(map(_is_cell_name, cells)):
            return "a cell of it has no name of its own"
        for cell in invariant.cells:
            is_fixed = self.is_fixed(invariant, cell.address)
            is_fixed = is_fixed and t.symbols_of(cell.address).isdisjoint(map(at_entry, cells))
            if cell.region not in invariant.equal or not is_fixed:
                return "a cell of it moves"
        for name in invariant.apart:
            region = regions[name]
            if not (region.source_only or region.kind == "frame" and not region.escapes):
                return "it lets memory differ that others can see"
        for name in invariant.equal:
            has_own = any(regions[other].source_only for other in regions.overlapping[name])
            # The shared view is the machine's, but for what only the source has.
            if has_own and view_of(name) in names or view_of(name, source=True) in names:
                return "it speaks of memory that the two sides do not share"
        return None

    def is_fixed(self, invariant: Invariant, term: Term) -> bool:
        """Whether a term of the invariant has one value in all iterations."""
        views = {view_of(r, s) for r in invariant.equal | invariant.apart for s in (False, True)}
        moving = {*invariant.varying, *views, self.counter, *(c.variable for c in invariant.cells)}
        return not t.symbols_of(term) & moving

    def _compared(self, invariant: Invariant) -> set[str]:
        """The regions that must agree, for the views in `equal` to be shared."""
        regions = self.pair.regions
        return {
            other
            for name in invariant.equal
            for other in regions.overlapping[name]
            if not regions[other].source_only
        }

    def memory_goals(self, invariant: Invariant, point: Point) -> Iterator[Agreement]:
        """(MemEq) at the head: with the source's cells written over them, both memories agree."""
        values = self.meaning(invariant, point)
        sides = [state.restarted() for state in (point.machine, point.source)]
        differences = dict(point.differences)
        for cell in invariant.cells:
            address, value = self._address(cell, values), values[cell.variable]
            differences.pop((cell.region, address, address.like(value.width // 8)), None)
            for state in sides:
                for name in self.pair.regions.overlapping[cell.region]:
                    state.views[name] = t.store(state.views[name], address, value)
        patched = replace(point, machine=sides[0], source=sides[1], differences=differences)
        return agreements(self.pair, patched, self._compared(invariant))

    def cell_goal(self, invariant: Invariant, cell: Cell) -> Term:
        """That a cell lies in its region, as far as the views of other regions rely on it."""
        region = self.pair.regions[cell.region]
        address = self._address(cell, self.meaning(invariant, self.entry))
        size = cell.variable.width // 8
        if region.address is not None and region.size is not None:
            return t.within(address, size, region.address, region.size)
        if region.name == g.OUTSIDE:
            locals_ = [
                other for other in self.pair.regions.values() if other.is_local and other.escapes
            ]
            return t.all_of(
                t.disjoint(address, size, other.address, other.size)
                if other.address and other.size
                else FALSE
                for other in locals_
            )
        return TRUE if region.name == ANYWHERE or region.kind == "restrict" else FALSE

    def stack_goal(self, point: Point) -> Term:
        """That no live array lies in stack that was given up: a head forgets what that was."""
        if (freed := point.machine.values.get(FREED, FALSE)) is FALSE:
            return TRUE
        floor = point.machine.values[machine_floor(self.pair.width)]
        return t.implies(freed, t.ule(floor, point.source.values[source_floor(self.pair.width)]))

    def unchanged(
        self, invariant: Invariant, head: Point, end: Point
    ) -> Iterator[tuple[Term, Term]]:
        """For each variable and view that is not said to vary, the goal that it did not."""
        before, after = self._current(head), self._current(end)
        for name in self.variables:
            if name not in invariant.varying and before[name] is not after[name]:
                yield name, t.eq(before[name], after[name])
        for region in self.pair.regions.keys() - invariant.equal - invariant.apart:
            for old, new in ((head.machine, end.machine), (head.source, end.source)):
                if old.views[region] is not new.views[region]:
                    yield view_of(region), FALSE

    def _since_entry(
        self, invariant: Invariant, name: str
    ) -> tuple[Term, frozenset[g.AccessType | None]]:
        """The source's view of a region on entry, and the types with which the loop writes there.

        Indeterminate bytes, which any local may hold, can change with no write.
        """
        regions, before = self.pair.regions, self.entry.source.views[name]
        overlapping = regions.overlapping[name]
        if is_indeterminate(before) or any(regions[other].is_local for other in overlapping):
            return before, frozenset([None])
        return before, frozenset(type for other, type in invariant.written if other in overlapping)

    def head(self, invariant: Invariant) -> Point:
        """Any state that meets the invariant.

        Give each new symbol the value of its variable, and each shared view the machine's
        contents: then every definition, being true, yields its variable's value.
        """
        entry, regions = self._settled(invariant), self.pair.regions
        machine, source = entry.machine.restarted(), entry.source.restarted()
        values = self.meaning(invariant, self.entry)
        changing = [
            *invariant.varying & set(self.variables),
            *(c.variable for c in invariant.cells),
        ]
        values |= {name: self.fresh(name) for name in (*changing, self.counter)}
        for variable in invariant.varying.intersection(self.source_variables):
            note_kind(values[variable], variable in self.pair.source.graph.pointers)
        for name in invariant.equal | invariant.apart:
            machine.views[name] = source.views[name] = self.fresh(view_of(name))
            if name in invariant.apart or regions[name].source_only:
                source.views[name] = self.fresh(view_of(name, source=True))
            values[view_of(name)] = machine.views[name]
            values[view_of(name, source=True)] = source.views[name]
        for field, term in invariant.definitions:
            variable, low = variable_of(field)
            whole, high = values[variable], low + field.width
            below = [t.extract(whole, 0, low)] if low else []
            above = [t.extract(whole, high, whole.width - high)] if high < whole.width else []
            values[variable] = t.concat(*above, t.substitute(term, values), *below)
        for state, names in ((machine, self.machine_variables), (source, self.source_variables)):
            state.values = {name: values[name] for name in names}
            if self.pair.volatile:
                state.values[WORLD] = self.fresh(WORLD)
        if FREED in machine.values and invariant.equal >= set(regions.overlapping[DYNAMIC]):
            machine.values[FREED] = FALSE
        compared = self._compared(invariant)
        differences = {k: guard for k, guard in entry.differences.items() if k[0] not in compared}
        more = []
        for cell in invariant.cells:
            address, value = self._address(cell, values), values[cell.variable]
            more.append(((cell.region, address, address.like(value.width // 8)), TRUE))
            for name in regions.overlapping[cell.region]:
                source.views[name] = t.store(source.views[name], address, value)
        for region in map(regions.__getitem__, invariant.apart):
            if region.address is not None and not region.source_only:
                more.append(
                    ((region.name, region.address, region.address.like(region.size or 0)), TRUE)
                )
        has_calls = any(
            isinstance(self.pair.machine.graph.blocks[label].exit, g.Call)
            for label in self.pair.machine.loops[entry.machine_at]
        )
        return replace(
            entry,
            machine=machine,
            source=source,
            facts=self._facts(invariant, values),
            differences=with_differences(differences, more),
            serial=entry.serial + 1,
            written={**entry.having_written(invariant.written), entry.serial + 1: frozenset()},
            # Earlier writes say nothing of types any more, since the loop may have written again.
            recent=()
            if has_calls
            else tuple(
                x if regions[x.region].kind == "global" and not x.writes else untyped(x)
                for x in entry.recent
            ),
            stalled=entry.stalled | {entry.machine_at},
            loops=(*entry.loops, (entry.machine_at, entry.source_at)),
            is_head=False,
        )

    def _facts(self, invariant: Invariant, values: dict[Term, Term]) -> Facts:
        """What is known at the head, where the invariant's symbols have these values."""
        facts, memories = self.entry.facts.fork(), dict(self.entry.facts.loop_memories)
        for name in invariant.equal | invariant.apart:
            memories[values[view_of(name, source=True)]] = self._since_entry(invariant, name)
        facts.loop_memories = memories
        for fact in (t.substitute(fact, values) for fact in invariant.facts):
            if fact.op == "eq" and any(arg.op == "load" for arg in fact.args):
                facts.assume(simplify(facts, fact))
                old, new = sorted(fact.args, key=_age)
                if new.op == "load" and new not in t.walk(old):
                    facts.held = {**facts.held, new: old}
            facts.assume(fact)
        return facts


def _age(term: Term) -> int:
    return max(map(serial_of, t.symbols_of(term)), default=0)
