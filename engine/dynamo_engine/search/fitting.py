"""Define the variables of a loop in terms of each other, so as to fit the states seen."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import chain, combinations, islice

from .. import terms as t
from ..graph.model import is_ghost
from ..proof.product import variable_of
from ..terms import Term
from ..terms.floats import fconvert
from .evidence import Row, on_entry

Definition = tuple[Term, Term]
MOST_SUBSETS = 300
LONGEST_STEP = 1 << 22  # a larger one is likelier to be the exponent of a floating-point number
_FOLDS: dict[str, Callable[..., Term]] = {
    "smax": t.smax, "smin": t.smin, "umax": t.umax, "umin": t.umin, "or": t.or_, "and": t.and_,
    "mul": lambda *terms: reduce(t.mul, terms),
}  # fmt: skip


class Fit:
    """One attempt, for given rows. `current` holds every symbol that has a value on entry."""

    def __init__(
        self,
        rows: Sequence[Row],
        banned: set[Term],
        counter: Term,
        current: set[Term],
        preferred: Mapping[Term, Term],
    ) -> None:
        self.rows, self.banned, self.counter, self.current = rows, banned, counter, current
        self.preferred = preferred
        self.machine: set[Term] = set()  # the machine's variables
        self.steady: Sequence[Term] = ()  # variables that might be another's step
        self.definitions: list[Definition] = []
        self._values: dict[Term, list[int]] = {}
        self._changes: dict[Term, list[int]] = {}

    def values(self, term: Term) -> list[int]:
        if term not in self._values:
            self._values[term] = [row.value(term) for row in self.rows]
        return self._values[term]

    def before(self, term: Term) -> Term:
        return on_entry(term, self.current)

    def changes(self, term: Term) -> list[int]:
        """How much a term has grown since the entry, in each row."""
        if term not in self._changes:
            pairs = zip(self.values(term), self.values(self.before(term)), strict=True)
            self._changes[term] = [
                t.signed((a - b) & t.mask(term.width), term.width) for a, b in pairs
            ]
        return self._changes[term]

    def fits(self, field: Term, term: Term) -> bool:
        pairs = zip(self.rows, self.values(field), strict=True)
        return (
            all(row.value(term) == value for row, value in pairs)
            and t.eq(field, term) not in self.banned
        )

    def is_unchanged(self, field: Term) -> bool:
        return self.fits(field, self.before(field))

    def define(self, field: Term, columns: Sequence[Term]) -> bool:
        for term in self._candidates(field, columns):
            if self.fits(field, term):
                self.definitions.append((field, term))
                return True
        return False

    def define_as_one_of(
        self, name: Term, columns: Sequence[Term], is_narrow: bool = False
    ) -> bool:
        sized = (_resized(column, name.width) for column in columns if column.width <= name.width)
        forms: Iterator[Term] = (
            form for options in sized for form in options[:: -1 if is_narrow else 1]
        )
        forms = chain(self._favourite(name), forms)
        found = next((form for form in forms if self.fits(name, form)), None)
        self.definitions += [(name, found)] if found is not None else []
        return found is not None

    def _favourite(self, field: Term) -> Iterator[Term]:
        if field in self.preferred and (
            variable_of(field)[0] in self.machine
            or not t.symbols_of(self.preferred[field]) & self.machine
        ):
            yield self.preferred[field]

    def _candidates(self, field: Term, columns: Sequence[Term]) -> Iterator[Term]:
        width, start = field.width, self.before(field)
        yield from self._favourite(field)
        yield start
        count = t.resize(self.counter, width)
        counts, growth = self.values(self.counter), self.changes(field)
        if (
            (step := _ratio(growth, counts, width)) is not None
            and width > 1
            and abs(step) < LONGEST_STEP
        ):
            yield start + count * step
        adapted = list(
            dict.fromkeys(form for column in columns for form in _resized(column, width))
        )
        own = self.values(field)
        yield from (column for column in adapted if self.values(column) == own)
        if width == 1:
            yield from (~column for column in adapted)
            return
        for name in self.steady:
            for size in _resized(name, width):
                products = [
                    value * count for value, count in zip(self.values(size), counts, strict=True)
                ]
                products = [t.signed(value & t.mask(width), width) for value in products]
                if (factor := _ratio(growth, products, width)) is not None:
                    yield start + self.before(size) * count * factor
        moving = [column for column in adapted if any(self.changes(column))]
        for column in moving if own else ():  # A loaded value, less the first case of a switch.
            if any(term.op == "load" for term in t.walk(column)):
                yield column + (own[0] - self.values(column)[0])
        for column in moving:
            if (factor := _ratio(growth, self.changes(column), width)) is not None:
                yield start + (column - self.before(column)) * factor
        plain = [column for column in moving if len(t.walk(column)) < 4][:12]
        grown = {column: (column - self.before(column), self.changes(column)) for column in plain}
        for (a, xs), (b, ys) in combinations([(count, counts), *grown.values()], 2):
            if (factors := _two_factors(growth, xs, ys)) is not None:
                yield start + a * factors[0] + b * factors[1]

    def define_low_bits(self, name: Term) -> None:
        """Stack addresses and offsets keep their alignment."""
        fields = [t.extract(name, 0, width) for width in (4, 3, 2, 1) if width < name.width]
        if (field := next(filter(self.is_unchanged, fields), None)) is not None:
            self.definitions.append((field, self.before(field)))

    def define_machine(self, name: Term, columns: Sequence[Term], is_narrow: bool) -> bool:
        """Define a register or slot whole, or else in fields. Return whether all is defined."""
        if name.width > 64:
            return self._define_lanes(name, columns)
        if not is_narrow and self.define(name, columns):
            return True
        for width in (32, 16, 8):
            if width < name.width and self.define(t.extract(name, 0, width), columns):
                top = t.extract(name, width, name.width - width)
                if self.fits(top, top.like(0)):
                    self.definitions.append((top, top.like(0)))
                elif top.width == width:
                    self.define(top, columns)
                return width >= 32 or not self._is_used_whole(name, width)
        return is_narrow and self.define(name, columns)

    def _is_used_whole(self, name: Term, width: int) -> bool:
        field, term = next(
            d for d in reversed(self.definitions) if d[0] is t.extract(name, 0, width)
        )
        return term is self.before(field)

    def _define_lanes(self, name: Term, columns: Sequence[Term]) -> bool:
        if name.width % 32:
            wider = [fconvert(c, 80) for c in columns if c.width in (32, 64)]
            same = [self.before(name), *(c for c in columns if c.width == 80)]
            return (
                self.define_as_one_of(name, same + wider)
                if name.width == 80
                else self.define(name, columns)
            )
        low = t.extract(name, 0, 64)
        is_double = any(self.changes(low)) and self.is_unchanged(t.extract(name, 64, 64))
        if is_double and self.define_as_one_of(low, [c for c in columns if c.width == 64]):
            return True
        if self.define(name, [column for column in columns if column.width == name.width]):
            if not any(term.op == "add" for term in self.definitions[-1][1:]):
                return True
            self.definitions.pop()
        best: list[Definition] = []
        mark = len(self.definitions)
        for width in (32, 64, 16, 8):
            for lane in t.lanes(name, width) if not name.width % width else ():
                self.define(
                    lane, columns if width > 16 else [c for c in columns if c.width == width]
                )
            found, self.definitions[mark:] = self.definitions[mark:], []
            if self._weight(found) > self._weight(best):
                best = found
            if sum(field.width for field, _ in found) == name.width:
                break
        self.definitions += best
        return sum(field.width for field, _ in best) == name.width

    def _weight(self, definitions: list[Definition]) -> int:
        return sum(
            field.width
            for field, term in definitions
            if term is not self.before(field) or field.width > 16
        )

    def define_reduction(self, name: Term, registers: Sequence[Term]) -> bool:
        """Define a source variable as the combination of several accumulators."""
        defined = {field for field, term in self.definitions if term is not self.before(field)}
        sizes = sorted(range(1, len(registers) + 1), key=lambda size: (size & (size - 1) > 0, size))
        subsets = list(
            islice((s for size in sizes for s in combinations(registers, size)), MOST_SUBSETS)
        )
        subsets.append(tuple(registers))
        if name in self.preferred and self.fits(name, self.preferred[name]):
            self._add_reduction(name, self.preferred[name], min(name.width, 32))
            return True
        for width in dict.fromkeys((name.width, 32, 16, 8, 64)):
            for subset in (*self._one_way(registers, width), *subsets):
                lanes = [
                    lane for r in subset for lane in _accumulators(r, width) if lane not in defined
                ]
                for term in self._folds(name, lanes) if len(lanes) > 1 else ():
                    if self.fits(name, term):
                        self._add_reduction(name, term, width)
                        return True
        return False

    def _one_way(self, registers: Sequence[Term], width: int) -> Iterator[Sequence[Term]]:
        """The registers whose lanes only fall, or only rise. Few runs show that all count."""
        for fold in (t.smin, t.smax, t.umin, t.umax):
            found = [
                register
                for register in registers
                if register.width > 64
                and all(
                    self.fits(lane, fold(lane, self.before(lane)))
                    for lane in _accumulators(register, width)
                )
            ]
            if len(found) < len(registers):  # From zero, everything rises.
                yield found

    def _add_reduction(self, name: Term, term: Term, width: int) -> None:
        """A pattern in some bytes of an accumulator is chance, and would undo this definition."""
        used = {register for register in t.symbols_of(term) if register.width > 64}
        self.definitions[:] = [
            (field, value)
            for field, value in self.definitions
            if field.width >= width or variable_of(field)[0] not in used
        ]
        self.definitions.append((name, term))

    def _folds(self, name: Term, lanes: list[Term]) -> Iterator[Term]:
        start, width = self.before(name), name.width
        if lanes[0].width >= width:
            parts = [t.extract(lane, 0, width) for lane in lanes]
            growth = [sum(values) for values in zip(*map(self.changes, parts), strict=True)]
            for sign in (1, -1):
                if all(
                    not (a - sign * b) & t.mask(width)
                    for a, b in zip(self.changes(name), growth, strict=True)
                ):
                    yield reduce(
                        t.add, [(part - self.before(part)) * sign for part in parts], start
                    )
            yield t.xor(start, *parts, *map(self.before, parts))
        if lanes[0].width <= width:
            for op, fold in _FOLDS.items():
                whole = t.resize(fold(*lanes), width, op[0] == "s")
                yield whole
                yield fold(start, whole)

    def uses(self, name: Term) -> bool:
        """Whether some definition gives a machine variable all of `name`."""
        return any(
            name in t.symbols_of(term)
            and not is_ghost(variable_of(field)[0])
            and field.width >= min(name.width, 32)
            for field, term in self.definitions
        )


def _accumulators(register: Term, width: int) -> list[Term]:
    if register.width > 64:
        return t.lanes(register, width) if not register.width % width else []
    return [t.extract(register, 0, width)] if register.width >= width else []


def _resized(term: Term, width: int) -> list[Term]:
    if term.width == width:
        return [term]
    if term.width < width:
        return [t.sext(term, width), t.zext(term, width)][:: 1 if term.width > 1 else -1]
    return (
        t.lanes(term, width)
        if width >= 32 and not term.width % width
        else [t.extract(term, 0, width)]
    )


def _ratio(targets: list[int], values: list[int], width: int) -> int | None:
    """The factor, if any, that takes each value to its target."""
    pairs = [
        (abs(value), value, target) for value, target in zip(values, targets, strict=True) if value
    ]
    if not pairs:
        return None
    _, value, target = min(pairs)
    factor = target // value
    is_right = all(
        not (a - factor * b) & t.mask(width) for a, b in zip(targets, values, strict=True)
    )
    return factor if factor and is_right else None


def _two_factors(targets: list[int], xs: list[int], ys: list[int]) -> tuple[int, int] | None:
    rows = sorted(
        {row for row in zip(xs, ys, targets, strict=True) if any(row)},
        key=lambda row: max(map(abs, row)),
    )
    if len(rows) < 3:
        return None
    x, y, z = rows[0]
    for u, v, w in rows[1:]:
        if determinant := x * v - y * u:
            (a, rest), (b, other) = (
                divmod(z * v - y * w, determinant),
                divmod(x * w - z * u, determinant),
            )
            return (
                (a, b) if a and b and not rest and not other and abs(a) + abs(b) < 1 << 16 else None
            )
    return None
