"""Memory as regions. Each side keeps one *view* of each region: a memory term that is right for
the addresses in that region. A write goes into the views of all the regions that it may overlap.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from .. import terms as t
from ..terms import Term
from .model import OUTSIDE

ANYWHERE = "<anywhere>"  # the region of an access of unknown provenance
FRAME = "<frame"  # starts the name of a part of the frame
DYNAMIC = "<dynamic>"  # variable-length arrays and `alloca` blocks

Kind = Literal["global", "constant", "frame", "virtual", "dynamic", "restrict", "unknown"]


@dataclass(frozen=True, slots=True)
class Region:
    """A `frame` region is a part of the machine's frame that holds the homes of some locals. A
    `virtual` one is a source local with no home. `unknown` are `ANYWHERE` and `OUTSIDE`.
    """

    name: str
    kind: Kind
    address: Term | None = None
    size: int | None = None
    escapes: bool = False
    locals: tuple[str, ...] = ()
    source_only: bool = False  # the machine has no such memory, so there is nothing to compare

    @property
    def is_local(self) -> bool:
        return self.kind in ("frame", "virtual", "dynamic")

    @property
    def callees_see(self) -> bool:
        return self.kind in ("global", "unknown") or self.is_local and self.escapes

    def holds(self, address: Term, size: int) -> bool:
        """Whether these bytes lie inside under every assignment."""
        if self.address is None or self.size is None:
            return False
        offset = t.distance(address, self.address)
        return offset is not None and 0 <= offset <= self.size - size


class Regions(dict[str, Region]):
    """The regions of one proof, by name."""

    def __init__(self, regions: Iterable[Region]) -> None:
        super().__init__((region.name, region) for region in regions)
        self.overlapping = {
            name: [other.name for other in self.values() if _may_overlap(region, other)]
            for name, region in self.items()
        }
        self.of_local = {local: region.name for region in self.values() for local in region.locals}
        self._by_base: dict[tuple[Term, int], list[Region]] = {}
        for region in sorted(self.values(), key=lambda region: region.size or 1 << 64):
            if region.address is not None:
                for part in t.linear(region.address)[0]:
                    self._by_base.setdefault(part, []).append(region)

    def near(self, address: Term) -> list[Region]:
        """The regions whose own address has a part in common with this one, smallest first."""
        return [region for part in t.linear(address)[0] for region in self._by_base.get(part, ())]

    def holding(self, address: Term, size: int) -> Region | None:
        return next((region for region in self.near(address) if region.holds(address, size)), None)


def _may_overlap(first: Region, second: Region) -> bool:
    for one, other in ((first, second), (second, first)):
        if one.name == ANYWHERE and other.escapes and other.kind != "constant":
            return True
        if one.name == OUTSIDE and other.escapes and other.kind in ("global", "unknown"):
            return True
    return first is second


def _writes_since(memory: Term, ancestors: set[Term]) -> tuple[list[Term], Term]:
    writes = []
    while memory not in ancestors and memory.op in ("store", "copy"):
        writes.append(memory)
        memory = memory.args[0]
    return writes[::-1], memory


def _guarded(memory: Term, write: Term, condition: Term) -> Term:
    _, address, *rest = write.args
    if write.op == "store":
        return t.store(memory, address, rest[0], rest[1] & condition)
    return t.copy(memory, address, t.ite(condition, rest[0], rest[0].like(0)), *rest[1:])


def choose(condition: Term, first: Term, second: Term) -> Term:
    """`ite`, which for memories with a common past is that past and conditional writes."""
    if first is second or first.width:
        return t.ite(condition, first, second)
    past, root = _writes_since(first, set())
    theirs, memory = _writes_since(second, {root, *past})
    ours, other = _writes_since(first, {memory})
    if other is not memory:
        return t.ite(condition, first, second)

    def place(write: Term) -> tuple[object, ...]:
        return (write.args[1], write.args[2].width) if write.op == "store" else (write,)

    for write in ours:
        places = [place(other) for other in theirs]
        if write.op != "store" or place(write) not in places:
            memory = _guarded(memory, write, condition)
            continue
        # Only one arm's writes happen, so the two arms may be interleaved in any way.
        index = places.index(place(write))
        for earlier in theirs[:index]:
            memory = _guarded(memory, earlier, ~condition)
        twin, theirs = theirs[index], theirs[index + 1 :]
        value, active = (t.ite(condition, write.args[i], twin.args[i]) for i in (2, 3))
        memory = t.store(memory, write.args[1], value, active)
    for write in theirs:
        memory = _guarded(memory, write, ~condition)
    return memory


def stored(memory: Term, address: Term, value: Term, condition: Term) -> Term:
    """`store`, leaving out a recent write that this one hides, so that views stay short."""
    later: list[Term] = []
    rest = memory
    while condition is t.TRUE and rest.op == "store" and len(later) < 48:
        if rest.args[1] is address and rest.args[2].width <= value.width:
            memory = rest.args[0]
            for write in reversed(later):
                memory = t.store(memory, *write.args[1:])
            break
        later.append(rest)
        rest = rest.args[0]
    return t.store(memory, address, value, condition)
