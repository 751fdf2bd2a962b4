"""Make up the inputs that a run asks for."""

from __future__ import annotations

import random
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..graph.interpret_values import Inconclusive
from ..terms import mask, signed
from ..terms.softfloat import FORMATS, convert
from .declarations import CType
from .scenario import PAGE, Buffer, Input, Key, Pointer, Scenario, Style

if TYPE_CHECKING:
    from .subject import Subject

MOST_BUFFERS = 200
_DATA_STYLES = ("mixed", "mixed", "small", "small", "constants", "random", "sparse")
_SCALES = (2, 4, 8, 12, 20, 20, 40, 70, 70, 140, 300)
_ANY_ALIGNMENT = 64


@dataclass(frozen=True, slots=True)
class Need:
    """What kind of value is wanted."""

    kind: str  # integer, bool, float, pointer, bytes or unknown
    width: int
    title: str = ""
    type: CType | None = None
    is_exclusive: bool = False
    is_nonnull: bool = False
    readable: int = 0


def random_style(rng: random.Random, is_pristine: bool) -> Style:
    return Style(
        rng.getrandbits(32),
        rng.choice(_SCALES),
        rng.choice(_DATA_STYLES),
        rng.choice((0, 0, 0.5, 0.9)),
        rng.choice((0, 0.3, 1)),
        is_pristine or rng.random() < 0.2,
    )


class Chooser:
    """Answers from the scenario, and adds to it what it lacks."""

    def __init__(
        self,
        subject: Subject,
        scenario: Scenario,
        constants: Sequence[int],
        slow: Container[object] = (),
    ) -> None:
        self.slow = slow  # kinds of large values that have made runs too long
        self.subject, self.scenario, self.style = subject, scenario, scenario.style
        self.constants = constants or (1,)
        self.rng = random.Random(scenario.style.seed)
        self.asked: dict[Key, Need] = {}
        self._recent: list[int] = []
        self._usual: dict[int, int] = {}

    def get(self, key: Key, need: Need) -> Input:
        self.asked[key] = need
        inputs = self.scenario.inputs
        if key not in inputs:
            inputs[key] = self.invent(key, need)
        value = inputs[key]
        return value if isinstance(value, Pointer) else value & mask(need.width)

    def invent(self, key: Key, need: Need) -> Input:
        rng, in_memory = self.rng, key[0] in ("cell", "write")
        if need.kind == "pointer":
            return self.pointer(need, key[0] == "argument")
        if need.kind == "unknown" and need.width == self.subject.pointer_width:
            if self.style.seed & 1 and rng.random() < 0.7:
                return self.new_buffer(need)
        elif need.kind == "float" and need.width in FORMATS:
            return self.real(need.width)
        elif need.kind == "bool" or need.width == 1:
            return rng.getrandbits(1)
        if need.width > 64 and need.kind != "integer":
            step = 64 if need.width % 64 == 0 and rng.random() < 0.5 else 32
            lanes = range(0, need.width, step)
            return sum(self.datum(step) << low for low in lanes) & mask(need.width)
        if in_memory:
            return self.datum(need.width)
        value = self.small() if rng.random() < 0.4 else self.integer(need.width)
        size = largeness(key, value & mask(need.width), need.width)
        if size in self.slow and rng.random() < 0.9:
            value = self.small()
        self._recent.append(signed(value & mask(need.width), need.width))
        return value & mask(need.width)

    def small(self) -> int:
        return self.rng.randint(0, self.style.scale)

    def near_constant(self) -> int:
        return self.rng.choice(self.constants) + self.rng.choice((0, 0, 0, 1, 1, -1, -1, 2, 7))

    def integer(self, width: int) -> int:
        rng = self.rng
        roll = rng.random()
        if roll < 0.3:
            value = self.near_constant()
        elif roll < 0.4 and self._recent:
            step = rng.choice((0, rng.choice(self.constants), self.near_constant()))
            value = rng.choice(self._recent[-6:]) + rng.choice((step, -step))
        elif roll < 0.55:
            value = rng.choice((0, 0, 1, -1, 2, -self.small()))
        elif roll < 0.7:
            power = rng.choice((width - 1, width, rng.randint(0, width)))
            value = (1 << power) + rng.choice((0, -1, 1, -1, rng.randint(-9, 9)))
        elif roll < 0.85:
            value = rng.getrandbits(rng.randint(1, width)) * rng.choice((1, 1, -1))
        else:
            value = rng.getrandbits(width)
        return value & mask(width)

    def datum(self, width: int) -> int:
        """An integer in memory. Whole arrays of small or equal values get a loop further."""
        rng, kind = self.rng, self.style.data
        if width == 8 and kind != "random" and rng.random() * (self.style.scale + 2) < 1:
            return 0
        if kind == "random":
            return rng.getrandbits(width)
        if kind == "sparse":
            usual = self._usual.setdefault(width, rng.choice((self.small(), self.near_constant())))
            return (usual if rng.random() < 0.8 else self.near_constant()) & mask(width)
        if kind == "constants":
            return self.near_constant() & mask(width)
        if kind == "small" or rng.random() < 0.5:
            return (self.small() - (self.small() if self.style.seed & 2 else 0)) & mask(width)
        return self.integer(width)

    def real(self, width: int) -> int:
        """Mostly numbers on which arithmetic is exact, so that excess precision cannot matter."""
        rng, form = self.rng, FORMATS[width]
        roll, sign = rng.random(), rng.choice((0, form.sign))
        if self.style.data == "random":
            roll = 0.75 + roll / 4  # no infinity or NaN to swamp a long sum
        if self.style.data in ("small", "sparse") or roll < 0.35:
            return form.of_integer(self.small() - self.small(), rng.choice((0, 0, 0, -1, -2)))
        if roll < 0.55:
            return sign | rng.choice((0, 0, 0, form.one, form.infinity, form.nan(0), 1))
        if roll < 0.7:
            constant = rng.choice(self.constants)
            origin = FORMATS[32 if abs(constant) < 1 << 32 else 64]
            if abs(constant) < 1 << 24 or origin.is_nan(constant & mask(origin.width)):
                return form.of_integer(constant)
            return convert(origin, form, constant & mask(origin.width))
        power = rng.randint(-70, 70) if roll < 0.8 else rng.randint(-4, 8)
        return form.pack(sign, rng.getrandbits(form.precision), power - form.precision)

    def pointer(self, need: Need, is_argument: bool) -> Input:
        rng, crowd = self.rng, len(self.scenario.buffers)
        null = 0.06 if is_argument else 0.1 + crowd / (8 + 2 * self.style.scale)
        if not need.is_nonnull and rng.random() < null:
            return 0
        element = _pointee(need)
        may_alias = not need.is_exclusive and not need.readable and element is not None
        if may_alias and rng.random() < self.style.aliasing * (1 if is_argument else 0.3):
            assert element is not None
            if (alias := self._alias(element)) is not None:
                return alias
        return self.new_buffer(need)

    def _alias(self, element: CType) -> Pointer | None:
        """Compilers may assume that objects of different types, or two of one, do not overlap."""
        if self.subject.facts.has_inner_restrict or element.kind == "function":
            return None
        choices = [
            name
            for name, buffer in self.scenario.buffers.items()
            if buffer.type is not None
            and not buffer.is_exclusive
            and (element.is_byte_like or element.matches(buffer.type))
        ]
        if not choices or self.rng.random() < 0.2:
            shared = [name for name, type in self.subject.open_globals if element.matches(type)]
            if shared:
                return Pointer(self.rng.choice(shared))
        if not choices:
            return None
        reach = self.rng.choice((0, 1, 1, 2, 4, 9, 33)) * (not element.is_flexible)
        return Pointer(self.rng.choice(choices), self.rng.randint(-reach, reach) * element.size)

    def new_buffer(self, need: Need, skew: int | None = None) -> Pointer:
        buffers, element = self.scenario.buffers, _pointee(need)
        if len(buffers) >= MOST_BUFFERS:
            raise Inconclusive("the run needs too many objects")
        is_typed = element is not None and element.kind not in ("opaque", "function")
        align = element.align if element and is_typed else _ANY_ALIGNMENT
        if skew is None:
            is_loose = element is not None and not element.is_byte_like
            is_loose = self.rng.random() < (0.7 if is_loose else 0.4)
            skew = PAGE // 4 + (self.rng.randrange(_ANY_ALIGNMENT) if is_loose else 0)
        name = f"buffer {len(buffers)}"
        taken = {buffer.title for buffer in buffers.values()}
        title = need.title if need.title.isidentifier() and need.title not in taken else ""
        buffers[name] = Buffer(
            len(buffers),
            title or f"object{len(buffers)}",
            element,
            skew - skew % align,
            need.is_exclusive,
            need.readable,
        )
        return Pointer(name)


def largeness(key: Key, value: int, width: int) -> tuple[Key, bool] | None:
    """Which input it is and its sign, if a loop that counts up to it would be long."""
    number = signed(value, width)
    return (key, number < 0) if not 0 <= number <= max(_SCALES) else None


def _pointee(need: Need) -> CType | None:
    return need.type.pointee() if need.type and need.type.pointee else None


def need_for(type: CType | None, size: int, fallback: str = "bytes") -> Need:
    """What `size` bytes of memory of this scalar type hold."""
    if type is not None and type.kind == "float" and type.padding and size >= 10:
        return Need("float", 80, type=type)
    if type is None or type.size != size:
        return Need(fallback, size * 8)
    return Need(type.kind, size * 8, type=type)
