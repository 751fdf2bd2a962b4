"""Exact evaluation of the expressions that plain integers and pointers cannot do.

Values become terms, in which each area's address and each piece of garbage is a symbol. Only the
identities of `terms` and what `Area` promises are used to simplify them.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

from ... import terms as t
from ...terms import Term
from .bits import BitView
from .values import CANCELLED, Area, Opaque, Pointer, Value, pointer_to

# Of a deeper term only the constant bits are kept, and a new symbol stands for the rest.
# That is not garbage, which on the source side would leave the machine free.
_DEEPEST = 24
_WIDEST_BITWISE = 256
_MOST_REMEMBERED = 200_000
_COMPARISONS = ("eq", "ult", "slt")


class Space:
    """The unknowns of one run. Their names begin with `side`, so the two sides share none."""

    def __init__(self, side: str, pointer_width: int) -> None:
        self.side, self.width, self.wrap = side, pointer_width, t.mask(pointer_width)
        self.bits = BitView()
        self._numbers = count()
        self._areas: dict[Term, Area] = {}
        self._nonzero: set[Term] = set()
        self._depths: dict[Term, int] = {}
        self._results: dict[tuple[object, ...], Value] = {}
        self._register(Area(self, "address zero", CANCELLED), t.const(0, pointer_width))

    def unknown(self, width: int, kind: str = "garbage", align: int = 1) -> Term:
        return t.symbol(f"{self.side}.{kind}.{next(self._numbers)}", width, align)

    def is_garbage(self, term: Term) -> bool:
        return term.op == "symbol" and term.value.startswith(f"{self.side}.garbage.")

    def nonzero(self, width: int) -> Opaque:
        term = self.unknown(width, "magnitude")
        self._nonzero.add(term)
        return Opaque(width, term)

    def with_sign(self, sign: int) -> Value:
        """Any `int` of C that has this sign."""
        if not sign:
            return 0
        rest = self.term(self.nonzero(31), 31) if sign > 0 else self.unknown(31, "magnitude")
        return Opaque(32, t.concat(t.const(sign < 0, 1), rest))

    def base(self, area: Area) -> Term:
        if area.term is None:
            return self._register(area, self.unknown(self.width, "address", area.align))
        return area.term

    def area_at(self, address: Term) -> Area:
        """The area whose address is this sum of addresses."""
        if address not in self._areas:
            self._register(Area(self, "no object"), address)
        return self._areas[address]

    def _register(self, area: Area, address: Term) -> Term:
        area.term, self._areas[address] = address, area
        return address

    def term(self, value: Value, width: int) -> Term:
        """Compiled code extends a value with zeros by leaving it as it is."""
        if type(value) is Pointer:
            return t.resize(self.base(value.area) + value.offset, width)
        if type(value) is not Opaque:
            return t.const(int(value), width)
        if value.term is None:
            value.term = self.unknown(value.width)
        return t.resize(value.term, width)

    def value(self, term: Term) -> Value:
        if term.is_const:
            return term.value
        if term.width >= self.width and term.maximum <= self.wrap:
            pointer = self._as_pointer(t.extract(term, 0, self.width))
            if pointer is not None:
                return pointer
        if self._is_plain(term) or term.width > _WIDEST_BITWISE:
            is_kept = self._depth(term) <= _DEEPEST
            return Opaque(term.width, term if is_kept else self.unknown(term.width, "forgotten"))
        ones, possible = self.bits.known(term)
        if ones == possible:
            return ones
        if self._depth(term) > _DEEPEST:
            term = self.unknown(term.width, "forgotten") & (possible & ~ones) | ones
        return Opaque(term.width, term)

    def _is_plain(self, term: Term) -> bool:
        """Whether it is only pieces of symbols and constants, so that its bits show no more."""
        is_piece = term.op in ("concat", "extract") and all(map(self._is_plain, term.args))
        return is_piece or not term.args

    def _as_pointer(self, term: Term) -> Value | None:
        pairs, offset = t.linear(term)
        if all(atom in self._areas for atom, _ in pairs):
            return pointer_to(self.area_at(term - offset), offset)
        # A pointer that was taken apart, or rounded to its alignment, may not look like a sum.
        base, *others = t.symbols_of(term) or (None,)
        if others or base not in self._areas:
            return None
        offset = t.Model().value(term)
        guess = base + offset
        is_same = t.eq(term, guess) is t.TRUE or t.lanes(term, 8) == t.lanes(guess, 8)
        return pointer_to(self._areas[base], offset) if is_same else None

    def _depth(self, term: Term) -> int:
        if term not in self._depths:
            self._depths[term] = 1 + max(map(self._depth, term.args), default=0)
        return self._depths[term]

    def evaluate(self, formula: tuple[Term, Sequence[Term]], *values: Value) -> Value:
        """The value of a term, given those of its symbols."""
        root, symbols = formula
        key = (root, *map(self._identity, values))
        result = self._results.get(key)
        if result is None:
            if len(self._results) > _MOST_REMEMBERED:
                self._results.clear()
            known = {s: self.term(v, s.width) for s, v in zip(symbols, values, strict=True)}
            result = self._results[key] = self.value(self._rewrite(root, known))
        return result

    def _identity(self, value: Value) -> object:
        if type(value) is Pointer:
            return value.area, value.offset
        return self.term(value, value.width) if type(value) is Opaque else value

    def _rewrite(self, term: Term, known: dict[Term, Term]) -> Term:
        if term not in known:
            args = [self._rewrite(arg, known) for arg in term.args]
            result = self._compare(term.op, *args) if term.op in _COMPARISONS else None
            if result is None:
                result = t.rebuild(term, args)
            if result.op in _COMPARISONS:
                result = self._compare(result.op, *result.args) or result
            elif result.width == 1:
                [result] = self.bits.of(result)
            elif result.width == self.width and result.op == "concat":
                pointer = self._as_pointer(result)
                result = result if pointer is None else self.term(pointer, self.width)
            known[term] = result
        return known[term]

    def _compare(self, op: str, left: Term, right: Term) -> Term | None:
        """The outcome, if it is the same in every layout."""
        if left.is_const and right.is_const:
            return None
        if op == "eq":
            if self._bounds(left - right)[0]:
                return t.FALSE
            (ones, possible), (others, other_possible) = map(self.bits.known, (left, right))
            if ones & ~other_possible or others & ~possible:
                return t.FALSE
            return t.TRUE if self.bits.of(left) == self.bits.of(right) else None
        if op == "slt":
            left, right = (side + (1 << (side.width - 1)) for side in (left, right))
        (base, first), (other, second) = t.split_offset(left), t.split_offset(right)
        area = self._areas.get(base) if base is other else None
        if area and 0 <= first <= area.size and 0 <= second <= area.size:
            return t.const(first < second, 1)
        (least, most), (other_least, other_most) = self._bounds(left), self._bounds(right)
        return t.TRUE if most < other_least else t.FALSE if least >= other_most else None

    def _bounds(self, term: Term) -> tuple[int, int]:
        """The least and the greatest unsigned value."""
        pairs, constant = t.linear(term)
        wrap = t.mask(term.width)
        added = [atom for atom, factor in pairs if factor & wrap == 1]
        taken = [atom for atom, factor in pairs if factor & wrap == wrap]
        span = None
        if not pairs:
            span = 0, 0
        elif len(pairs) == 1 and (added or taken):
            least, most = self._atom_bounds(pairs[0][0])
            span = (least, most) if added else (-most, -least)
        elif len(pairs) == 2 and added and taken:
            first, second = self._areas.get(added[0]), self._areas.get(taken[0])
            if first and second and first.is_apart_from(second):
                span = second.size, wrap + 1 - first.size
            elif first and second and first.holder is second:
                span = first.position, first.position
            elif first and second and second.holder is first:
                span = -second.position, -second.position
        if span is not None:
            start = span[0] + constant & wrap
            if (end := start + span[1] - span[0]) <= wrap:
                return start, end
        return self.bits.known(term)

    def _atom_bounds(self, atom: Term) -> tuple[int, int]:
        area = self._areas.get(atom)
        if area and area.size >= 0:
            return 1, self.wrap - area.size
        if atom.op == "concat" and len(atom.args) == 2 and not atom.args[0].maximum:
            return self._bounds(atom.args[1])
        return int(atom in self._nonzero), atom.maximum
