"""Input symbols for what only the linker, the loader or the running thread knows."""

from __future__ import annotations

from dataclasses import dataclass

from ..terms import Term, symbol


def global_offset_table(width: int) -> Term:
    return symbol("machine.got", width)


def thread_pointer(width: int) -> Term:
    return symbol("machine.thread", width)


def stack_canary(width: int) -> Term:
    return symbol("machine.canary", width)


@dataclass(frozen=True, slots=True)
class Field:
    """What the linker writes into `size` bytes of an instruction or of data.

    `value` is as wide as a pointer even if the field is narrower: the linker rejects a value that
    does not fit, as a signed number if `is_signed` and otherwise as an unsigned one.
    """

    size: int
    value: Term
    is_signed: bool = True
    # If it refers to a slot of the global offset table: that slot's address and contents.
    slot: tuple[Term, Term] | None = None
    problem: str = ""  # why the value is not known
