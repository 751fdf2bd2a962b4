"""Register updates that wait until it is known which of them are ever read.

Most flags and most clobbered registers are dead. Building their terms, and having every later
pass drop them again, would take longer than all the rest of lifting.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ...graph.model import Assign, Check, Havoc, Statement, Where
from ...terms import Term
from .registers import GENERAL, state_variables

# A term, a function that builds it if needed, or None for garbage.
Lazy = Term | Callable[[], Term] | None

# Sets of state variables are bit masks.
BIT = {variable: 1 << n for n, variable in enumerate((*state_variables(64), *GENERAL[32]))}
EVERYTHING = sum(BIT.values())


@dataclass(frozen=True, slots=True)
class Reads:
    """The effects up to the next `Update`, and that too, read these variables."""

    variables: int


@dataclass(frozen=True, slots=True)
class Update:
    """A parallel assignment to state variables."""

    values: dict[Term, Lazy]
    variables: int
    where: Where


@dataclass(frozen=True, slots=True)
class Requires:
    """What follows is modelled only if `condition` holds."""

    condition: Term
    reason: str
    where: Where


@dataclass(frozen=True, slots=True)
class Preserved:
    """A check on `variable` that cannot fail unless the procedure writes to it somewhere."""

    variable: Term
    check: Check


Effect = Statement | Reads | Update | Requires | Preserved


def mask_of(variables: Iterable[Term]) -> int:
    return sum(map(BIT.__getitem__, variables))


def summarize(effects: Sequence[Effect], changed: int = EVERYTHING) -> tuple[int, int]:
    """The variables that are read before being written, and those that are written."""
    read = written = 0
    for effect in effects:
        if isinstance(effect, Reads):
            read |= effect.variables & ~written
        elif isinstance(effect, Update):
            written |= effect.variables
        elif isinstance(effect, Preserved):
            read |= BIT[effect.variable] & changed & ~written
    return read, written


def to_statements(
    effects: Sequence[Effect], live: int, changed: int = EVERYTHING
) -> list[Statement | Requires]:
    """Keep what matters, given the variables read afterwards and those written anywhere."""
    backwards: list[Statement | Requires] = []
    for effect in reversed(effects):
        if isinstance(effect, Reads):
            live |= effect.variables
        elif isinstance(effect, Update):
            if live & effect.variables:
                backwards += _live_part(effect, live)
                live &= ~effect.variables
        elif not isinstance(effect, Preserved):
            backwards.append(effect)
        elif BIT[effect.variable] & changed:
            backwards.append(effect.check)
            live |= BIT[effect.variable]
    backwards.reverse()
    return backwards


def _live_part(update: Update, live: int) -> list[Statement]:
    """In reverse order: garbage comes after the assignment, which may read the old values."""
    backwards: list[Statement] = []
    targets, values = [], []
    for target, value in update.values.items():
        if not live & BIT[target]:
            continue
        if value is None:
            backwards.append(Havoc(target, update.where))
        else:
            targets.append(target)
            values.append(value if isinstance(value, Term) else value())
    if targets:
        backwards.append(Assign(tuple(targets), tuple(values), update.where))
    return backwards
