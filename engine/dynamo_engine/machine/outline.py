"""The code of some procedures and the data that they reach, without their places in the object."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from .elf import Place, Relocation, Section, Symbol
from .layout import Layout
from .x86.callees import Callees
from .x86.code import Callee, Procedure, Row
from .x86.decode import is_relative_branch

# The linker merges and reorders the entries of these sections, so each stands alone.
_STRINGS = re.compile(r"\.rodata.*\.str1\.\d+")
_CONSTANTS = re.compile(r"\.rodata\.cst(\d+)")


class Piece(NamedTuple):
    """Bytes of a data section that are described as one."""

    start: Place
    size: int


class Outline:
    """A reference into a section is described by the piece that it leads to.

    Code may also reach one object from the address of another, as in `table[i - 1]`. So where it
    computes with an address, the distances between the pieces count too, and where no piece
    accounts for an address, the whole section does.
    """

    def __init__(self, callees: Callees) -> None:
        self.callees, self.code = callees, callees.code
        self.layout: Layout = callees.code.layout
        self.names: list[str] = []  # of the procedures and public symbols met so far
        self._pending: list[Procedure | Piece] = []
        self._pieces: dict[Piece, int] = {}
        self._literals: list[bytes] = []
        self._indexed: set[int] = set()  # the sections in which addresses are computed
        self._symbols = {symbol.name: symbol for symbol in self.layout.file.symbols}

    def add(self, name: str) -> object:
        """Include a procedure or a public symbol, if the object has it."""
        if name not in self.names:
            self.names.append(name)
            if name in self.code.procedures:
                self._pending.append(self.code.procedures[name])
        symbol = self._symbols.get(name)
        if symbol is None or symbol.local or name in self.code.procedures:
            return name
        size = symbol.size if symbol.section else None
        return name, symbol.kind, symbol.weak, symbol.hidden, symbol.thread_local, size

    def add_home(self, name: str) -> object:
        """Include the data symbol that holds an object of the source."""
        symbol = self._symbols.get(name)
        if symbol is None or symbol.section <= 0:
            return symbol and (symbol.section, symbol.value, symbol.size)
        piece = Piece(Place(symbol.section, symbol.value), symbol.size)
        return self._piece(piece), self._alignment(piece.start) if not symbol.local else None

    def add_literal(self, contents: bytes) -> None:
        """Announce a constant of the source, which may lie in the object with no symbol."""
        self._literals.append(contents)

    def rest(self) -> Iterator[object]:
        """Describe all that has been met and not yet described."""
        while self._pending:
            item = self._pending.pop()
            yield list(self._data(item) if isinstance(item, Piece) else self._procedure(item))

    def distances(self, homes: Iterable[str]) -> Iterator[object]:
        """To be described last. `homes` names every data symbol that stands for a source object."""
        known = set(homes)
        for index in list(dict.fromkeys(piece.start.section for piece in self._pieces)):
            if index not in self._indexed:
                continue
            section = self.layout.file.sections[index]
            symbols = (s for s in self.layout.file.symbols if s.section == index and s.size)
            if any(symbol.local and symbol.name not in known for symbol in symbols):
                self._piece(Piece(Place(index, 0), section.size))  # Tables of the compiler's own.
            starts = [piece.start for piece in self._pieces if piece.start.section == index]
            yield [(start.offset - starts[0].offset, self._alignment(start)) for start in starts]
        yield from self.rest()

    def _procedure(self, procedure: Procedure) -> Iterator[object]:
        symbol, callees = procedure.symbol, self.callees
        yield procedure.name, symbol.local, symbol.weak, symbol.hidden, procedure.aliases
        yield callees.convention(procedure), callees.alignment(procedure), self.code.interposable
        tables = {at: Piece(x.start, x.size * len(x.targets)) for at, x in procedure.tables.items()}
        for fragment in procedure.fragments:
            last = fragment.start
            for row in procedure.rows.values():
                if fragment.holds(row.place):
                    yield self._row(procedure, row, tables)
                    last = row.end
            end = Place(last.section, fragment.start.offset + fragment.size)
            yield fragment.size, self.code.bytes_of(last, end)

    def _row(self, procedure: Procedure, row: Row, tables: Mapping[Place, Piece]) -> object:
        code, to = self.code.bytes_of(row.place, row.end), procedure.transfers.get(row.place)
        if to is not None and is_relative_branch(row.mnemonic, row.operands):
            if isinstance(to, Callee):
                target: object = self.add(to.name), to.procedure is None, to.through_plt
            else:
                target = procedure.offset_of(to) if procedure.holds(to) else self._label(to)
            return row.mnemonic, code[0], len(code), target
        if not row.relocations:
            if "[rip" not in row.operands:
                return code
            before, _, after = row.operands.partition("[rip")
            places = [self._label(place) for place in self.code.rip_relative_places(row)]
            return row.mnemonic, len(code), before, after.partition("]")[2], places
        is_direct = "[rip" in row.operands and row.name != "lea"
        fields = [
            self._reference(each, self.code.distance(row, each), tables, is_direct)
            for each in row.relocations
        ]
        offsets = [each.offset - row.place.offset for each in row.relocations]
        return self._blanked(code, row.place.offset, row.relocations), offsets, fields

    def _data(self, piece: Piece) -> Iterator[object]:
        (index, start), section = piece.start, self.layout.file.sections[piece.start.section]
        relocations = self.layout.file.relocations(index)
        inside = [each for at, each in relocations.items() if start <= at < start + piece.size]
        yield self._pieces[piece], piece.size, section.writable, section.thread_local
        yield self._blanked(section.contents[start : start + piece.size], start, inside)
        for each in inside:
            distance, formula = self.layout.addend(index, each), self.layout.formula(each)
            # An entry of a table of labels is the distance from the table's start.
            bias = each.offset - start if formula and formula.origin == "place" else 0
            yield each.offset - start, self._reference(each, distance - bias, {}, False)

    def _blanked(self, contents: bytes, start: int, relocations: Iterable[Relocation]) -> bytes:
        """Without the addends, which i386 keeps in the relocated bytes."""
        blanked = bytearray(contents)
        for each in relocations:
            if (formula := self.layout.formula(each)) is not None:
                at = each.offset - start
                blanked[at : at + formula.size] = bytes(formula.size)
        return bytes(blanked)

    def _reference(
        self, relocation: Relocation, distance: int, tables: Mapping[Place, Piece], is_direct: bool
    ) -> object:
        symbol: Symbol = relocation.symbol
        if not symbol.local or symbol.section <= 0:
            value = symbol.value if symbol.section < 0 else None
            return relocation.kind, self.add(symbol.name), value, distance
        place = Place(symbol.section, symbol.value + distance)
        section = self.layout.file.sections[place.section]
        if not section.is_data:
            return relocation.kind, self._label(place)
        piece = _entry(section, place)
        if piece is None:
            piece = tables.get(place) or self._object(section, place)
            if not is_direct:
                self._indexed.add(place.section)
        align = min(self._alignment(piece.start), 1 << max(piece.size - 1, 0).bit_length())
        return relocation.kind, self._piece(piece), place.offset - piece.start.offset, align

    def _object(self, section: Section, place: Place) -> Piece:
        symbol = self.layout.object_at(place)
        if symbol is not None:
            piece = Piece(Place(symbol.section, symbol.value), symbol.size)
            sizes = [piece.size] if piece in self._pieces else []
        else:
            piece = Piece(place, 0)
            sizes = [len(x) for x in self._literals if section.contents.startswith(x, place.offset)]
        whole = Piece(Place(place.section, 0), section.size)
        return piece._replace(size=max(sizes)) if sizes else whole

    def _label(self, place: Place) -> object:
        for procedure in self.code.by_entry.values():
            if procedure.holds(place):
                return self.add(procedure.name), procedure.offset_of(place)
        for procedure in self.code.by_entry.values():  # Unreachable code may be left out at an end.
            if procedure.holds(before := Place(place.section, place.offset - 1)):
                return self.add(procedure.name), procedure.offset_of(before), "end"
        return self.layout.file.sections[place.section].name, place.offset

    def _piece(self, piece: Piece) -> int:
        if piece not in self._pieces:
            self._pieces[piece] = len(self._pieces)
            self._pending.append(piece)
        return self._pieces[piece]

    def _alignment(self, place: Place) -> int:
        bits = self.layout.file.sections[place.section].align | place.offset
        return bits & -bits


def _entry(section: Section, place: Place) -> Piece | None:
    """The entry that holds `place`, in a section whose entries the linker merges."""
    if not 0 <= place.offset < section.size:
        return None
    if match := _CONSTANTS.fullmatch(section.name):
        size = int(match[1]) or section.size
        return Piece(Place(place.section, place.offset - place.offset % size), size)
    if _STRINGS.fullmatch(section.name):
        start = section.contents.rfind(0, 0, place.offset) + 1
        end = section.contents.find(0, place.offset) + 1 or section.size
        return Piece(Place(place.section, start), end - start)
    return None
