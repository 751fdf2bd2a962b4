"""A source and a machine procedure, made ready for one placement of locals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce

from .. import terms as t
from ..graph import model as g
from ..graph.data import Data
from ..graph.flow import Flow
from ..graph.lifetimes import born_late
from ..graph.regions import ANYWHERE, DYNAMIC, FRAME, Region, Regions
from ..graph.rewrite import substitute_inputs, terms_read
from ..graph.signature import addressed_name, argument
from ..graph.simplify import simplify
from ..graph.symbolic import WORLD, State
from ..smt.facts import Facts
from ..smt.samples import note_kind
from ..source.footprints import Footprint
from ..terms import Term
from . import requirements as r
from .frame import WIDEST_ALIGNMENT, Frame
from .product import Placement
from .requirements import Rejection

NULL_PAGE = 4096  # no object lies within this distance of address 0
# The stack is assumed to have this much room beyond the fixed frame and the source's own requests.
SPARE_STACK = 1 << 20
FEW_OBJECTS = 8  # that are said to be apart from the start; others are once a question needs it
INITIAL_MEMORY = t.memory_symbol("memory")


def alive(local: str) -> Term:
    return t.symbol(f"ghost.alive.{local}", 1)


def source_floor(width: int) -> Term:
    """The ghost variable that holds the lowest address of a live dynamic local."""
    return t.symbol("ghost.source.floor", width)


@dataclass(frozen=True, eq=False)
class Problem:
    """Two simplified graphs whose addresses are linked."""

    source: g.Graph
    machine: g.Graph
    objects: Mapping[str, Data]
    homeless: frozenset[str] = frozenset()
    starts_program: bool = False  # objects hold their initial contents on entry
    local_alignment: int = 0
    never_null: frozenset[str] = frozenset()  # procedures that are sure to exist
    # Callees that write no memory, those that do not read any either, and those that cannot reach
    # a static whose address stays in the file.
    readers: frozenset[str] = frozenset()
    allocators: frozenset[str] = frozenset()
    leaves: frozenset[str] = frozenset()
    footprints: Mapping[str, Footprint] = field(default_factory=dict)  # of callees in the file
    titles: Mapping[Term, str] = field(default_factory=dict)

    @cached_property
    def bare_frame(self) -> Frame:
        """The frame as it is when no local has a place."""
        return Frame(self.machine, (), {})


def accesses(graph: g.Graph) -> Iterator[tuple[g.Access, Term]]:
    for block in graph.blocks.values():
        for statement in block.statements:
            if isinstance(statement, g.Load | g.Store | g.Copy | g.Fill):
                yield statement.access, statement.address
            if isinstance(statement, g.Copy):
                yield statement.origin_access, statement.origin


def _inputs(graph: g.Graph) -> set[Term]:
    items = (item for block in graph.blocks.values() for item in (*block.statements, block.exit))
    return set().union(*[t.symbols_of(term) for item in items for term in terms_read(item)])


class Pair:
    """Raises `Rejection` for a placement that is not well-formed."""

    def __init__(self, problem: Problem, placement: Placement) -> None:
        self.problem, self.placement = problem, placement
        self.locals = problem.source.locals
        self.width = problem.source.pointer_width
        areas = list(self._areas())
        is_bare = not areas and not placement.offers
        self.frame = (
            problem.bare_frame if is_bare else Frame(problem.machine, areas, placement.offers)
        )
        self._check_homes(areas)
        homes = {self.locals[name].address: home for name, home in placement.homes.items()}
        inputs = {**problem.machine.bindings, **{k: v for k, v in homes.items() if k is not None}}
        sharing = [name for area in areas if len(area.locals) > 1 for name in area.locals]
        source = reduce(born_late, sharing, problem.source)
        self.source = Flow(substitute_inputs(source, inputs) if inputs else source)
        self.machine = Flow(simplify(self.frame.lowered(), "m.u."))
        self.inputs = _inputs(self.source.graph) | _inputs(self.machine.graph)
        for flow in (self.source, self.machine):
            assert not flow.live[flow.graph.entry], flow.live[flow.graph.entry]
        self.objects = self._referenced()
        self.regions = Regions([*areas, *self._other_regions()])
        used = list(accesses(self.source.graph))
        self.volatile = {access.region for access, _ in used if access.volatile}
        self.indexed = {
            access.region
            for access, address in used
            if t.symbols_of(address) & self.source.variables or len(t.linear(address)[0]) > 1
        }
        self.bottom = (
            None if self.frame.bottom is None else self.frame.bottom[0] + self.frame.bottom[1]
        )

    @cached_property
    def shadowed(self) -> frozenset[str]:
        """Globals that a `restrict` pointer may change unseen, so that a needless write does harm.

        Those that a loop writes are left out: compilers move such stores past the loop.
        """
        written = [
            (label, statement.access.region)
            for label in self.source.edges
            for statement in self.source.graph.blocks[label].statements
            if isinstance(statement, g.Store | g.Copy | g.Fill)
        ]
        if not any(region in self.source.graph.restricted for _, region in written):
            return frozenset()
        escaping = frozenset(name for name, data in self.objects.items() if data.escapes)
        return escaping - {region for label, region in written if self.source.nest[label]}

    @cached_property
    def roaming_lines(self) -> frozenset[int]:
        """A hint: the lines on which the source's unknown pointers may all lead to its locals."""
        lines: dict[str, set[int]] = {ANYWHERE: set(), g.OUTSIDE: set()}
        for block in self.source.graph.blocks.values():
            for item in block.statements:
                if isinstance(item, g.Load | g.Store):
                    lines.get(self.region_of(item.access), set()).add(item.where.line)
        return frozenset(lines[ANYWHERE] - lines[g.OUTSIDE])

    def region_of(self, access: g.Access) -> str:
        """The region that a source access names."""
        name = self.regions.of_local.get(access.region or "", access.region)
        return name if name is not None and name in self.regions else ANYWHERE

    def _areas(self) -> Iterator[Region]:
        """Homes that overlap, as they may when lifetimes do not, make one region."""
        spans = [
            (home, self.locals[name].size or 0, name) for name, home in self.placement.homes.items()
        ]
        spans += [(address, size, "") for address, size in self.placement.scratch]
        groups: list[tuple[Term, int, int, list[str]]] = []
        places = [(*t.split_offset(address), max(size, 1), name) for address, size, name in spans]
        for base, start, size, name in sorted(places, key=lambda place: (place[0].id, *place[1:])):
            if groups and groups[-1][0] is base and start < groups[-1][2]:
                _, low, high, names = groups.pop()
                groups.append((base, low, max(high, start + size), [*names, name]))
            else:
                groups.append((base, start, start + size, [name]))
        for index, (base, low, high, names) in enumerate(groups):
            members = tuple(filter(None, names))
            escapes = any(self.locals[name].escapes for name in members)
            yield Region(f"{FRAME} {index}>", "frame", base + low, high - low, escapes, members)

    def _check_homes(self, areas: list[Region]) -> None:
        frame = self.frame
        needed = sum((local.size or 0) + local.align for local in self.locals.values())
        if frame.depth > 2 * needed + SPARE_STACK:  # Or "enough stack" would excuse any frame.
            raise Rejection(r.WELL_FORMEDNESS, "the frame is far larger than needed", g.NOWHERE)
        ends = {place for shape in frame.shapes.values() for place in shape.left}
        for area in areas:
            assert area.address is not None
            base, offset = t.split_offset(area.address)
            # Below the place where a level is left, an address may be that of another local.
            limits = [end for level, end in ends if level is base and area.escapes]
            lowest = max([-frame.depth - frame.stack.red_zone - 16, *limits])
            end = offset + (area.size or 0)
            if base not in frame.tops or offset < lowest or end > frame.tops[base]:
                where = self.locals[area.locals[0]].where if area.locals else g.NOWHERE
                raise Rejection(r.WELL_FORMEDNESS, "a local's home is outside the frame", where)
        for name, home in self.placement.homes.items():
            local = self.locals[name]
            if local.size is None:
                raise Rejection(r.WELL_FORMEDNESS, f"{local.title} has no fixed size", local.where)
            for requirement, align in self.alignments(local):
                if t.eq(home & (align - 1), 0) is not t.TRUE:
                    what = f"{local.title or name} is not aligned to {align} bytes"
                    raise Rejection(requirement, what, local.where)

    def alignments(self, local: g.Local) -> list[tuple[str, int]]:
        """The alignments that a local's home must have, each under its requirement."""
        found = [(r.WELL_FORMEDNESS, local.align)] if local.escapes else []
        return found + [(r.ALIGNMENT, self.problem.local_alignment)] * bool(
            self.problem.local_alignment
        )

    def _referenced(self) -> dict[str, Data]:
        """The objects that either side names, or that their initial contents lead to."""
        found: dict[str, Data] = {}
        named = {access.region for access, _ in accesses(self.source.graph)}
        while fresh := {
            name: data
            for name, data in self.problem.objects.items()
            if name not in found and (name in named or t.symbols_of(data.address) & self.inputs)
        }:
            found |= fresh
            for data in fresh.values():
                self.inputs.update(*[t.symbols_of(value) for _, value in data.relocations])
        return found

    def _other_regions(self) -> Iterator[Region]:
        yield Region(ANYWHERE, "unknown", escapes=True)
        if any(local.escapes for local in self.locals.values()):
            yield Region(g.OUTSIDE, "unknown", escapes=True)
        for name, data in self.objects.items():
            yield Region(
                name,
                "global" if data.writable else "constant",
                data.address,
                data.size,
                data.escapes,
                source_only=name in self.problem.homeless,
            )
        for name in self.problem.source.restricted:
            yield Region(name, "restrict")
        offered = {offer.local for offer in self.placement.offers.values()}
        dynamic = tuple(
            n for n, local in self.locals.items() if n in offered and local.size is None
        )
        if self.frame.bottom is not None:
            escapes = any(self.locals[name].escapes for name in dynamic)
            yield Region(DYNAMIC, "dynamic", escapes=escapes, locals=dynamic)
        for name, local in self.locals.items():
            if name not in self.placement.homes and name not in dynamic:
                yield Region(
                    name, "virtual", local.address, local.size, local.escapes, (name,), True
                )

    def initial_states(self) -> tuple[State, State]:
        """The machine's and the source's."""
        views = dict.fromkeys(self.regions, INITIAL_MEMORY)
        for name, data in self.objects.items():
            if data.contents is not None and (self.problem.starts_program or not data.writable):
                contents = t.table(data.contents)
                for offset, value in data.relocations:
                    contents = t.store(contents, data.address.like(offset), value)
                views[name] = t.moved(contents, data.address)
        shared = {WORLD: t.const(0, WORLD.width)} if self.volatile else {}
        ghosts = {
            alive(name): t.FALSE for name, local in self.locals.items() if local.size is not None
        }
        if self.bottom is not None:
            ghosts[source_floor(self.width)] = self.bottom
        return State(dict(shared), dict(views)), State(shared | ghosts, views)

    def assume_layout(self, facts: Facts) -> None:
        """Objects and the stack avoid address 0, do not wrap around, and are disjoint."""
        for index, value in enumerate(self.source.graph.signature.parameters):
            note_kind(argument(index, value.width), value.kind == "pointer")
        spans: dict[Term, tuple[int, int, bool]] = {}  # by base: start, end, whether writable
        for region in self.regions.values():
            data = self.objects.get(region.name)
            may_be_null = data is not None and data.weak and data.contents is None
            if region.address is not None and region.kind != "frame" and not may_be_null:
                base, start = t.split_offset(region.address)
                end, writable = start + (region.size or 0), region.kind != "constant"
                low, high, any_writable = spans.get(base, (start, end, writable))
                spans[base] = min(low, start), max(high, end), writable or any_writable
        stack, top = self.frame.entry[0], self.frame.tops[self.frame.entry[0]]
        spans[stack] = -2 * (self.frame.depth + WIDEST_ALIGNMENT) - SPARE_STACK, top, True
        for name in self.inputs:
            if addressed_name(name) in self.problem.never_null:
                spans.setdefault(name, (0, 0, False))
        for base, (start, end, _) in spans.items():
            room = t.mask(self.width) - 2 * NULL_PAGE - (end - start)
            if room <= 0:
                raise Rejection(r.WELL_FORMEDNESS, f"{base} does not fit in memory", g.NOWHERE)
            facts.assume(t.ule(base + (start - NULL_PAGE), room), side=True)
        facts.objects = {base: span for base, span in spans.items() if span[1] > span[0]}
        facts.keep_apart(list(facts.objects)[:FEW_OBJECTS])
