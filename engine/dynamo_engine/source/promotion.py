"""Turn locals into variables, when nothing sees their address and all offsets are constant."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from .. import terms as t
from ..graph.model import (
    Access,
    Allocate,
    Assign,
    Check,
    Copy,
    Fill,
    Load,
    Release,
    Store,
    Where,
    assign,
)
from ..terms import Term
from .allocation import alignment_at
from .draft import Draft, Forget, Recall, Step
from .pointers import PointsTo, touches
from .provenance import drop_overlap_check, find_escapes
from .statics import Statics

# A longer block operation is better left whole, so its local stays in memory.
LONGEST_COPY = 512
LONGEST_FILL = 4096


@dataclass(frozen=True, slots=True)
class _Span:
    """Some bytes of a local."""

    local: str
    start: int
    end: int


def promote(draft: Draft, statics: Statics) -> PointsTo:
    """Promote all that can be, and return the analysis of what is left.

    A local that holds a pointer to another hides that one until it is promoted itself, so this
    takes several rounds.
    """
    while True:
        points_to = PointsTo(draft)
        chosen = _promotable(points_to)
        if not chosen:
            return points_to
        _Promotion(points_to, statics, chosen).run()


def _promotable(points_to: PointsTo) -> set[str]:
    draft = points_to.draft
    chosen = {name for name, local in draft.locals.items() if local.size is not None}
    if not chosen:
        return chosen
    chosen -= find_escapes(points_to).escaped
    for step in draft.steps():
        if isinstance(step, Assign) and draft.probes.get(step.targets[0]) == "address":
            chosen -= points_to.objects_in(step.values[0])
        ranges = touches(step)
        limit = {Copy: LONGEST_COPY, Fill: LONGEST_FILL}.get(type(step))
        for touch in ranges:
            pointer = points_to.of(touch.address)
            is_exact = len(pointer.objects) == 1 and pointer.offset is not None
            is_short = touch.length.is_const and (limit is None or touch.length.value <= limit)
            if not (is_exact and is_short):
                chosen -= pointer.objects
    return chosen


class _Promotion:
    def __init__(self, points_to: PointsTo, statics: Statics, chosen: set[str]) -> None:
        self.points_to, self.draft, self.statics = points_to, points_to.draft, statics
        self.locals = {n: local for n, local in self.draft.locals.items() if n in chosen}
        self.pieces = {name: self.make_pieces(name, cuts) for name, cuts in self.cuts().items()}
        self.alive = {name: self.draft.variable(f"{name}.alive", 1) for name in self.locals}
        self.draft.markers.update(self.alive.values())
        # Pointers to these locals are now only tested for null, so any address will do.
        self.addresses = {
            local.address: local.address.like(max(local.align, 1 << 20))
            for local in self.locals.values()
            if local.address is not None
        }
        self.substituted: dict[Term, Term] = {}
        self.steps: list[Step] = []

    def span(self, address: Term, length: Term | int) -> _Span | None:
        """The bytes that an access touches, if they are a promoted local's."""
        pointer = self.points_to.of(address)
        if pointer.region not in self.locals or pointer.offset is None:
            return None
        size = length if isinstance(length, int) else length.value
        return _Span(pointer.region, pointer.offset, pointer.offset + size)

    def is_inside(self, span: _Span) -> bool:
        return span.start >= 0 and span.end <= (self.locals[span.local].size or 0)

    def cuts(self) -> dict[str, list[int]]:
        """Where each local is split: at the ends of accesses, and alike on both sides of a copy."""
        cuts: dict[str, set[int]] = {name: set() for name in self.locals}
        copies, word = [], self.draft.pointer_width // 8
        for step in self.draft.steps():
            found = (self.span(touch.address, touch.length) for touch in touches(step))
            spans = [span for span in found if span and self.is_inside(span)]
            for span in spans:
                cuts[span.local].update((span.start, span.end))
                if isinstance(step, Copy):
                    cuts[span.local].update(range(-(-span.start // word) * word, span.end, word))
            if len(spans) == 2:
                copies += [spans, spans[::-1]]
        changed = True
        while changed:
            changed = False
            for one, other in copies:
                inner = (cut for cut in cuts[one.local] if one.start < cut < one.end)
                moved = {cut - one.start + other.start for cut in inner}
                changed |= not moved <= cuts[other.local]
                cuts[other.local] |= moved
        return {name: sorted(places) for name, places in cuts.items()}

    def make_pieces(self, name: str, cuts: list[int]) -> dict[int, Term]:
        local, pieces = self.locals[name], {}
        for start, end in pairwise(cuts):
            suffix = "" if end - start == local.size else f"[{start}:{end}]"
            pieces[start] = self.variable(name + suffix, 8 * (end - start))
            self.draft.titles[pieces[start]] = local.title + suffix
        return pieces

    def variable(self, hint: str, width: int) -> Term:
        return self.draft.variable(hint, width, carrier=width == self.draft.pointer_width)

    def run(self) -> None:
        for block in self.draft.blocks.values():
            self.steps = []
            for step in block.steps:
                self.rewrite(step)
            block.steps = self.steps
        for name, local in self.locals.items():
            del self.draft.locals[name]
            if local.address is not None:
                del self.draft.titles[local.address]

    def emit(self, step: Step) -> None:
        self.steps.append(step)

    def rewrite(self, step: Step) -> None:
        if isinstance(step, Assign):
            values = tuple(map(self.without_addresses, step.values))
            self.emit(step if values == step.values else replace(step, values=values))
        elif isinstance(step, Check):
            if (condition := self.without_addresses(step.condition)) is not t.TRUE:
                self.emit(replace(step, condition=condition))
        elif isinstance(step, Allocate) and step.local in self.locals:
            self.emit(assign(self.alive[step.local], t.TRUE, step.where))
            self.steps += [Forget(piece, step.where) for piece in self.pieces[step.local].values()]
        elif isinstance(step, Release) and step.local in self.locals:
            self.emit(Forget(self.alive[step.local], step.where))
        elif isinstance(step, Load | Store | Fill | Copy):
            self.rewrite_access(step)
        else:
            self.emit(step)

    def without_addresses(self, term: Term) -> Term:
        if t.symbols_of(term).isdisjoint(self.addresses):
            return term
        return t.substitute(term, self.addresses, self.substituted)

    def rewrite_access(self, step: Load | Store | Fill | Copy) -> None:
        spans = [self.span(touch.address, touch.length) for touch in touches(step)]
        span, where = spans[0] or spans[-1], step.where
        if span is None:
            self.emit(step)
            return
        if isinstance(step, Copy):
            drop_overlap_check(self.steps)
        inside = [self.check(found, where) for found in spans if found]
        if not all(inside):
            if isinstance(step, Load):
                self.emit(assign(step.target, step.target.like(0), where))
        elif isinstance(step, Load):
            values = [value for _, value in self.read(span, where)]
            self.emit(assign(step.target, t.join_lanes(values), where))
        elif isinstance(step, Copy):
            self.copy(step, spans[0], spans[1], span)
        else:
            for offset, piece in self.covered(span):
                if isinstance(step, Store):
                    value = t.extract(step.value, 8 * offset, piece.width)
                else:
                    value = _repeated(step.pattern, piece.width // 8)
                self.emit(assign(piece, value, where))

    def check(self, span: _Span, where: Where) -> bool:
        title = self.locals[span.local].title
        self.emit(Recall(self.alive[span.local], f"{title} is used outside its lifetime", where))
        if not self.is_inside(span):
            self.emit(Check(t.FALSE, f"an access is outside {title}", where))
        return self.is_inside(span)

    def covered(self, span: _Span) -> Iterator[tuple[int, Term]]:
        """The pieces in a span, with their offsets from its start."""
        position = span.start
        while position < span.end:
            piece = self.pieces[span.local][position]
            yield position - span.start, piece
            position += piece.width // 8

    def read(self, span: _Span, where: Where) -> list[tuple[int, Term]]:
        values = []
        for offset, piece in self.covered(span):
            values.append((offset, self.variable("t", piece.width)))
            self.emit(Recall(piece, None, where))
            self.emit(assign(values[-1][1], piece, where))
        return values

    def copy(self, step: Copy, to: _Span | None, origin: _Span | None, either: _Span) -> None:
        where = step.where
        if origin is not None:
            values = self.read(origin, where)
        else:
            values = [(at, self.fetch(step, at, piece.width)) for at, piece in self.covered(either)]
        if to is not None:
            for (_, piece), (_, value) in zip(self.covered(to), values, strict=True):
                self.emit(assign(piece, value, where))
            return
        for offset, value in values:
            self.emit(Store(step.address + offset, value, _moved(step.access, offset), where))

    def fetch(self, step: Copy, offset: int, width: int) -> Term:
        address, size = step.origin + offset, width // 8
        known = None if step.origin_access.volatile else self.statics.constant_bytes(address, size)
        if known is not None and len(known) == size:
            return t.const(int.from_bytes(known, "little"), width)
        target = self.variable("t", width)
        self.emit(Load(target, address, _moved(step.origin_access, offset), step.where))
        return target


def _repeated(byte: Term, count: int) -> Term:
    if byte.is_const:
        return t.const(int.from_bytes(bytes([byte.value]) * count), 8 * count)
    return t.join_lanes([byte] * count)


def _moved(access: Access, offset: int) -> Access:
    return replace(access, align=alignment_at(access.align, offset))
