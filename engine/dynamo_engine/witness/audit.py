"""The costly reasons to distrust a source run, which only a replay looks for.

Each test errs towards doubt: that can lose a counterexample, but never invent one.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

from ..graph.interpret_values import Failed, Inconclusive
from ..graph.model import PLAIN, Access, AccessType, Where
from ..terms import Term, mask, signed
from ..terms.softfloat import FORMATS
from .facts import View
from .regions import Region
from .sequencing import Site
from .subject import GAP

if TYPE_CHECKING:
    from .source_run import Frame
    from .trace import Trace

# Stand-ins for addresses: what callees and output change, and all that a callee may read.
WORLD = -1
EVERYTHING = -2


class Unordered(Inconclusive):
    """The run depends on an order of evaluation, so even its earlier events may be different."""


@dataclass(slots=True)
class Footprint:
    reads: set[int] = field(default_factory=set)
    writes: set[int] = field(default_factory=set)

    def disturbs(self, other: Footprint) -> bool:
        return bool(self.writes) and (
            EVERYTHING in other.reads
            or not self.writes.isdisjoint(other.reads)
            or not self.writes.isdisjoint(other.writes)
        )


@dataclass(slots=True)
class Restriction:
    """The accesses, during one call, to the objects that its `restrict` parameters point into."""

    frame: Frame
    regions: list[Region]
    bases: dict[int, set[str | None]] = field(default_factory=dict)
    written: set[int] = field(default_factory=set)


class Audit:
    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.open: list[Footprint] = []  # of the unordered calls in progress
        self.restrictions: list[Restriction] = []
        self._views: dict[int, View] = {}  # of the first access to each byte
        self._distances: set[int] = set()
        # For each byte, the (type, start) of its last typed store and of the typed loads since.
        self._stored: dict[int, tuple[AccessType, int]] = {}
        self._loaded: dict[int, set[tuple[AccessType, int]]] = {}

    def access(
        self, frame: Frame, region: Region, span: range, is_write: bool, how: Access, where: Where
    ) -> None:
        if is_write:
            self.trace.writers.update(
                dict.fromkeys(((len(self.trace.events), at) for at in span), where)
            )
        if region.is_shared and not how.volatile:
            self.trace.ordinary.update(span)
        graph = frame.graph
        is_named = how.region in graph.locals or how.region in self.trace.memory.subject.source.data
        if is_named and how.region != region.name:
            raise Failed(f"a pointer into one object is used to reach {region.title}", where)
        if where.line in frame.sequencing.undefined_lines:
            raise Unordered("a variable may be changed and used in no definite order", where)
        if frame.is_pure and region.kind != "local" and region.writable:
            raise Inconclusive(f"a procedure that is declared pure uses {region.title}", where)
        self._check_type(region, span, is_write, how.type, where)
        subject = self.trace.memory.subject
        is_string = len(span) == 1 and how is PLAIN and where.line in self.trace.library_lines
        if is_string and _has_parts(region) and subject.facts.offsets_pointers(graph.name):
            raise Inconclusive(f"a string may lie outside its part of {region.title}", where)
        view = subject.facts.views(graph.name).get((where.line, where.column), frozenset())
        if subject.source.dialect.strict_aliasing and (view or how.type):
            self._check_view(region, span, view, where)
        for restriction in self.restrictions:
            if region in restriction.regions:
                is_based = restriction.frame is frame and how.region in graph.restricted
                _check_restrict(
                    restriction, span, is_write, how.region if is_based else None, where
                )
        if self.open:
            (self.open[-1].writes if is_write else self.open[-1].reads).update(span)
        if (where.line, where.column) in frame.sequencing.partners:
            footprint = Footprint(writes=set(span)) if is_write else Footprint(reads=set(span))
            self._check_order(frame, footprint, where)

    def check_unequal(self, left: int, right: int) -> None:
        """Might two pointers be equal, if their objects lay elsewhere?

        Terms move constants and addresses across an equation, so only the distance is reliable.
        """
        memory, distance = self.trace.memory, left - right
        wrap = mask(memory.subject.pointer_width)
        if abs(distance) < GAP or distance in self._distances:
            return
        self._distances.add(distance)
        named = [memory.at(left), memory.at(right)]
        suspects = (
            [region for region in named if region] if all(named) else memory.private_regions()
        )
        for region in suspects:
            for address in (region.base, region.base + len(region.data)):
                for there in (address + distance & wrap, address - distance & wrap):
                    other = memory.at(there)
                    if other is None or other is region or (all(named) and other not in named):
                        continue
                    is_ours = not (region.is_shared and other.is_shared)
                    if is_ours and _may_meet(region, address, other, there):
                        reason = (
                            f"pointers to {region.title} and {other.title} may or may not be equal"
                        )
                        raise Inconclusive(reason)

    def forget(self, span: range) -> None:
        """These bytes belong to a new object, or a callee has written them."""
        if self._stored or self._loaded or self._views:
            for at in span:
                self._views.pop(at, None)
                self._stored.pop(at, None)
                self._loaded.pop(at, None)

    def affect(self, reads: set[int], writes: set[int]) -> None:
        if self.open:
            self.open[-1].reads |= reads
            self.open[-1].writes |= writes

    def close_call(self, frame: Frame, where: Where) -> None:
        footprint = self.open.pop()
        self.affect(footprint.reads, footprint.writes)
        self._check_order(frame, footprint, where)

    def _check_order(self, frame: Frame, footprint: Footprint, where: Where) -> None:
        site = where.line, where.column
        footprints: Mapping[Site, Footprint] = frame.footprints
        for partner in frame.sequencing.partners[site]:
            other = footprints.get(partner)
            if other and (footprint.disturbs(other) or other.disturbs(footprint)):
                raise Unordered("the run depends on the order of evaluation", where)
        if site in footprints:
            footprints[site].reads |= footprint.reads
            footprints[site].writes |= footprint.writes
        else:
            frame.footprints[site] = footprint

    def _check_view(self, region: Region, span: range, view: View, where: Where) -> None:
        """An object is one structure throughout; if its type is not declared, it may be none."""
        declared = region.type if region.type and not region.type.element.is_byte_like else None
        if declared and not view:
            return
        fits = declared is None or any(size in declared.structure_sizes for size, _ in view)
        if declared and all(type is None for _, type in view):
            before = set()
        else:
            before = {self._views.setdefault(at, view) for at in span}
        if not fits or not all(other == view or _share(other, view) for other in before):
            raise Inconclusive(f"{region.title} may be accessed as another structure", where)

    def _check_type(
        self, region: Region, span: range, is_write: bool, type: AccessType | None, where: Where
    ) -> None:
        if type is None:
            return
        mine = type, span.start
        others = {self._stored[at] for at in span if at in self._stored}
        if is_write:
            others.update(*(self._loaded.pop(at, ()) for at in span))
            self._stored.update(dict.fromkeys(span, mine))
        else:
            for at in span:
                self._loaded.setdefault(at, set()).add(mine)
        is_consistent = all(start == span.start and _agree(type, other) for other, start in others)
        if not is_consistent or not _fits_declaration(region, span, type):
            raise Inconclusive(
                f"{region.title} may be accessed through an incompatible type", where
            )


def _has_parts(region: Region) -> bool:
    type = region.type
    inner = type.target if type and type.kind == "array" else type
    return inner is not None and inner.kind in ("array", "struct", "union")


def _share(first: View, second: View) -> bool:
    return any(
        size == other_size and (type is other or None in (type, other))
        for size, type in first
        for other_size, other in second
    )


def _may_meet(region: Region, here: int, other: Region, there: int) -> bool:
    """Whether one object may end where the other starts, or the two may share their storage."""
    if not 0 <= there - other.base <= len(other.data):
        return False
    if region.is_constant and other.is_constant and (region.is_literal or other.is_literal):
        return True
    is_before = here == region.base + len(region.data) and there == other.base + other.lead
    return is_before or (here == region.base and there == other.base + len(other.data))


def _check_restrict(
    restriction: Restriction, span: range, is_write: bool, base: str | None, where: Where
) -> None:
    if is_write:
        restriction.written.update(span)
    for at in span:
        bases = restriction.bases.setdefault(at, set())
        bases.add(base)
        if len(bases) > 1 and at in restriction.written:
            raise Inconclusive("a restrict pointer's object may be reached in another way", where)


def _agree(first: AccessType, second: AccessType) -> bool:
    shorter, longer = sorted((first.path, second.path), key=len)
    return first.scalar == second.scalar and longer[len(longer) - len(shorter) :] == shorter


def _fits_declaration(region: Region, span: range, type: AccessType) -> bool:
    """Whether a typed access suits the declared type of a variable, which has no other."""
    if region.type is None or region.kind == "buffer":
        return True
    path, rest, scalar = region.type.scalar_at(span.start - region.base)
    if scalar is None:
        return True  # in a union, say
    is_real = type.scalar in ("float", "double", "long double", "__float128", "_Float16")
    return (
        not rest
        and (scalar.size == len(span) or (is_real and len(span) == 10))
        and is_real == (scalar.kind == "float")
        and type.is_pointer == (scalar.kind == "pointer")
        and (not type.path or "." in path)
    )


def is_exact(term: Term, operands: list[int], result: int) -> bool:
    """Whether a floating-point operation needed no rounding, so that precision cannot matter."""
    if term.value not in ("fadd", "fmul", "fdiv", "fsqrt", "fma", "fconvert", "from_signed"):
        return True
    value = _rational(result, term.width)
    if term.value == "from_signed":
        return value == signed(operands[0], term.args[0].width)
    given = [_rational(bits, arg.width) for bits, arg in zip(operands, term.args, strict=True)]
    numbers = [number for number in given if number is not None]
    if len(numbers) < len(given) or (term.value == "fdiv" and not numbers[1]):
        return True
    if value is None:
        return FORMATS[term.width].is_nan(result)
    match term.value, numbers:
        case "fadd", [a, b]:
            return value == a + b
        case "fmul", [a, b]:
            return value == a * b
        case "fdiv", [a, b]:
            return value == a / b
        case "fma", [a, b, c]:
            return value == a * b + c
        case "fsqrt", [a]:
            return value * value == a
    return value == numbers[0]


def _rational(bits: int, width: int) -> Fraction | None:
    form = FORMATS[width]
    if form.is_nan(bits) or form.is_infinite(bits):
        return None
    significand, power = form.unpack(bits)
    return significand * Fraction(2) ** power
