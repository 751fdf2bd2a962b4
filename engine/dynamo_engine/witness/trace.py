"""What a source run lets the outside world see, which is what the machine code must show too."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from ..graph.interpret_values import Number, Stop, parts
from ..graph.model import NOWHERE, Where
from ..graph.signature import Signature, Value
from ..terms import mask
from .regions import PAGE_BITS, Region, SourceMemory
from .scenario import Write


@dataclass(frozen=True, slots=True)
class Link:
    """A pointer into an object that the machine code may keep wherever it likes."""

    target: str
    offset: int | None  # None if it is not a plain pointer
    disguise: int | None = None  # its exclusive or with the object's address


@dataclass(frozen=True, slots=True)
class Seen:
    known: int
    unknown: int = 0
    link: Link | None = None


@dataclass(frozen=True, slots=True)
class Image:
    """An object's contents at one moment."""

    region: Region
    data: bytes
    unknown: int
    links: dict[int, Link]
    fresh: bytes | None

    def expected(self) -> int:
        """The contents, with the inputs that the run chose only later."""
        data = int.from_bytes(self.data, "little")
        if not self.fresh:
            return data
        fresh = int.from_bytes(self.fresh, "little")
        return data & ~fresh | int.from_bytes(self.region.initial, "little") & fresh


@dataclass(slots=True)
class Event:
    kind: str  # call, return, exit, abort or trap
    name: str
    where: Where
    types: Sequence[Value] = ()
    values: Sequence[Seen] = ()
    signature: Signature | None = None  # of a call
    shows_memory: bool = True  # to a callee, the caller, or a handler that `exit` runs
    images: dict[str, Image] = field(default_factory=dict)  # holders before what they point to
    hidden: frozenset[str] = frozenset()  # shared objects that nobody may look at now
    output: int = 0  # how many bytes have been printed
    volatile: int = 0  # how many volatile accesses have been made
    steps: int = 0
    is_unordered: bool = False  # it is inside an expression whose order of evaluation is open
    # The callee's answer.
    number: int = 0
    results: Sequence[int] = ()
    writes: Sequence[tuple[Write, int]] = ()
    structure: bytes = b""  # a result that is returned in memory


@dataclass(slots=True)
class Trace:
    """The events of the defined part of a run. If it ends in a call, that call never returns."""

    memory: SourceMemory
    events: list[Event] = field(default_factory=list)
    output: bytearray = field(default_factory=bytearray)
    volatile: list[tuple[int, int, bool, Where]] = field(default_factory=list)
    stop: Stop | None = None  # what ended the run early
    steps: int = 0
    library_lines: set[int] = field(default_factory=set)  # those that called the C library
    uses_long_double: bool = False  # it did arithmetic that needs the x87's whole precision
    prints: list[tuple[int, Where]] = field(default_factory=list)  # where each piece of output ends
    # For each call of the scenario, the values of its input symbols, by name.
    inputs: list[dict[str, int]] = field(default_factory=list)
    variadic_areas: dict[int, Region] = field(default_factory=dict)
    seen: dict[str, bytearray] = field(default_factory=dict)  # blocks, by procedure
    # From replays only: the last store to an address before each event.
    writers: dict[tuple[int, int], Where] = field(default_factory=dict)
    ordinary: set[int] = field(default_factory=set)  # addresses with other than volatile accesses

    def cut(self, length: int) -> None:
        """Keep at most `length` events, and end where the run may well have ended."""
        del self.events[length:]
        while self.events and self.events[-1].is_unordered:
            self.events.pop()

    def printed_at(self, position: int) -> Where:
        return next((where for end, where in self.prints if end > position), NOWHERE)

    def writer(self, event: int, address: int) -> Where:
        return last_writer(self.writers, event, address)


def last_writer(writers: dict[tuple[int, int], Where], event: int, address: int) -> Where:
    found = (writers.get((before, address)) for before in range(event, -1, -1))
    return next((where for where in found if where), NOWHERE)


class Observer:
    """Finds what a callee, or the caller, can reach."""

    def __init__(self, memory: SourceMemory) -> None:
        self.memory = memory
        self.leaked: dict[str, Region] = {}
        self._reached: dict[str, Region] = {}
        self._pending: list[Region] = []

    def value(self, value: Number, type: Value) -> Seen:
        known, unknown = parts(value)
        is_address = type.width == self.memory.subject.pointer_width and type.kind != "float"
        if type.returns_structure:
            return Seen(0, mask(type.width))
        return (
            self._seen(known, type.width, True)
            if is_address and not unknown
            else Seen(known, unknown)
        )

    def _seen(self, value: int, width: int, is_direct: bool) -> Seen:
        memory = self.memory
        is_private = memory.zone[0] <= value < memory.zone[1]
        region = memory.at(value) if is_private else memory.pages.get(value >> PAGE_BITS)
        if region is None or (region.is_shared and not region.is_opaque):
            return Seen(value)
        offset = value - region.base
        is_inside = 0 <= offset <= len(region.data)
        is_opaque = not region.is_alive or region.is_opaque
        if is_opaque or not (is_direct or (is_inside and region.is_lasting)):
            return Seen(0, mask(width))
        if not is_inside and value >> PAGE_BITS != region.base >> PAGE_BITS:
            return Seen(0, mask(width))
        if region.key not in self._reached:
            self._reached[region.key] = region
            self._pending.append(region)
        disguise = value ^ region.base if is_direct else None
        return Seen(0, 0, Link(region.key, offset if is_inside else None, disguise))

    def images(self, hidden: Iterable[Region]) -> dict[str, Image]:
        """The objects that can be seen now, given the values since the last call of this."""
        skipped = set(hidden)
        shared = [r for r in self.memory.named.values() if r.is_shared and (r.is_dirty or r.slots)]
        kept = [r for r in self.leaked.values() if r.key not in self._reached]
        self._reached.update((region.key, region) for region in kept)
        self._pending += shared + kept
        images = {}
        for region in self._pending:  # which grows
            is_followed = region.is_shared or not region.is_opaque
            if region.is_alive and is_followed and region not in skipped:
                images[region.key] = self._image(region)
        self.leaked = {
            key: region
            for key, region in self._reached.items()
            if region.is_alive and region.is_lasting and not region.is_constant
        }
        self._reached, self._pending = {}, []
        return images

    def _image(self, region: Region) -> Image:
        size = self.memory.subject.pointer_size
        unknown = int.from_bytes(region.unknown or b"", "little")
        unknown |= region.padding_at(0, len(region.data))
        links = {}
        for slot in sorted(region.slots):
            value = region.get(slot, size)
            seen = self._seen(value, 8 * size, False) if type(value) is int else Seen(0)
            if seen.link:
                links[slot] = seen.link
            if seen.link or seen.unknown:
                unknown |= mask(8 * size) << 8 * slot
        fresh = None if region.fresh is None else bytes(region.fresh)
        return Image(region, bytes(region.data), unknown, links, fresh)


def merge(traces: Sequence[Trace]) -> Trace:
    """What replays in different layouts agree on. The rest is up to the implementation."""
    first = traces[0]
    events = []
    for group in zip(*(trace.events for trace in traces), strict=False):
        shapes = {
            (e.kind, e.name, e.steps, e.volatile, bytes(trace.output[: e.output]))
            for e, trace in zip(group, traces, strict=True)
        }
        if len(shapes) > 1:
            break
        values = [
            _merge_values(each, type.width)
            for type, *each in zip(group[0].types, *(event.values for event in group), strict=True)
        ]
        images = {
            key: _merge_images([event.images[key] for event in group])
            for key in group[0].images
            if all(key in event.images for event in group)
        }
        lost = {key for event in group for key in event.images if key not in images}
        events.append(
            replace(group[0], values=values, images=images, hidden=group[0].hidden | lost)
        )
    merged = replace(first, events=events)
    if len(events) < len(first.events):
        stops = (trace.stop for trace in traces if len(trace.events) == len(events) and trace.stop)
        merged.stop = next(stops, None) or Stop("the run depends on where objects lie in memory")
        merged.cut(len(events))
    return merged


def _merge_links(links: Sequence[Link | None]) -> Link | None:
    known = [link for link in links if link]
    if len(known) < len(links) or len({link.target for link in known}) > 1:
        return None
    if known[0].offset is not None and len({link.offset for link in known}) == 1:
        return Link(known[0].target, known[0].offset)
    if known[0].disguise is not None and len({link.disguise for link in known}) == 1:
        return Link(known[0].target, None, known[0].disguise)
    return None


def _merge_values(values: Sequence[Seen], width: int) -> Seen:
    if any(value.link for value in values):
        link = _merge_links([value.link for value in values])
        return Seen(0, 0, link) if link else Seen(0, mask(width))
    return values[0] if len(set(values)) == 1 else Seen(0, mask(width))


def _merge_images(images: Sequence[Image]) -> Image:
    first, unknown, varying = images[0], 0, 0
    for image in images:
        unknown |= image.unknown
        varying |= image.expected() ^ first.expected()
    varying &= ~unknown
    if varying:
        # Some bytes of an address are the same in every layout that was tried, but not in all.
        size = (varying.bit_length() + 7) // 8
        marks = bytes(255 if byte else 0 for byte in varying.to_bytes(size, "little"))
        varying = int.from_bytes(marks, "little")
        for step in (8, 16, 32):
            varying |= varying << step | varying >> step
    links = {at: _merge_links([image.links.get(at) for image in images]) for at in first.links}
    return replace(
        first, unknown=unknown | varying, links={at: to for at, to in links.items() if to}
    )
