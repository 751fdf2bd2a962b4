"""Where a call's variadic arguments go, in terms of the input symbols of its callee."""

from __future__ import annotations

from collections.abc import Sequence

from ..graph.interpret_values import Number, partly, parts
from ..graph.signature import (
    VARIADIC_VECTOR_COUNT,
    Signature,
    variadic_integer,
    variadic_stack,
    variadic_vector,
)
from ..source.signatures import INTEGER_REGISTERS, VECTOR_REGISTERS
from ..terms import mask

__all__ = ["STACK", "VECTOR_REGISTERS", "spread"]

STACK: str = variadic_stack(64).value


def spread(
    signature: Signature, fixed: int, arguments: Sequence[Number], pointer_width: int
) -> tuple[dict[str, Number], int, list[tuple[int, int, Number]]]:
    """The registers by symbol name, the offset at which the fixed arguments in memory end, and
    the (offset, size, value) of the others there.
    """
    slot = pointer_width // 8
    registers: dict[str, Number] = {VARIADIC_VECTOR_COUNT.value: VECTOR_REGISTERS}
    stack = []
    integers = vectors = offset = start = 0
    for position, (type, value) in enumerate(zip(signature.parameters, arguments, strict=True)):
        words = -(-type.width // 64)
        is_integer = type.kind in ("integer", "pointer")
        is_vector = type.kind in ("float", "vector") and type.width != 80 and type.width <= 128
        if slot == 8 and is_integer and integers + words <= INTEGER_REGISTERS:
            for word in range(words):
                whole = _widened(value, type.width, 64 * words) >> 64 * word & mask(64)
                registers[variadic_integer(integers + word).value] = whole
            integers += words
        elif slot == 8 and is_vector and vectors < VECTOR_REGISTERS:
            registers[variadic_vector(vectors).value] = _widened(value, type.width, 128)
            vectors += 1
        else:
            is_wide = type.kind != "memory" and type.width > (64 if slot == 8 else 96)
            offset += -offset % max(
                slot, type.align if slot == 8 or type.align > 8 else 0, 16 * is_wide
            )
            size = -(-type.width // 8)
            stack += [(offset, size, value)] * (position >= fixed)
            offset += size + -size % slot
            start = offset if position < fixed else start
    return registers, start, stack


def _widened(value: Number, width: int, wide: int) -> Number:
    known, unknown = parts(value)
    return partly(known, unknown | mask(wide) & ~mask(width))
