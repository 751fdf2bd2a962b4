"""What the runs of the two sides have in common: memory accesses, the heap and the clock."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

from ... import terms as t
from ...errors import OutOfTime
from ...graph import model
from ...graph.interpret import Runtime
from ...graph.interpret_values import Failed, Inconclusive, OutOfFuel, Stop
from ...graph.model import PLAIN, Access, Where
from ...graph.signature import addressed_name
from ...terms import Term
from . import memory
from .memory import FORBIDDEN, GARBAGE, KNOWN, LARGEST_AREA
from .space import Space
from .values import Area, Opaque, Pointer, Value

_FUEL = 50_000  # statements between looks at the clock
_NULL_PAGE = 4096
STREAMS = ("stdout", "stderr")


class Ended(Stop):
    """The program has called a procedure that does not return."""


class Run(Runtime):
    """One side's run. The allocations whose numbers are in `failures` return null."""

    def __init__(
        self, side: str, pointer_width: int, failures: frozenset[int], deadline: float
    ) -> None:
        self.space = Space(side, pointer_width)
        self.evaluate = self.space.evaluate
        self.width, self.word = pointer_width, pointer_width // 8
        self.failures, self.deadline = failures, deadline
        self.allocations: list[int] = []  # their sizes
        self.most_steps = float("inf")
        self.streams = {name: Area(self.space, name) for name in STREAMS}
        self._issued = 0
        self._pointer_marks = memory.pointer_marks(pointer_width)
        self._addresses: dict[str, Pointer] = {}
        self._others: dict[Term, Value] = {}

    @abstractmethod
    def place(self, name: str) -> Pointer:
        """Make the area of a name, which `address` then remembers."""

    @abstractmethod
    def watch(
        self, at: Pointer, size: int, stored: Value | None, access: Access, where: Where
    ) -> None:
        """Note an access that is volatile, or is to a watched area."""

    @abstractmethod
    def output(self, stream: str, text: bytes, where: Where) -> int:
        """Write to a stream, and return the number of that event."""

    @abstractmethod
    def decide(self, condition: Value, where: Where) -> bool: ...

    @property
    def steps(self) -> int:
        return self._issued - self.fuel

    def refuel(self, where: Where, variables: Mapping[str, Any]) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTime
        if self.steps > self.most_steps:
            raise OutOfFuel("it runs for much longer than the source", where)
        self._issued += _FUEL - self.fuel
        self.fuel = _FUEL

    def compute(self, term: Term, *values: Value) -> Value:
        if term.op != "float":
            raise TypeError
        return super().compute(term, *values)

    def havoc(self, site: model.Havoc) -> Value:
        return Opaque(site.target.width)

    # Names

    def address(self, name: str) -> Pointer:
        if name not in self._addresses:
            self._addresses[name] = self.place(name)
        return self._addresses[name]

    def relocate(self, name: str, area: Area, pointers: Sequence[tuple[int, Term]]) -> None:
        """Write an area's initial pointers, which may lead back to it."""
        self._addresses[name] = Pointer(area)
        for offset, term in pointers:
            memory.write(area, offset, term.width // 8, self.constant(term))

    def external(self, name: str) -> Pointer:
        """Nothing is known of what other files define, but that a stream's variable holds one."""
        if name not in STREAMS:
            return Pointer(Area(self.space, f"{name}, which the file does not settle"))
        area = memory.open_area(Area(self.space, name, self.word, self.word), KNOWN, writable=False)
        memory.write(area, 0, self.word, Pointer(self.streams[name]))
        return Pointer(area)

    def constant(self, term: Term) -> Value:
        """The value of a term over the inputs that are the same throughout the run."""
        if term.op != "symbol":
            symbols = tuple(t.symbols_of(term))
            return self.evaluate((term, symbols), *map(self.constant, symbols))
        if (name := addressed_name(term)) is not None:
            return self.address(name)
        if term not in self._others:
            is_word = term.width == self.width
            unknown = Pointer(Area(self.space, "no object")) if is_word else Opaque(term.width)
            self._others[term] = unknown
        return self._others[term]

    def number(self, value: Value, what: str, where: Where) -> int:
        if not isinstance(value, int):
            raise Inconclusive(f"{what} depends on an address or an unknown value", where)
        return value

    # Memory

    def load(self, address: Value, size: int, site: model.Load) -> Value:
        access = site.access
        if type(address) is Pointer:
            area, start = address.area, address.offset
            end = start + size
            if area.low <= start and end <= area.high and not (
                area.watched or access.volatile or start & access.align - 1
            ):  # fmt: skip
                if area.marks.count(KNOWN, start, end) == size:
                    return int.from_bytes(area.data[start:end], "little")
                if area.marks[start:end] == self._pointer_marks:
                    return area.held[start]
        try:
            area, start = self.reach(address, size, False, access, site.where)
        except Failed:
            if access.ghost:  # an argument of a signature that this call may not have
                return Opaque(8 * size)
            raise
        if area.watched or access.volatile:
            self.watch(address, size, None, access, site.where)
        return memory.read(area, start, size)

    def store(self, address: Value, size: int, value: Value, site: model.Store) -> None:
        access = site.access
        if type(address) is Pointer:
            area, start = address.area, address.offset
            end = start + size
            if area.low <= start and end <= area.high and area.writable and not (
                area.watched or access.volatile or start & access.align - 1
            ):  # fmt: skip
                marks = area.marks
                if type(value) is int and marks.count(KNOWN, start, end) == size:
                    area.data[start:end] = value.to_bytes(size, "little")
                    return
                if marks.find(FORBIDDEN, start, end) < 0:
                    if type(value) is Pointer and size == self.word:
                        marks[start:end], area.held[start] = self._pointer_marks, value
                    else:
                        memory.write(area, start, size, value)
                    return
        area, start = self.reach(address, size, True, access, site.where)
        if area.watched or access.volatile:
            self.watch(address, size, value, access, site.where)
        memory.write(area, start, size, value)

    def reach(
        self, address: Value, size: int, writes: bool, access: Access, where: Where
    ) -> tuple[Area, int]:
        """The area and offset of an access that is valid in every layout."""
        if isinstance(address, int):
            if address < _NULL_PAGE:
                raise Failed("an access through a null pointer", where)
            raise Inconclusive(f"an access to the fixed address {address:#x}", where)
        if type(address) is not Pointer:
            raise Inconclusive("an address depends on the layout or on an unknown value", where)
        area, start = address.area, address.offset
        if area.high < 0 and (area.alive or area.size < 0):
            raise Inconclusive(f"an access to {area.title}", where)
        if area.high < 0:
            raise Failed(f"an access to {area.title} outside its lifetime", where)
        is_inside = area.low <= start <= area.high - size
        if not is_inside or area.marks.find(FORBIDDEN, start, start + size) >= 0:
            raise Failed(f"an access is outside {area.title}", where)
        if start % min(access.align, area.align):
            raise Failed(f"a misaligned access to {area.title}", where)
        if writes and not area.writable:
            raise Failed(f"a store to {area.title}, which is constant", where)
        return area, start

    def span(
        self, address: Value, size: int, writes: bool, where: Where, access: Access = PLAIN
    ) -> tuple[Area, int]:
        """`reach`, for a block operation or the library."""
        area, start = self.reach(address, size, writes, access, where)
        if area.watched:
            self.watch(address, size, Opaque(8 * size) if writes else None, PLAIN, where)
        self.fuel -= size >> 6
        return area, start

    def copy(self, address: Value, origin: Value, length: Value, site: model.Copy) -> None:
        if size := self.number(length, "a length", site.where):
            source, first = self.span(origin, size, False, site.where, site.origin_access)
            area, start = self.span(address, size, True, site.where, site.access)
            for at, count, value in list(memory.parts(source, first, first + size)):
                memory.write(area, start + at - first, count, value)

    def fill(self, address: Value, pattern: Value, length: Value, site: model.Fill) -> None:
        if size := self.number(length, "a length", site.where):
            area, start = self.span(address, size, True, site.where, site.access)
            period = site.pattern.width // 8
            if isinstance(pattern, int):
                repeated = bytearray(pattern.to_bytes(period, "little")) * (size // period + 1)
                memory.write(area, start, size, repeated[:size])
            elif size % period:
                memory.write(area, start, size, Opaque(8 * size))
            else:
                for at in range(start, start + size, period):
                    memory.write(area, at, period, pattern)

    # The heap

    def allocate(self, size: int, where: Where, mark: int = GARBAGE) -> Value:
        self.allocations.append(size)
        if len(self.allocations) - 1 in self.failures:
            return 0
        if size > LARGEST_AREA:
            raise Inconclusive(f"an allocation of {size} bytes", where)
        area = memory.open_area(Area(self.space, "a block of the heap", size, 2 * self.word), mark)
        area.is_heap = True
        return Pointer(area)

    def heap_block(self, address: Value, where: Where) -> Area:
        if type(address) is not Pointer or address.area.size < 0:
            raise Inconclusive("an unknown pointer is freed", where)
        if address.offset or not address.area.is_heap or address.area.high < 0:
            raise Failed("a pointer is freed that is no live block of the heap", where)
        return address.area
