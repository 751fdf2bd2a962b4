"""Integer moves, extensions, conditional moves, the stack, and instructions with no effect."""

from __future__ import annotations

from .... import terms as t
from ....errors import Unsupported
from .. import flags
from ..cpu import CONDITIONS, Cpu
from ..decode import OPERAND_SIZE_PREFIX
from ..instruction import Instruction, Memory, Register
from ..registers import AX, BP, DX, GENERAL, SP
from ..registry import instruction

# The width of the part of the accumulator that is extended.
_WIDEN_ACCUMULATOR = {"cbw": 8, "cwde": 16, "cdqe": 32}
_SPREAD_SIGN = {"cwd": 16, "cdq": 32, "cqo": 64}
# The flags in ah, by bit.
_AH_FLAGS = {0: "cf", 2: "pf", 4: "af", 6: "zf", 7: "sf"}
_AH = Register(AX, 8, low=8)


# One thread sees no effect of a fence, and the direction flag is always clear.
@instruction(
    "nop", "endbr32", "endbr64", "pause", "cld", "lfence", "mfence", "sfence",
    "prefetch", "prefetchw", "prefetchnta", "prefetcht0", "prefetcht1", "prefetcht2",
)  # fmt: skip
def nothing(cpu: Cpu, insn: Instruction) -> None:
    pass


@instruction("mov", "movabs", "movnti")
def move(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, cpu.read(insn.operands[1]))


@instruction("movzx", "movsx", "movsxd")
def move_and_extend(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(insn.operands[1])
    cpu.write(insn.destination, t.resize(value, insn.destination.width, insn.mnemonic != "movzx"))


@instruction("lea")
def load_address(cpu: Cpu, insn: Instruction) -> None:
    destination, place = insn.operands
    if not isinstance(place, Memory):
        raise Unsupported(f"the instruction `{insn.text}`")
    cpu.write(destination, t.resize(cpu.offset(place), destination.width))


@instruction("xchg")
def exchange(cpu: Cpu, insn: Instruction) -> None:
    # Memory first, because its address may depend on the register.
    first, second = sorted(insn.operands, key=lambda operand: isinstance(operand, Register))
    one, other = cpu.read(first), cpu.read(second)
    cpu.write(first, other)
    cpu.write(second, one)


@instruction("cmpxchg")
def compare_and_exchange(cpu: Cpu, insn: Instruction) -> None:
    if not isinstance(insn.destination, Memory):
        raise Unsupported(f"the instruction `{insn.text}`")
    found, replacement = cpu.read_operands(insn)
    expected, accumulator = cpu.register(AX, found.width), cpu.register(AX)
    same = t.eq(expected, found)
    cpu.write(insn.destination, t.ite(same, replacement, found))
    cpu.set_register(AX, found)
    # On success eax is not written at all, so the top of rax stays.
    cpu.set_register(AX, t.ite(same, accumulator, cpu.register(AX)))
    cpu.set_flags(**flags.of_subtraction(expected, found, expected - found))


@instruction(*_WIDEN_ACCUMULATOR)
def widen_accumulator(cpu: Cpu, insn: Instruction) -> None:
    width = _WIDEN_ACCUMULATOR[insn.mnemonic]
    cpu.set_register(AX, t.sext(cpu.register(AX, width), 2 * width))


@instruction(*_SPREAD_SIGN)
def spread_sign(cpu: Cpu, insn: Instruction) -> None:
    width = _SPREAD_SIGN[insn.mnemonic]
    cpu.set_register(DX, t.ashr(cpu.register(AX, width), width - 1))


@instruction(*(f"cmov{code}" for code in CONDITIONS))
def move_if(cpu: Cpu, insn: Instruction) -> None:
    # Memory is read, and a 32-bit destination is extended, whatever the condition.
    old, new = cpu.read_operands(insn)
    cpu.write(insn.destination, t.ite(cpu.condition(insn.mnemonic.removeprefix("cmov")), new, old))


@instruction(*(f"set{code}" for code in CONDITIONS))
def set_if(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, t.zext(cpu.condition(insn.mnemonic.removeprefix("set")), 8))


@instruction("lahf")
def load_flags(cpu: Cpu, insn: Instruction) -> None:
    bits = [cpu.flag(_AH_FLAGS[n]) if n in _AH_FLAGS else t.const(n == 1, 1) for n in range(8)]
    cpu.write(_AH, t.join_lanes(bits))


@instruction("sahf")
def store_flags(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(_AH)
    cpu.set_flags(**{name: t.extract(value, bit, 1) for bit, name in _AH_FLAGS.items()})


def _require_whole_word(cpu: Cpu, insn: Instruction) -> None:
    is_narrow = any(operand.width != cpu.pointer_width for operand in insn.operands)
    if is_narrow or insn.code.startswith(OPERAND_SIZE_PREFIX):
        raise Unsupported(f"the 16-bit stack operation `{insn.text}`")


@instruction("push")
def push(cpu: Cpu, insn: Instruction) -> None:
    _require_whole_word(cpu, insn)
    cpu.push(cpu.read(insn.destination))


@instruction("pop")
def pop(cpu: Cpu, insn: Instruction) -> None:
    _require_whole_word(cpu, insn)
    cpu.write(insn.destination, cpu.pop(cpu.pointer_width))


@instruction("leave")
def leave(cpu: Cpu, insn: Instruction) -> None:
    _require_whole_word(cpu, insn)
    cpu.set(GENERAL[cpu.pointer_width][SP], cpu.register(BP))
    cpu.commit()
    cpu.set_register(BP, cpu.pop(cpu.pointer_width))
