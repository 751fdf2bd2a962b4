"""Where debug information says that variables live. These are hints, for the search to try."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from io import BytesIO
from typing import Any, NamedTuple

from .dwarf_lines import debug_section
from .layout import Layout

# DWARF's numbers for the registers that a frame's variables are found from.
_BASES = {
    64: {"6": "frame pointer", "7": "stack pointer"},
    32: {"5": "frame pointer", "4": "stack pointer"},
}
_SECTIONS = ("info", "abbrev", "str", "str_offsets", "line_str", "addr", "rnglists", "loclists")


class FrameVariable(NamedTuple):
    name: str
    line: int
    base: str  # "call frame", "frame pointer" or "stack pointer"
    offset: int


@dataclass
class Variables:
    # By the name of the procedure whose frame holds them, after inlining.
    frames: dict[str, list[FrameVariable]] = field(default_factory=dict)
    # `debug_address` -> (the procedure that declares it or "", line).
    statics: dict[int, tuple[str, int]] = field(default_factory=dict)


def read_variables(layout: Layout) -> Variables:
    found = Variables()
    if layout.file.section_named(".debug_info") is None:
        return found
    try:
        for unit in _open(layout).iter_CUs():
            _visit(unit.get_top_DIE(), found, "", None)
    except Exception:  # pyelftools fails in many ways on damaged input, and hints are optional
        return Variables()
    return found


def _open(layout: Layout) -> Any:
    from inspect import signature

    from elftools.dwarf.dwarfinfo import DebugSectionDescriptor, DwarfConfig, DWARFInfo

    sections: dict[str, Any] = dict.fromkeys(list(signature(DWARFInfo).parameters)[1:])
    for name in _SECTIONS:
        if contents := debug_section(layout, f".debug_{name}"):
            descriptor = DebugSectionDescriptor(BytesIO(contents), name, 0, len(contents), 0)
            sections[f"debug_{name}_sec"] = descriptor
    machine = "x64" if layout.width == 64 else "x86"
    return DWARFInfo(DwarfConfig(True, machine, layout.width // 8), **sections)


def _visit(entry: Any, found: Variables, owner: str, procedure: Any) -> None:
    for child in entry.iter_children():
        if child.tag == "DW_TAG_subprogram":
            _visit(child, found, _name(child), child)
        elif child.tag == "DW_TAG_inlined_subroutine":
            _visit(child, found, _name(child), procedure)
        elif child.tag == "DW_TAG_lexical_block":
            _visit(child, found, owner, procedure)
        elif child.tag in ("DW_TAG_variable", "DW_TAG_formal_parameter"):
            _record(child, found, owner, procedure)


def _record(entry: Any, found: Variables, owner: str, procedure: Any) -> None:
    line = next(_inherited(entry, "DW_AT_decl_line"), 0)
    match _expression(entry, "DW_AT_location"):
        case [("addrx", index)]:
            found.statics[entry.dwarfinfo.get_addr(entry.cu, index)] = owner, line
        case [("addr", address)] | [(_, address), ("form_tls_address" | "GNU_push_tls_address",)]:
            found.statics[address] = owner, line
        case [(_, _)] as location if procedure and (home := _in_frame(location, procedure)):
            variable = FrameVariable(_name(entry), line, *home)
            found.frames.setdefault(_name(procedure), []).append(variable)


def _in_frame(location: list[tuple[Any, ...]], procedure: Any) -> tuple[str, int] | None:
    bases = _BASES[8 * procedure.cu["address_size"]]
    match location:
        case [("fbreg", offset)]:
            base = _in_frame(_expression(procedure, "DW_AT_frame_base"), procedure)
            return base and (base[0], base[1] + offset)
        case [("call_frame_cfa",)]:
            return "call frame", 0
        case [("call_frame_cfa",), ("consts", offset), ("plus",)]:
            return "call frame", offset
        case [(name,)] if name.removeprefix("reg") in bases:
            return bases[name.removeprefix("reg")], 0
        case [(name, offset)] if name.removeprefix("breg") in bases:
            return bases[name.removeprefix("breg")], offset
    return None


def _expression(entry: Any, attribute: str) -> list[tuple[Any, ...]]:
    """(operation, operands...) for each step, unless the attribute is a list of locations."""
    found = entry.attributes.get(attribute)
    if found is None or not isinstance(found.value, list):
        return []
    steps = _parser(entry.cu.structs).parse_expr(found.value)
    return [(step.op_name.removeprefix("DW_OP_"), *step.args) for step in steps]


@cache
def _parser(structures: Any) -> Any:
    from elftools.dwarf.dwarf_expr import DWARFExprParser

    return DWARFExprParser(structures)


def _name(entry: Any) -> str:
    name: bytes = next(_inherited(entry, "DW_AT_name"), b"")
    return name.decode(errors="replace")


def _inherited(entry: Any, attribute: str) -> Iterator[Any]:
    if attribute in entry.attributes:
        yield entry.attributes[attribute].value
    for link in ("DW_AT_abstract_origin", "DW_AT_specification"):
        if link in entry.attributes:
            yield from _inherited(entry.get_DIE_from_attribute(link), attribute)
