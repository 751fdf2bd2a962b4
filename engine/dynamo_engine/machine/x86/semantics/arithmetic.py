"""Integer addition, subtraction, logic, multiplication and division."""

from __future__ import annotations

from .... import terms as t
from ....terms import Term
from .. import flags
from ..cpu import Cpu
from ..instruction import Instruction, Register
from ..registers import AX, DX
from ..registry import instruction

_LOGIC = {"and": t.and_, "test": t.and_, "or": t.or_, "xor": t.xor}


def _is_of_one_register(insn: Instruction) -> bool:
    return isinstance(insn.destination, Register) and insn.operands[0] == insn.operands[1]


@instruction("add", "adc")
def add(cpu: Cpu, insn: Instruction) -> None:
    left, right = cpu.read_operands(insn)
    carry = cpu.flag("cf") if insn.mnemonic == "adc" else t.FALSE
    result = left + right if carry is t.FALSE else left + right + t.zext(carry, left.width)
    cpu.write(insn.destination, result)
    cpu.set_flags(**flags.of_addition(left, right, result, carry))


@instruction("sub", "sbb", "cmp")
def subtract(cpu: Cpu, insn: Instruction) -> None:
    if _is_of_one_register(insn):
        left = right = t.const(0, insn.destination.width)
    else:
        left, right = cpu.read_operands(insn)
    borrow = cpu.flag("cf") if insn.mnemonic == "sbb" else t.FALSE
    result = left - right if borrow is t.FALSE else left - right - t.zext(borrow, left.width)
    if insn.mnemonic != "cmp":
        cpu.write(insn.destination, result)
    cpu.set_flags(**flags.of_subtraction(left, right, result, borrow))


@instruction("inc", "dec")
def step(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(insn.destination)
    one = value.like(1)
    if insn.mnemonic == "inc":
        result = value + one
        changed = flags.of_addition(value, one, result)
    else:
        result = value - one
        changed = flags.of_subtraction(value, one, result)
    del changed["cf"]
    cpu.write(insn.destination, result)
    cpu.set_flags(**changed)


@instruction("neg")
def negate(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(insn.destination)
    cpu.write(insn.destination, -value)
    cpu.set_flags(**flags.of_subtraction(value.like(0), value, -value))


@instruction("not")
def complement(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, ~cpu.read(insn.destination))


@instruction(*_LOGIC)
def logic(cpu: Cpu, insn: Instruction) -> None:
    if insn.mnemonic == "xor" and _is_of_one_register(insn):
        result = t.const(0, insn.destination.width)
    else:
        result = _LOGIC[insn.mnemonic](*cpu.read_operands(insn))
    if insn.mnemonic != "test":
        cpu.write(insn.destination, result)
    cpu.set_flags(**flags.of_logic(result))


@instruction("xadd")
def exchange_and_add(cpu: Cpu, insn: Instruction) -> None:
    left, right = cpu.read_operands(insn)
    # First, because the address may depend on the second operand.
    cpu.write(insn.destination, left + right)
    if insn.operands[0] != insn.operands[1]:
        cpu.write(insn.operands[1], left)
    cpu.set_flags(**flags.of_addition(left, right, left + right))


def _halves(width: int) -> tuple[Register, Register]:
    """The high and low registers of a product or a dividend."""
    return Register(AX, 8, low=8) if width == 8 else Register(DX, width), Register(AX, width)


@instruction("mul", "imul")
def multiply(cpu: Cpu, insn: Instruction) -> None:
    width, is_signed = insn.destination.width, insn.mnemonic == "imul"
    high, low = _halves(width)
    factors = (low, insn.destination) if len(insn.operands) == 1 else insn.operands[-2:]
    left, right = (cpu.read(factor) for factor in factors)
    product = left * right

    def whole() -> Term:
        return t.resize(left, 2 * width, is_signed) * t.resize(right, 2 * width, is_signed)

    def overflow() -> Term:
        if is_signed:
            return t.ne(whole(), t.sext(product, 2 * width))
        return t.ne(t.extract(whole(), width, width), 0)

    if len(insn.operands) == 1:
        cpu.write(low, product)
        cpu.write(high, t.extract(whole(), width, width))
    else:
        cpu.write(insn.destination, product)
    cpu.set_flags(**{**flags.UNDEFINED, "cf": overflow, "of": overflow})


@instruction("div", "idiv")
def divide(cpu: Cpu, insn: Instruction) -> None:
    width = insn.destination.width
    high_register, low_register = _halves(width)
    divisor, high, low = map(cpu.read, (insn.destination, high_register, low_register))
    dividend = t.concat(high, low)
    if insn.mnemonic == "div":
        wide = t.zext(divisor, 2 * width)
        quotient, remainder = t.udiv(dividend, wide), t.urem(dividend, wide)
        fits = t.eq(high, 0) | t.ult(high, divisor)
    else:
        wide = t.sext(divisor, 2 * width)
        quotient, remainder = t.sdiv(dividend, wide), t.srem(dividend, wide)
        # The first case is the one compilers use, and it needs no reasoning about division.
        fits = t.ite(
            t.eq(high, t.ashr(low, width - 1)),
            t.ne(low, 1 << (width - 1)) | t.ne(divisor, -1),
            t.eq(quotient, t.sext(t.extract(quotient, 0, width), 2 * width)),
        )
    cpu.check(t.ne(divisor, 0), "division by zero")
    cpu.check(fits, "the quotient does not fit")
    cpu.write(low_register, t.extract(quotient, 0, width))
    cpu.write(high_register, t.extract(remainder, 0, width))
    cpu.set_flags(**flags.UNDEFINED)


@instruction("clc", "stc", "cmc")
def change_carry(cpu: Cpu, insn: Instruction) -> None:
    if insn.mnemonic == "cmc":
        cpu.set_flags(cf=~cpu.flag("cf"))
    else:
        cpu.set_flags(cf=t.TRUE if insn.mnemonic == "stc" else t.FALSE)
