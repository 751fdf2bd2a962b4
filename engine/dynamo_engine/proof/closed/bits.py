"""Terms bit by bit, which shows what is known of a word that is partly garbage."""

from __future__ import annotations

from collections.abc import Callable

from ... import terms as t
from ...terms import Term

Bits = tuple[Term, ...]  # conditions, least significant first

_BITWISE: dict[str, Callable[..., Term]] = {"and": t.and_, "or": t.or_, "xor": t.xor, "not": t.not_}


class BitView:
    def __init__(self) -> None:
        self._bits: dict[Term, Bits] = {}

    def known(self, term: Term) -> tuple[int, int]:
        """The mask of the bits that are surely one, and of those that may be."""
        ones = possible = 0
        for index, bit in enumerate(self.of(term)):
            ones |= (bit is t.TRUE) << index
            possible |= (bit is not t.FALSE) << index
        return ones, possible

    def of(self, term: Term) -> Bits:
        if term not in self._bits:
            found = self._low_bits(term)
            rest = (t.extract(term, index, 1) for index in range(len(found), term.width))
            self._bits[term] = (*found, *rest)
        return self._bits[term]

    def _low_bits(self, term: Term) -> Bits:
        if term.op == "const":
            return _constant(term.value, term.width)
        if term.op == "extract" and term.args[0].op != "symbol":
            return self.of(term.args[0])[term.value : term.value + term.width]
        if term.op == "concat":
            return tuple(bit for piece in reversed(term.args) for bit in self.of(piece))
        if term.op == "sext":
            low = self.of(term.args[0])
            return low + low[-1:] * (term.width - len(low))
        if term.op in _BITWISE:
            return tuple(map(_BITWISE[term.op], *map(self.of, term.args)))
        return self._sum(term) if term.op == "add" else ()

    def _sum(self, term: Term) -> Bits:
        factors, constant = term.value
        total = _constant(constant, term.width)
        for atom, factor in zip(term.args, factors, strict=True):
            signed = t.signed(factor & t.mask(term.width), term.width)
            if abs(signed).bit_count() != 1:
                return ()
            bits = ((t.FALSE,) * (abs(signed).bit_length() - 1) + self.of(atom))[: term.width]
            # a - b = a + ~b + 1
            total = _add(total, tuple(map(t.not_, bits)) if signed < 0 else bits, signed < 0)
        return total


def _constant(value: int, width: int) -> Bits:
    return tuple(t.TRUE if value >> index & 1 else t.FALSE for index in range(width))


def _add(left: Bits, right: Bits, carries: bool) -> Bits:
    """The low bits of a sum, as far as each carry is a single bit of an operand or a constant."""
    total, carry = [], t.const(carries, 1)
    for first, second in zip(left, right, strict=False):
        total.append(t.xor(first, second, carry))
        if first is second or first is carry:
            carry = first
        elif second is not carry and t.not_(first) is not second:
            if t.not_(first) is carry:
                carry = second
            elif t.not_(second) is carry:
                carry = first
            else:
                break
    return tuple(total)
