"""Source lines of instructions, from DWARF 2 to 5. They are hints: nothing is proved from them.

This runs for every procedure, and is many times faster than a general DWARF reader.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator

from ..errors import BadInput
from .elf import Place
from .layout import Layout

# Every section is given addresses of its own, so that an address in DWARF identifies a place.
_SECTION_SPACING = 1 << 22
_COMPRESSED = 0x800
_FORM_SIZES = {0x0B: 1, 0x05: 2, 0x06: 4, 0x07: 8, 0x1E: 16}
_STRING, _STRING_OFFSET, _NUMBER, _LINE_STRING_OFFSET = 0x08, 0x0E, 0x0F, 0x1F
_PATH = 1

_Row = tuple[int, str, int]  # address, file, line


def debug_address(place: Place) -> int:
    return place.section * _SECTION_SPACING + place.offset


def debug_section(layout: Layout, name: str) -> bytes:
    """A debug section's bytes, with relocations applied."""
    file = layout.file
    section = file.section_named(name)
    if section is None or section.flags & _COMPRESSED:
        return b""
    contents = bytearray(section.contents)
    for offset, relocation in file.relocations(section.index).items():
        formula, symbol = layout.formula(relocation), relocation.symbol
        if formula is None or symbol.section <= 0 or formula.origin == "place":
            continue
        value = symbol.value + layout.addend(section.index, relocation)
        target = file.sections[symbol.section]
        if target.is_code or target.is_data:
            value = debug_address(Place(target.index, value))
        size = formula.size
        contents[offset : offset + size] = (value % (1 << 8 * size)).to_bytes(size, "little")
    return bytes(contents)


class LineTable:
    def __init__(self, layout: Layout) -> None:
        try:
            rows = list(_read_units(layout))
        except (IndexError, KeyError, ValueError, ZeroDivisionError, BadInput):
            rows = []
        # Where a sequence ends at the start of another, the start wins.
        self._rows = sorted(rows, key=lambda row: (row[0], row[1] != ""))
        self._addresses = [row[0] for row in self._rows]

    def line_of(self, place: Place) -> tuple[str, int]:
        index = bisect_right(self._addresses, debug_address(place))
        return self._rows[index - 1][1:] if index else ("", 0)


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def byte(self) -> int:
        self.at += 1
        return self.data[self.at - 1]

    def integer(self, size: int, signed: bool = False) -> int:
        self.at += size
        return int.from_bytes(self.data[self.at - size : self.at], "little", signed=signed)

    def number(self, signed: bool = False) -> int:
        value = shift = 0
        while True:
            byte = self.byte()
            value |= (byte & 0x7F) << shift
            shift += 7
            if byte < 0x80:
                return value - (1 << shift) if signed and byte & 0x40 else value

    def string(self) -> str:
        start, self.at = self.at, self.data.index(0, self.at) + 1
        return self.data[start : self.at - 1].decode(errors="replace")


def _read_units(layout: Layout) -> Iterator[_Row]:
    reader = _Reader(debug_section(layout, ".debug_line"))
    while reader.at < len(reader.data):
        end = reader.integer(4) + reader.at
        version = reader.integer(2)
        reader.at += 2 if version >= 5 else 0
        program = reader.integer(4) + reader.at
        reader.at += 3 if version >= 4 else 2
        line_base, line_range = reader.integer(1, signed=True), reader.byte()
        operand_counts = [0, *(reader.byte() for _ in range(reader.byte() - 1))]
        files = _read_files(reader, layout) if version >= 5 else _read_old_files(reader)
        reader.at = program
        yield from _run(reader, end, files, line_base, line_range, operand_counts)
        reader.at = end


def _read_old_files(reader: _Reader) -> list[str]:
    while reader.string():
        pass
    files = [""]
    while name := reader.string():
        files.append(name)
        for _ in ("directory", "time", "size"):
            reader.number()
    return files


def _read_files(reader: _Reader, layout: Layout) -> list[str]:
    def field(form: int) -> str:
        if form == _STRING:
            return reader.string()
        if form in (_STRING_OFFSET, _LINE_STRING_OFFSET):
            name = ".debug_str" if form == _STRING_OFFSET else ".debug_line_str"
            strings = _Reader(debug_section(layout, name))
            strings.at = reader.integer(4)
            return strings.string() if strings.data else "?"
        return str(reader.number() if form == _NUMBER else reader.integer(_FORM_SIZES[form]))

    def paths() -> list[str]:
        formats = [(reader.number(), reader.number()) for _ in range(reader.byte())]
        count = min(reader.number(), len(reader.data))
        return [{kind: field(form) for kind, form in formats}[_PATH] for _ in range(count)]

    paths()  # of directories
    return paths()


def _run(
    reader: _Reader, end: int, files: list[str], line_base: int, line_range: int, counts: list[int]
) -> Iterator[_Row]:
    """Interpret a line number program, as section 6.2 of DWARF 5 defines it."""
    address, file, line, first_special = 0, 1, 1, len(counts)
    while reader.at < end:
        opcode = reader.byte()
        if opcode >= first_special:
            advance, line_step = divmod(opcode - first_special, line_range)
            address, line = address + advance, line + line_base + line_step
            yield address, files[file], line
        elif opcode == 0:
            size = reader.number()
            extended, value = reader.byte(), reader.integer(max(size - 1, 0))
            if extended == 1:
                yield address, "", 0
                address, file, line = 0, 1, 1
            elif extended == 2:
                address = value
        elif opcode == 1:
            yield address, files[file], line
        elif opcode == 2:
            address += reader.number()
        elif opcode == 3:
            line += reader.number(signed=True)
        elif opcode == 4:
            file = reader.number()
        elif opcode == 8:
            address += (255 - first_special) // line_range
        elif opcode == 9:
            address += reader.integer(2)
        else:
            for _ in range(counts[opcode]):
                reader.number()
