"""The procedures of an object: their instructions, and where their branches and calls lead."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ... import terms as t
from ...graph.signature import address_of
from ...terms import Term
from ..addresses import Field
from ..elf import Place, Relocation, Symbol
from ..layout import Layout, is_cold
from ..tables import Table, read_table
from .decode import decode, disassemble, is_relative_branch, parse
from .instruction import Instruction, Memory


@dataclass(frozen=True, slots=True)
class Callee:
    name: str
    # The code that runs, if it is in this object and the linker cannot put other code there.
    procedure: Procedure | None = None
    through_plt: bool = False


class Row(NamedTuple):
    """An instruction in its place, disassembled but not yet decoded."""

    place: Place
    end: Place
    mnemonic: str
    operands: str
    relocations: tuple[Relocation, ...]

    @property
    def name(self) -> str:
        """The mnemonic without prefixes."""
        return self.mnemonic.rpartition(" ")[2]

    @property
    def is_jump(self) -> bool:
        return self.name.startswith("j")


class Fragment(NamedTuple):
    """Contiguous code: a procedure's main part or its cold part."""

    name: str
    start: Place
    size: int

    def holds(self, place: Place) -> bool:
        offset = place.offset - self.start.offset
        return place.section == self.start.section and 0 <= offset < self.size


class Procedure:
    """A function symbol with its code. Whatever needs disassembly is worked out on first use."""

    def __init__(self, code: Code, symbol: Symbol, fragments: tuple[Fragment, ...]) -> None:
        self.code = code
        self.symbol = symbol
        self.name = symbol.name
        self.public = not symbol.local
        self.weak = symbol.weak
        self.fragments = fragments
        self.entry = fragments[0].start
        self.size = sum(fragment.size for fragment in fragments)

    def __repr__(self) -> str:
        return f"Procedure({self.name!r})"

    @property
    def aliases(self) -> tuple[str, ...]:
        """The other names of this code."""
        others = self.code.layout.entries[self.entry]
        return tuple(o.name for o in others if o.name != self.name and o.size == self.symbol.size)

    @cached_property
    def rows(self) -> Mapping[Place, Row]:
        return {row.place: row for fragment in self.fragments for row in self.code.sweep(fragment)}

    @property
    def instruction_count(self) -> int:
        return len(self.rows)

    @cached_property
    def transfers(self) -> Mapping[Place, Place | Callee | None]:
        """Where each call or jump leads: to a label, a procedure, or (None) who knows where."""
        return {
            place: self._destination(row)
            for place, row in self.rows.items()
            if row.is_jump or row.name == "call"
        }

    @cached_property
    def callees(self) -> Mapping[str, int]:
        """The number of direct calls and tail calls, by name, without helpers that fetch eip."""
        found = (to for to in self.transfers.values() if isinstance(to, Callee))
        return Counter(to.name for to in found if self.code.thunk_register(to) is None)

    @cached_property
    def calls_indirectly(self) -> bool:
        """Whether it has an indirect call, or an indirect jump that cannot be to a label."""
        unknown = (self.rows[place] for place, to in self.transfers.items() if to is None)
        return any(not row.is_jump or not self.labels for row in unknown)

    @cached_property
    def returns(self) -> bool:
        """False if it plainly has no way back to its caller, which GCC notices and relies on."""
        jumps = (to for place, to in self.transfers.items() if self.rows[place].is_jump)
        leaves = any(not isinstance(to, Place) or not self.holds(to) for to in jumps)
        is_decoded = (
            sum(row.end.offset - row.place.offset for row in self.rows.values()) == self.size
        )
        return leaves or not is_decoded or any(row.name == "ret" for row in self.rows.values())

    @cached_property
    def references(self) -> tuple[Term, ...]:
        """The addresses that it uses, other than to call them."""
        return tuple(address_of(name, self.code.width) + offset for name, offset in self.referenced)

    @cached_property
    def referenced(self) -> tuple[tuple[str, int], ...]:
        """The (non-local symbol, procedure or section, offset) pairs whose addresses it uses."""
        found = [self.code.named(place) for place in self.places_used]
        for row, relocation in self._data_relocations():
            symbol = relocation.symbol
            if not symbol.local and symbol.name != "_GLOBAL_OFFSET_TABLE_":
                found.append((symbol.name, self.code.distance(row, relocation)))
        return tuple(dict.fromkeys(found))

    @cached_property
    def places_used(self) -> tuple[Place, ...]:
        """The places that it takes the address of, other than through a non-local symbol."""
        found = []
        for row, relocation in self._data_relocations():
            symbol = relocation.symbol
            if symbol.local and symbol.section > 0:
                found.append(
                    Place(symbol.section, symbol.value + self.code.distance(row, relocation))
                )
        for row in self.rows.values():
            if not row.relocations and "[rip" in row.operands:
                found += self.code.rip_relative_places(row)
        return tuple(dict.fromkeys(found))

    @cached_property
    def tables(self) -> Mapping[Place, Table]:
        """Its tables of labels, by the place in each that it refers to."""
        if not any(to is None and self.rows[at].is_jump for at, to in self.transfers.items()):
            return {}
        layout, used = self.code.layout, self.places_used
        ends = [Place(part.start.section, part.start.offset + part.size) for part in self.fragments]
        labels, allowed = self.rows.keys() - {self.entry}, {*self.rows, *ends}
        found = {place: read_table(layout, place, used, allowed) for place in used}
        # A table of pointers to procedures is not one of labels.
        return {at: table for at, table in found.items() if table and labels & {*table.targets}}

    @cached_property
    def labels(self) -> tuple[Place, ...]:
        """A guess at the places that an indirect jump may lead to."""
        if not any(to is None and self.rows[at].is_jump for at, to in self.transfers.items()):
            return ()
        found = [*self.places_used, *self.code.code_pointers]
        found += [target for table in self.tables.values() for target in table.targets]
        return tuple(dict.fromkeys(p for p in found if p in self.rows and p != self.entry))

    @cached_property
    def leaders(self) -> frozenset[Place]:
        """The places where control flow may join."""
        jumps = (to for at, to in self.transfers.items() if self.rows[at].is_jump)
        return frozenset([*(to for to in jumps if isinstance(to, Place)), *self.labels])

    def holds(self, place: Place) -> bool:
        return any(fragment.holds(place) for fragment in self.fragments)

    def offset_of(self, place: Place) -> int:
        """The distance from the entry, counting a cold part as if it followed the main one."""
        passed = 0
        for fragment in self.fragments:
            if fragment.holds(place):
                return passed + place.offset - fragment.start.offset
            passed += fragment.size
        return passed

    def text(self, row: Row) -> str:
        """The instruction as a user would want to read it, with names for addresses."""
        to = self.transfers.get(row.place)
        if isinstance(to, Callee):
            return f"{row.mnemonic} {to.name}"
        if isinstance(to, Place) and self.holds(to):
            return f"{row.mnemonic} {self.name}+{self.offset_of(to):#04x}"
        text = f"{row.mnemonic} {row.operands}".strip()
        if row.relocations:
            text += f"  # {', '.join(self.code.title(row, each) for each in row.relocations)}"
        return text

    def _data_relocations(self) -> Iterator[tuple[Row, Relocation]]:
        for place, row in self.rows.items():
            if row.relocations and self.transfers.get(place) is None:
                yield from ((row, relocation) for relocation in row.relocations)

    def _destination(self, row: Row) -> Place | Callee | None:
        layout, section = self.code.layout, row.place.section
        is_direct = is_relative_branch(row.mnemonic, row.operands)
        if not row.relocations:
            if not is_direct:
                return None
            place = Place(section, t.signed(int(row.operands, 0) & t.mask(32), 32))
        else:
            relocation = row.relocations[0]
            formula, symbol = layout.formula(relocation), relocation.symbol
            if formula is None or len(row.relocations) > 1:
                return None
            distance = self.code.distance(row, relocation)
            if not is_direct:
                # The lifter checks that the operand really is the slot.
                is_named = formula.subject == "slot" and not symbol.local and not distance
                return self.code.callee(symbol) if is_named else None
            if (formula.subject, formula.origin) != ("address", "place"):
                return None
            if relocation.offset + formula.size != row.end.offset:
                return None
            if not symbol.local or symbol.kind == "ifunc":
                return None if distance else self.code.callee(symbol, formula.name == "PLT32")
            place = Place(symbol.section, symbol.value + distance)
        if self.holds(place) and (row.is_jump or place != self.entry):
            return place
        procedure = self.code.by_entry.get(place)
        return place if procedure is None else Callee(procedure.name, procedure)


class Code:
    """All the procedures of an object."""

    def __init__(self, layout: Layout, interposable: bool) -> None:
        self.layout = layout
        self.file = layout.file
        self.width = layout.width
        self.interposable = interposable
        self.procedures: dict[str, Procedure] = {}
        self.by_entry: dict[Place, Procedure] = {}
        self._offsets: dict[int, list[int]] = {}
        starts = sorted(layout.entries)
        symbols = [symbol for start in starts for symbol in layout.entries[start]]
        fragments = {symbol.name: self._fragment(symbol, starts) for symbol in symbols}
        cold: dict[Place, list[Fragment]] = {}
        for name in [name for name in fragments if is_cold(name)]:
            if (owner := fragments.get(name.rpartition(".cold")[0])) is not None:
                cold.setdefault(owner.start, []).append(fragments.pop(name))
        for symbol in symbols:
            if (main := fragments.get(symbol.name)) is not None:
                procedure = Procedure(self, symbol, (main, *cold.get(main.start, ())))
                self.procedures[symbol.name] = procedure
                self.by_entry.setdefault(main.start, procedure)

    def sweep(self, fragment: Fragment) -> Iterator[Row]:
        section, start = fragment.start
        relocations = self.file.relocations(section)
        if section not in self._offsets:
            self._offsets[section] = list(relocations)
        offsets = self._offsets[section]
        upcoming = bisect_right(offsets, start - 1)
        code = self.file.sections[section].contents[start : start + fragment.size]
        for offset, size, mnemonic, operands in disassemble(code, start, self.width):
            first = upcoming
            while upcoming < len(offsets) and offsets[upcoming] < offset + size:
                upcoming += 1
            inside = tuple(relocations[at] for at in offsets[first:upcoming])
            yield Row(
                Place(section, offset), Place(section, offset + size), mnemonic, operands, inside
            )

    def decode(self, row: Row) -> Instruction:
        code = self.bytes_of(row.place, row.end)
        if not row.relocations and "[rip" not in row.operands:
            return parse(code, row.mnemonic, row.operands, self.width)
        end = self.layout.position(row.end)
        fields = {r.offset - row.place.offset: self._field(row, r) for r in row.relocations}
        insn = decode(code, row.mnemonic, row.operands, self.width, end, fields)
        if fields:
            return insn
        # The assembler has resolved a reference within the section, perhaps to a procedure.
        operands = [
            replace(operand, displacement=self.layout.address(self._place(row, operand)))
            if isinstance(operand, Memory)
            else operand
            for operand in insn.operands
        ]
        return replace(insn, operands=tuple(operands))

    def rip_relative_places(self, row: Row) -> list[Place]:
        code, end = self.bytes_of(row.place, row.end), self.layout.position(row.end)
        operands = decode(code, row.mnemonic, row.operands, self.width, end).operands
        return [self._place(row, operand) for operand in operands if isinstance(operand, Memory)]

    def bytes_of(self, start: Place, end: Place) -> bytes:
        return self.file.sections[start.section].contents[start.offset : end.offset]

    def callee(self, symbol: Symbol, through_plt: bool = False) -> Callee:
        is_final = not symbol.weak and (symbol.hidden or not self.interposable)
        procedure = self.procedures.get(symbol.name) if is_final else None
        return Callee(
            symbol.name, procedure, through_plt and procedure is None and not symbol.hidden
        )

    def thunk_register(self, callee: Callee) -> int | None:
        """The register in which `callee` returns its own return address, if that is all it does."""
        procedure = callee.procedure
        if self.width != 32 or procedure is None or "get_pc_thunk" not in callee.name:
            return None
        section, offset = procedure.entry
        body = self.bytes_of(procedure.entry, Place(section, offset + 4))
        # mov REGISTER, [esp]; ret
        bodies = {bytes([0x8B, number << 3 | 4, 0x24, 0xC3]): number for number in range(8)}
        return bodies.get(body)

    def distance(self, row: Row, relocation: Relocation) -> int:
        return self.layout.distance(row.place.section, relocation, row.end.offset)

    def named(self, place: Place) -> tuple[str, int]:
        if place in self.by_entry:
            return self.by_entry[place].name, 0
        return self.file.sections[place.section].name, place.offset

    def title(self, row: Row, relocation: Relocation) -> str:
        symbol, offset = relocation.symbol, self.distance(row, relocation)
        name = symbol.name
        if symbol.kind == "section" and symbol.section > 0:
            place = Place(symbol.section, symbol.value + offset)
            data = self.layout.object_at(place)
            name, offset = (data.name, place.offset - data.value) if data else self.named(place)
        return f"{name}{offset:+#x}" if offset else name

    @cached_property
    def code_pointers(self) -> list[Place]:
        """The places in code whose addresses are stored in data."""
        found = []
        for section in filter(lambda section: section.is_data, self.file.sections):
            for relocation in self.file.relocations(section.index).values():
                symbol, formula = relocation.symbol, self.layout.formula(relocation)
                is_pointer = formula and not formula.origin and symbol.local and symbol.section > 0
                if is_pointer and self.file.sections[symbol.section].is_code:
                    addend = self.layout.addend(section.index, relocation)
                    found.append(Place(symbol.section, symbol.value + addend))
        return found

    def _place(self, row: Row, operand: Memory) -> Place:
        return Place(row.place.section, t.split_offset(operand.displacement)[1])

    def _field(self, row: Row, relocation: Relocation) -> Field:
        field = self.layout.field(row.place.section, relocation, row.end.offset)
        formula = self.layout.formula(relocation)
        if self.width == 32 and formula and formula.name.startswith("GOT32") and field.slot:
            # With no base register, the linker writes the slot's address instead of its offset.
            before = Place(row.place.section, relocation.offset - 1)
            mode = self.bytes_of(before, row.end)[0]
            if mode & 0xC7 == 0x05 and "[0" in row.operands:
                addend = self.layout.addend(row.place.section, relocation)
                return replace(field, value=field.slot[0] + addend)
        return field

    def _fragment(self, symbol: Symbol, starts: list[Place]) -> Fragment:
        start, size = Place(symbol.section, symbol.value), symbol.size
        if not size and not self.layout.entries[start][0].size:
            # No size is given, so it reaches to the next procedure.
            following = starts[bisect_right(starts, start) :][:1]
            ends = [place.offset for place in following if place.section == symbol.section]
            size = max(min([*ends, self.file.sections[symbol.section].size]) - symbol.value, 0)
        return Fragment(symbol.name, start, size)
