"""An object file as it is once loaded: the pieces of memory that its addresses point into."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from ..graph.data import Data
from .elf import Place, Symbol
from .layout import Layout

# In these, all that compilers leave unnamed is padding, and initial values that hold addresses.
_VARIABLES = (".data", ".bss", ".tdata", ".tbss")
_MERGEABLE = (".rodata.str", ".rodata.cst")


@dataclass(frozen=True, slots=True)
class Piece:
    """A section, or a public object taken out of one."""

    data: Data  # code has no contents
    gaps: tuple[tuple[int, int], ...] = ()  # the (start, end) of bytes that are no part of it
    mergeable: bool = False  # the linker may overlay it with equal constants
    holder: tuple[str, int] | None = None  # the section and offset that it was taken from


@dataclass(frozen=True, slots=True)
class Image:
    pieces: Mapping[str, Piece]
    # The piece and offset of `address_of(name)`, unless the linker may choose another definition.
    places: Mapping[str, tuple[str, int]]


def load_image(layout: Layout, sections: Mapping[str, Data], data: Mapping[str, Data]) -> Image:
    pieces: dict[str, Piece] = {}
    places: dict[str, tuple[str, int]] = {}
    members: dict[int, list[Symbol]] = {}
    for symbol in layout.file.symbols:
        if symbol.kind == "code" or symbol.name in data or not symbol.local:
            members.setdefault(symbol.section, []).append(symbol)
    for section in layout.file.sections:
        if not section.is_code and section.name not in sections:
            continue
        symbols = sorted(members.get(section.index, ()), key=lambda symbol: symbol.value)
        apart = [] if section.is_code else _separable(symbols)
        for symbol in symbols:
            if not symbol.weak and (section.is_code or not symbol.local) and symbol.kind != "ifunc":
                places[symbol.name] = section.name, symbol.value
        for symbol in apart:
            pieces[symbol.name] = Piece(data[symbol.name], holder=places[symbol.name])
            places[symbol.name] = symbol.name, 0
        gaps = [(s.value, s.value + s.size) for s in (*apart, *(s for s in symbols if s.weak))]
        if section.name in _VARIABLES:
            gaps += _padding(symbols, sections[section.name])
        address = layout.position(Place(section.index, 0))
        code = Data(section.name, address, section.size, 1, writable=False, public=False)
        pieces[section.name] = Piece(
            sections.get(section.name, code), tuple(gaps), section.name.startswith(_MERGEABLE)
        )
        places[section.name] = section.name, 0
    return Image(pieces, places)


def _separable(symbols: list[Symbol]) -> list[Symbol]:
    """The public objects that share no byte with another symbol. `symbols` is sorted."""
    found, end = [], 0
    for symbol, following in pairwise([*symbols, None]):
        assert symbol is not None
        is_alone = end <= symbol.value and (
            following is None or symbol.value + symbol.size <= following.value
        )
        if is_alone and symbol.size and symbol.kind == "data" and not (symbol.local or symbol.weak):
            found.append(symbol)
        end = max(end, symbol.value + symbol.size)
    return found


def _padding(symbols: list[Symbol], section: Data) -> list[tuple[int, int]]:
    found, end = [], 0
    for symbol in symbols:
        found.append((end, symbol.value))
        end = max(end, symbol.value + symbol.size)
    pointers = sorted(offset for offset, _ in section.relocations)
    return [
        (start, stop)
        for start, stop in (*found, (end, section.size or 0))
        if start < stop and bisect_left(pointers, start) == bisect_left(pointers, stop)
    ]
