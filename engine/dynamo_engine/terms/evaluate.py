"""The meaning of terms: their values under an assignment."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from math import prod

from . import floats
from .arithmetic import quotient
from .bits import bit_count
from .core import Term, mask, signed

Meaning = Callable[[Term, list[int]], int]


def _concat(term: Term, values: list[int]) -> int:
    result = 0
    for piece, value in zip(term.args, values, strict=True):
        result = result << piece.width | value
    return result


def _signed_all(term: Term, values: list[int]) -> list[int]:
    return [signed(value, term.args[0].width) for value in values]


# Each result is taken modulo 2^width afterwards.
MEANINGS: dict[str, Meaning] = {
    "add": lambda t, v: sum(map(operator.mul, v, t.value[0])) + t.value[1],
    "mul": lambda t, v: prod(v),
    "and": lambda t, v: reduce(operator.and_, v),
    "or": lambda t, v: reduce(operator.or_, v),
    "xor": lambda t, v: reduce(operator.xor, v),
    "not": lambda t, v: ~v[0],
    "extract": lambda t, v: v[0] >> t.value,
    "concat": _concat,
    "sext": lambda t, v: signed(v[0], t.args[0].width),
    "shl": lambda t, v: v[0] << min(v[1], t.width),
    "lshr": lambda t, v: v[0] >> min(v[1], t.width),
    "ashr": lambda t, v: signed(v[0], t.width) >> min(v[1], t.width),
    "eq": lambda t, v: v[0] == v[1],
    "ult": lambda t, v: v[0] < v[1],
    "slt": lambda t, v: operator.lt(*_signed_all(t, v)),
    "umin": lambda t, v: min(v),
    "umax": lambda t, v: max(v),
    "smin": lambda t, v: min(_signed_all(t, v)),
    "smax": lambda t, v: max(_signed_all(t, v)),
    "float": lambda t, v: floats.compute(t.value, t.width, [a.width for a in t.args], v),
    **dict.fromkeys(
        ("udiv", "sdiv", "urem", "srem"), lambda t, v: quotient(t.op, v[0], v[1], t.width)
    ),
    **dict.fromkeys(("popcount", "clz", "ctz"), lambda t, v: bit_count(t.op, v[0], t.width)),
}


class Model:
    """An assignment. What it does not mention is zero, unless a subclass invents values."""

    def __init__(
        self,
        symbols: Mapping[Term, int] | None = None,
        cells: Mapping[tuple[Term, int], int] | None = None,
        functions: Mapping[tuple[str, int, tuple[int, ...]], int] | None = None,
    ) -> None:
        self.symbols = dict(symbols or {})
        self.cells = dict(cells or {})  # (memory symbol, address) to a byte
        self.functions = dict(functions or {})  # (name, result width, arguments) to a result
        self._values: dict[Term, int] = {}

    def invent_symbol(self, term: Term) -> int:
        return 0

    def invent_bytes(self, memory: Term, address: int, size: int) -> int:
        return 0

    def invent_result(self, name: str, width: int, arguments: tuple[int, ...]) -> int:
        return 0

    def value(self, term: Term) -> int:
        result = self._values.get(term)
        if result is None:
            result = self._values[term] = self._compute(term) & ((1 << term.width) - 1)
        return result

    def _compute(self, term: Term) -> int:
        op, args = term.op, term.args
        if op == "const":
            return int(term.value)
        if op == "symbol":
            if term not in self.symbols:
                self.symbols[term] = self.invent_symbol(term) & term.maximum
            return self.symbols[term] & ~term.zeros
        if op == "ite":
            return self.value(args[1] if self.value(args[0]) else args[2])
        if op == "load":
            return self.read(args[0], self.value(args[1]), term.width // 8, args[1].width)
        values = [self.value(arg) for arg in args]
        if op == "apply":
            key = (term.value, term.width, tuple(values))
            if key not in self.functions:
                self.functions[key] = self.invent_result(*key)
            return self.functions[key]
        return MEANINGS[op](term, values)

    def read(self, memory: Term, address: int, size: int, pointer_width: int) -> int:
        """The value of `size` bytes of a memory."""
        wrap = mask(pointer_width)
        while memory.op in ("store", "copy", "ite", "moved"):
            args = memory.args
            if memory.op == "moved":
                memory, address = args[0], (address - self.value(args[1])) & wrap
                continue
            if memory.op == "ite":
                memory = args[1] if self.value(args[0]) else args[2]
                continue
            if memory.op == "copy":
                extent = self.value(args[2])
            else:
                extent = args[2].width // 8 * self.value(args[3])
            gap = (address - self.value(args[1])) & wrap if extent else 0
            if gap + size <= extent:
                if memory.op == "store":
                    return self.value(args[2]) >> (8 * gap) & mask(8 * size)
                memory, address = args[3], (self.value(args[4]) + gap) & wrap
            elif extent and (gap < extent or gap + size > wrap + 1):
                parts = (
                    self.read(memory, (address + i) & wrap, 1, pointer_width) for i in range(size)
                )
                return int.from_bytes(bytes(parts), "little")
            else:
                memory = args[0]
        places = [(address + index) & wrap for index in range(size)]
        if memory.op == "table":
            found = [memory.value[at] if at < len(memory.value) else 0 for at in places]
        elif memory.op == "filled":
            pattern, period = self.value(memory.args[0]), memory.args[0].width // 8
            found = [pattern >> (at % period * 8) & 255 for at in places]
        else:
            fresh = self.invent_bytes(memory, address, size)
            found = [
                self.cells.setdefault((memory, at), fresh >> (8 * index) & 255)
                for index, at in enumerate(places)
            ]
        return int.from_bytes(bytes(found), "little")
