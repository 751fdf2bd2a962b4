"""An object's data symbols and data sections."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

from .. import terms as t
from ..graph.data import Data
from .elf import COMMON, Place, Section, Symbol
from .layout import Layout

# GCC numbers static locals, as in "count.0"; Clang puts the procedure first, as in "next.count".
_NUMBERED = re.compile(r"\.\d+$")


def section_data(layout: Layout, section: Section) -> Data:
    relocations, contents = [], section.contents
    is_known = True
    for offset, relocation in layout.file.relocations(section.index).items():
        field = layout.field(section.index, relocation)
        if field.problem or offset + field.size > section.size:
            is_known = False
        else:
            relocations.append((offset, t.extract(field.value, 0, 8 * field.size)))
    return Data(
        section.name,
        layout.position(Place(section.index, 0)),
        section.size,
        section.align,
        section.writable,
        public=False,
        contents=contents if is_known else None,
        relocations=tuple(relocations) if is_known else (),
        thread_local=section.thread_local,
        title=section.name,
    )


def symbol_data(layout: Layout, symbol: Symbol, sections: Mapping[str, Data]) -> Data | None:
    """The object that a symbol names, if it names one that this file defines."""
    if symbol.kind != "data" and (symbol.kind or symbol.local):
        return None
    title = _NUMBERED.sub("", symbol.name).rpartition(".")[2] if symbol.local else symbol.name
    if symbol.section == COMMON:
        address = layout.symbol_address(symbol)
        return Data(symbol.name, address, symbol.size, symbol.value, True, True, b"", title=title)
    if symbol.section <= 0 or not layout.file.sections[symbol.section].is_data:
        return None
    whole = sections[layout.file.sections[symbol.section].name]
    start, end = symbol.value, symbol.value + symbol.size
    contents = None if whole.contents is None or symbol.weak else whole.contents[start:end]
    inside = [(at - start, value) for at, value in whole.relocations if start <= at < end]
    return replace(
        whole,
        name=symbol.name,
        address=layout.symbol_address(symbol),
        size=symbol.size,
        align=min(whole.align, start & -start) if start else whole.align,
        public=not symbol.local,
        contents=contents,
        relocations=() if contents is None else tuple(inside),
        weak=symbol.weak,
        title=title,
    )
