"""Testing, finding, counting and reversing the bits of a general register or memory."""

from __future__ import annotations

from collections.abc import Callable

from .... import terms as t
from ....errors import Unsupported
from ....terms import Term
from .. import flags
from ..cpu import Cpu
from ..instruction import Instruction, Memory, Register
from ..registry import instruction

_CHANGE_BIT: dict[str, Callable[[Term, Term], Term]] = {
    "bts": lambda value, bit: value | bit,
    "btr": lambda value, bit: value & ~bit,
    "btc": lambda value, bit: value ^ bit,
}
_COUNT_ZEROS = {"lzcnt": t.count_leading_zeros, "tzcnt": t.count_trailing_zeros}


@instruction("bt", *_CHANGE_BIT)
def test_bit(cpu: Cpu, insn: Instruction) -> None:
    place, selector = insn.operands
    width = place.width
    position = cpu.read(selector, width)
    address = None
    if isinstance(place, Memory) and isinstance(selector, Register):
        # A register selects any bit of a string that starts at the operand, or before it.
        word = t.ashr(t.resize(position, cpu.pointer_width, signed=True), width.bit_length() - 1)
        address = cpu.address(place) + word * (width // 8)
    value = cpu.read(place) if address is None else cpu.load(address, width)
    position &= width - 1
    if insn.mnemonic in _CHANGE_BIT:
        result = _CHANGE_BIT[insn.mnemonic](value, t.shl(value.like(1), position))
        if address is None:
            cpu.write(place, result)
        else:
            cpu.store(address, result)
    cpu.set_flags(cf=t.extract(t.lshr(value, position), 0, 1), pf=None, af=None, sf=None, of=None)


@instruction("bsf", "bsr")
def scan(cpu: Cpu, insn: Instruction) -> None:
    destination = insn.destination
    assert isinstance(destination, Register)
    old, value = cpu.read_operands(insn)
    whole, is_zero = cpu.register(destination.number), t.eq(value, 0)
    if insn.mnemonic == "bsf":
        position = t.count_trailing_zeros(value)
    else:
        position = t.count_leading_zeros(value) ^ (value.width - 1)
    # With no bit set the destination stays, and Clang relies on it.
    cpu.write(destination, t.ite(is_zero, old, position))
    if value.width == 32 and cpu.pointer_width == 64:
        # Processors differ in whether they clear its upper half then.
        extended = cpu.register(destination.number)
        upper = t.ite(is_zero & cpu.havoc(1), t.extract(whole, 32, 32), value.like(0))
        cpu.set_register(destination.number, t.concat(upper, t.extract(extended, 0, 32)))
    cpu.set_flags(**{**flags.UNDEFINED, "zf": is_zero})


@instruction(*_COUNT_ZEROS)
def count_zeros(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(insn.operands[1])
    count = _COUNT_ZEROS[insn.mnemonic](value)
    cpu.write(insn.destination, count)
    cpu.set_flags(**{**flags.UNDEFINED, "cf": t.eq(value, 0), "zf": lambda: t.eq(count, 0)})


@instruction("popcnt")
def count_ones(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(insn.operands[1])
    cpu.write(insn.destination, t.count_ones(value))
    cpu.set_flags(**{**dict.fromkeys(flags.UNDEFINED, t.FALSE), "zf": t.eq(value, 0)})


@instruction("bswap", "movbe")
def swap_bytes(cpu: Cpu, insn: Instruction) -> None:
    if insn.mnemonic == "bswap" and insn.destination.width == 16:
        raise Unsupported(f"`{insn.text}`, whose result is undefined")
    cpu.write(insn.destination, t.byte_swap(cpu.read(insn.operands[-1])))
