"""Lay out the machine's stack: slots become variables, and the homes of locals stay memory.

A *slot* is a part of the frame that the code addresses at a known distance from a base, outside
every home. It may become a variable because (MAC) shows that no other access reaches it.

The stack has up to three *levels*, each with its own base: the entry's, the one after the stack
pointer is realigned, and the dynamic one, whose base is the ghost variable `FLOOR`. Each level lies
below the point at which the one before it was left. Dynamic locals lie between `FLOOR` and the
last fixed level; the slots of the dynamic level lie below `FLOOR`, and die when it moves.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import pairwise

from .. import terms as t
from ..errors import Unsupported
from ..graph import model as g
from ..graph.flow import Flow
from ..graph.regions import DYNAMIC, Region
from ..graph.rewrite import assigned, map_terms, terms_read
from ..graph.symbolic import Site
from ..terms import FALSE, Term

# The most that realigning the stack pointer may take.
WIDEST_ALIGNMENT = 1 << 16
LONGEST_SLOT = 1024  # bytes; longer copies and fills need a home

LEAST_STACK = 1 << 16  # no allocation may take the stack below this address
# Whether dynamic stack was given up since its contents were last unknown.
FREED = t.symbol("ghost.freed", 1)

Place = tuple[Term, int]  # a base, and an offset from it


def machine_floor(width: int) -> Term:
    return t.symbol("ghost.machine.floor", width)


def block_of(local: str, width: int) -> Term:
    """The ghost variable in which the machine offers the next block of a dynamic local."""
    return t.symbol(f"ghost.block.{local}", width)


@dataclass(frozen=True)
class Offer:
    """A move of the stack pointer makes room for a local, `offset` bytes up and then aligned."""

    local: str
    offset: int
    align: int


# In place of an offer: a move by a computed amount gives up all dynamic stack. This is checked.
RELEASE = Offer("", 0, 1)


@dataclass
class Shape:
    """What is known about the stack at one point."""

    pointer: Place
    left: tuple[Place, ...] = ()  # where each earlier level was left
    known: dict[Term | Place, Place] = field(default_factory=dict)  # variables and word slots
    used: frozenset[str] = frozenset()  # homes that have been on the stack

    def copy(self) -> Shape:
        return replace(self, known=dict(self.known))


@dataclass(frozen=True)
class Use:
    """A fixed frame address in the code, for the search to place locals by."""

    place: Place
    kind: str  # "load", "store", or "pointer" for any other use
    size: int = 0
    site: Site = ("", 0)


class Frame:
    """The analysis of one simplified machine graph, for given homes and offers."""

    def __init__(
        self, graph: g.Graph, areas: Sequence[Region], offers: Mapping[Site, Offer]
    ) -> None:
        assert graph.stack is not None
        self.graph, self.stack, self.offers = graph, graph.stack, offers
        self.flow = Flow(graph)
        self.width = graph.pointer_width
        self.floor = machine_floor(self.width)
        self.entry = t.split_offset(self.stack.entry)
        self.areas = [(t.split_offset(a.address), a.size or 0, a.name) for a in areas if a.address]
        self.tops: dict[Term, int] = {self.entry[0]: self.entry[1] + self.stack.owned}
        self.bottom: Place | None = None  # where the dynamic level starts
        self.depth = 0
        self.shapes: dict[str, Shape] = {}
        self.rebased: set[str] = set()  # blocks whose predecessors disagree on the stack pointer
        self.uses: list[Use] = []
        self.moves: list[tuple[Site, g.MoveStack, int | None]] = []  # with the step, if constant
        self.arguments: dict[tuple[str, int, int], Place] = {}  # by block, form and position
        self.cuts: dict[Term, set[int]] = {}
        self.pieces: dict[Term, list[tuple[int, int]]] = {}
        self._solve()

    def _solve(self) -> None:
        start = Shape(self.entry, known={self.stack.pointer: self.entry})
        self.shapes = {self.graph.entry: start}
        pending, after, visits = {self.graph.entry}, dict[str, Shape](), 0
        while pending:
            label = min(pending, key=self.flow.order.__getitem__)
            pending.remove(label)
            if (visits := visits + 1) > 40 * len(self.flow.edges):
                raise Unsupported(f"the stack of {self.graph.name} has no fixed shape")
            if arriving := [
                after[other] for other in self.flow.predecessors[label] if other in after
            ]:
                self.shapes[label] = reduce(partial(self._join, label), arriving, arriving[0])
            shape = _Pass(self, label).shape
            if after.get(label) != shape:
                after[label] = shape
                pending.update(self.flow.edges[label])
        self.cuts, self.uses, self.moves, self.arguments = {}, [], [], {}
        for label in self.flow.edges:
            _Pass(self, label, record=True)
        self.pieces = {base: list(pairwise(sorted(cuts))) for base, cuts in self.cuts.items()}

    def _join(self, label: str, first: Shape, second: Shape) -> Shape:
        known = {key: place for key, place in first.known.items() if second.known.get(key) == place}
        used = first.used | second.used
        if label not in self.rebased and (first.pointer, first.left) == (
            second.pointer,
            second.left,
        ):
            return Shape(first.pointer, first.left, known, used)
        self.rebased.add(label)
        left = [self.leaving(shape) for shape in (first, second)]
        if left[0][:-1] != left[1][:-1] or left[0][-1][0] is not left[1][-1][0]:
            raise Unsupported(f"paths meet with differently aligned stacks in {self.graph.name}")
        shape = Shape((self.floor, 0), max(left, key=lambda places: places[-1][1]), known, used)
        self.forget_dynamic(shape)
        return shape

    def leaving(self, shape: Shape) -> tuple[Place, ...]:
        """The levels that are left behind once the stack is dynamic."""
        left = shape.left if shape.pointer[0] is self.floor else (*shape.left, shape.pointer)
        if self.bottom is not None and self.bottom[0] is not left[-1][0]:
            raise Unsupported(f"dynamic stack under two alignments in {self.graph.name}")
        self.bottom = max(self.bottom or left[-1], left[-1], key=lambda place: place[1])
        return left

    def forget_dynamic(self, shape: Shape) -> None:
        for key, place in list(shape.known.items()):
            if place[0] is self.floor or isinstance(key, tuple) and key[0] is self.floor:
                del shape.known[key]
        shape.known[self.stack.pointer] = (self.floor, 0)

    def lowest(self, shape: Shape, base: Term, red_zone: bool = True) -> int | None:
        """The least offset from `base` that is on the stack, if any is."""
        if base is shape.pointer[0]:
            return shape.pointer[1] - self.stack.red_zone * red_zone
        if shape.pointer[0] is self.floor and self.bottom and base is self.bottom[0]:
            return self.bottom[1]
        return dict(shape.left).get(base)

    def exposed(self, shape: Shape, red_zone: bool = True) -> frozenset[str]:
        return frozenset(
            name
            for (base, offset), _, name in self.areas
            if (lowest := self.lowest(shape, base, red_zone)) is None or offset < lowest
        )

    def slot(self, base: Term, start: int, end: int) -> Term:
        level = {self.floor: "dynamic", self.entry[0]: "entry"}.get(base)
        level = level or f"aligned{list(self.tops).index(base)}"
        offset = start - self.entry[1] * (base is self.entry[0])
        return t.symbol(f"m.slot.{level}{offset:+}", 8 * (end - start))

    def lowered(self) -> g.Graph:
        """The graph with variables for its slots, and with its duties to the stack as checks."""
        blocks = {}
        for label in self.flow.edges:
            done = _Pass(self, label, emit=True)
            exit, statements = done.exit, tuple(done.statements)
            if isinstance(exit, g.Branch):
                edges = {to: f"{label}>{to}" for to in g.successors(exit) if to in self.rebased}
                for target, name in edges.items():
                    blocks[name] = g.Block(tuple(done.rebasing()), g.jump(target))
                exit = g.redirected(exit, edges)
            elif self.rebased.intersection(g.successors(exit)):
                raise Unsupported(f"a call returns to a different stack at {exit.where}")
            blocks[label] = g.Block(statements, exit)
        slots = [
            self.slot(base, *piece) for base, pieces in self.pieces.items() for piece in pieces
        ]
        start: list[g.Statement] = list(map(g.Havoc, slots))
        start.append(g.assign(self.stack.pointer, self.stack.entry))
        offers = [offer for offer in self.offers.values() if offer != RELEASE]
        blocks_offered = {block_of(offer.local, self.width) for offer in offers}
        start += [g.assign(name, name.like(0)) for name in blocks_offered]
        if self.bottom is not None:
            start.append(g.Assign((self.floor, FREED), (self.bottom[0] + self.bottom[1], FALSE)))
        first = blocks[self.graph.entry]
        blocks[self.graph.entry] = g.Block((*start, *first.statements), first.exit)
        titles = {slot: f"[{slot.value.removeprefix('m.slot.')}]" for slot in slots}
        return replace(self.graph, blocks=blocks, titles={**self.graph.titles, **titles})


class _Pass:
    """One pass through one block, which follows the shape and may record or emit."""

    def __init__(self, frame: Frame, label: str, record: bool = False, emit: bool = False) -> None:
        self.frame, self.label, self.record, self.emit = frame, label, record, emit
        self.shape = frame.shapes[label].copy()
        self.statements: list[g.Statement] = []
        # A computed stack pointer in this block's terms, and the place that it is.
        self.moved_to: tuple[Term, Place] | None = None
        self.site: Site = (label, 0)
        block = frame.graph.blocks[label]
        for index, statement in enumerate(block.statements):
            self.site = (label, index)
            self._step(statement)
        self.exit = self._leave(block.exit)

    def place(self, term: Term) -> Place | None:
        """The stack address that `term` is, if it is a known one."""
        frame, known = self.frame, self.shape.known
        if term.width != frame.width or term.is_const:
            return None
        base, offset = t.split_offset(self._resolved(term))
        if base in frame.tops:
            return base, offset
        if self.moved_to is not None and (gap := t.distance(term, self.moved_to[0])) is not None:
            return self.moved_to[1][0], self.moved_to[1][1] + gap
        base, offset = t.split_offset(term)
        return (frame.floor, known[base][1] + offset) if base in known else None

    def _resolved(self, term: Term) -> Term:
        known, floor = self.shape.known, self.frame.floor
        places = {name: known[name] for name in t.symbols_of(term) if name in known}
        values = {name: at[0] + at[1] for name, at in places.items() if at[0] is not floor}
        return t.substitute(term, values) if values else term

    def _fixed(self, term: Term) -> Term:
        """`term` with the fixed stack addresses that it mentions spelt out."""
        return self._resolved(term) if self.emit else term

    def _note_pointers(self, term: Term) -> None:
        if not self.record:
            return
        term = self._resolved(term)
        pending = [term] if self.frame.entry[0] in t.symbols_of(term) else []
        while pending:
            part = pending.pop()
            pairs, constant = t.linear(part)
            for atom, factor in pairs:
                if (base := atom * factor) in self.frame.tops:
                    place = (base, t.signed(constant, part.width))
                    self.frame.uses.append(Use(place, "pointer", len(pairs) - 1, self.site))
                elif atom.op in ("ite", "concat"):
                    pending += [arg + constant for arg in atom.args if arg.width == part.width]
                    pending += [arg for arg in atom.args if arg.width != part.width]

    def _step(self, statement: g.Statement) -> None:
        known = self.shape.known
        if isinstance(statement, g.MoveStack):
            self._move(statement)
            return
        if isinstance(statement, g.Load | g.Store | g.Copy | g.Fill):
            self._access(statement)
            return
        if isinstance(statement, g.Assign):
            places = [self.place(value) for value in statement.values]
            for target, value in zip(statement.targets, statement.values, strict=True):
                if target is not self.frame.stack.pointer:
                    self._note_pointers(value)
            self.statements.append(map_terms(statement, self._fixed))
            for target, place in zip(statement.targets, places, strict=True):
                known.pop(target, None)
                if place is not None:
                    known[target] = place
            self.moved_to = None
            return
        self.statements.append(map_terms(statement, self._fixed))
        for target in assigned(statement):
            known.pop(target, None)

    def _fail(self, reason: str, where: g.Where) -> None:
        self.statements.append(g.Check(FALSE, reason, where))

    def _kill(self, base: Term, below: int | None = None, above: int | None = None) -> None:
        """Make garbage of the slots of `base` that reach below `below`, from `above` up."""

        def is_hit(start: int, end: int) -> bool:
            return (below is None or start < below) and (above is None or end > above)

        for key in [key for key in self.shape.known if isinstance(key, tuple) and key[0] is base]:
            if is_hit(key[1], key[1] + self.frame.width // 8):
                del self.shape.known[key]
        for start, end in self.frame.pieces.get(base, ()) if self.emit else ():
            if is_hit(start, end):
                self.statements.append(g.Havoc(self.frame.slot(base, start, end)))

    def _move(self, move: g.MoveStack) -> None:
        frame, shape = self.frame, self.shape
        before, (base, offset) = frame.exposed(shape), shape.pointer
        shape.used |= {name for *_, name in frame.areas} - before
        place = self.place(move.value)
        resolved = self._resolved(move.value)
        if self.record:
            step = place[1] - offset if place and place[0] is base else None
            frame.moves.append((self.site, move, step))
        levels = [level for level, _ in shape.left]
        if frame.offers.get(self.site) == RELEASE and base is frame.floor:
            self._release(move)
        elif (
            self.site in frame.offers
            or place is not None
            and place[0] is frame.floor
            and place[1] > 0
        ):
            self._move_floor(move)
        elif place is not None and place[0] is base:
            shape.pointer = place
            if place[1] > offset:
                self._kill(base, place[1] - frame.stack.red_zone, offset - frame.stack.red_zone)
        elif place is not None and place[0] in levels:
            self._return_to(place, levels.index(place[0]))
        elif base is not frame.floor and t.symbols_of(resolved) == {frame.entry[0]}:
            self._realign(resolved, move.where)
        else:
            self._move_floor(move)
        base, offset = shape.pointer
        frame.depth = max(frame.depth, abs(offset))
        if base in frame.tops and offset > frame.tops[base] + frame.width // 8 * (not shape.left):
            self._fail("the stack pointer rises above the frame", move.where)
        for (base, offset), size, name in frame.areas:
            if name in before - frame.exposed(shape) and name in shape.used:
                start = base + offset
                self.statements.append(g.Clobber(name, start, start.like(size), move.where))

    def _return_to(self, place: Place, level: int) -> None:
        frame, shape = self.frame, self.shape
        lowest = frame.lowest(shape, place[0])
        for base in [shape.pointer[0], *(base for base, _ in shape.left[level + 1 :])]:
            self._kill(base)
        assert lowest is not None
        self._kill(place[0], max(lowest, place[1] - frame.stack.red_zone))
        if shape.pointer[0] is frame.floor and frame.bottom is not None:
            self._set_floor(frame.bottom[0] + frame.bottom[1], g.NOWHERE, False)
            frame.forget_dynamic(shape)
            del shape.known[frame.stack.pointer]
            self.moved_to = None
        shape.pointer, shape.left = place, shape.left[:level]

    def _release(self, move: g.MoveStack) -> None:
        left = self.shape.left
        is_back = t.eq(self._fixed(move.value), left[-1][0] + left[-1][1])
        self.statements.append(
            g.Check(is_back, "the stack pointer is restored wrongly", move.where)
        )
        self._return_to(left[-1], len(left) - 1)
        self.moved_to = move.value, left[-1]

    def _realign(self, value: Term, where: g.Where) -> None:
        frame, shape = self.frame, self.shape
        base, offset = t.split_offset(value)
        drop = shape.pointer[0] + shape.pointer[1] - value
        self.statements.append(
            g.Check(t.ule(drop, WIDEST_ALIGNMENT), "the stack moves wildly", where)
        )
        self._kill(shape.pointer[0], shape.pointer[1])
        if frame.tops.setdefault(base, offset) != offset:
            raise Unsupported(f"the stack is realigned twice at {where}")
        shape.left, shape.pointer = (*shape.left, shape.pointer), (base, offset)
        self._kill(base)

    def _move_floor(self, move: g.MoveStack) -> None:
        frame, shape = self.frame, self.shape
        value, offer = self._fixed(move.value), frame.offers.get(self.site)
        offer = None if offer == RELEASE else offer
        self._leave_for(value, move.where, offer is not None)
        if offer is not None:
            block = (value + (offer.offset + offer.align - 1)) & -offer.align
            self.statements.append(g.assign(block_of(offer.local, frame.width), block))
        shape.left, shape.pointer = frame.leaving(shape), (frame.floor, 0)
        frame.forget_dynamic(shape)
        del shape.known[frame.stack.pointer]  # Until the block's end, it has its value on entry.
        self.moved_to = move.value, shape.pointer

    def _leave_for(self, value: Term, where: g.Where, allocates: bool) -> None:
        frame = self.frame
        if self.emit and frame.bottom is not None:
            if self.shape.pointer[0] is not frame.floor:
                self._kill(*frame.bottom)
            self._set_floor(value, where, allocates)
        self._kill(frame.floor)

    def _set_floor(self, value: Term, where: g.Where, allocates: bool) -> None:
        frame = self.frame
        assert frame.bottom is not None
        floor, bottom = frame.floor, frame.bottom[0] + frame.bottom[1]
        if allocates:
            fits = t.ule(value, floor) & t.ule(value.like(LEAST_STACK), value)
            self.statements.append(g.Check(fits, "more stack is taken than is needed", where))
            stale = t.ite(FREED, floor - value, value.like(0))
            self.statements.append(g.Clobber(DYNAMIC, value, stale, where))
        else:
            if value is not bottom:
                fits = t.ule(floor, value) & t.ule(value, bottom)
                self.statements.append(
                    g.Check(fits, "the stack pointer is restored wrongly", where)
                )
            self.statements.append(g.assign(FREED, FREED | t.ne(value, floor)))
        self.statements += [g.MoveStack(value, where), g.assign(frame.floor, value)]

    def rebasing(self) -> list[g.Statement]:
        """What makes the current stack pointer the dynamic base, on an edge out of this block."""
        self.statements, shape = [], self.shape
        self.shape = shape.copy()
        base, offset = shape.pointer
        if (base, offset) not in ((self.frame.floor, 0), self.frame.bottom):
            self._leave_for(base + offset, g.NOWHERE, True)
        else:
            self._kill(self.frame.floor)
            self._kill(base, offset)
        self.shape = shape
        return self.statements

    def _spans(self, place: Place, size: int) -> Iterator[tuple[int, int, str | None]]:
        """Split a range into slots (None) and the parts that lie in homes."""
        base, start = place
        end = start + size
        inside = [
            (at[1], at[1] + length, name) for at, length, name in self.frame.areas if at[0] is base
        ]
        edges = {start, end} | {edge for span in inside for edge in span[:2] if start < edge < end}
        for low, high in pairwise(sorted(edges)):
            yield low, high, next((name for a, b, name in inside if a <= low < b), None)

    def _in_frame(self, address: Term, size: int | None) -> Place | None:
        place = self.place(address)
        if place is None or size is None or place[1] + size > self.frame.tops.get(place[0], 0):
            return None
        return place

    def _memory(self, access: g.Access, region: str | None = None) -> g.Access:
        return replace(access, region=region, exposed=self.frame.exposed(self.shape))

    def _access(self, statement: g.Load | g.Store | g.Copy | g.Fill) -> None:
        if isinstance(statement, g.Copy | g.Fill):
            self._transfer(statement)
            return
        frame, known = self.frame, self.shape.known
        data = statement.target if isinstance(statement, g.Load) else statement.value
        place = self._in_frame(statement.address, data.width // 8)
        if isinstance(statement, g.Store):
            self._note_pointers(data)
        if place is None:
            self._note_pointers(statement.address)
            if isinstance(statement, g.Load):
                known.pop(data, None)
            if statement.access.ghost and isinstance(statement, g.Load):
                self.statements.append(g.Havoc(data))  # An argument of a form that cannot apply.
            elif self.emit:
                statement = replace(statement, access=self._memory(statement.access))
                self.statements.append(map_terms(statement, self._fixed))
            return
        base, size = place[0], data.width // 8
        if self.record and base is not frame.floor:
            kind = "load" if isinstance(statement, g.Load) else "store"
            frame.uses.append(Use(place, kind, size, self.site))
        spans = list(self._spans(place, size))
        lowest = frame.lowest(self.shape, base)
        is_there = lowest is not None and lowest <= place[1]
        if self.record:
            frame.cuts.setdefault(base, set()).update(e for s in spans for e in s[:2])
        if not is_there and not statement.access.ghost:
            self._fail("an access below the stack pointer and its red zone", statement.where)
        if isinstance(statement, g.Load):
            if self.emit:
                self._emit_load(statement, base, spans, is_there)
            known.pop(data, None)
            if place in known and data.width == frame.width and is_there:
                known[data] = known[place]
            return
        held = self.place(data)
        if self.emit:
            self._emit_store(statement, base, spans, is_there)
        for offset in range(place[1] - frame.width // 8 + 1, place[1] + size):
            known.pop((base, offset), None)
        if held is not None and is_there and [name for *_, name in spans] == [None]:
            known[place] = held

    def _slots(self, base: Term, low: int, high: int) -> list[tuple[int, Term]]:
        pieces = [piece for piece in self.frame.pieces[base] if low <= piece[0] < high]
        return [(start, self.frame.slot(base, start, end)) for start, end in pieces]

    def _emit_load(
        self, load: g.Load, base: Term, spans: list[tuple[int, int, str | None]], is_there: bool
    ) -> None:
        if not is_there:
            self.statements.append(g.Havoc(load.target))
            return
        parts = []
        for low, high, area in spans:
            if area is None:
                parts += [slot for _, slot in self._slots(base, low, high)]
            else:
                parts.append(t.symbol(f"{load.target.value}@{low}", 8 * (high - low)))
                access = self._memory(load.access, area)
                self.statements.append(g.Load(parts[-1], base + low, access, load.where))
        self.statements.append(g.assign(load.target, t.join_lanes(parts), load.where))

    def _emit_store(
        self, store: g.Store, base: Term, spans: list[tuple[int, int, str | None]], is_there: bool
    ) -> None:
        value, start = self._fixed(store.value), spans[0][0]
        for low, high, area in spans:
            if area is not None:
                part = t.extract(value, 8 * (low - start), 8 * (high - low))
                access = self._memory(store.access, area)
                self.statements.append(g.Store(base + low, part, access, store.where))
                continue
            for offset, slot in self._slots(base, low, high):
                part = t.extract(value, 8 * (offset - start), slot.width)
                self.statements.append(g.assign(slot, part) if is_there else g.Havoc(slot))

    def _transfer(self, statement: g.Copy | g.Fill) -> None:
        """A short copy or fill of slots is a load and a store."""
        addresses, length = (
            terms_read(statement)[: 1 + isinstance(statement, g.Copy)],
            statement.length,
        )
        size = length.value if length.is_const and 0 < length.value <= LONGEST_SLOT else None
        places = [self._in_frame(address, size) for address in addresses]
        if size and any(None in [s[2] for s in self._spans(p, size)] for p in places if p):
            if isinstance(statement, g.Copy):
                value = t.symbol(f"m.copied.{self.label}.{self.site[1]}", 8 * size)
                self._access(
                    g.Load(value, statement.origin, statement.origin_access, statement.where)
                )
            else:
                value = t.load(t.filled(statement.pattern), length.like(0), size)
            self._access(g.Store(statement.address, value, statement.access, statement.where))
            return
        for address in addresses:
            self._note_pointers(address)
        statement = replace(statement, access=self._memory(statement.access))
        if isinstance(statement, g.Copy):
            statement = replace(statement, origin_access=self._memory(statement.origin_access))
        self.statements.append(map_terms(statement, self._fixed))

    def _leave(self, exit: g.Exit) -> g.Exit:
        frame, shape = self.frame, self.shape
        if not isinstance(exit, g.Call):
            return exit
        for number, form in enumerate(exit.forms if self.record else ()):
            for position, value in enumerate(form.arguments):
                if (place := self.place(value)) is not None:
                    frame.arguments[self.label, number, position] = place
        for result in assigned(exit):
            shape.known.pop(result, None)
        self._kill(*shape.pointer)
        return replace(exit, exposed=frame.exposed(shape, red_zone=False))
