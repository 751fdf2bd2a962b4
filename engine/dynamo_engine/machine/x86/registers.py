"""The variables that hold the processor's state, and the register names that view them."""

from __future__ import annotations

from dataclasses import dataclass

from ...terms import Term, symbol


def variable(name: str, width: int) -> Term:
    return symbol(f"m.{name}", width)


FLAGS = CF, PF, AF, ZF, SF, OF = tuple(
    variable(name, 1) for name in ("cf", "pf", "af", "zf", "sf", "of")
)
# Two variables for each vector register, so that SSE code never mentions the upper halves.
XMM = tuple(variable(f"xmm{number}", 128) for number in range(16))
YMM_HIGH = tuple(variable(f"ymm{number}.high", 128) for number in range(16))
# Numbered from the bottom of the x87 stack: st(i) is X87[depth - 1 - i].
X87 = tuple(variable(f"x87.{number}", 80) for number in range(8))
X87_CONTROL = variable("x87.control", 16)
X87_STATUS = variable("x87.status", 16)
# Round to nearest, 64-bit significands, all exceptions masked: how System V starts a process.
X87_DEFAULT_CONTROL = 0x037F

_LEGACY = ("ax", "cx", "dx", "bx", "sp", "bp", "si", "di")
# By pointer width, in the order of their encoding.
GENERAL = {
    32: tuple(variable(f"e{name}", 32) for name in _LEGACY),
    64: tuple(variable(f"r{name}", 64) for name in (*_LEGACY, *range(8, 16))),
}
AX, CX, DX, BX, SP, BP, SI, DI = range(8)


@dataclass(frozen=True, slots=True)
class Register:
    """Bits `low` and up of general register `number`."""

    number: int
    width: int
    low: int = 0


@dataclass(frozen=True, slots=True)
class VectorRegister:
    number: int
    width: int  # 128 for xmm, 256 for ymm


@dataclass(frozen=True, slots=True)
class X87Register:
    """st(`number`), counted from the top of the stack."""

    number: int
    width: int = 80


def _named_registers() -> dict[str, Register | VectorRegister | X87Register]:
    named: dict[str, Register | VectorRegister | X87Register] = {}
    for number, name in enumerate(_LEGACY):
        low_byte = f"{name[0]}l" if number < SP else f"{name}l"
        for view, width in ((f"r{name}", 64), (f"e{name}", 32), (name, 16), (low_byte, 8)):
            named[view] = Register(number, width)
        if number < SP:
            named[f"{name[0]}h"] = Register(number, 8, low=8)
        named[f"st({number})"] = X87Register(number)
    for number in range(8, 16):
        for suffix, width in (("", 64), ("d", 32), ("w", 16), ("b", 8)):
            named[f"r{number}{suffix}"] = Register(number, width)
    for number in range(16):
        named[f"xmm{number}"] = VectorRegister(number, 128)
        named[f"ymm{number}"] = VectorRegister(number, 256)
    return named


NAMED = _named_registers()


def state_variables(pointer_width: int) -> tuple[Term, ...]:
    """Every variable that outlives an instruction."""
    vectors = 16 if pointer_width == 64 else 8
    return (
        *GENERAL[pointer_width], *FLAGS, *XMM[:vectors], *YMM_HIGH[:vectors],
        *X87, X87_CONTROL, X87_STATUS,
    )  # fmt: skip
