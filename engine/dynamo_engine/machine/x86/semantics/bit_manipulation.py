"""BMI1 and BMI2."""

from __future__ import annotations

from collections.abc import Callable

from .... import terms as t
from ....errors import Unsupported
from ....terms import FALSE, Term
from ..cpu import Cpu
from ..instruction import Immediate, Instruction
from ..registers import DX
from ..registry import instruction
from ..vectors import immediate


def _write_with_flags(cpu: Cpu, insn: Instruction, result: Term, carry: Term) -> None:
    cpu.write(insn.destination, result)
    cpu.set_flags(cf=carry, zf=lambda: t.eq(result, 0), sf=lambda: t.sign_bit(result))
    cpu.set_flags(of=FALSE, af=None, pf=None)


def _inputs(cpu: Cpu, insn: Instruction) -> list[Term]:
    return [cpu.read(operand, insn.destination.width) for operand in insn.operands[1:]]


def _low_bits(value: Term, count: Term) -> Term:
    """A count past the width keeps every bit, since the shift then gives zero."""
    return value & (t.shl(value.like(1), t.zext(count, value.width)) - 1)


@instruction("andn")
def and_not(cpu: Cpu, insn: Instruction) -> None:
    inverted, other = _inputs(cpu, insn)
    _write_with_flags(cpu, insn, ~inverted & other, FALSE)


# Mnemonic -> (result, carry).
_LOWEST_BIT: dict[str, Callable[[Term], tuple[Term, Term]]] = {
    "blsi": lambda value: (value & -value, t.ne(value, 0)),
    "blsr": lambda value: (value & (value - 1), t.eq(value, 0)),
    "blsmsk": lambda value: (value ^ (value - 1), t.eq(value, 0)),
}


@instruction(*_LOWEST_BIT)
def use_lowest_bit(cpu: Cpu, insn: Instruction) -> None:
    _write_with_flags(cpu, insn, *_LOWEST_BIT[insn.mnemonic](*_inputs(cpu, insn)))


@instruction("bextr")
def extract_field(cpu: Cpu, insn: Instruction) -> None:
    if isinstance(insn.operands[2], Immediate):
        raise Unsupported(f"the TBM instruction `{insn.text}`")
    value, control = _inputs(cpu, insn)
    start, length = t.lanes(control, 8)[:2]
    _write_with_flags(
        cpu, insn, _low_bits(t.lshr(value, t.zext(start, value.width)), length), FALSE
    )
    cpu.set_flags(sf=None)


@instruction("bzhi")
def clear_high_bits(cpu: Cpu, insn: Instruction) -> None:
    value, control = _inputs(cpu, insn)
    count = t.extract(control, 0, 8)
    _write_with_flags(cpu, insn, _low_bits(value, count), ~t.ult(count, value.width))


_SHIFTS = {"shlx": t.shl, "shrx": t.lshr, "sarx": t.ashr}


@instruction(*_SHIFTS)
def shift(cpu: Cpu, insn: Instruction) -> None:
    value, count = _inputs(cpu, insn)
    cpu.write(insn.destination, _SHIFTS[insn.mnemonic](value, count & (value.width - 1)))


@instruction("rorx")
def rotate(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, t.rotate_right(cpu.read(insn.operands[1]), immediate(insn)))


@instruction("mulx")
def multiply(cpu: Cpu, insn: Instruction) -> None:
    high, low, source = insn.operands
    width = high.width
    product = t.zext(cpu.register(DX, width), 2 * width) * t.zext(cpu.read(source), 2 * width)
    cpu.write(low, t.extract(product, 0, width))
    cpu.write(high, t.extract(product, width, width))


@instruction("pdep", "pext")
def scatter_or_gather_bits(cpu: Cpu, insn: Instruction) -> None:
    value, mask = _inputs(cpu, insn)
    parts = []
    for place in range(value.width):
        rank = t.count_ones(mask & t.mask(place))
        if insn.mnemonic == "pdep":
            part = t.shl(t.lshr(value, rank) & 1, place)
        else:
            part = t.shl(t.lshr(value, place) & 1, rank)
        parts.append(t.ite(t.extract(mask, place, 1), part, value.like(0)))
    cpu.write(insn.destination, t.or_(*parts))
