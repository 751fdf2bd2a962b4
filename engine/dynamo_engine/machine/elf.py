"""Sections, symbols and relocations of a relocatable ELF object."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import BadInput

_WRITE, _ALLOCATE, _EXECUTE, _THREAD_LOCAL = 0x1, 0x2, 0x4, 0x400
_SYMBOLS, _RELA, _NOTE, _NO_BITS, _REL, _EXTENDED_INDEXES = 2, 4, 7, 8, 9, 18
UNDEFINED, ABSOLUTE, COMMON, _EXTENDED = 0, -0xFFF1, -0xFFF2, 0xFFFF
_FIRST_RESERVED = 0xFF00

_KINDS = {0: "", 1: "data", 2: "code", 3: "section", 4: "file", 5: "data", 6: "data", 10: "ifunc"}
_THREAD_LOCAL_KIND = 6
_FILE_TYPES = {2: "an executable", 3: "a shared library or executable", 4: "a core dump"}
# Target -> (ELF class, machine number).
_TARGETS = {"x86_64": (2, 62), "i386": (1, 3)}
_OTHER_FORMATS = {
    b"!<arch>": "an archive",
    b"BC\xc0\xde": "LLVM bitcode, as -flto makes",
    b"\xcf\xfa\xed\xfe": "a Mach-O file",
    b"MZ": "a Windows executable",
}


class Place(NamedTuple):
    """A byte of a section."""

    section: int
    offset: int


@dataclass(frozen=True, slots=True)
class Symbol:
    name: str
    kind: str  # "code", "data", "section", "file", "ifunc" or ""
    section: int  # an index, or UNDEFINED, ABSOLUTE or COMMON
    value: int
    size: int
    local: bool
    weak: bool
    hidden: bool  # from other shared objects, or at least protected from them
    thread_local: bool


@dataclass(frozen=True, slots=True)
class Relocation:
    offset: int
    kind: int
    symbol: Symbol
    addend: int | None  # None if it is in the relocated bytes


@dataclass(frozen=True, slots=True, eq=False)
class Section:
    index: int
    name: str  # unique
    kind: int
    flags: int
    size: int
    align: int
    contents: bytes  # empty if it is all zeros
    link: int
    info: int

    @property
    def is_code(self) -> bool:
        return self.flags & (_ALLOCATE | _EXECUTE) == _ALLOCATE | _EXECUTE

    @property
    def is_data(self) -> bool:
        is_metadata = self.kind == _NOTE or self.name in (".eh_frame", ".sframe")
        return self.flags & (_ALLOCATE | _EXECUTE) == _ALLOCATE and not is_metadata

    @property
    def writable(self) -> bool:
        # The loader protects these once it has relocated them.
        return bool(self.flags & _WRITE) and not self.name.startswith(".data.rel.ro")

    @property
    def thread_local(self) -> bool:
        return bool(self.flags & _THREAD_LOCAL)


def damaged(detail: str) -> BadInput:
    return BadInput(f"the object file is damaged: {detail}")


class ObjectFile:
    def __init__(self, image: bytes, target: str) -> None:
        _check_kind(image, target)
        self.pointer_width = 64 if target == "x86_64" else 32
        try:
            self.sections = _read_sections(image, self.pointer_width)
            self.symbols = self._read_symbols()
        except (struct.error, IndexError, ValueError) as error:
            raise damaged("its tables are cut short or point outside the file") from error
        if any(symbol.name == "__gnu_lto_slim" for symbol in self.symbols):
            raise BadInput("the object file holds no machine code, because it was built with -flto")
        self._relocations: dict[int, dict[int, Relocation]] = {}

    def section_named(self, name: str) -> Section | None:
        return next((section for section in self.sections if section.name == name), None)

    def relocations(self, section: int) -> dict[int, Relocation]:
        """Those that apply to a section, by offset."""
        if section not in self._relocations:
            tables = [s for s in self.sections if s.kind in (_REL, _RELA) and s.info == section]
            try:
                found = [entry for table in tables for entry in self._read_relocations(table)]
            except (struct.error, IndexError) as error:
                raise damaged(f"bad relocations for {self.sections[section].name}") from error
            by_offset = {entry.offset: entry for entry in sorted(found, key=lambda r: r.offset)}
            size = len(self.sections[section].contents)
            if len(by_offset) < len(found) or max(by_offset, default=-1) >= size:
                raise damaged(f"misplaced relocations in {self.sections[section].name}")
            self._relocations[section] = by_offset
        return self._relocations[section]

    def _read_relocations(self, table: Section) -> list[Relocation]:
        layout, shift = ("<QQq", 32) if self.pointer_width == 64 else ("<IIi", 8)
        rows = struct.iter_unpack(layout if table.kind == _RELA else layout[:-1], table.contents)
        return [
            Relocation(offset, kind, self.symbols[info >> shift], addend[0] if addend else None)
            for offset, info, *addend in rows
            if (kind := info & ((1 << shift) - 1))
        ]

    def _read_symbols(self) -> list[Symbol]:
        table = next((section for section in self.sections if section.kind == _SYMBOLS), None)
        if table is None:
            return []
        names = self.sections[table.link].contents
        extended = b"".join(s.contents for s in self.sections if s.kind == _EXTENDED_INDEXES)
        layout = "<IBBHQQ" if self.pointer_width == 64 else "<IIIBBH"
        symbols = []
        for number, row in enumerate(struct.iter_unpack(layout, table.contents)):
            if self.pointer_width == 64:
                name, info, other, index, value, size = row
            else:
                name, value, size, info, other, index = row
            if index == _EXTENDED:
                (index,) = struct.unpack_from("<I", extended, 4 * number)
            elif index >= _FIRST_RESERVED:
                index = -index
            binding, kind = divmod(info, 16)
            symbol = Symbol(
                _string(names, name), _KINDS.get(kind, ""), index, value, size, local=binding == 0,
                weak=binding == 2, hidden=other & 3 != 0, thread_local=kind == _THREAD_LOCAL_KIND,
            )  # fmt: skip
            if index > 0 and size and value + size > self.sections[index].size:
                raise damaged(f"the symbol {symbol.name} runs past the end of its section")
            if index >= len(self.sections):
                raise damaged(f"the symbol {symbol.name} is in no section")
            symbols.append(symbol)
        return symbols


def _check_kind(image: bytes, target: str) -> None:
    if not image.startswith(b"\x7fELF"):
        known = (name for magic, name in _OTHER_FORMATS.items() if image.startswith(magic))
        found = next(known, "not an ELF file" if image else "empty")
        raise BadInput(f"the object file is {found}; expected a relocatable ELF object")
    if len(image) < 20:
        raise damaged("its header is cut short")
    file_type, machine = struct.unpack_from("<HH", image, 16)
    identity = (image[4], machine)
    if target not in _TARGETS:
        raise BadInput(f"unknown target {target!r}; choose {' or '.join(_TARGETS)}")
    if identity != _TARGETS[target] or image[5] != 1:
        names = (name for name, kind in _TARGETS.items() if kind == identity and image[5] == 1)
        name = next(names, f"another machine (ELF machine {machine}, class {image[4]})")
        raise BadInput(f"the object file is for {name}, but the target is {target}")
    if file_type != 1:
        name = _FILE_TYPES.get(file_type, f"of ELF type {file_type}")
        raise BadInput(f"the object file is {name}; expected a relocatable object, as -c makes")


def _read_sections(image: bytes, pointer_width: int) -> list[Section]:
    is_wide = pointer_width == 64
    header = struct.Struct("<IIQQQQIIQQ" if is_wide else "<10I")
    start, count, names_index = struct.unpack_from("<40xQ12xHH" if is_wide else "<32xI12xHH", image)
    if not 0 < start < len(image):
        raise damaged("it has no section table")
    # Numbers too large for the file header are in the first section header.
    first = header.unpack_from(image, start)
    count = count or first[5]
    rows = [header.unpack_from(image, start + header.size * index) for index in range(count)]

    def contents(row: tuple[int, ...]) -> bytes:
        kind, offset, size = row[1], row[4], row[5]
        if kind in (0, _NO_BITS):
            return b""
        if offset + size > len(image):
            raise damaged("a section runs past the end of the file")
        return image[offset : offset + size]

    names = contents(rows[first[6] if names_index == _EXTENDED else names_index])
    sections, seen = [], set()
    for index, row in enumerate(rows):
        name_at, kind, flags, _, _, size, link, info, align, _ = row
        name = _string(names, name_at)
        name = f"{name}#{index}" if name in seen else name
        seen.add(name)
        if align & (align - 1):
            raise damaged(f"the alignment of {name} is not a power of two")
        sections.append(
            Section(index, name, kind, flags, size, align or 1, contents(row), link, info)
        )
    return sections


def _string(table: bytes, offset: int) -> str:
    return table[offset : table.index(0, offset)].decode(errors="replace")
