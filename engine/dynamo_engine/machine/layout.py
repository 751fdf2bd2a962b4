"""The addresses of an object's symbols, and the values that the linker gives its relocations."""

from __future__ import annotations

from bisect import bisect_right

from .. import terms as t
from ..graph.signature import address_of
from ..terms import Term
from .addresses import Field, global_offset_table, thread_pointer
from .elf import ABSOLUTE, ObjectFile, Place, Relocation, Symbol, damaged
from .x86.relocations import FORMULAS, Formula


class Layout:
    def __init__(self, file: ObjectFile) -> None:
        self.file = file
        self.width = file.pointer_width
        # The symbols at each procedure's entry, the one that best names it first.
        self.entries: dict[Place, list[Symbol]] = {}
        for symbol in sorted(filter(self._is_procedure, file.symbols), key=_preference):
            self.entries.setdefault(_place_of(symbol), []).append(symbol)
        objects = (symbol for symbol in file.symbols if symbol.kind == "data" and symbol.size)
        self._objects = sorted(objects, key=_place_of)

    def object_at(self, place: Place) -> Symbol | None:
        """The data symbol that covers a byte."""
        index = bisect_right(self._objects, place, key=_place_of)
        symbol = self._objects[index - 1] if index else None
        if symbol is None or symbol.section != place.section:
            return None
        return symbol if place.offset < symbol.value + symbol.size else None

    def position(self, place: Place) -> Term:
        """The address of a byte in terms of its section, so that distances are constants."""
        return address_of(self.file.sections[place.section].name, self.width) + place.offset

    def address(self, place: Place) -> Term:
        """The same address, but by name if a procedure starts there."""
        named = self.entries.get(place)
        if named and not named[0].weak and not is_cold(named[0].name):
            return address_of(named[0].name, self.width)
        return self.position(place)

    def symbol_address(self, symbol: Symbol, offset: int = 0) -> Term:
        if symbol.name == "_GLOBAL_OFFSET_TABLE_":
            return global_offset_table(self.width) + offset
        if not symbol.local or symbol.kind in ("code", "ifunc"):
            return address_of(symbol.name, self.width) + offset
        if symbol.section > 0:
            return self.address(Place(symbol.section, symbol.value + offset))
        if symbol.section == ABSOLUTE or not symbol.name:
            return t.const(symbol.value + offset, self.width)
        raise damaged(f"the local symbol {symbol.name} is not defined")

    def formula(self, relocation: Relocation) -> Formula | None:
        return FORMULAS[self.width].get(relocation.kind)

    def addend(self, section: int, relocation: Relocation) -> int:
        if relocation.addend is not None:
            return relocation.addend
        formula = self.formula(relocation)
        end = relocation.offset + (formula.size if formula else 0)
        stored = self.file.sections[section].contents[relocation.offset : end]
        return int.from_bytes(stored, "little", signed=True)

    def distance(self, section: int, relocation: Relocation, end: int | None = None) -> int:
        """How far from its symbol a relocation points, in an instruction that ends at `end`."""
        formula = self.formula(relocation)
        is_relative = formula is not None and formula.origin == "place"
        bias = end - relocation.offset if is_relative and end is not None else 0
        return self.addend(section, relocation) + bias

    def field(self, section: int, relocation: Relocation, end: int | None = None) -> Field:
        """The value of a relocation; `end` is that of the instruction that holds it, if any."""
        formula, symbol = self.formula(relocation), relocation.symbol
        if formula is None:
            problem = f"relocation type {relocation.kind} against {symbol.name or 'a section'}"
            return Field(0, t.const(0, self.width), problem=problem)
        addend, slot = self.addend(section, relocation), None
        if formula.subject == "address":
            distance = self.distance(section, relocation, end)
            value = self.symbol_address(symbol, distance) + (addend - distance)
        elif formula.subject == "got":
            value = global_offset_table(self.width) + addend
        else:
            slot = self._slot(formula, symbol)
            value = slot[0] + addend
        value -= self._origin(formula, Place(section, relocation.offset))
        return Field(formula.size, value, formula.is_signed, slot)

    def _slot(self, formula: Formula, symbol: Symbol) -> tuple[Term, Term]:
        contents = self.symbol_address(symbol)
        if formula.subject == "thread slot":
            contents -= thread_pointer(self.width)
        elif formula.subject == "module descriptor":
            contents = self._module_block()
        name = f"machine.{formula.subject.replace(' ', '_')}.{symbol.name}.{symbol.value}"
        return t.symbol(name, self.width), contents

    def _module_block(self) -> Term:
        return t.symbol("machine.thread.module", self.width)

    def _origin(self, formula: Formula, place: Place) -> Term:
        match formula.origin:
            case "place":
                return self.position(place)
            case "got":
                return global_offset_table(self.width)
            case "thread":
                return thread_pointer(self.width)
            case "module":
                return self._module_block()
            case "":
                return t.const(0, self.width)

    def _is_procedure(self, symbol: Symbol) -> bool:
        if symbol.section <= 0 or not self.file.sections[symbol.section].is_code:
            return False
        # Assembly written by hand often leaves a global symbol's type out.
        return symbol.kind == "code" or (symbol.kind == "" and not symbol.local)


def is_cold(name: str) -> bool:
    """Whether GCC or Clang would give this name to the rarely run part of a procedure."""
    return "cold" in name.split(".")[1:]


def _place_of(symbol: Symbol) -> Place:
    return Place(symbol.section, symbol.value)


def _preference(symbol: Symbol) -> tuple[bool, ...]:
    return symbol.size == 0, symbol.weak, symbol.local, "." in symbol.name
