"""Everything that the outside world decides in one run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from .declarations import CType

PAGE = 4096


@dataclass(frozen=True, slots=True)
class Pointer:
    target: str  # a buffer or a public global
    offset: int = 0


Input = int | Pointer
Key = tuple[str | int, ...]
Place = tuple[str, int, int]  # an object, an offset and a size


@dataclass(frozen=True, slots=True)
class Buffer:
    """An object of the caller's. It is exactly as large as the source run needs it to be."""

    number: int
    title: str
    type: CType | None  # of its elements
    skew: int  # where in its page offset zero lies
    is_exclusive: bool = False  # no other input may point into it
    readable: int = 0  # bytes that exist even if the source does not touch them


@dataclass(frozen=True, slots=True)
class Write:
    """What a callee stores."""

    target: str
    offset: int
    size: int
    value: Input


@dataclass(frozen=True, slots=True)
class Style:
    """How values that a scenario does not have yet are made up."""

    seed: int = 0
    scale: int = 8  # the size of a small number
    data: str = "mixed"  # the kind of values in memory
    aliasing: float = 0.0
    writing: float = 0.0  # how likely a callee is to change an object that it can reach
    is_pristine: bool = True  # public globals start with their initial values


@dataclass(slots=True)
class Scenario:
    """A run adds the inputs that it misses, so the scenario that it leaves replays exactly.

    The keys of `inputs` are ("argument", call, index), ("variadic", call, symbol's name),
    ("result", external call, index) and ("cell", object, offset, size).
    """

    calls: tuple[str, ...]  # public procedures, called one after the other
    style: Style
    inputs: dict[Key, Input] = field(default_factory=dict)
    buffers: dict[str, Buffer] = field(default_factory=dict)
    writes: dict[int, tuple[Write, ...]] = field(default_factory=dict)  # by external call
    spare: tuple[Place, ...] = ()  # inputs that only the machine code reads

    def copy(self) -> Scenario:
        return replace(
            self, inputs=dict(self.inputs), buffers=dict(self.buffers), writes=dict(self.writes)
        )

    def changed(self, key: Key, value: Input) -> Scenario:
        other = self.copy()
        other.inputs[key] = value
        return other

    def with_calls(self, kept: Sequence[int]) -> Scenario:
        """The scenario with only the calls at these positions."""
        inputs: dict[Key, Input] = {}
        for key, value in self.inputs.items():
            if key[0] not in ("argument", "variadic"):
                inputs[key] = value
            elif key[1] in kept:
                inputs[key[0], kept.index(key[1]), *key[2:]] = value
        return replace(self.copy(), calls=tuple(self.calls[at] for at in kept), inputs=inputs)
