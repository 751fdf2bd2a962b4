"""Assignments that invent plausible values. They steer the work, and never justify a proof."""

from __future__ import annotations

import struct
from collections.abc import Mapping
from zlib import crc32

from .. import terms as t
from ..terms import Term

# Unknowns that were seen in use as addresses, and so get values that lie far apart.
_POINTERS: set[Term] = set()
_INTEGERS: set[Term] = set()
_FLOATS: set[Term] = set()
# The least value and the spread of invented integers, by seed: small ones seldom overflow.
_RANGES = ((3, 90), (40, 80), (-25, 100), (1, 12), (64, 900), (-120, 240))


def note_pointer(address: Term) -> None:
    """Record that `address` is used as an address."""
    atoms = [atom for atom, factor in t.linear(address)[0] if factor == 1]
    bases = [atom for atom in atoms if atom.op in ("symbol", "load")]
    if bases and not any(map(is_pointer, atoms)):
        _POINTERS.add(min(bases, key=_INTEGERS.__contains__))


def note_kind(term: Term, holds_pointer: bool) -> None:
    """Record what the source's types say, which is better than a guess."""
    if holds_pointer:
        _POINTERS.add(term)
    elif term not in _INTEGERS:
        _INTEGERS.add(term)
        _POINTERS.discard(term)


def note_float(term: Term) -> None:
    _FLOATS.add(term)


def is_float(term: Term) -> bool:
    return term in _FLOATS


def is_pointer(term: Term) -> bool:
    return term in _POINTERS or term.op == "symbol" and (term.zeros > 0 or term.value[0] == "&")


def mixed(*parts: int) -> int:
    state = 0x9E3779B97F4A7C15
    for part in parts:
        state = (state ^ part ^ (state >> 29)) * 0xBF58476D1CE4E5B9 & (1 << 64) - 1
    return state ^ (state >> 31)


class Sample(t.Model):
    """A model in which symbols, loads and applications have their `wishes` where they can."""

    def __init__(self, seed: int, wishes: Mapping[Term, int] | None = None) -> None:
        super().__init__()
        self.seed = seed
        self.wishes = dict(wishes or {})
        self._asking: Term | None = None

    def changed(self, values: Mapping[Term, int]) -> Sample:
        """A sample like this one, with some unknowns given other values."""
        sample = Sample(self.seed, {**self.wishes, **values})
        if all(term.op == "symbol" and term not in self.symbols for term in values):
            # Nothing has depended on them so far.
            sample.symbols, sample.cells = dict(self.symbols), dict(self.cells)
            sample.functions, sample._values = dict(self.functions), dict(self._values)
        for term in sorted(values, key=lambda term: term.id):
            sample.value(term)  # Now, before a load from the same place invents something else.
        return sample

    def invented(self, term: Term | None, width: int, noise: int, pointer: bool = False) -> int:
        if width in (32, 64) and (pointer or term is not None and is_pointer(term)):
            return (noise % 1900 + 16) << 20 | (noise >> 20) % 64 << 8 | (width == 64) << 40
        if term in _FLOATS and width in (32, 64):
            packed = struct.pack("<f" if width == 32 else "<d", noise % 4001 / 37 - 40)
            return int.from_bytes(packed, "little")
        if width > 64:
            lanes = range(0, width, 32)
            return sum(self.invented(None, 32, mixed(noise, low)) << low for low in lanes)
        least, spread = _RANGES[self.seed % len(_RANGES)]
        return (least + noise % spread) & t.mask(width)

    def invent_symbol(self, term: Term) -> int:
        if term not in self.wishes:
            noise = mixed(self.seed, crc32(term.value.encode()))
            self.wishes[term] = self.invented(term, term.width, noise)
        return self.wishes[term]

    def invent_bytes(self, memory: Term, address: int, size: int) -> int:
        term = self._asking if self._asking is not None and self._asking.width == size * 8 else None
        if term in self.wishes:
            return self.wishes[term]
        if size > 8:
            lanes = range(0, size, 4)
            return sum(self.invent_bytes(memory, address + at, 4) << 8 * at for at in lanes)
        return self.invented(
            term, size * 8, mixed(self.seed, crc32(memory.value.encode()), address)
        )

    def invent_result(self, name: str, width: int, arguments: tuple[int, ...]) -> int:
        if self._asking in self.wishes:
            return self.wishes[self._asking]
        noise = mixed(self.seed, crc32(name.encode()), *arguments)
        return noise if name.startswith("world") else self.invented(self._asking, width, noise)

    def read_like(
        self, like: Term | None, memory: Term, address: int, size: int, width: int
    ) -> int:
        """`read`, inventing the kind of value that `like` is known to be."""
        self._asking = None if like in self.wishes else like
        try:
            return self.read(memory, address, size, width)
        finally:
            self._asking = None

    def _compute(self, term: Term) -> int:
        if term.op == "float" and not term.value.startswith("from"):
            _FLOATS.update(arg for arg in term.args if arg.op in ("symbol", "load"))
        if term.op not in ("load", "apply"):
            return super()._compute(term)
        for arg in term.args:
            if arg.width:
                self.value(arg)
        outer, self._asking = self._asking, term
        result = self.wishes[term] = super()._compute(term) & t.mask(term.width)
        self._asking = outer
        return result
