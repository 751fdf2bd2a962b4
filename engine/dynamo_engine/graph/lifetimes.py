"""Let a local's life begin at its first use, as compilers do before they share its storage."""

from __future__ import annotations

from dataclasses import replace

from .. import terms as t
from . import model as g
from .flow import Flow, reverse_postorder
from .rewrite import terms_read


def born_late(graph: g.Graph, name: str) -> g.Graph:
    """Move the start of a fixed local's life to the edges that lead to where it is in use.

    Until its address is first mentioned, nothing can tell whether it exists. The blocks that a
    mention leads to are never left again, so each run takes at most one of the new edges.
    """
    address, flow = graph.locals[name].address, Flow(graph)

    def is_start(item: object) -> bool:
        return isinstance(item, g.Allocate) and item.local == name

    def mentions(item: g.Statement | g.Exit) -> bool:
        return any(address in t.symbols_of(term) for term in terms_read(item))

    blocks = {label: graph.blocks[label] for label in flow.edges}
    users = [
        k for k, block in blocks.items() if any(map(mentions, (*block.statements, block.exit)))
    ]
    used = set(reverse_postorder(flow.edges, users))
    starts = {k: s for k, block in blocks.items() for s in block.statements if is_start(s)}
    if len(starts) != 1 or not used.isdisjoint(starts) or graph.entry in used:
        return graph
    ((first, start),) = starts.items()
    kept = tuple(item for item in blocks[first].statements if not is_start(item))
    blocks[first] = replace(blocks[first], statements=kept)
    early = set(reverse_postorder(flow.edges, [first])) - used
    firsts = [label for label in users if early.issuperset(flow.predecessors[label])]
    for label in firsts:  # Other locals may end their lives in this block.
        items = blocks[label].statements
        at = next((n for n, item in enumerate(items) if mentions(item)), len(items))
        blocks[label] = replace(blocks[label], statements=(*items[:at], start, *items[at:]))
    for label in sorted(early):
        targets = [to for to in flow.edges[label] if to in used and to not in firsts]
        edges = {to: f"{label}>{name}>{to}" for to in targets}
        for target, edge in edges.items():
            blocks[edge] = g.Block((start,), g.jump(target))
        blocks[label] = replace(blocks[label], exit=g.redirected(blocks[label].exit, edges))
    return replace(graph, blocks=blocks)
