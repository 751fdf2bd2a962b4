"""The term class, and the table that makes equal terms one object."""

from __future__ import annotations

from typing import Any


class Term:
    """One node of an expression. Build terms with this package's functions, never directly.

    | op | args | value |
    |---|---|---|
    | `const` | | the unsigned integer |
    | `symbol` | | the name; the bits in `zeros` are zero by definition |
    | `add` | atoms | (one coefficient for each atom, constant) |
    | `mul and or xor smin smax umin umax` | two or more | |
    | `udiv sdiv urem srem shl lshr ashr eq ult slt` | two | |
    | `not` (conditions only), `sext popcount clz ctz` | one | |
    | `extract` | one | the lowest bit taken |
    | `concat` | pieces, most significant first | |
    | `ite` | condition, then, else | |
    | `float` | operands, as bit patterns | the operation's name |
    | `apply` | arguments | the name of an uninterpreted function |
    | `load` | memory, address | |
    | `store` | memory, address, value, condition | |
    | `copy` | memory, address, length, other memory, address there | |
    | `moved` | memory, the address at which its address 0 appears | |
    | `table` | | the bytes from address 0; the rest are zero |
    | `filled` | a pattern that repeats from address 0 | |
    """

    __slots__ = ("args", "id", "op", "symbols", "value", "width", "zeros")

    op: str
    width: int
    args: tuple[Term, ...]
    value: Any
    id: int  # larger than that of every argument
    zeros: int  # a mask of bits that are zero under every assignment
    symbols: frozenset[Term] | None  # filled in by `symbols_of`

    @property
    def is_const(self) -> bool:
        return self.op == "const"

    @property
    def maximum(self) -> int:
        """An upper bound of the unsigned value."""
        return ((1 << self.width) - 1) & ~self.zeros

    def like(self, other: Term | int) -> Term:
        """Return `other` as a term of this width."""
        return const(other, self.width) if isinstance(other, int) else other

    def __add__(self, other: Term | int) -> Term:
        return arithmetic.add(self, self.like(other))

    def __sub__(self, other: Term | int) -> Term:
        return arithmetic.sub(self, self.like(other))

    def __rsub__(self, other: int) -> Term:
        return arithmetic.sub(self.like(other), self)

    def __mul__(self, other: Term | int) -> Term:
        return arithmetic.mul(self, self.like(other))

    def __and__(self, other: Term | int) -> Term:
        return bitwise.and_(self, self.like(other))

    def __or__(self, other: Term | int) -> Term:
        return bitwise.or_(self, self.like(other))

    def __xor__(self, other: Term | int) -> Term:
        return bitwise.xor(self, self.like(other))

    __radd__, __rmul__, __rand__, __ror__, __rxor__ = __add__, __mul__, __and__, __or__, __xor__

    def __invert__(self) -> Term:
        return bitwise.not_(self)

    def __neg__(self) -> Term:
        return arithmetic.neg(self)

    def __hash__(self) -> int:
        # Not the address, so that sets of terms iterate in the same order in every run.
        return self.id

    def __repr__(self) -> str:
        from .show import show

        return show(self)


_TERMS: dict[tuple[Any, ...], Term] = {}


def node(op: str, width: int, args: tuple[Term, ...], value: Any = None, zeros: int = 0) -> Term:
    """Return the one term with this structure. Nothing is simplified."""
    key = (op, width, value, *[arg.id for arg in args]) if args else (op, width, value, zeros)
    term = _TERMS.get(key)
    if term is None:
        term = Term()
        term.op, term.width, term.args, term.value = op, width, args, value
        term.id, term.zeros, term.symbols = len(_TERMS), zeros, None
        _TERMS[key] = term
    return term


def mask(width: int) -> int:
    return (1 << width) - 1


def signed(value: int, width: int) -> int:
    """Read an unsigned `width`-bit value as two's complement."""
    return value - (1 << width) if value >> (width - 1) else value


def trailing_zeros(value: int, width: int) -> int:
    return (value & -value).bit_length() - 1 if value else width


def by_id(term: Term) -> int:
    return term.id


_CONSTANTS: dict[tuple[int, int], Term] = {}


def const(value: int, width: int) -> Term:
    """Return `value` modulo 2^width."""
    term = _CONSTANTS.get((value, width))
    if term is None:
        ones = (1 << width) - 1
        term = _CONSTANTS[value, width] = node("const", width, (), value & ones, ones & ~value)
    return term


def symbol(name: str, width: int, align: int = 1) -> Term:
    """Return the unknown of this name and width, a multiple of the power of two `align`."""
    return node("symbol", width, (), name, align - 1)


def apply(name: str, width: int, *args: Term) -> Term:
    """Apply an uninterpreted function to bit-vectors."""
    return node("apply", width, args, name) if args else symbol(name, width)


def same_width(left: Term, right: Term) -> int:
    if left.width != right.width:
        raise ValueError(f"widths differ: {left.width} and {right.width} bits")
    return left.width


FALSE = const(0, 1)
TRUE = const(1, 1)

# The operators above need these modules, and they need this one.
from . import arithmetic, bitwise  # noqa: E402
