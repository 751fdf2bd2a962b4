"""The values of a closed run. Each stands for one number in every layout and with any garbage.

A value is an `int`, a `Pointer` or an `Opaque`. Compiled code applies Python's operators to all
three. Where a pointer has no exact answer, and always for an opaque value, the operator raises
`TypeError`, and the whole expression is evaluated again as a term.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

from ...terms import Term

if TYPE_CHECKING:
    from .space import Space

# An `int`, a `Pointer` or an `Opaque`. Code that mixes them cannot be typed better.
Value = Any

NO_BYTES = bytearray()
NO_SIZE = -1
CANCELLED = -2  # the size of the "area" at address zero, which is left of `a - a`


class Area:
    """A range of memory at an unknown address, or just an unknown number as wide as an address.

    If it has a `size`, its address is not null, is a multiple of `align`, and its end does not wrap
    around. It shares no byte with another such area while both are `alive`, unless one
    holds the other, or both are constant and one is `mergeable`.
    """

    __slots__ = (
        "align", "alive", "data", "held", "high", "holder", "is_heap", "low", "marks", "mergeable",
        "name", "position", "size", "space", "sums", "term", "title", "watched", "wrap", "writable",
    )  # fmt: skip

    def __init__(self, space: Space, title: str, size: int = NO_SIZE, align: int = 1) -> None:
        self.space, self.wrap = space, space.wrap
        self.title, self.size, self.align = title, size, align
        self.name = ""  # if it has static storage, or is a procedure
        self.term: Term | None = None  # its address, once that has been needed
        # A public object of the machine is an area of its own, which lies in that of its section.
        self.holder: Area | None = None
        self.position = 0
        self.low, self.high = 0, -1  # the offsets between which it can be accessed
        self.alive = size > 0
        self.writable = self.mergeable = self.is_heap = self.watched = False
        self.data = self.marks = NO_BYTES  # see `memory`
        self.held: dict[int, Any] = {}
        self.sums: dict[tuple[Area, int], Area] = {}

    def plus(self, other: Area, factor: int) -> Area:
        """The unknown number that is this address plus a multiple of another."""
        found = self.sums.get((other, factor))
        if found is None:
            total = self.space.base(self) + self.space.base(other) * factor
            found = self.sums[other, factor] = self.space.area_at(total)
        return found

    def end_life(self) -> None:
        self.alive, self.high, self.data, self.marks = False, -1, NO_BYTES, NO_BYTES

    def is_apart_from(self, other: Area) -> bool:
        may_merge = (self.mergeable or other.mergeable) and not (self.writable or other.writable)
        is_nested = self is other or self.holder is other or other.holder is self
        return self.alive and other.alive and not is_nested and not may_merge


def _refuse(*_: object) -> NoReturn:
    raise TypeError


class Pointer:
    """The address of `area` plus `offset`, modulo the size of the address space.

    Inside a compiled sum it is only right modulo that size. Every sum ends in a mask, which is
    refused unless it is that of an address.
    """

    __slots__ = ("area", "offset")

    def __init__(self, area: Area, offset: int = 0) -> None:
        self.area, self.offset = area, offset

    def __add__(self, other: Value) -> Pointer:
        if type(other) is Pointer:
            return Pointer(self.area.plus(other.area, 1), self.offset + other.offset)
        return Pointer(self.area, self.offset + other)

    def __sub__(self, other: Value) -> Pointer:
        if type(other) is Pointer:
            return Pointer(self.area.plus(other.area, -1), self.offset - other.offset)
        return Pointer(self.area, self.offset - other)

    def __neg__(self) -> Pointer:
        return Pointer(self.area.plus(self.area, -2), -self.offset)

    def __rsub__(self, other: int) -> Pointer:
        return -self + other

    def __and__(self, mask: Value) -> Value:
        area, offset = self.area, self.offset
        if type(mask) is not int or mask != area.wrap:
            raise TypeError
        if -0x8000_0000 <= offset < 0x8000_0000 and area.size != CANCELLED:
            return self
        return pointer_to(area, offset)

    def __eq__(self, other: Value) -> bool:
        area, offset = self.area, self.offset
        if type(other) is not Pointer:
            return not (other == 0 and 0 <= offset <= area.size) and _refuse()
        if area is other.area:
            return offset == other.offset
        is_inside = 0 <= offset < area.size and 0 <= other.offset < other.area.size
        return not (is_inside and area.is_apart_from(other.area)) and _refuse()

    def __lt__(self, other: Value) -> bool:
        area = self.area
        if type(other) is not Pointer or area is not other.area:
            raise TypeError
        if 0 <= self.offset <= area.size and 0 <= other.offset <= area.size:
            return self.offset < other.offset
        raise TypeError

    def __gt__(self, other: Value) -> bool:
        return (type(other) is int and other <= self.offset <= self.area.size) or _refuse()

    __radd__ = __add__
    __bool__ = __ne__ = _refuse


class Opaque:
    """Any other value: a term over addresses, garbage and the answers of callees.

    Fresh garbage gets its symbol when it is first computed with, as most of it never is.
    """

    __slots__ = ("term", "width")

    def __init__(self, width: int, term: Term | None = None) -> None:
        self.width, self.term = width, term

    __bool__ = __eq__ = __ne__ = _refuse


def pointer_to(area: Area, offset: int) -> Value:
    """With the offset as a signed number, so that equal pointers have equal offsets."""
    offset &= area.wrap
    if area.size == CANCELLED:
        return offset
    return Pointer(area, offset - area.wrap - 1 if offset > area.wrap >> 1 else offset)
