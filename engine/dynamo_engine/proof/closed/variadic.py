"""The variadic arguments of a call within the source, as the inputs of its callee."""

from __future__ import annotations

from collections.abc import Sequence

from ... import terms as t
from ...graph.signature import (
    VARIADIC_VECTOR_COUNT,
    Signature,
    variadic_integer,
    variadic_stack,
    variadic_vector,
)
from ...machine.x86.abi import ABIS, STACK_ALIGNMENT, InRegisters, OnStack, place
from ...machine.x86.registers import VectorRegister
from ...terms import Term
from . import memory
from .space import Space
from .values import Area, Pointer, Value


def is_input(term: Term) -> bool:
    return str(term.value).startswith("variadic.")


def spread(
    space: Space, signature: Signature, fixed: int, arguments: Sequence[Value]
) -> dict[Term, Value]:
    """Clang expands `va_arg` according to the ABI, so the arguments are placed by it too."""
    abi = ABIS[space.width]
    placement = place(abi, signature)
    area = Area(space, "the variadic arguments", placement.stack_size, STACK_ALIGNMENT)
    memory.open_area(area, memory.GARBAGE)
    inputs: dict[Term, Value] = {VARIADIC_VECTOR_COUNT: abi.vector_arguments}
    for index, location in enumerate(placement.parameters):
        value, width = arguments[index], signature.parameters[index].width
        if index < fixed:
            area.low = (
                location.offset + location.size if isinstance(location, OnStack) else area.low
            )
        elif isinstance(location, OnStack):
            memory.write(area, location.offset, -(-width // 8), value)
        elif isinstance(location, InRegisters):
            whole = _padded(space, value, width, 64 * len(location.numbers))
            for number, part in zip(location.numbers, t.lanes(whole, 64), strict=True):
                inputs[variadic_integer(abi.argument_registers.index(number))] = space.value(part)
        elif isinstance(location, VectorRegister) and width <= 128:
            inputs[variadic_vector(location.number)] = space.value(
                _padded(space, value, width, 128)
            )
    inputs[variadic_stack(space.width)] = Pointer(area, area.low)
    return inputs


def _padded(space: Space, value: Value, width: int, wide: int) -> Term:
    term = space.term(value, width)
    return t.concat(space.unknown(wide - width), term) if wide > width else term
