"""`va_start` and `va_copy`. Clang has expanded `va_arg` into plain loads and stores."""

from __future__ import annotations

from .. import terms as t
from ..errors import Unsupported
from ..graph.model import Allocate, Copy, Store
from ..graph.signature import (
    VARIADIC_VECTOR_COUNT,
    variadic_integer,
    variadic_stack,
    variadic_vector,
)
from ..terms import Term
from .builder import Frame
from .signatures import INTEGER_REGISTERS, VECTOR_REGISTERS, registers_used, signature_of
from .syntax import Instruction

SAVE_AREA = "va.save"
VA_START = "llvm.va_start.p0"

_VECTORS_OFFSET = 8 * INTEGER_REGISTERS
_SAVE_AREA_SIZE = _VECTORS_OFFSET + 16 * VECTOR_REGISTERS
# What Clang calls the loads of `va_arg` from a list, and the size of the registers that they count.
_OFFSET_STEPS = {"gp_offset": 8, "fp_offset": 16}
_LIST_SIZES = {"x86_64": 24, "i386": 4}


def _fixed_registers(frame: Frame) -> tuple[int, int]:
    integers, vectors = registers_used(signature_of(frame.prototype).parameters)
    return min(integers, INTEGER_REGISTERS), min(vectors, VECTOR_REGISTERS)


def save_registers(frame: Frame) -> None:
    """Fill the register save area of x86-64, on entry to a procedure that uses `va_start`."""
    builder, where = frame.builder, frame.builder.where
    name, area = builder.draft.add_local(SAVE_AREA, _SAVE_AREA_SIZE, 16, SAVE_AREA, where)
    frame.save_area = area
    builder.emit(Allocate(name, where=where))
    integers, vectors = _fixed_registers(frame)
    for index in range(integers, INTEGER_REGISTERS):
        builder.emit(Store(area + 8 * index, variadic_integer(index), where=where))
    for index in range(vectors, VECTOR_REGISTERS):
        value = t.ite(t.ne(VARIADIC_VECTOR_COUNT, 0), variadic_vector(index), builder.havoc(128))
        builder.emit(Store(area + (_VECTORS_OFFSET + 16 * index), value, where=where))


def start(frame: Frame, address: Term) -> None:
    builder = frame.builder
    if not frame.prototype.variadic:
        raise Unsupported("va_start outside a variadic procedure")
    fields = [variadic_stack(builder.pointer_width)]
    builder.draft.given.add(fields[0])
    if frame.save_area is not None:
        integers, vectors = _fixed_registers(frame)
        offsets = [t.const(8 * integers, 32), t.const(_VECTORS_OFFSET + 16 * vectors, 32)]
        fields = [*offsets, *fields, frame.save_area]
    for value in fields:
        builder.emit(Store(address, value, where=builder.where))
        address += value.width // 8


def copy(frame: Frame, address: Term, origin: Term) -> None:
    size = address.like(_LIST_SIZES[frame.builder.module.target])
    frame.builder.emit(Copy(address, origin, size, where=frame.builder.where))


def require_valid_list(frame: Frame, load: Instruction, value: Term) -> None:
    """Say what holds of a field that `va_arg` loads, in a list that `va_start` made."""
    builder, field = frame.builder, load.result.rstrip("0123456789")
    if step := _OFFSET_STEPS.get(field):
        builder.require(t.eq(value & (step - 1), 0), "a va_list is not one that va_start made")
    elif field == "reg_save_area" and frame.save_area is not None:
        offsets = (str(user.operands[-1].value) for user in frame.users(load))
        if any(offset.startswith("fp_offset") for offset in offsets):
            is_own = builder.probe(t.eq(value, frame.save_area))
            is_given = ~is_own | t.ne(VARIADIC_VECTOR_COUNT, 0)
            builder.require(is_given, "va_arg takes a floating-point number that was not passed")
