"""Shifts and rotations of general registers and memory."""

from __future__ import annotations

from .... import terms as t
from ....errors import Unsupported
from ....terms import Term
from .. import flags
from ..cpu import Cpu
from ..effects import Lazy
from ..instruction import Instruction, Operand
from ..registry import instruction

_SHIFTS = {"shl": t.shl, "sal": t.shl, "shr": t.lshr, "sar": t.ashr}


def _count(cpu: Cpu, operand: Operand, width: int) -> Term:
    return t.zext(t.extract(cpu.read(operand), 0, 6 if width == 64 else 5), width)


def _low_bit(value: Term) -> Term:
    return t.extract(value, 0, 1)


def _force(cpu: Cpu, flag: Lazy) -> Term:
    if isinstance(flag, Term):
        return flag
    return cpu.havoc(1) if flag is None else flag()


def _only_if(cpu: Cpu, condition: Term, flag: Lazy) -> Lazy:
    """A flag that is undefined unless `condition` holds."""
    if condition.is_const:
        return flag if condition is t.TRUE else None
    garbage = cpu.havoc(1)
    return lambda: t.ite(condition, _force(cpu, flag), garbage)


def _set_flags(cpu: Cpu, count: Term, changed: dict[str, Lazy]) -> None:
    """A count of zero changes no flag, and overflow is defined only for a count of one."""
    changed["of"] = _only_if(cpu, t.eq(count, 1), changed["of"])
    if count.is_const:
        cpu.set_flags(**changed if count.value else {})
        return

    def unless_zero(old: Term, new: Lazy) -> Lazy:
        if new is None:
            new = cpu.havoc(1)
        return lambda: t.ite(t.eq(count, 0), old, _force(cpu, new))

    cpu.set_flags(**{name: unless_zero(cpu.flag(name), new) for name, new in changed.items()})


@instruction(*_SHIFTS)
def shift(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(insn.destination)
    count = _count(cpu, insn.operands[1], value.width)
    is_left = insn.mnemonic in ("shl", "sal")
    operation = _SHIFTS[insn.mnemonic]
    result = operation(value, count)

    def last_bit_out() -> Term:
        return (t.sign_bit if is_left else _low_bit)(operation(value, count - 1))

    carry: Lazy = last_bit_out
    if value.width < 32 and insn.mnemonic != "sar":
        carry = _only_if(cpu, t.ult(count, value.width), carry)
    cpu.write(insn.destination, result)
    changed = {"cf": carry, "of": lambda: t.sign_bit(value) ^ t.sign_bit(result), "af": None}
    _set_flags(cpu, count, {**flags.of_result(result), **changed})


@instruction("rol", "ror")
def rotate(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(insn.destination)
    count = _count(cpu, insn.operands[1], value.width)
    is_left = insn.mnemonic == "rol"
    result = (t.rotate_left if is_left else t.rotate_right)(value, count & (value.width - 1))
    cpu.write(insn.destination, result)
    changed: dict[str, Lazy] = {
        "cf": lambda: _low_bit(result) if is_left else t.sign_bit(result),
        "of": lambda: t.sign_bit(value) ^ t.sign_bit(result),
    }
    _set_flags(cpu, count, changed)


@instruction("rcl", "rcr")
def rotate_through_carry(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(insn.destination)
    # Capstone leaves out the count of `rcl [memory], 1`.
    if insn.operands[1:] and _count(cpu, insn.operands[1], value.width) is not value.like(1):
        raise Unsupported(f"`{insn.text}`, which rotates through the carry by more than one bit")
    rotation = t.rotate_left if insn.mnemonic == "rcl" else t.rotate_right
    whole = rotation(t.concat(cpu.flag("cf"), value), 1)
    result = t.extract(whole, 0, value.width)
    cpu.write(insn.destination, result)
    cpu.set_flags(cf=t.sign_bit(whole), of=t.sign_bit(value) ^ t.sign_bit(result))


@instruction("shld", "shrd")
def shift_double(cpu: Cpu, insn: Instruction) -> None:
    value, filler = cpu.read(insn.destination), cpu.read(insn.operands[1])
    width = value.width
    count = _count(cpu, insn.operands[2], width)
    if count.maximum > width:
        raise Unsupported(f"`{insn.text}`, whose count may exceed its width")
    is_left = insn.mnemonic == "shld"
    toward, away = (t.shl, t.lshr) if is_left else (t.lshr, t.shl)
    result = toward(value, count) | away(filler, width - count)
    cpu.write(insn.destination, result)
    changed: dict[str, Lazy] = {
        "cf": lambda: (t.sign_bit if is_left else _low_bit)(toward(value, count - 1)),
        "of": lambda: t.sign_bit(value) ^ t.sign_bit(result),
        "af": None,
    }
    _set_flags(cpu, count, {**flags.of_result(result), **changed})
