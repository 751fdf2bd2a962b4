"""What the outside sees of a run, and whether the machine shows the same as the source did."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ... import terms as t
from ...graph.interpret_values import Failed
from ...graph.model import Where
from ...terms import Term
from . import memory
from .memory import FORBIDDEN
from .run import Run
from .values import Area, Opaque, Pointer, Value

RETURN = "returns"
TRAP = "traps"


@dataclass(frozen=True, slots=True, eq=False)
class Event:
    """Something that the source does."""

    action: str  # such as "calls abort"; it includes the text of any output
    values: Sequence[tuple[Value, int]]  # arguments or results, with their widths
    roots: Sequence[Area]  # the objects that the outside can name
    contents: Mapping[Area, Area]  # all that it can reach from those and the values, as it was
    where: Where


def writing(stream: str, text: bytes) -> str:
    return f"writes {repr(text)[1:]} to {stream}"


def observe(
    action: str, values: Sequence[tuple[Value, int]], roots: Sequence[Area], where: Where
) -> Event:
    contents: dict[Area, Area] = {}
    pending = [*roots, *_areas(value for value, _ in values)]
    while pending:
        area = pending.pop()
        if area not in contents:
            contents[area] = memory.frozen(area)
            if area.held:
                pending += _areas(value for _, _, value in memory.parts(area, 0, area.size))
    return Event(action, values, roots, contents, where)


def _areas(values: Iterable[Value]) -> list[Area]:
    return [value.area for value in values if type(value) is Pointer]


def _can_stand_for(place: Pointer, area: Area) -> bool:
    """Whether machine memory is as aligned as a source object, and lasts as long."""
    holder = place.area
    if area.size < 0 or holder.align < area.align or place.offset % area.align:
        return False
    if area.is_heap:
        return holder.is_heap and holder.size == area.size
    return bool(holder.name) or not area.name


class Matcher:
    """Holds the machine to the source's events.

    `home` gives the machine address that a source object must have, if its name settles that. Any
    other object is wherever the machine's pointer to it first says, as C leaves its address open.
    """

    def __init__(self, machine: Run, home: Callable[[Area], Pointer | None]) -> None:
        self._machine, self._home = machine, home
        self._places: dict[Area, Pointer] = {}
        self._pending: list[Area] = []
        self._seen: set[Area] = set()

    def match(self, event: Event, action: str, values: Sequence[Value], where: Where) -> None:
        if action != event.action or len(values) != len(event.values):
            raise Failed(f"it {action} where the source {event.action} ({event.where})", where)
        self._pending, self._seen = list(event.roots), set(event.roots)
        for (expected, width), actual in zip(event.values, values, strict=True):
            if not self._same(event, expected, actual, width):
                raise Failed(f"it {action} with a value that may not be the source's", where)
        while self._pending:
            area = self._pending.pop()
            if not self._same_contents(event, area):
                raise Failed(f"{area.title} may differ from the source's when it {action}", where)
        if clash := self._overlap(event):
            raise Failed(f"{clash} overlap when it {action}", where)

    def _same(self, event: Event, expected: Value, actual: Value, width: int) -> bool:
        if type(expected) is Pointer:
            return self._same_pointer(event, expected, actual)
        if type(expected) is not Opaque:
            return isinstance(actual, int) and actual == expected
        # Terms of the two sides can only be identical if all their symbols are shared.
        return expected.term is not None and (
            t.resize(expected.term, width) is self._machine.space.term(actual, width)
        )

    def _same_pointer(self, event: Event, expected: Pointer, actual: Value) -> bool:
        area = expected.area
        if area.size > 0 and not event.contents[area].alive:
            return True  # its value is indeterminate
        if type(actual) is not Pointer:
            return False
        place = self._place(area)
        if place is None:
            place = self._places[area] = Pointer(actual.area, actual.offset - expected.offset)
            if not _can_stand_for(place, area):
                return False
        if area not in self._seen:
            self._seen.add(area)
            self._pending.append(area)
        return place.area is actual.area and place.offset + expected.offset == actual.offset

    def _place(self, area: Area) -> Pointer | None:
        if area not in self._places and (home := self._home(area)) is not None:
            self._places[area] = home
        return self._places.get(area)

    def _same_contents(self, event: Event, area: Area) -> bool:
        expected, place = event.contents[area], self._place(area)
        if place is None:
            return False
        if expected.high < 0:  # the source cannot have changed it, but the machine might
            return self._home(area) is not None and not (place.area.writable and place.area.data)
        actual, shift = place.area, place.offset
        if not actual.low <= shift <= actual.high - area.size:
            return False
        if actual.marks.find(FORBIDDEN, shift, shift + area.size) >= 0:
            return False
        if area.writable and not actual.writable:
            return False
        for at, size, value in memory.parts(expected, 0, area.size):
            start, end = shift + at, shift + at + size
            if type(value) is bytearray:
                is_same = actual.marks.count(0, start, end) == size and (
                    actual.data[start:end] == value
                )
            elif type(value) is Pointer:
                is_same = self._same_pointer(event, value, memory.read(actual, start, size))
            else:
                is_same = value.term is None or self._allows(area, value.term, actual, start)
            if not is_same:
                return False
        return True

    def _allows(self, area: Area, byte: Term, actual: Area, at: int) -> bool:
        """Whether each bit is the source's, or is one that the source leaves indeterminate."""
        given = actual.space.term(memory.read(actual, at, 1), 8)
        return all(
            ours is theirs or area.space.is_garbage(ours.args[0] if ours.op == "extract" else ours)
            for ours, theirs in zip(*map(area.space.bits.of, (byte, given)), strict=True)
        )

    def _overlap(self, event: Event) -> str:
        """Two objects that have to be distinct and are not, if any."""
        extents = sorted(
            (id(self._places[area].area), self._places[area].offset, area.size, area.title)
            for area in self._seen
            if event.contents[area].high > 0
            if self._places[area].area.writable or not area.mergeable
        )
        for (holder, start, size, title), following in pairwise(extents):
            if holder == following[0] and following[1] < start + size:
                return f"{title} and {following[3]}"
        return ""
