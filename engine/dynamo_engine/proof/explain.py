"""An accepted product graph, in the user's names."""

from __future__ import annotations

from typing import Any

from .. import terms as t
from ..graph import model as g
from ..graph.signature import addressed_name, argument
from ..terms import Term
from .product import Invariant, at_entry, counter, view_of
from .walk import Walk


def titles(walk: Walk) -> dict[Term, str]:
    pair = walk.pair
    names = {**pair.problem.titles, **pair.machine.graph.titles}
    for index, value in enumerate(pair.source.graph.signature.parameters):
        names[argument(index, value.width)] = f"{value.title or f'argument {index + 1}'}@call"
    for region in pair.regions:
        names[view_of(region)] = names[view_of(region, source=True)] = "memory"
    names |= {at_entry(name): f"{title}@entry" for name, title in names.items()}
    return names | {counter(pair.width): "iterations"}


def _claims(invariant: Invariant, names: dict[Term, str]) -> list[str]:
    lines = [
        f"{t.show(field, names)} = {t.show(term, names)}" for field, term in invariant.definitions
    ]
    lines += [t.show(fact, names) for fact in invariant.facts]
    return lines + [
        f"{c.variable} is the source's value at {t.show(c.address, names)}" for c in invariant.cells
    ]


def describe(walk: Walk) -> dict[str, Any]:
    pair, names = walk.pair, titles(walk)
    invariants = {key[:2]: invariant for key, invariant in walk.product.invariants.items()}
    places = list(dict.fromkeys(place for edge in walk.edges for place in edge))
    nodes = []
    for index, (ours, theirs) in enumerate(places):
        exit = pair.source.graph.blocks[theirs].exit
        invariant = invariants.get((ours, theirs))
        kind = "entry" if not index else "loop" if invariant else "return"
        if (callee := walk.after_calls.get((ours, theirs))) is not None:
            kind = f"after the call of {callee or 'a pointer'}"
        elif kind == "return" and not isinstance(exit, g.Return):
            kind = f"call of {addressed_name(exit.callee)}" if isinstance(exit, g.Call) else "trap"
        nodes.append(
            {
                "id": index,
                "source": str(exit.where if kind == "return" else walk.where(theirs, source=True)),
                "machine": str(walk.where(ours)),
                "kind": kind,
                "invariants": _claims(invariant, names) if invariant else [],
            }
        )
    edges = [
        {"from": places.index(a), "to": places.index(b), "label": label}
        for (a, b), label in walk.edges.items()
    ]
    homes = []
    for name, local in pair.locals.items():
        home = pair.placement.homes.get(name)
        place = (
            "allocated on the stack"
            if name in pair.regions.get("<dynamic>", pair.regions["<anywhere>"]).locals
            else "not in memory"
        )
        if home is not None:
            offset = t.distance(home, pair.frame.stack.entry)
            place = (
                "in the realigned frame"
                if offset is None
                else f"{offset:+} from the stack pointer on entry"
            )
        homes.append(f"{local.title or name}: {place}")
    return {"nodes": nodes, "edges": edges, "homes": homes}


def render(graph: dict[str, Any]) -> str:
    lines = [f"  home      {home}" for home in graph["homes"]]
    for node in graph["nodes"]:
        edges = [edge for edge in graph["edges"] if edge["from"] == node["id"]]
        targets = ", ".join(f"{edge['to']} ({edge['label']})".removesuffix(" ()") for edge in edges)
        arrow = f"  -> {targets}" if targets else ""
        lines.append(
            f"  node {node['id']:<4} {node['kind']}: {node['source']} with {node['machine']}{arrow}"
        )
        lines += [f"              {claim}" for claim in node["invariants"]]
    return "\n".join(lines)
