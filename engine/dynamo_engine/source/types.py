"""LLVM types, with their layout on the two targets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

FLOAT_WIDTHS = {"half": 16, "float": 32, "double": 64, "x86_fp80": 80, "fp128": 128}


@dataclass(frozen=True, slots=True, eq=False)
class Type:
    kind: str  # integer, pointer, float, vector, array, struct or void
    width: int  # in bits, of a type that is held in one term
    size: int  # in bytes, with tail padding
    align: int
    members: tuple[Type, ...] = ()  # one, for an array or a vector
    offsets: tuple[int, ...] = ()  # of a structure's members
    count: int = 0  # of an array's or a vector's elements

    @property
    def is_aggregate(self) -> bool:
        return self.kind in ("struct", "array")

    @property
    def stored_width(self) -> int:
        """How many bits a load or a store touches."""
        return round_up(self.width, 8)

    @property
    def lane(self) -> Type:
        return self.members[0] if self.kind == "vector" else self

    def member(self, index: int) -> tuple[int, Type]:
        """The offset and type of a member or an element."""
        if self.kind == "struct":
            return self.offsets[index], self.members[index]
        return index * self.members[0].size, self.members[0]

    def parts(self) -> Iterator[tuple[int, Type]]:
        return map(self.member, range(len(self.members) if self.kind == "struct" else self.count))

    def leaves(self, start: int = 0) -> list[tuple[int, Type]]:
        """The offset and type of each term that a value of this type consists of."""
        if self.is_aggregate:
            return [leaf for offset, part in self.parts() for leaf in part.leaves(start + offset)]
        return [] if self.kind == "void" else [(start, self)]


VOID = Type("void", 0, 0, 1)


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


@cache
def scalar(name: str, pointer_width: int) -> Type | None:
    """The type with this one-word name. On i386, only 128-bit scalars are aligned to over 4."""
    if name in ("void", "label", "metadata"):
        return VOID
    if name == "ptr":
        kind, width = "pointer", pointer_width
    elif name in FLOAT_WIDTHS:
        kind, width = "float", FLOAT_WIDTHS[name]
    elif name[0] == "i" and name[1:].isdigit():
        kind, width = "integer", int(name[1:])
    else:
        return None
    align = min(_power_of_two(width), 16)
    if pointer_width == 32 and (align == 8 or name == "x86_fp80"):
        align = 4
    return Type(kind, width, round_up(round_up(width, 8) // 8, align), align)


@cache
def vector(element: Type, count: int) -> Type:
    size = _power_of_two(element.width * count)
    return Type("vector", element.width * count, size, size, (element,), (), count)


@cache
def array(element: Type, count: int) -> Type:
    return Type("array", 0, element.size * count, element.align, (element,), (), count)


def struct(members: Sequence[Type], packed: bool) -> Type:
    offsets, end = [], 0
    for member in members:
        offsets.append(end if packed else round_up(end, member.align))
        end = offsets[-1] + member.size
    align = 1 if packed else max((member.align for member in members), default=1)
    return Type("struct", 0, round_up(end, align), align, tuple(members), tuple(offsets))


def _power_of_two(width: int) -> int:
    """The least power of two of bytes that holds `width` bits."""
    return 1 << ((width + 7) // 8 - 1).bit_length()
