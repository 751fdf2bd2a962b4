"""The C types of a file's public procedures, callees and globals, read from DWARF."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from elftools.elf.elffile import ELFFile

QUALIFIERS = {"DW_TAG_typedef", "DW_TAG_volatile_type", "DW_TAG_atomic_type"}
RECORDS = ("DW_TAG_structure_type", "DW_TAG_union_type")
ENCODINGS = {2: "bool", 3: "complex", 4: "float"}  # DW_ATE_*; the others are integers


@dataclass(eq=False)
class Type:
    """Not frozen, because the parts of a struct that points to itself are filled in later."""

    kind: str  # void, bool, integer, float, complex, pointer, array, record or function
    size: int = 0
    # An array's element, a pointer's target or a function's result, at offset 0; or the members.
    parts: list[tuple[int, "Type"]] = field(default_factory=list)
    parameters: list["Type"] = field(default_factory=list)
    variadic: bool = False
    returns: bool = True
    constant: bool = False
    restrict: bool = False

    @property
    def inner(self) -> "Type":
        return self.parts[0][1]

    @property
    def is_scalar(self) -> bool:
        return self.kind in ("void", "bool", "integer", "float", "pointer") and self.size <= 8

    @property
    def has_scalar_signature(self) -> bool:
        return all(part.is_scalar for part in [self.inner, *self.parameters])


def attribute(entry: Any, name: str, default: Any = None) -> Any:
    found = entry.attributes.get(f"DW_AT_{name}")
    return default if found is None else found.value


class TypeReader:
    def __init__(self) -> None:
        self.known: dict[int, Type] = {}

    def type_of(self, entry: Any) -> Type:
        if "DW_AT_type" not in entry.attributes:
            return Type("void")
        return self.read(entry.get_DIE_from_attribute("DW_AT_type"))

    def read(self, entry: Any) -> Type:
        if entry.tag in QUALIFIERS:
            return self.type_of(entry)
        if entry.tag == "DW_TAG_const_type":
            return replace(self.type_of(entry), constant=True)
        if entry.tag == "DW_TAG_restrict_type":
            return replace(self.type_of(entry), restrict=True)
        if entry.offset not in self.known:
            self.known[entry.offset] = Type("integer", attribute(entry, "byte_size", 0))
            self.complete(self.known[entry.offset], entry)
        return self.known[entry.offset]

    def complete(self, made: Type, entry: Any) -> None:
        children = list(entry.iter_children())
        if entry.tag == "DW_TAG_base_type":
            made.kind = ENCODINGS.get(attribute(entry, "encoding"), "integer")
        elif entry.tag == "DW_TAG_pointer_type":
            made.kind = "pointer"
            made.parts.append((0, self.type_of(entry)))
        elif entry.tag == "DW_TAG_array_type":
            element = self.type_of(entry)
            bounds = [attribute(child, "upper_bound") for child in children]
            count = math.prod(bound + 1 if isinstance(bound, int) else 0 for bound in bounds)
            made.kind, made.size, made.constant = "array", count * element.size, element.constant
            made.parts.append((0, element))
        elif entry.tag in RECORDS:
            made.kind = "record"
            for member in children:
                if member.tag == "DW_TAG_member" and attribute(member, "bit_size") is None:
                    offset = attribute(member, "data_member_location", 0)
                    made.parts.append((offset, self.type_of(member)))
        elif entry.tag in ("DW_TAG_subprogram", "DW_TAG_subroutine_type"):
            made.kind, made.returns = "function", not attribute(entry, "noreturn")
            made.parts.append((0, self.type_of(entry)))
            for child in children:
                made.variadic |= child.tag == "DW_TAG_unspecified_parameters"
                if child.tag == "DW_TAG_formal_parameter":
                    made.parameters.append(self.type_of(child))


def entries(object_file: Path) -> Iterator[Any]:
    with object_file.open("rb") as stream:
        elf: Any = ELFFile(stream)
        for unit in elf.get_dwarf_info().iter_CUs():
            yield from filter(lambda entry: entry.tag, unit.iter_DIEs())


def largest_record(object_file: Path) -> int:
    records = (entry for entry in entries(object_file) if entry.tag in RECORDS)
    return max((attribute(entry, "byte_size", 0) for entry in records), default=0)


def declarations(object_file: Path) -> dict[str, Type]:
    """The type of each external name that the object defines or uses."""
    reader, found = TypeReader(), {}
    for entry in entries(object_file):
        if attribute(entry, "external") and attribute(entry, "name"):
            is_function = entry.tag == "DW_TAG_subprogram"
            declared = reader.read(entry) if is_function else reader.type_of(entry)
            found[attribute(entry, "name").decode()] = declared
    return found
