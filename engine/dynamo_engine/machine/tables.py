"""Constant tables of code addresses."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from ..terms import Term, const
from .addresses import global_offset_table
from .elf import Place
from .layout import Layout


@dataclass(frozen=True, slots=True)
class Table:
    """Entries of `size` bytes, each the address of a label less `base`."""

    start: Place
    size: int
    is_signed: bool
    base: Term
    targets: tuple[Place, ...]
    is_named: bool  # the program declares it, rather than the compiler for a `switch`


def read_table(
    layout: Layout, place: Place, others: Collection[Place], labels: Collection[Place]
) -> Table | None:
    """The table of `labels` that `place` is in. One with no symbol ends at any of `others`."""
    section = layout.file.sections[place.section]
    if section.writable or not section.is_data:
        return None
    symbol = layout.object_at(place)
    start = place if symbol is None else Place(symbol.section, symbol.value)
    end = section.size if symbol is None else symbol.value + symbol.size
    relocations = layout.file.relocations(section.index)
    first = relocations.get(start.offset)
    formula = layout.formula(first) if first else None
    bases = {
        "": const(0, layout.width),
        "got": global_offset_table(layout.width),
        "place": layout.position(start),
    }
    if not first or not formula or formula.subject != "address" or formula.origin not in bases:
        return None
    targets: list[Place] = []
    for offset in range(start.offset, end, formula.size):
        entry = relocations.get(offset)
        is_next_object = symbol is None and targets and Place(section.index, offset) in others
        if entry is None or entry.kind != first.kind or is_next_object:
            break
        label = entry.symbol.value + layout.addend(section.index, entry)
        bias = offset - start.offset if formula.origin == "place" else 0
        target = Place(entry.symbol.section, label - bias)
        if not entry.symbol.local or target not in labels:
            break
        targets.append(target)
    base = bases[formula.origin]
    return Table(start, formula.size, formula.is_signed, base, tuple(targets), symbol is not None)
