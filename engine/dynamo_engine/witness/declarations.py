"""C types, from the front end's debug information.

They make inputs well typed, say which bits are padding, and name the parts of an object.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ..source.metadata import Metadata

_QUALIFIERS = ("typedef", "const_type", "volatile_type", "restrict_type", "atomic_type")
_KINDS = {"DW_ATE_float": "float", "DW_ATE_boolean": "bool", "DW_ATE_complex_float": "opaque"}


class Member(NamedTuple):
    name: str
    first_bit: int
    bits: int  # of a bit-field; otherwise zero
    type: CType


@dataclass(eq=False)
class CType:
    # integer, bool, float, pointer, struct, union, array, function or opaque (void included)
    kind: str
    size: int = 0
    align: int = 1
    name: str = ""
    is_signed: bool = False
    is_const: bool = False
    target: CType | None = None  # an array's element
    # What a pointer points to. It is read on demand, as structures can point to themselves.
    pointee: Callable[[], CType] | None = None
    members: list[Member] = field(default_factory=list)

    @property
    def is_byte_like(self) -> bool:
        """Whether a pointer to it may point into an object of any type."""
        return self.kind == "opaque" or (self.kind == "integer" and self.size == 1)

    @cached_property
    def is_flexible(self) -> bool:
        """Whether it ends in an array, which code may use beyond its declared length."""
        last = self.members[-1].type if self.members else None
        return last is not None and (last.kind == "array" or last.is_flexible)

    @cached_property
    def has_const(self) -> bool:
        parts = [member.type for member in self.members]
        parts += [self.target] if self.kind == "array" and self.target else []
        return self.is_const or any(part.has_const for part in parts)

    @cached_property
    def structure_sizes(self) -> frozenset[int]:
        """The sizes of the structures and unions that it is or holds."""
        members = self.element.members
        own = [self.element.size] if members else []
        return frozenset(own).union(*(member.type.structure_sizes for member in members))

    @cached_property
    def element(self) -> CType:
        """The type without its array dimensions."""
        return self.target.element if self.kind == "array" and self.target else self

    @cached_property
    def padding(self) -> bytes:
        """A mask of the bits that belong to no member; empty if there are none."""
        if self.kind == "array":
            element = self.element
            return element.padding * (self.size // element.size) if element.padding else b""
        if self.kind == "float" and self.size > 10 and "128" not in self.name:
            return bytes(10) + b"\xff" * (self.size - 10)
        if self.kind not in ("struct", "union"):
            return b""
        used = 0
        for member in self.members:
            inner = int.from_bytes(member.type.padding, "little")
            used |= ((1 << (member.bits or member.type.size * 8)) - 1 & ~inner) << member.first_bit
        unused = (1 << self.size * 8) - 1 & ~used
        return unused.to_bytes(self.size, "little") if unused else b""

    def pointer(self, size: int) -> CType:
        return CType("pointer", size, size, pointee=lambda: self)

    def matches(self, other: CType) -> bool:
        shapes = [(each.kind, each.size, each.name, each.align) for each in (self, other)]
        inner = [each.pointee() if each.pointee else each.target for each in (self, other)]
        if inner[0] and inner[1] and not inner[0].matches(inner[1]):
            return False
        return shapes[0] == shapes[1] and (not self.members or self.members is other.members)

    def scalar_at(self, offset: int) -> tuple[str, int, CType | None]:
        """The selectors that lead to the scalar at an offset, the offset into it, and its type."""
        if self.kind == "array" and self.target and self.target.size:
            index, rest = divmod(offset, self.target.size)
            path, rest, scalar = self.target.scalar_at(rest)
            return f"[{index}]{path}", rest, scalar
        if self.kind == "struct":
            for member in reversed(self.members):
                rest = offset - member.first_bit // 8
                is_open = member is self.members[-1] and self.is_flexible
                if rest >= 0 and not member.bits and (rest < member.type.size or is_open):
                    path, rest, scalar = member.type.scalar_at(rest)
                    return (f".{member.name}" if member.name else "") + path, rest, scalar
        is_scalar = self.kind in ("integer", "bool", "float", "pointer")
        return "", offset, self if is_scalar and offset < self.size else None

    def scalars(self, size: int) -> Iterator[tuple[int, int, CType | None]]:
        """Cut `size` bytes into (offset, length, type), with single bytes where no scalar is."""
        offset = 0
        while offset < size:
            _, rest, scalar = self.scalar_at(offset)
            if scalar is None or rest or offset + scalar.size > size:
                scalar = None
            length = scalar.size if scalar else 1
            yield offset, length, scalar
            offset += length


def array_of(element: CType) -> CType:
    """What a pointer to `element` points into."""
    if element.is_flexible or not element.size:
        return element
    return CType("array", 0, element.align, target=element)


class Declarations:
    def __init__(self, metadata: Metadata, pointer_width: int) -> None:
        self.metadata = metadata
        self._pointer_size = pointer_width // 8
        self._types: dict[str | None, CType] = {None: CType("opaque", name="void")}

    def of_variable(self, node: str | None) -> CType | None:
        fields = self.metadata.fields(node)
        if "var" in fields:
            return self.of_variable(fields["var"])
        return self._aligned(self.type(fields["type"]), fields) if "type" in fields else None

    def signature(self, procedure: str | None) -> list[CType]:
        """The result type of a procedure's node, then those of its parameters."""
        listed = self.metadata.fields(self.metadata.fields(procedure).get("type")).get("types")
        return [self.type(None if item == "null" else item) for item in self.metadata.items(listed)]

    def is_restricted(self, node: str | None) -> bool:
        fields = self.metadata.fields(node)
        tag = fields.get("tag", "").removeprefix("DW_TAG_")
        if tag in (*_QUALIFIERS, "array_type"):
            return tag == "restrict_type" or self.is_restricted(fields.get("baseType"))
        return False

    def type(self, node: str | None) -> CType:
        if node not in self._types:
            self._read(node)
        return self._types[node]

    def _aligned(self, type: CType, fields: dict[str, str]) -> CType:
        return replace(type, align=int(fields["align"]) // 8) if "align" in fields else type

    def _read(self, node: str | None) -> None:
        fields = self.metadata.fields(node)
        tag = fields.get("tag", "").removeprefix("DW_TAG_")
        size, name = int(fields.get("size", 0)) // 8, fields.get("name", "")
        base = fields.get("baseType")
        if tag == "pointer_type":
            type = CType("pointer", self._pointer_size, self._pointer_size)
            type.pointee = lambda: self.type(base)
        elif tag in (*_QUALIFIERS, "enumeration_type"):
            type = self.type(base)
            type = replace(type, is_const=True) if tag == "const_type" else type
        elif tag == "array_type":
            type = self._array(fields, size)
        elif tag in ("structure_type", "union_type") and size:
            type = self._aggregate(fields, "union" if tag == "union_type" else "struct", size)
        elif "encoding" in fields:
            kind = _KINDS.get(fields["encoding"], "integer")
            align = size & -size if self._pointer_size == 8 or size == 16 else min(size, 4)
            type = CType(kind, size, min(align, 16), name, "unsigned" not in fields["encoding"])
        else:
            type = CType("function" if "types" in fields else "opaque", name=name)
        self._types[node] = self._aligned(type, fields)

    def _array(self, fields: dict[str, str], size: int) -> CType:
        type = self.type(fields.get("baseType"))
        for bound in reversed(self.metadata.items(fields.get("elements"))):
            count = self.metadata.fields(bound).get("count", "")
            length = int(count) if count.isdecimal() and size else 0
            type = CType("array", type.size * length, type.align, target=type)
        if "DIFlagVector" in fields.get("flags", ""):
            type.align = size
        return type

    def _aggregate(self, fields: dict[str, str], kind: str, size: int) -> CType:
        members = []
        for each in map(self.metadata.fields, self.metadata.items(fields.get("elements"))):
            if each.get("tag") == "DW_TAG_member":
                bits = int(each.get("size", 0)) if "BitField" in each.get("flags", "") else 0
                type = self._aligned(self.type(each.get("baseType")), each)
                members.append(Member(each.get("name", ""), int(each.get("offset", 0)), bits, type))
        align = max((member.type.align for member in members), default=1)
        return CType(kind, size, align, fields.get("name", ""), members=members)
