"""A graph under construction.

Provenance is read off the terms of a draft, which keep to these rules:

- A term that stands for a pointer mentions the pointers that it is derived from, as *carriers*
  (pointer variables, addresses of objects and pointer arguments), and no other carrier.
- Any other term mentions no carrier. So a pointer turns into an integer only in an `Assign` to
  a variable that is no carrier, which exposes it unless that variable is one of the `probes`.
  Conditions of checks are exempt, as nothing flows out of them.
- A variable that several statements assign is only ever read by a plain copy to a temporary.
"""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Literal

from .. import terms as t
from ..graph.model import Exit, Local, Statement, Where, successors
from ..graph.signature import addressed_name
from ..terms import Term


@dataclass(frozen=True, slots=True)
class Forget:
    """Make a variable indeterminate until it is next assigned."""

    variable: Term
    where: Where


@dataclass(frozen=True, slots=True)
class Recall:
    """Announce a read of a variable. With a `reason`, it is undefined if that is forgotten."""

    variable: Term
    reason: str | None
    where: Where


Step = Statement | Forget | Recall


@dataclass(slots=True, eq=False)
class DraftBlock:
    label: str
    order: tuple[int, ...]  # sorts blocks as the IR does
    steps: list[Step] = field(default_factory=list)
    exit: Exit | None = None

    def successors(self) -> list[str]:
        return successors(self.exit) if self.exit else []


@dataclass(eq=False)
class Draft:
    pointer_width: int
    reserved: Container[str]  # the names of globals
    blocks: dict[str, DraftBlock] = field(default_factory=dict)  # the entry comes first
    locals: dict[str, Local] = field(default_factory=dict)
    # The variables that hold the address and size of each dynamic local's latest block.
    extents: dict[str, tuple[Term, Term]] = field(default_factory=dict)
    stacked: set[str] = field(default_factory=set)  # dynamic locals that come from `alloca`
    fixed_addresses: set[Term] = field(default_factory=set)  # of the other locals
    restricted: dict[str, Term] = field(default_factory=dict)
    given: set[Term] = field(default_factory=set)  # pointers that the caller made
    carriers: set[Term] = field(default_factory=set)
    # Results of comparing or subtracting pointers. A test for null reveals nothing of an object.
    probes: dict[Term, Literal["null", "address"]] = field(default_factory=dict)
    # Variables with no value, of which it only matters whether they have been forgotten.
    markers: set[Term] = field(default_factory=set)
    titles: dict[Term, str] = field(default_factory=dict)
    # By the block that ends in a call: the arguments that the callee neither keeps nor returns.
    lending: dict[str, frozenset[int]] = field(default_factory=dict)
    must_progress: set[str] = field(default_factory=set)
    inlined: set[str] = field(default_factory=set)
    _names: dict[str, int] = field(default_factory=dict)
    _regions: set[str] = field(default_factory=set)

    @property
    def entry(self) -> DraftBlock:
        return next(iter(self.blocks.values()))

    def variable(self, hint: str, width: int, carrier: bool = False, align: int = 1) -> Term:
        """Return a new variable. No IR name holds a quote mark, so numbered names are unique."""
        count = self._names[hint] = self._names.get(hint, 0) + 1
        variable = t.symbol(f"s.{hint}" if count == 1 else f"s.{hint}'{count}", width, align)
        if carrier:
            self.carriers.add(variable)
        return variable

    def region_name(self, hint: str) -> str:
        name = hint
        while name in self._regions or name in self.reserved:
            name += "'"
        self._regions.add(name)
        return name

    def add_local(
        self, hint: str, size: int | None, align: int, title: str, where: Where
    ) -> tuple[str, Term]:
        """Return the new local's name, and the term for its address."""
        name = self.region_name(hint)
        address = self.variable(f"&{name}", self.pointer_width, True, 1 if size is None else align)
        fixed = None if size is None else address
        self.locals[name] = Local(name, size, align, fixed, False, title, where)
        if fixed is not None:
            self.fixed_addresses.add(fixed)
        self.titles[address] = title if size is None else f"&{title}"
        return name, address

    def is_fixed(self, term: Term) -> bool:
        """Whether a term is a constant, or a constant distance from a global or a fixed local."""
        base = t.split_offset(term)[0]
        return base.is_const or base in self.fixed_addresses or addressed_name(base) is not None

    def steps(self) -> Iterator[Step]:
        for block in self.blocks.values():
            yield from block.steps

    def reachable(self, *starts: str) -> set[str]:
        seen, pending = set(starts), list(starts)
        while pending:
            for label in self.blocks[pending.pop()].successors():
                if label not in seen:
                    seen.add(label)
                    pending.append(label)
        return seen

    def tidy(self) -> None:
        """Put the blocks in order, without those that nothing leads to."""
        live = self.reachable(self.entry.label)
        ordered = sorted(self.blocks.values(), key=lambda block: block.order)
        self.blocks = {block.label: block for block in ordered if block.label in live}
