"""String instructions. The ABI keeps the direction flag clear, and `std` is not modelled."""

from __future__ import annotations

from .... import terms as t
from ....errors import Unsupported
from ....graph.model import Copy, Fill
from ....terms import Term
from .. import flags
from ..cpu import Cpu
from ..instruction import Instruction, Memory
from ..registers import CX
from ..registry import instruction


def _sizes(name: str) -> list[str]:
    return [f"string {name}{suffix}" for suffix in "bwdq"]


def _advance(cpu: Cpu, insn: Instruction, distance: Term | int) -> None:
    for operand in insn.operands:
        if isinstance(operand, Memory):
            if operand.base is None or operand.base.width != cpu.pointer_width:
                raise Unsupported(f"the short addresses of `{insn.text}`")
            cpu.write(operand.base, cpu.read(operand.base) + distance)


@instruction(*_sizes("movs"), *_sizes("stos"), *_sizes("lods"))
def transfer(cpu: Cpu, insn: Instruction) -> None:
    destination, origin = insn.operands
    size = destination.width // 8
    if not insn.prefixes:
        cpu.write(destination, cpu.read(origin))
        _advance(cpu, insn, size)
        return
    if insn.prefixes != {"rep"} or not isinstance(destination, Memory):
        raise Unsupported(f"the instruction `{insn.text}`")
    count, address = cpu.register(CX), cpu.address(destination)
    cpu.check(t.ule(count, t.mask(count.width) // size), "the count exceeds the address space")
    length = count * size
    if isinstance(origin, Memory):
        start = cpu.address(origin)
        # Copying upwards is `memmove` unless it overwrites bytes that it has yet to read.
        is_move = t.eq(address, start) | t.ule(length, address - start)
        cpu.require(is_move, f"`{insn.text}` onto the bytes that it has yet to read")
        cpu.emit(Copy(address, start, length, where=cpu.where))
    else:
        cpu.emit(Fill(address, cpu.read(origin), length, where=cpu.where))
    _advance(cpu, insn, length)
    cpu.set_register(CX, count.like(0))


@instruction(*_sizes("cmps"), *_sizes("scas"))
def compare(cpu: Cpu, insn: Instruction) -> None:
    """One step. The lifter makes a loop of a repeated comparison."""
    if insn.prefixes:
        raise Unsupported(f"the loop `{insn.text}` as a single step")
    left, right = cpu.read_operands(insn)
    cpu.set_flags(**flags.of_subtraction(left, right, left - right))
    _advance(cpu, insn, left.width // 8)
