"""The contents of areas. Each byte has a mark that says where its value is."""

from __future__ import annotations

import re
from collections.abc import Iterator
from copy import copy

from ... import terms as t
from ...graph.data import Data
from ...terms import Term
from .values import Area, Opaque, Pointer, Value

KNOWN = 0  # in `data`
GARBAGE = 1  # anything, and perhaps something else each time
SYMBOLIC = 2  # a term of 8 bits, in `held[~offset]`, which is apart from the pointers there
FORBIDDEN = 3  # no access may touch it
# POINTER + n: byte n of `held[offset - n]`. Replacing that entry also overwrites this byte.
POINTER = 4

# Larger objects have an address but cannot be accessed.
LARGEST_AREA = 1 << 27

_RUN = re.compile(rb"\x00+|\x01+|\x04\x05\x06\x07(?:\x08\x09\x0a\x0b)?|.", re.S)


def pointer_marks(width: int) -> bytes:
    return bytes(range(POINTER, POINTER + width // 8))


def open_area(area: Area, mark: int, writable: bool = True) -> Area:
    """Give an area contents: all zero, or all garbage."""
    area.writable, area.alive = writable, area.size > 0
    if area.size <= LARGEST_AREA:
        area.high = area.size
        area.data, area.marks = bytearray(area.size), bytearray([mark]) * area.size
    return area


def initialize(area: Area, data: Data) -> bool:
    """Give an area the initial bytes of an object, but for its relocations, if they are known."""
    area.writable = data.writable
    if data.contents is None or open_area(area, KNOWN, data.writable).high < 0:
        return False
    contents = data.contents[: area.size]
    area.data[: len(contents)] = contents
    for start, length in data.unspecified:
        set_marks(area, start, start + length, GARBAGE)
    return True


def set_marks(area: Area, start: int, end: int, mark: int) -> None:
    area.marks[start:end] = bytes([mark]) * (min(end, len(area.marks)) - start)


def frozen(area: Area) -> Area:
    """A copy of the present contents."""
    duplicate = copy(area)
    if area.writable:
        duplicate.data, duplicate.marks = area.data[:], area.marks[:]
        duplicate.held = dict(area.held)
    return duplicate


def parts(area: Area, start: int, end: int) -> Iterator[tuple[int, int, Value]]:
    """The (offset, size, value) of runs of bytes. Known ones come as a `bytearray`."""
    word = area.space.width // 8
    for run in _RUN.finditer(area.marks[start:end]):
        at, size, mark = start + run.start(), len(run[0]), run[0][0]
        if mark == KNOWN:
            yield at, size, area.data[at : at + size]
        elif mark == GARBAGE:
            yield at, size, Opaque(8 * size)
        elif mark == POINTER and size == word:
            yield at, size, area.held[at]
        else:
            yield from ((each, 1, Opaque(8, _byte(area, each))) for each in range(at, at + size))


def _byte(area: Area, at: int) -> Term:
    if area.marks[at] == SYMBOLIC:
        term: Term = area.held[~at]
        return term
    index = area.marks[at] - POINTER
    return t.extract(area.space.term(area.held[at - index], area.space.width), 8 * index, 8)


def read(area: Area, start: int, size: int) -> Value:
    found = [
        (length, int.from_bytes(value, "little") if type(value) is bytearray else value)
        for _, length, value in parts(area, start, start + size)
    ]
    if len(found) == 1:
        return found[0][1]
    terms = [area.space.term(value, 8 * length) for length, value in reversed(found)]
    return area.space.value(t.concat(*terms))


def write(area: Area, start: int, size: int, value: Value) -> None:
    """`value` may also be a `bytearray` of that size."""
    space, end = area.space, start + size
    word = space.width // 8
    if type(value) is Pointer and size == word:
        area.marks[start:end], area.held[start] = pointer_marks(space.width), value
    elif type(value) is Opaque and value.term is None:
        set_marks(area, start, end, GARBAGE)
    elif type(value) is not Pointer and type(value) is not Opaque:
        area.data[start:end] = value if type(value) is bytearray else value.to_bytes(size, "little")
        area.marks[start:end] = bytes(size)
    elif size > word:
        term = space.term(value, 8 * size)
        for at in range(0, size, word):
            length = min(word, size - at)
            write(area, start + at, length, space.value(t.extract(term, 8 * at, 8 * length)))
    else:
        for at, byte in enumerate(t.lanes(space.term(value, 8 * size), 8), start):
            ones, possible = space.bits.known(byte)
            if ones == possible:
                area.data[at], area.marks[at] = ones, KNOWN
            else:
                area.held[~at], area.marks[at] = byte, SYMBOLIC
