"""What the SSE and AVX families share: operand conventions, lanes and masks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ... import terms as t
from ...errors import Unsupported
from ...terms import Term
from .cpu import Cpu
from .instruction import Immediate, Instruction, Operand
from .registry import Semantics, instruction

Binary = Callable[[Term, Term], Term]
Family = Callable[..., None]

# Lane widths by the letters that end a mnemonic.
INTEGER_LANES = {"b": 8, "w": 16, "d": 32, "q": 64}
FLOAT_LANES = {"s": 32, "d": 64}


def sse_and_avx(*mnemonics: str) -> Callable[[Semantics], Semantics]:
    """Register a function for these mnemonics, with and without a leading `v`."""
    return instruction(*mnemonics, *(f"v{mnemonic}" for mnemonic in mnemonics))


def family(rows: Mapping[str, tuple[Any, ...]]) -> Callable[[Family], Family]:
    """Register a function that takes a mnemonic's row, then the `Cpu` and the instruction.

    A mnemonic stands for its AVX form too, unless it is one.
    """

    def register(function: Family) -> Family:
        for mnemonic, row in rows.items():
            define = instruction if mnemonic.startswith("v") else sse_and_avx
            define(mnemonic)(partial(function, *row))
        return function

    return register


def read_vector(cpu: Cpu, insn: Instruction, operand: Operand, width: int | None = None) -> Term:
    """Read as much as the destination holds, or `width` bits. SSE needs whole vectors aligned."""
    width = width or insn.destination.width
    return cpu.read(operand, width, align=16 if width == 128 and not insn.is_vex else 1)


def source_operands(insn: Instruction) -> tuple[Operand, Operand]:
    """The two inputs. Without AVX, the first is the destination."""
    first = int(insn.is_vex)
    return insn.operands[first], insn.operands[first + 1]


def sources(cpu: Cpu, insn: Instruction, second_width: int | None = None) -> tuple[Term, Term]:
    first, second = source_operands(insn)
    return cpu.read(first), read_vector(cpu, insn, second, second_width)


def immediate(insn: Instruction) -> int:
    last = insn.operands[-1]
    if not isinstance(last, Immediate):
        raise Unsupported(f"this form of `{insn.text}`")
    return last.number & 0xFF


def lanewise(width: int, operation: Callable[..., Term], *vectors: Term) -> Term:
    columns = zip(*(t.lanes(vector, width) for vector in vectors), strict=True)
    return t.join_lanes([operation(*column) for column in columns])


def in_halves(width: int, arrange: Callable[..., list[Term]], *vectors: Term) -> Term:
    """Give `arrange` the lanes of each 128-bit half, for the instructions that never mix them."""

    def half(*parts: Term) -> Term:
        return t.join_lanes(arrange(*(t.lanes(part, width) for part in parts)))

    return lanewise(128, half, *vectors)


def pairwise(width: int, operation: Binary, left: Term, right: Term) -> Term:
    """Combine neighbouring lanes, as the horizontal instructions do."""

    def combine(a: list[Term], b: list[Term]) -> list[Term]:
        return list(map(operation, (a + b)[::2], (a + b)[1::2]))

    return in_halves(width, combine, left, right)


def with_lane(vector: Term, index: int, lane: Term) -> Term:
    parts = t.lanes(vector, lane.width)
    parts[index % len(parts)] = lane
    return t.join_lanes(parts)


def lane_mask(condition: Term, width: int) -> Term:
    return t.ite(condition, t.const(-1, width), t.const(0, width))
