"""Lift one instruction on its own, which is how instructions are tested."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import Unsupported
from ...graph.model import Check, Statement
from ...terms import const
from .cpu import Cpu
from .decode import decode, disassemble
from .effects import EVERYTHING, Requires, to_statements
from .instruction import Instruction
from .registry import execute


@dataclass(frozen=True, slots=True)
class Lifted:
    instruction: Instruction
    statements: tuple[Statement, ...]  # over the variables in `registers`, and temporaries
    x87_depth: int  # afterwards


def lift_instruction(
    code: bytes, pointer_width: int, x87_depth: int = 0, address: int = 0
) -> Lifted:
    """Lift `code`, one instruction that does not transfer control, or raise `Unsupported`."""
    found = list(disassemble(code, address, pointer_width))
    if len(found) != 1 or found[0][1] != len(code):
        raise Unsupported(f"the bytes {code.hex(' ')}, which are not one instruction")
    _, size, mnemonic, operands = found[0]
    insn = decode(code, mnemonic, operands, pointer_width, const(address + size, pointer_width))
    cpu = Cpu(pointer_width, x87_depth)
    execute(cpu, insn)
    statements = [
        Check(item.condition, f"not modelled: {item.reason}")
        if isinstance(item, Requires)
        else item
        for item in to_statements(cpu.effects, EVERYTHING)
    ]
    return Lifted(insn, tuple(statements), cpu.x87_depth)
