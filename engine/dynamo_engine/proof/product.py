"""The product graph, as the choices that determine it. All of it is an untrusted proposal.

A node of the product graph is a pair of places, one on each side: the entries, a pair of calls,
or a machine loop's header with a source block. Calls pair up by themselves, and states flow
through them exactly. Only loops need invariants.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from .. import terms as t
from ..graph.model import AccessType
from ..graph.symbolic import Site
from ..terms import Term
from .frame import Offer

Writes = frozenset[tuple[str, AccessType | None]]  # regions, each with a type that it is written as


def at_entry(name: Term) -> Term:
    """In an invariant, the value that a variable or view had when the loop was entered."""
    return t.symbol(f"entry:{name.value}", name.width)


def counter(pointer_width: int) -> Term:
    """In an invariant, the number of iterations done so far, modulo the size of memory."""
    return t.symbol("ghost.iterations", pointer_width)


def view_of(region: str, source: bool = False) -> Term:
    """In an invariant, a side's view of a region."""
    return t.memory_symbol(f"{'source' if source else 'machine'} view:{region}")


@dataclass(frozen=True)
class Move:
    """How far the source goes while the machine goes to a loop header: to its `count`th arrival at
    `block`. It applies if the machine's branches went as `when` says, and no earlier move applies.
    With `within`, the source must not leave the loop of that header on the way.
    """

    block: str
    count: int
    when: tuple[tuple[Site, bool], ...] = ()
    within: str = ""


@dataclass(frozen=True)
class Cell:
    """Bytes in which the two memories may differ. The source's are a variable of the loop."""

    variable: Term
    region: str
    address: Term


@dataclass(frozen=True)
class Summary:
    """A loop of the source alone, whose iterations 0 to `last` - 1 all come back to its start.

    In iteration `counter`, each variable and view in `values` has that value, those in `free` are
    unknown, and the rest are as on entry. Terms speak of the values on entry through `at_entry`.
    With no `last`, the loop is just taken to end, which C must allow.
    """

    values: tuple[tuple[Term, Term], ...] = ()
    free: frozenset[Term] = frozenset()
    last: Term | None = None
    inner: tuple[tuple[str, Summary], ...] = ()  # for a horizon: the loops inside, by header


@dataclass(frozen=True)
class Invariant:
    """What holds whenever the product is at a loop's head.

    Variables stand for their current values. Those not in `varying` are as they were on entry.
    Likewise for regions, of which the `equal` ones vary alike on both sides but for the `cells`.
    """

    varying: frozenset[Term] = frozenset()
    definitions: tuple[tuple[Term, Term], ...] = ()  # a variable or a field of one, and its value
    facts: tuple[Term, ...] = ()
    equal: frozenset[str] = frozenset()
    apart: frozenset[str] = frozenset()
    cells: tuple[Cell, ...] = ()
    written: Writes = frozenset()  # all that the source does in an iteration
    # If the source is bound to reach its last iteration, that one must be defined.
    horizon: Summary | None = None

    @property
    def claims(self) -> list[Term]:
        return [*(t.eq(field, term) for field, term in self.definitions), *self.facts]


def variable_of(field: Term) -> tuple[Term, int]:
    """The variable that a definition is about, and the lowest of the bits that it defines."""
    return (field.args[0], field.value) if field.op == "extract" else (field, 0)


@dataclass(frozen=True)
class Placement:
    """Where the source's locals live. One that has no place here is virtual."""

    homes: dict[str, Term] = field(default_factory=dict)
    offers: dict[Site, Offer] = field(default_factory=dict)
    # (address, size) of parts of the frame that are no local's home, but are indexed.
    scratch: tuple[tuple[Term, int], ...] = ()


@dataclass
class Product:
    placement: Placement = field(default_factory=Placement)
    # By the two blocks that a path starts from, and the machine's header that it leads to.
    moves: dict[tuple[str, str, str], tuple[Move, ...]] = field(default_factory=dict)
    # By the machine's header, the source's block, and the number of edges that lead there.
    invariants: dict[tuple[str, str, int], Invariant] = field(default_factory=dict)
    # The region of a machine access, and whether it is volatile, by the source block that the path
    # starts from. Without an entry, the region is guessed from the address.
    accesses: dict[tuple[str, Site], tuple[str, bool]] = field(default_factory=dict)
    unrolled: set[str] = field(default_factory=set)  # machine loops that are followed to their end
    # Blocks from which the machine's paths are followed one by one, as suits a loop's remainder.
    split: set[str] = field(default_factory=set)
    # Machine blocks outside loop headers at which paths stop, to be joined before they go on.
    joins: set[str] = field(default_factory=set)
    summaries: dict[str, Summary] = field(default_factory=dict)  # by the source loop's header
