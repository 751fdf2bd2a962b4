"""What the IR's metadata says: lines, C types, alias tags and loop properties."""

from __future__ import annotations

import os
import re
from functools import cached_property

from ..graph.model import AccessType, Where
from ..terms import mask
from ..toolchain.frontend import unescape

_NODE = re.compile(r"^!(\d+) = (.*)", re.M)
_FIELD = re.compile(r'(\w+): ("[^"]*"|[^,)]*)')
_ITEM = re.compile(r'!"[^"]*"|[^,{} ][^,{}]*')
_CHARACTER_TAGS = ("omnipotent char", "Simple C/C++ TBAA")
_TRANSPARENT_TAGS = {
    f"DW_TAG_{name}"
    for name in ("typedef", "const_type", "volatile_type", "restrict_type", "atomic_type", "member")
}

Fields = dict[str, str]


class Metadata:
    """Nodes are named by their number, as text."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._fields: dict[str | None, Fields] = {None: {}}
        self._files: dict[str | None, str] = {None: ""}
        self._tags: dict[str, AccessType | None] = {}

    @cached_property
    def _nodes(self) -> dict[str, str]:
        return dict(_NODE.findall(self._text, max(self._text.find("\n!0 = "), 0)))

    def text_of(self, node: str) -> str:
        return self._nodes.get(node, "")

    def fields(self, node: str | None) -> Fields:
        """The named fields of a debug node, with references and strings made plain."""
        if node not in self._fields:
            pairs = _FIELD.findall(self._nodes.get(node or "", ""))
            self._fields[node] = {key: _plain(value) for key, value in pairs if value != "null"}
        return self._fields[node]

    def items(self, node: str | None) -> list[str]:
        """The items of a `!{...}` node: node numbers, strings, and integers without their type."""
        text = self._nodes.get(node or "", "").partition("{")[2]
        return [_plain(i) if i[0] == "!" else i.rpartition(" ")[2] for i in _ITEM.findall(text)]

    def where(self, node: str | None, procedure: str) -> Where:
        """The place of a location, a variable or a procedure."""
        fields = self.fields(node)
        line, column = int(fields.get("line", 0)), int(fields.get("column", 0))
        return Where(self._file(node), line, column, procedure)

    def _file(self, node: str | None) -> str:
        if node not in self._files:
            fields = self.fields(node)
            inherited = fields.get("file", fields.get("scope"))
            self._files[node] = fields.get("filename") or self._file(inherited)
        return self._files[node]

    def owner(self, variable: str | None) -> str:
        """The procedure in which a variable is declared, if any."""
        scope = self.fields(variable).get("scope")
        while scope is not None and "spFlags" not in self.fields(scope):
            scope = self.fields(scope).get("scope")
        return self.fields(scope).get("name", "")

    def must_progress(self, loop: str) -> bool:
        return any("llvm.loop.mustprogress" in self._nodes.get(i, "") for i in self.items(loop))

    def access_type(self, tag: str | None) -> AccessType | None:
        if tag is None:
            return None
        if tag not in self._tags:
            self._tags[tag] = self._read_tag(tag)
        return self._tags[tag]

    def _read_tag(self, tag: str) -> AccessType | None:
        node, scalar, start = self.items(tag)[:3]
        name = self.items(scalar)[0]
        if name in _CHARACTER_TAGS:
            return None
        path, offset = [], int(start)
        while node != scalar:
            title, *members = self.items(node)
            before = [(int(at), of) for of, at in zip(members[::2], members[1::2], strict=True)]
            before = [member for member in before if member[0] <= offset]
            if not before:
                return AccessType(name)
            # Clang tells structures apart by their node, as a tag can be reused or missing.
            path.append((f"{title}!{node}", offset))
            offset, node = offset - before[-1][0], before[-1][1]
        return AccessType(name, tuple(path))

    def copied_bits(self, layout: str) -> int:
        """A mask of the bits that the `tbaa.struct` node of a structure's copy lists."""
        items, bits = self.items(layout), 0
        for start, size in zip(items[::3], items[1::3], strict=True):
            bits |= mask(8 * int(size)) << 8 * int(start)
        return bits

    def resolved(self, type: str | None) -> Fields:
        """A C type without its qualifiers and other names."""
        while self.fields(type).get("tag") in _TRANSPARENT_TAGS:
            type = self.fields(type).get("baseType")
        return self.fields(type)

    def is_signed(self, type: str | None) -> bool:
        fields = self.resolved(type)
        if fields.get("tag") == "DW_TAG_enumeration_type":
            fields = self.resolved(fields.get("baseType"))
        return not fields.get("encoding", "").startswith(("DW_ATE_unsigned", "DW_ATE_boolean"))

    def declared_alignment(self, node: str | None) -> int:
        """The most that an attribute asks for, on a variable or anywhere in its type."""
        fields = self.fields(node)
        if not fields:
            return 1
        inner: list[str | None] = [*self.items(fields.get("elements"))]
        if fields.get("tag") != "DW_TAG_pointer_type":
            inner.append(fields.get("type", fields.get("baseType")))
        own = fields.get("size") if "DIFlagVector" in fields.get("flags", "") else None
        bits = int(fields.get("align") or own or 8)
        return max([bits // 8, *map(self.declared_alignment, inner)])

    def member_bits(self, type: str | None) -> int:
        """A mask of the bits of an object of this C type that are not padding."""
        fields, bits = self.resolved(type), 0
        size = int(fields.get("size", 0))
        if fields.get("tag") in ("DW_TAG_structure_type", "DW_TAG_union_type"):
            for member in map(self.fields, self.items(fields.get("elements"))):
                start = int(member.get("offset", 0))
                is_field = "DIFlagBitField" in member.get("flags", "")
                inner = 0 if is_field else self.member_bits(member.get("baseType"))
                bits |= (inner or mask(int(member.get("size", 0)))) << start
            return bits
        step = int(self.resolved(fields.get("baseType")).get("size", 0))
        if fields.get("tag") == "DW_TAG_array_type" and step:
            return self.member_bits(fields["baseType"]) * (mask(size) // mask(step))
        return mask(80 if fields.get("name") == "long double" else size)

    def is_volatile(self, type: str | None) -> bool:
        """Whether a type, or that of its elements, is qualified as volatile."""
        tag = self.fields(type).get("tag")
        if tag in _TRANSPARENT_TAGS or tag == "DW_TAG_array_type":
            return tag == "DW_TAG_volatile_type" or self.is_volatile(
                self.fields(type).get("baseType")
            )
        return False


def _plain(value: str) -> str:
    value = value.removeprefix("!")
    return os.fsdecode(unescape(value[1:-1])) if value.startswith('"') else value
