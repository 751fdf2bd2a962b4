"""Terms as Bitwuzla terms, either exactly or with the costly operations left uninterpreted."""

from __future__ import annotations

from functools import cache, reduce
from typing import Any

import bitwuzla
from bitwuzla import Kind

from .. import terms as t
from ..terms import Term
from ..terms.core import trailing_zeros
from . import floats

# Larger constant tables stay uninterpreted when their index is unknown.
LARGEST_TABLE = 4096

_DIRECT = {
    "not": Kind.BV_NOT, "and": Kind.BV_AND, "or": Kind.BV_OR, "xor": Kind.BV_XOR,
    "concat": Kind.BV_CONCAT, "shl": Kind.BV_SHL, "lshr": Kind.BV_SHR, "ashr": Kind.BV_ASHR,
    "mul": Kind.BV_MUL, "udiv": Kind.BV_UDIV, "sdiv": Kind.BV_SDIV, "urem": Kind.BV_UREM,
    "srem": Kind.BV_SREM,
}  # fmt: skip
_ORDER = {"eq": Kind.EQUAL, "ult": Kind.BV_ULT, "slt": Kind.BV_SLT}
_EXTREME = {"umin": Kind.BV_ULT, "umax": Kind.BV_UGT, "smin": Kind.BV_SLT, "smax": Kind.BV_SGT}
COSTLY = frozenset(("mul", "udiv", "sdiv", "urem", "srem", "float", "load"))


@cache
def byte_at(memory: Term, address: Term) -> Term:
    """One byte of a memory, in terms of loads from memory symbols and large tables alone."""
    op, args = memory.op, memory.args
    if op == "ite":
        return t.ite(args[0], byte_at(args[1], address), byte_at(args[2], address))
    if op == "moved":
        return byte_at(args[0], address - args[1])
    if op == "filled":
        return _selected(t.lanes(args[0], 8), address)
    if op == "table" and len(memory.value) <= LARGEST_TABLE:
        entry = _selected([t.const(byte, 8) for byte in memory.value or b"\0"], address)
        return t.ite(t.ult(address, len(memory.value)), entry, t.const(0, 8))
    if op not in ("store", "copy"):
        return t.load(memory, address, 1)
    gap = address - args[1]
    hit = t.ult(gap, args[2]) if op == "copy" else t.ult(gap, args[2].width // 8) & args[3]
    if hit is t.FALSE:
        return byte_at(args[0], address)
    new = byte_at(args[3], args[4] + gap) if op == "copy" else _selected(t.lanes(args[2], 8), gap)
    return new if hit is t.TRUE else t.ite(hit, new, byte_at(args[0], address))


def _selected(options: list[Term], index: Term) -> Term:
    """`options[index]`, by the low bits of the index."""
    bit = 0
    while len(options) > 1:
        test, last = t.extract(index, bit, 1), len(options) - 1
        options = [
            t.ite(test, options[min(even + 1, last)], options[even])
            for even in range(0, len(options), 2)
        ]
        bit += 1
    return options[0]


def _counted(term: Term) -> Term:
    """A bit count, from its definition."""
    bits, size = t.lanes(term.args[0], 1), term.width.bit_length()
    if term.op == "popcount":
        return t.zext(reduce(t.add, [t.zext(bit, size) for bit in bits]), term.width)
    result = t.const(term.width, size)
    for count, bit in reversed(list(enumerate(bits if term.op == "ctz" else bits[::-1]))):
        result = t.ite(bit, t.const(count, size), result)
    return t.zext(result, term.width)


class Encoder:
    """Translates the terms of one query. Subterms in `opaque` become plain unknowns."""

    def __init__(self, exact: bool, opaque: frozenset[Term] = frozenset()) -> None:
        self.manager = bitwuzla.TermManager()
        self.exact, self.opaque = exact, opaque
        self.constraints: list[Any] = []
        self.inputs: dict[Term, Any] = {}  # what a model should give values to
        self._done: dict[Term, Any] = {}
        self._functions: dict[tuple[object, ...], Any] = {}

    def holds(self, condition: Term) -> Any:
        return self._make(Kind.EQUAL, self.encode(condition), self._number(1, 1))

    def encode(self, term: Term) -> Any:
        found = self._done.get(term)
        if found is None:
            found = self._done[term] = self._encode(term)
        return found

    def _make(self, kind: Any, *args: Any, indices: tuple[int, ...] = ()) -> Any:
        return self.manager.mk_term(kind, list(args), list(indices))

    def _number(self, value: int, width: int) -> Any:
        return self.manager.mk_bv_value(self.manager.mk_bv_sort(width), f"{value:x}", 16)

    def _function(self, key: object, width: int, args: list[Any]) -> Any:
        shape = (key, width, *[arg.sort().bv_size() for arg in args])
        if shape not in self._functions:
            domain = [arg.sort() for arg in args]
            sort = self.manager.mk_fun_sort(domain, self.manager.mk_bv_sort(width))
            self._functions[shape] = self.manager.mk_const(sort, f"f{len(self._functions)}")
        return self._make(Kind.APPLY, self._functions[shape], *args)

    def _encode(self, term: Term) -> Any:
        op, width = term.op, term.width
        if op == "const":
            return self._number(term.value, width)
        if op == "symbol" or term in self.opaque:
            unknown = self.manager.mk_const(self.manager.mk_bv_sort(width), f"t{term.id}")
            if term.zeros:
                unknown = self._make(Kind.BV_AND, unknown, self._number(term.maximum, width))
            return self.inputs.setdefault(term, unknown)
        if op == "load":
            return self._load(term)
        if op in ("popcount", "clz", "ctz"):
            return self.encode(_counted(term))
        if op == "ite":
            return self._make(Kind.ITE, self.holds(term.args[0]), *map(self.encode, term.args[1:]))
        args = [self.encode(arg) for arg in term.args]
        if op == "apply":
            return self.inputs.setdefault(term, self._function(term.value, width, args))
        if op in COSTLY and not self.exact:
            if op == "mul" and len(args) == 2:  # Sorted, so that the product commutes.
                first = self._make(Kind.BV_ULT, *args)
                args = [self._make(Kind.ITE, first, *pair) for pair in (args, args[::-1])]
            return self._function((op, term.value), width, args)
        return self._operation(term, args)

    def _operation(self, term: Term, args: list[Any]) -> Any:
        op, width = term.op, term.width
        if op == "float":
            widths = [arg.width for arg in term.args]
            result, constraints = floats.encode(self.manager, term.value, width, widths, args)
            self.constraints += constraints
            return result
        if op == "add":
            return self._sum(term, args)
        if op == "extract":
            return self._make(Kind.BV_EXTRACT, *args, indices=(term.value + width - 1, term.value))
        if op == "sext":
            return self._make(Kind.BV_SIGN_EXTEND, *args, indices=(width - term.args[0].width,))
        if op in _ORDER:
            test = self._make(_ORDER[op], *args)
            return self._make(Kind.ITE, test, self._number(1, 1), self._number(0, 1))
        if op in _EXTREME:
            return reduce(
                lambda a, b: self._make(Kind.ITE, self._make(_EXTREME[op], a, b), a, b), args
            )
        return self._make(_DIRECT[op], *args)

    def _sum(self, term: Term, args: list[Any]) -> Any:
        width = term.width
        total = self._number(term.value[1], width)
        for arg, factor in zip(args, term.value[0], strict=True):
            size = abs(t.signed(factor, width))
            if size & (size - 1):
                arg = self._make(Kind.BV_MUL, arg, self._number(size, width))
            elif size > 1:
                arg = self._make(Kind.BV_SHL, arg, self._number(trailing_zeros(size, width), width))
            total = self._make(Kind.BV_ADD if size == factor else Kind.BV_SUB, total, arg)
        return total

    def _load(self, term: Term) -> Any:
        memory, address = term.args
        if not self.exact:
            return self.inputs.setdefault(
                term, self._function(memory, term.width, [self.encode(address)])
            )
        places = [address + index for index in reversed(range(term.width // 8))]
        if memory.op == "symbol" or memory.op == "table" and len(memory.value) > LARGEST_TABLE:
            parts = [self._function(memory, 8, [self.encode(place)]) for place in places]
        else:
            parts = [self.encode(byte_at(memory, place)) for place in places]
        whole = self._make(Kind.BV_CONCAT, *parts) if len(parts) > 1 else parts[0]
        return self.inputs.setdefault(term, whole) if memory.op == "symbol" else whole
