"""What statements read and assign, and copies of them with other terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from ..terms import Term, substitute
from . import model as g

Item = TypeVar("Item", bound=g.Statement | g.Exit)

# The fields that hold one term which is read.
_READ: dict[type, tuple[str, ...]] = {
    g.Load: ("address",),
    g.Store: ("address", "value"),
    g.Copy: ("address", "origin", "length"),
    g.Fill: ("address", "pattern", "length"),
    g.Check: ("condition",),
    g.Allocate: ("size",),
    g.RestoreStack: ("mark",),
    g.MoveStack: ("value",),
    g.Clobber: ("address", "length"),
}


def terms_read(item: g.Statement | g.Exit) -> list[Term]:
    if isinstance(item, g.Assign | g.Return):
        return list(item.values)
    if isinstance(item, g.Branch):
        return [condition for condition, _ in item.cases]
    if isinstance(item, g.Call):
        found = [item.callee]
        for form in item.forms:
            found += [*form.arguments, *(check.condition for check in form.valid)]
        return found
    terms = (getattr(item, name) for name in _READ.get(type(item), ()))
    return [term for term in terms if term is not None]


def assigned(item: g.Statement | g.Exit) -> tuple[Term, ...]:
    if isinstance(item, g.Assign):
        return item.targets
    if isinstance(item, g.Call):
        return tuple(result for form in item.forms for result in form.results)
    target: Term | None = getattr(item, "target", None)
    return () if target is None else (target,)


def map_terms(item: Item, change: Callable[[Term], Term]) -> Item:
    """Return `item` with `change` applied to each term that it reads."""
    fields: dict[str, object]
    if isinstance(item, g.Assign | g.Return):
        fields = {"values": tuple(map(change, item.values))}
    elif isinstance(item, g.Branch):
        fields = {"cases": tuple((change(condition), label) for condition, label in item.cases)}
    elif isinstance(item, g.Call):
        forms = tuple(
            replace(
                form,
                arguments=tuple(map(change, form.arguments)),
                valid=tuple(map_terms(check, change) for check in form.valid),
            )
            for form in item.forms
        )
        fields = {"callee": change(item.callee), "forms": forms}
    else:
        terms = {name: getattr(item, name) for name in _READ.get(type(item), ())}
        fields = {name: change(term) for name, term in terms.items() if term is not None}
    if all(getattr(item, name) == value for name, value in fields.items()):
        return item
    return replace(item, **fields)  # type: ignore[arg-type]


def substitute_inputs(graph: g.Graph, values: Mapping[Term, Term]) -> g.Graph:
    """Replace input symbols throughout a graph."""
    memo: dict[Term, Term] = {}
    return map_graph(graph, lambda term: substitute(term, values, memo))


def map_graph(graph: g.Graph, change: Callable[[Term], Term]) -> g.Graph:
    """Apply `change` to every term that a graph reads."""
    blocks = {
        label: g.Block(
            tuple(map_terms(statement, change) for statement in block.statements),
            map_terms(block.exit, change),
        )
        for label, block in graph.blocks.items()
    }
    return replace(graph, blocks=blocks)
