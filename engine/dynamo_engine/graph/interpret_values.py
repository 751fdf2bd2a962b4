"""Indeterminate values for the interpreter, and the ways in which a run can stop."""

from __future__ import annotations

from typing import Any, NoReturn

from .model import NOWHERE, Where


class Stop(Exception):
    """A run ended without returning."""

    def __init__(self, reason: str, where: Where = NOWHERE) -> None:
        super().__init__(reason)
        self.reason, self.where = reason, where


class Failed(Stop):
    """The source is undefined, or the machine code faults or breaks the ABI."""


class Trapped(Stop):
    """The run reached a `Trap`."""


class Inconclusive(Stop):
    """The run met something that is not modelled, so it shows nothing."""


class OutOfFuel(Stop):
    """The run took more steps than it was allowed."""


class Indeterminate:
    """An integer with unknown bits.

    Compiled code applies Python's operators to it like to any integer, so determinate values pay
    nothing. Bitwise operations and shifts are exact. A sum keeps the bits that no unknown carry can
    reach, as terms may spell a bit-field's update as one; other arithmetic loses every bit.
    Anything that would decide on it stops the run.
    """

    __slots__ = ("known", "unknown")

    def __init__(self, known: int, unknown: int) -> None:
        self.known, self.unknown = known & ~unknown, unknown

    def __and__(self, other: Number) -> Number:
        known, unknown = parts(other)
        possible = (self.known | self.unknown) & (known | unknown)
        return partly(self.known & known, (self.unknown | unknown) & possible)

    def __or__(self, other: Number) -> Number:
        known, unknown = parts(other)
        return partly(self.known | known, (self.unknown | unknown) & ~(self.known | known))

    def __xor__(self, other: Number) -> Number:
        known, unknown = parts(other)
        return partly(self.known ^ known, self.unknown | unknown)

    def __lshift__(self, count: int) -> Number:
        return partly(self.known << count, self.unknown << count)

    def __rshift__(self, count: int) -> Number:
        return partly(self.known >> count, self.unknown >> count)

    def __add__(self, other: Number) -> Number:
        known, unknown = parts(other)
        least = self.known + known
        carries = least ^ (least + self.unknown + unknown)
        return partly(least, carries | self.unknown | unknown)

    def __mul__(self, other: Number) -> Number:
        is_shift = type(other) is int and other > 0 and other.bit_count() == 1
        return self << other.bit_length() - 1 if is_shift else self._lose()

    def _lose(self, *_: object) -> Indeterminate:
        return Indeterminate(0, -1)

    def _refuse(self, *_: object) -> NoReturn:
        raise Inconclusive("the run depends on an indeterminate value")

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__
    __radd__, __rmul__ = __add__, __mul__
    __sub__ = __rsub__ = __neg__ = _lose
    __bool__ = __index__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __hash__ = __rlshift__ = __rrshift__ = __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = (
        _refuse
    )


# An `int` or an `Indeterminate`. Code that handles both through operators cannot be typed better.
Number = Any


def partly(known: int, unknown: int) -> Number:
    return Indeterminate(known, unknown) if unknown else known


def parts(value: Number) -> tuple[int, int]:
    """The known bits, and the mask of the unknown ones."""
    return (value.known, value.unknown) if type(value) is Indeterminate else (int(value), 0)
