"""Decoded instructions: what they say, with relocations resolved, apart from what they mean."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import Unsupported
from ...terms import Term
from .registers import Register, VectorRegister, X87Register

__all__ = [
    "Immediate", "Instruction", "Memory", "Operand", "Register", "VectorRegister", "X87Register",
]  # fmt: skip


@dataclass(frozen=True, slots=True)
class Immediate:
    """As wide as a first operand of up to 64 bits, or as a pointer if alone, or else 8 bits."""

    value: Term

    @property
    def width(self) -> int:
        return self.value.width

    @property
    def number(self) -> int:
        """The unsigned value, for instructions whose immediate selects what they do."""
        if not self.value.is_const:
            raise Unsupported("a relocated immediate that selects an operation")
        return int(self.value.value)


@dataclass(frozen=True, slots=True)
class Memory:
    """`base + index * scale + displacement`. A rip-relative operand has only a displacement."""

    width: int  # 0 if the instruction does not say, as with `lea`
    displacement: Term  # as wide as a pointer
    base: Register | None = None
    index: Register | VectorRegister | None = None
    scale: int = 1
    thread_relative: bool = False  # fs on x86-64, gs on i386
    # For a slot of the global offset table: its address, and what the linker puts in it.
    slot: tuple[Term, Term] | None = None


Operand = Register | VectorRegister | X87Register | Immediate | Memory


@dataclass(frozen=True, slots=True)
class Instruction:
    """Mnemonic and operands are those of Capstone's Intel syntax: the destination comes first."""

    mnemonic: str  # without prefixes
    operands: tuple[Operand, ...]
    code: bytes
    text: str
    prefixes: frozenset[str] = frozenset()  # of "rep", "repe", "repne", "lock", "notrack", "bnd"
    # Why the instruction cannot be given a meaning, such as an unknown relocation.
    problem: str = ""

    @property
    def destination(self) -> Operand:
        return self.operands[0]

    @property
    def is_vex(self) -> bool:
        """Whether this is the AVX form of a vector instruction."""
        return self.mnemonic.startswith("v")
