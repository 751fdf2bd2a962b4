"""Values as a C programmer would write them."""

from __future__ import annotations

from ..graph.signature import Value
from ..source.formats import to_float
from ..terms import mask, signed
from ..terms.softfloat import FORMATS
from .declarations import CType
from .regions import SourceMemory

_LARGEST_DECIMAL = 1 << 40


def show_number(value: int, width: int, is_signed: bool) -> str:
    number = signed(value, width) if is_signed and width > 1 else value
    return str(number) if abs(number) < _LARGEST_DECIMAL else hex(value)


def show_real(value: int, width: int) -> str:
    number = to_float(value & mask(width), width)
    return repr(float(f"{number:.9g}") if width == 32 else number)


def show_pointer(value: int, memory: SourceMemory, owner: str = "") -> str:
    """A parameter, the `owner`, gives its name to the buffer that it points to."""
    if not value:
        return "NULL"
    region = memory.at(value)
    if region is None:
        return memory.subject.code_names.get(value, hex(value))
    offset = value - region.base - region.lead
    if region.kind == "buffer" and not offset:
        return region.title if region.title != owner else hex(value)
    return f"&{region.describe(offset)}" if offset else f"&{region.title}"


def show_value(value: int, type: Value, memory: SourceMemory) -> str:
    if type.kind == "pointer":
        return show_pointer(value, memory, type.title)
    if type.kind == "float" and type.width in FORMATS:
        return show_real(value, type.width)
    if type.kind == "integer":
        return show_number(value, type.width, type.is_signed and type.extension != "zero")
    return "{" + value.to_bytes(-(-type.width // 8), "little")[:64].hex(" ") + "}"


def show_scalar(value: int, size: int, type: CType | None, memory: SourceMemory) -> str:
    if type is None or type.size != size:
        return f"{value:#0{2 + 2 * size}x}"
    if type.kind == "pointer":
        return show_pointer(value, memory)
    if type.kind == "float":
        return show_real(value, 80 if type.padding else 8 * size)
    return show_number(value, 8 * size, type.is_signed)
