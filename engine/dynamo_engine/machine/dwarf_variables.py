"""Where debug information says that variables live. These are hints, for the search to try."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from io import BytesIO
from typing import Any, NamedTuple

from .dwarf_lines import debug_section
from .layout import Layout

# DWARF's names for a frame's base.
FRAME_BASES = {
    64: {b"\x9c": "call frame", b"\x56": "frame pointer", b"\x57": "stack pointer"},
    32: {b"\x9c": "call frame", b"\x55": "frame pointer", b"\x54": "stack pointer"},
}
_SECTIONS = ("info", "abbrev", "str", "str_offsets", "line_str", "addr", "rnglists", "loclists")


class FrameVariable(NamedTuple):
    name: str
    line: int
    base: str  # a value of FRAME_BASES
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
            _visit(unit.get_top_DIE(), found, layout.width, "", None)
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


def _visit(
    entry: Any, found: Variables, width: int, owner: str, frame: tuple[str, str] | None
) -> None:
    for child in entry.iter_children():
        if child.tag == "DW_TAG_subprogram":
            name = _name(child)
            base = FRAME_BASES[width].get(_expression(child, "DW_AT_frame_base"))
            _visit(child, found, width, name, (name, base) if base else None)
        elif child.tag == "DW_TAG_inlined_subroutine":
            _visit(child, found, width, _name(child), frame)
        elif child.tag == "DW_TAG_lexical_block":
            _visit(child, found, width, owner, frame)
        elif child.tag in ("DW_TAG_variable", "DW_TAG_formal_parameter"):
            _record(child, found, owner, frame)


def _record(entry: Any, found: Variables, owner: str, frame: tuple[str, str] | None) -> None:
    from elftools.dwarf.dwarf_expr import DWARFExprParser

    operations = DWARFExprParser(entry.cu.structs).parse_expr(_expression(entry, "DW_AT_location"))
    names = [operation.op_name for operation in operations]
    line = next(_inherited(entry, "DW_AT_decl_line"), 0)
    if names == ["DW_OP_fbreg"] and frame is not None:
        variable = FrameVariable(_name(entry), line, frame[1], operations[0].args[0])
        found.frames.setdefault(frame[0], []).append(variable)
    elif names == ["DW_OP_addrx"]:
        found.statics[entry.dwarfinfo.get_addr(entry.cu, operations[0].args[0])] = owner, line
    elif names == ["DW_OP_addr"] or (len(names) == 2 and "tls_address" in names[1]):
        found.statics[operations[0].args[0]] = owner, line


def _expression(entry: Any, attribute: str) -> bytes:
    found = entry.attributes.get(attribute)
    return bytes(found.value) if found is not None and isinstance(found.value, list) else b""


def _name(entry: Any) -> str:
    name: bytes = next(_inherited(entry, "DW_AT_name"), b"")
    return name.decode(errors="replace")


def _inherited(entry: Any, attribute: str) -> Iterator[Any]:
    if attribute in entry.attributes:
        yield entry.attributes[attribute].value
    for link in ("DW_AT_abstract_origin", "DW_AT_specification"):
        if link in entry.attributes:
            yield from _inherited(entry.get_DIE_from_attribute(link), attribute)
