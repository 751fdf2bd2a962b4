"""Turn a jump through a constant table into a choice by index.

Which table a jump uses is a guess from one path. The graph tests the guess, and is `Unmodelled`
where it is wrong, so nothing rests on it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ... import terms as t
from ...graph.model import Assign, Load, Statement, assign
from ...graph.signature import addressed_name
from ...terms import Term
from ..tables import Table
from .code import Procedure
from .drafts import Draft
from .effects import Effect, Requires, Update
from .registers import GENERAL, variable


@dataclass(frozen=True, slots=True)
class Switch:
    table: Table
    conditions: tuple[Term, ...]  # one for each entry


def resolve(draft: Draft, target: Term, procedure: Procedure) -> Switch | None:
    """If `target` comes from a table that this block reads, replace that read by its entries."""
    layout, cpu = procedure.code.layout, draft.cpu
    cpu.flush()
    found = _find_read(draft, target, procedure) if procedure.tables else None
    if found is None:
        return None
    position, load, table = found
    width, start = layout.width, layout.position(table.start)
    indexes = [atom for atom, factor in t.linear(load.address)[0] if factor == table.size]
    if indexes and indexes[0].op == "symbol" and not table.is_named:
        index, step, is_this_table = (
            indexes[0],
            1,
            t.eq(load.address - indexes[0] * table.size, start),
        )
    else:
        index, step, is_this_table = load.address - start, table.size, t.TRUE
    selector, entry = (
        variable("case", width),
        variable(f"case.{load.target.width}.entry", 8 * table.size),
    )
    entries = [t.extract(layout.position(at) - table.base, 0, entry.width) for at in table.targets]
    reason = "a jump through a table that could not be identified"
    replacement: list[Effect] = [
        assign(selector, index, load.where),
        assign(entry, _select(selector, entries, 0, step), load.where),
        assign(load.target, entry, load.where),
    ]
    if is_this_table is not t.TRUE:
        replacement.insert(0, Requires(is_this_table, reason, load.where))
    cpu.effects[position : position + 1] = replacement
    cpu.flush()
    # The linker sees to it that each difference fits its entry.
    cpu.require(t.eq(target, t.resize(entry, width, table.is_signed) + table.base), reason)
    return Switch(table, tuple(t.eq(selector, number * step) for number in range(len(entries))))


def _select(selector: Term, entries: Sequence[Term], first: int, step: int) -> Term:
    if len(set(entries)) == 1:
        return entries[0]
    half = len(entries) // 2
    return t.ite(
        t.ult(selector, (first + half) * step),
        _select(selector, entries[:half], first, step),
        _select(selector, entries[half:], first + half, step),
    )


def _find_read(draft: Draft, target: Term, procedure: Procedure) -> tuple[int, Load, Table] | None:
    general = GENERAL[target.width]
    values: dict[Term, Term] = {}
    reads: list[tuple[int, Load, Term, Term]] = []
    for position, effect in enumerate(draft.cpu.effects):
        if isinstance(effect, Load):
            loaded = t.symbol(f"loaded.{position}", effect.target.width)
            reads.append((position, effect, t.substitute(effect.address, values), loaded))
            values[effect.target] = loaded
        else:
            changes = _assignments(effect, general).items()
            values.update({state: t.substitute(value, values) for state, value in changes})
    used = t.symbols_of(t.substitute(target, values))
    for position, load, address, loaded in reversed(reads):
        table = _table_at(draft, address, procedure) if loaded in used else None
        if table is not None and loaded.width == 8 * table.size:
            return position, load, table
    return None


def _assignments(effect: Effect | Statement, general: Sequence[Term]) -> dict[Term, Term]:
    if isinstance(effect, Assign):
        return dict(zip(effect.targets, effect.values, strict=True))
    changes = effect.values.items() if isinstance(effect, Update) else ()
    return {to: value for to, value in changes if to in general and isinstance(value, Term)}


def _table_at(draft: Draft, address: Term, procedure: Procedure) -> Table | None:
    layout = procedure.code.layout
    starts = {layout.position(place): table for place, table in procedure.tables.items()}
    atoms, offset = t.linear(address)
    for atom, factor in atoms:
        if factor == 1:
            base = atom if addressed_name(atom) else _earlier_value(draft, atom)
            if base is not None and base + offset in starts:
                return starts[base + offset]
    return None


def _earlier_value(draft: Draft, state: Term) -> Term | None:
    """What a register was set to before this block, as when a table's address leaves a loop."""
    general, earlier = GENERAL[state.width], draft.parent
    while earlier is not None and state in general:
        for effect in reversed(earlier.cpu.effects):
            state = _assignments(effect, general).get(state, state)
            if state not in general:
                return state
        earlier = earlier.parent
    return None
