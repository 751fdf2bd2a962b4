"""What a run means on each side: the source assumes that it is defined, and the machine has to
show that it is safe.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from .. import terms as t
from ..graph import model as g
from ..graph.aliasing import may_alias
from ..graph.regions import ANYWHERE, DYNAMIC, Region
from ..graph.symbolic import Duty, Note, Renewal, Run, Site, State, Stop, Touch
from ..smt.facts import Facts
from ..smt.resolving import Resolver
from ..smt.samples import note_kind
from ..terms import FALSE, TRUE, Term
from . import requirements as r
from .branches import Way
from .frame import LEAST_STACK, block_of, machine_floor
from .indeterminate import INDETERMINATE
from .pair import NULL_PAGE, SPARE_STACK, Pair, alive, source_floor
from .product import Summary
from .separation import (
    Bound,
    assume_apart,
    bound_of,
    from_before_loops,
    separate,
    separate_writes,
    size_of,
    span_of,
)

DEEPEST_LOOK = 1  # open branches, past which a run that only looks ahead leaves all branches open
RECENT_BOUNDS = 4  # how many checks back an access looks for those of its indices
RECENT_WRITES = 40  # how far back a load looks for writes of another type


def _alternatives(pair: Pair, address: Term, depth: int = 3) -> Iterator[tuple[Term, Term]]:
    """Split an address that chooses between objects into (condition, address) cases."""
    for atom, factor in t.linear(address)[0] if depth else ():
        if atom.op == "ite" and factor == 1:
            parts = [address, *t.walk(*atom.args[1:])]
            if any(pair.regions.near(part) for part in parts if part.width == atom.width):
                condition, rest = atom.args[0], address - atom
                for case, arm in ((condition, atom.args[1]), (~condition, atom.args[2])):
                    for inner, found in _alternatives(pair, rest + arm, depth - 1):
                        yield case & inner, found
                return
    yield TRUE, address


@dataclass
class MachineRun(Run):
    pair: Pair = field(kw_only=True)
    hints: Callable[[Site], tuple[str, bool] | None] = field(kw_only=True)

    used: dict[Site, tuple[str, bool] | None] = field(kw_only=True, default_factory=dict)

    def __post_init__(self) -> None:
        self.floor = None if self.pair.bottom is None else machine_floor(self.pair.width)

    def check(self, state: State, condition: Term, check: g.Check) -> None:
        self.note(
            state, Duty(r.SAFETY, t.implies(state.guard, condition), check.reason, check.where)
        )

    def unknown(self, width: int) -> Term:
        return self.fresh("garbage", width)

    def locate(self, state: State, touch: Touch) -> list[Touch]:
        """Any region will do here, because (MAC) later proves that the access lies in it."""
        self.used[touch.site] = self.hints(touch.site)
        region, volatile = self.used[touch.site] or (None, False)
        touch = replace(touch, access=replace(touch.access, volatile=True)) if volatile else touch
        if touch.access.region is not None:
            return [replace(touch, region=touch.access.region)]
        cases = list(_alternatives(self.pair, touch.address))
        if len({self._guess(address, touch, region, True) for _, address in cases}) == 1:
            cases = [(TRUE, touch.address)]
        return [
            replace(
                touch,
                guard=condition,
                address=address,
                region=self._guess(address, touch, region, len(cases) > 1),
            )
            for condition, address in cases
        ]

    def _guess(self, address: Term, touch: Touch, hint: str | None, is_case: bool) -> str:
        regions, size = self.regions, touch.size
        if size.is_const and (region := regions.holding(address, size.value)) is not None:
            return region.name
        near = [region for region in regions.near(address) if not region.source_only]
        if (
            hint is not None
            and hint in regions
            and not (is_case and (near or regions[hint].address is not None))
        ):
            return hint
        offset = t.split_offset(address)[1]

        def gap(region: Region) -> int:
            assert region.address is not None
            start = t.split_offset(region.address)[1]
            return max(start - offset, offset - start - (region.size or 1) + 1, 0)

        # Unplaced stack is never near the frame by a constant: it is the caller's, or dynamic.
        near = [
            n for n in near if n.kind != "frame" or t.distance(address, n.address or size) is None
        ]
        if near:
            return min(near, key=gap).name
        atoms = dict(t.linear(address)[0])
        stack = self.pair.frame.entry[0]
        if DYNAMIC in regions and stack in atoms and t.distance(address, stack) is None:
            return DYNAMIC
        for name, pointer in self.pair.source.graph.restricted.items():
            if atoms.get(pointer) == 1:
                return name
        is_outside = g.OUTSIDE in regions and touch.where.line not in self.pair.roaming_lines
        return g.OUTSIDE if is_outside else ANYWHERE

    def special(self, state: State, statement: g.Statement, operands: list[Term]) -> bool:
        assert isinstance(statement, g.Clobber), statement
        address, length = operands
        if not (length.is_const and not length.value):
            garbage = self.fresh("garbage", 0)
            for name in self.regions.overlapping[statement.region]:
                state.views[name] = t.copy(state.views[name], address, length, garbage, address)
            if statement.region != DYNAMIC:
                state.views[statement.region] = garbage
            self.note(state, Renewal(state.guard, statement.region, address, length))
        return True


@dataclass
class SourceRun(Run):
    """`machine` holds the machine's states before and after its part of the edge. The source's
    free choices may depend on them, since the machine does not depend on the source.
    """

    pair: Pair = field(kw_only=True)
    machine: tuple[State, State] | None = field(kw_only=True)  # None when only looking ahead
    earlier: Sequence[Touch] = field(kw_only=True, default=())
    summaries: Mapping[str, Summary] = field(kw_only=True, default_factory=dict)
    summarize: Callable[[str, Summary, SourceRun, State], State] = field(kw_only=True)
    # What each allocation must meet, and what was known before it. What the source assumes later
    # rests on the local being well placed, so it may not help to show that.
    owed: list[tuple[Facts, Duty]] = field(kw_only=True, default_factory=list)
    way: Way | None = field(kw_only=True, default=None)
    is_scalar: bool = field(kw_only=True, default=False)  # the machine keeps in step with it
    _bounds: list[tuple[Term, Bound]] = field(kw_only=True, default_factory=list)  # with guards

    def __post_init__(self) -> None:
        self.floor = None if self.pair.bottom is None else source_floor(self.pair.width)

    def assume(self, state: State, condition: Term) -> None:
        for part in t.conjuncts(condition):
            self.facts.assume(t.implies(state.guard, part), side=part is not FALSE)

    def check(self, state: State, condition: Term, check: g.Check) -> None:
        self.assume(state, condition)
        if (bound := bound_of(condition)) is not None:
            self._bounds.append((state.guard, bound))

    def decide(self, guard: Term, condition: Term) -> Term:
        if self.way is not None:
            return self.way.decide(guard, condition)
        if len(t.conjuncts(guard)) > DEEPEST_LOOK and self.effort != "full":
            return self.facts.known.get(condition, condition)
        return super().decide(guard, condition)

    def unknown(self, width: int) -> Term:
        return self.fresh(INDETERMINATE, width)

    def defined(self, stops: list[Stop]) -> list[Stop]:
        """Those stops of a run at which the source is not undefined. The rest are assumed away."""
        kept = []
        for stop in stops:
            exit = self.flow.graph.blocks[stop.label].exit
            if stop.kind == "fault" or stop.kind == "exit" and isinstance(exit, g.Unreachable):
                self.assume(stop.state, FALSE)
            else:
                kept.append(stop)
        return kept

    def entered(self, state: State, label: str, turn: int) -> State | None:
        if label not in self.summaries:
            return state
        if not turn:
            return self.summarize(label, self.summaries[label], self, state)
        # With no last iteration, the summary stands for all, so going round again adds nothing.
        # But a path that came in at the side has met no summary.
        is_covered = self.summaries[label].last is None and not self.flow.has_side_entry(label)
        return None if is_covered else state

    def locate(self, state: State, touch: Touch) -> list[Touch]:
        region = self.regions[self.pair.region_of(touch.access)]
        options = [(TRUE, touch.address)]
        if region.kind == "unknown":
            options = list(_alternatives(self.pair, touch.address))
        cases = []
        for condition, address in options:
            case = replace(touch, guard=condition, address=address, region=region.name)
            if touch.size.is_const:
                recent = reversed(self._bounds[-RECENT_BOUNDS:])
                bounds = [bound for guard, bound in recent if guard is state.guard]
                case = replace(case, span=span_of(address, touch.size.value, bounds))
            valid = self._valid(case, region)
            if not touch.size.is_const:
                condition = condition & t.ne(touch.size, 0)
            for part in t.conjuncts(valid):
                self.assume(state, t.implies(condition, part))
            if region.kind == "unknown":
                case = replace(case, region=self._narrowed(state.guard & condition, case))
            self._respect_declared_types(state, case)
            cases.append(case)
        return cases

    def _respect_declared_types(self, state: State, touch: Touch) -> None:
        """A declared object keeps its type and size, so no access that fits neither overlaps it."""
        is_byte = touch.size is touch.size.like(1) and self.regions[touch.region].kind == "unknown"
        if is_byte or len(self.regions.overlapping[touch.region]) == 1:
            return
        touch = replace(touch, guard=state.guard & touch.guard)
        for other in (*self.earlier[-RECENT_WRITES:], *self.notes_of(state, RECENT_WRITES)):
            if isinstance(other, Touch) and (
                self._misses_declared(touch, other) or self._misses_declared(other, touch)
            ):
                assume_apart(self.facts, touch, other)

    def _misses_declared(self, named: Touch, other: Touch) -> bool:
        region, type = self.regions[named.region], other.access.type
        if region.kind != "global" or self.regions[other.region].kind != "unknown":
            return False
        data = self.pair.objects[region.name]
        if data.contents is not None and not data.weak and region.size and other.size.is_const:
            if other.size.value > region.size:  # An access lies in one object.
                return region.escapes
        if not region.escapes or type is None:
            return False
        return data.is_flat and bool(type.path) or not may_alias(named.access.type, type)

    def _narrowed(self, guard: Term, touch: Touch) -> str:
        """The object that an access of unknown provenance provably lies in, if there is one."""
        for region in self.regions.near(touch.address):
            if region.address is not None and region.size is not None:
                inside = t.within(touch.address, touch.size, region.address, region.size)
                if (
                    inside is TRUE
                    or inside is not FALSE
                    and self.facts.follows(t.implies(guard, inside))
                ):
                    return region.name
        return touch.region

    def _valid(self, touch: Touch, region: Region) -> Term:
        """What a defined access implies about its address."""
        address, size, low_bits = touch.address, touch.size, touch.access.align - 1
        if region.address is not None:
            # Relative to the object, whose own alignment is not the program's doing.
            aligned = t.eq((address - region.address) & low_bits, 0)
            local = self.pair.locals.get(touch.access.region or "")
            if local is not None and region.kind == "frame":
                home = self.pair.placement.homes[local.name]
                return t.within(address, size, home, local.size or 0) & t.eq(
                    (address - home) & low_bits, 0
                )
            if region.size is not None:
                return t.within(address, size, region.address, region.size) & aligned
            return aligned
        if region.name == DYNAMIC:
            assert touch.floor is not None and self.pair.bottom is not None
            return t.within(address, size, touch.floor, self.pair.bottom - touch.floor)
        mapped = t.within(address, size, address.like(NULL_PAGE), -2 * NULL_PAGE)
        for name in sorted(touch.access.avoids & self.pair.placement.homes.keys()):
            home, extent = self.pair.placement.homes[name], self.pair.locals[name].size or 1
            if self.regions[self.regions.of_local[name]].locals == (name,):
                mapped &= t.disjoint(address, size_of(touch), home, extent)
        return mapped if region.kind == "virtual" else mapped & t.eq(address & low_bits, 0)

    def note(self, state: State, note: Note) -> None:
        if isinstance(note, Touch) and note.writes:
            latest = (x for x in self.notes_of(state, RECENT_WRITES) if isinstance(x, Touch))
            separate_writes(self.facts, note, [x for x in latest if x.writes])
        if isinstance(note, Touch) and self.is_scalar and len(t.linear(note.address)[0]) > 1:
            if note.address not in self.facts.places:
                self.facts.places = (*self.facts.places[-RECENT_WRITES:], note.address)
        super().note(state, note)

    def read(self, state: State, touch: Touch) -> Term:
        value = super().read(state, touch)
        if value.op not in ("load", "ite", "concat"):
            return value
        if state.views[touch.region].args:
            overlapping = self.regions.overlapping[touch.region]
            latest = self.notes_of(state, 4 * RECENT_WRITES)
            writes = unbroken(self.earlier if len(latest) < 4 * RECENT_WRITES else (), latest)
            writes = [note for note in writes if note.writes and note.region in overlapping]
            separate(self.facts, touch, writes[-RECENT_WRITES:])
        value = Resolver(self.facts, is_patient=self.machine is not None).under(touch.guard, value)
        if touch.access.type is not None and self.facts.loop_memories:
            older = from_before_loops(self.facts, value, touch.access.type, touch.guard)
            # Under a guard, the machine's load is not spelt anew; then neither is this one.
            is_shared = touch.guard is not TRUE and self.way is not None and self.way.tests(value)
            value = value if is_shared else older
        if value.op == "load" and touch.access.type is not None:
            note_kind(value, touch.access.type.is_pointer)
        return value

    def special(self, state: State, statement: g.Statement, operands: list[Term]) -> bool:
        if isinstance(statement, g.Release):
            state.values[alive(statement.local)] = FALSE
        elif isinstance(statement, g.SaveStack):
            floor = statement.target.like(0) if self.floor is None else state.values[self.floor]
            state.values[statement.target] = floor
        elif isinstance(statement, g.RestoreStack):
            if self.floor is not None:
                state.values[self.floor] = operands[0]
        elif isinstance(statement, g.Allocate) and statement.target is None:
            return self._allocate_fixed(state, statement)
        else:
            assert isinstance(statement, g.Allocate), statement
            return self._allocate_dynamic(state, statement, operands[0])
        return True

    def _duty(
        self, state: State, requirement: str, condition: Term, what: str, where: g.Where
    ) -> None:
        if (goal := t.implies(state.guard, condition)) is not TRUE:
            self.owed.append((self.facts.fork(), Duty(requirement, goal, what, where)))

    def _allocate_fixed(self, state: State, statement: g.Allocate) -> bool:
        pair, name = self.pair, statement.local
        region, local = self.regions[self.regions.of_local[name]], pair.locals[name]
        others = [other for other in region.locals if other != name]
        for other in others:
            homes = pair.placement.homes
            apart = t.disjoint(
                homes[name], local.size or 0, homes[other], pair.locals[other].size or 0
            )
            what = f"{local.title} overlaps {pair.locals[other].title}"
            apart |= ~state.values[alive(other)]
            if self.machine is None and not self.facts.follows(t.implies(state.guard, apart)):
                return False  # Nobody checks the duties of a run that only looks ahead.
            self._duty(state, r.WELL_FORMEDNESS, apart, what, local.where)
        state.values[alive(name)] = TRUE
        # The contents are ours to choose. What the machine holds there makes indexed loads agree.
        if region.source_only or self.machine is None or name not in pair.indexed:
            contents = self.unknown(0)
        else:
            contents = self.machine[0].views[region.name]
        if all(state.values[alive(other)] is FALSE for other in others):
            state.views[region.name] = contents
            self.note(state, Renewal(state.guard, region.name))
        else:
            home = pair.placement.homes[name]
            size = home.like(local.size or 0)
            state.views[region.name] = t.copy(state.views[region.name], home, size, contents, home)
        return True

    def _allocate_dynamic(self, state: State, statement: g.Allocate, size: Term) -> bool:
        local, target = self.pair.locals[statement.local], statement.target
        assert target is not None
        if self.machine is None:
            return False
        if self.regions.of_local[local.name] != DYNAMIC:
            block = state.values[target] = self.fresh("virtual", size.width) * max(local.align, 16)
            self.assume(state, t.within(block, size, block.like(NULL_PAGE), -2 * NULL_PAGE))
            return True
        assert self.floor is not None
        floor, after = state.values[self.floor], self.machine[1]
        block = after.values.get(block_of(local.name, size.width)) or self.fresh(
            "block", size.width
        )
        # There is enough stack for what the source asks, and no more is promised than that.
        self.facts.assume(t.implies(state.guard, t.ule(size, floor)))
        self.facts.assume(
            t.implies(state.guard, t.ule(size.like(SPARE_STACK + LEAST_STACK), floor - size))
        )
        fits = t.ule(block, floor) & t.ule(size, floor - block)
        fits &= t.ule(floor - block - size, SPARE_STACK)
        what = f"the block of {local.title or 'alloca'} does not fit below the live ones"
        self._duty(state, r.WELL_FORMEDNESS, fits, what, statement.where)
        for requirement, align in self.pair.alignments(local):
            what = f"{local.title or 'alloca'} is not aligned to {align} bytes"
            self._duty(state, requirement, t.eq(block & (align - 1), 0), what, statement.where)
        state.values[target] = state.values[self.floor] = block
        if after.views[DYNAMIC] is not state.views[DYNAMIC]:
            # The new contents are ours to choose: take over any garbage that the machine found.
            for write in t.walk(after.views[DYNAMIC]):
                if (
                    write.op == "copy"
                    and write.args[3].op == "symbol"
                    and write.args[1] is write.args[4]
                ):
                    if write.args[3].value.startswith("garbage"):
                        for name in self.regions.overlapping[DYNAMIC]:
                            state.views[name] = t.copy(
                                state.views[name], block, size, after.views[DYNAMIC], block
                            )
                        break
        return True


def untyped(touch: Touch) -> Touch:
    return replace(touch, access=replace(touch.access, type=None))


def writes_of(notes: Sequence[Note]) -> Iterator[tuple[str, g.AccessType | None]]:
    for note in notes:
        if isinstance(note, Touch) and note.writes:
            yield note.region, note.access.type
        elif isinstance(note, Renewal) and note.address is not None:
            yield note.region, None


def unbroken(earlier: Sequence[Touch], notes: Sequence[Note]) -> list[Touch]:
    """All these accesses, without the types that writes at unknown places may have replaced."""
    touches = list(earlier)
    for note in notes:
        if isinstance(note, Touch):
            touches.append(note)
        elif isinstance(note, Renewal) and note.address is not None:
            touches = list(map(untyped, touches))
    return touches
