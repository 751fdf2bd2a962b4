"""Where to join the paths that leave a loop, so that what follows is not checked once for each."""

from __future__ import annotations

from ..graph import model as g
from ..graph.flow import Flow, reverse_postorder
from ..proof.pair import Pair
from .alignment import by_lines

FEW_CALLS = 3  # in a loop; each one starts paths of its own


def joins(pair: Pair) -> dict[str, str]:
    """Machine blocks at which to join, each with the source's block that goes with it."""
    found: dict[str, str] = {}
    for header in pair.machine.loops:
        if exits := _crowded_exits(pair.machine, header):
            loop = by_lines(pair, header, list(pair.source.loops))
            if loop is not None and (block := _after_loop(pair.source, loop)) is not None:
                found |= dict.fromkeys(exits, block)
    return found


def _exits(flow: Flow, header: str) -> list[str]:
    body = flow.loops[header]
    found = {target for label in body for target in flow.edges[label]} - body
    return sorted(found, key=flow.order.__getitem__)


def _is_call(flow: Flow, label: str) -> bool:
    return isinstance(flow.graph.blocks[label].exit, g.Call)


def _goes_on(flow: Flow, label: str) -> bool:
    """Whether a block leads to a return, and not just to the end of the program."""
    later = reverse_postorder(flow.edges, [label])
    return any(isinstance(flow.graph.blocks[each].exit, g.Return) for each in later)


def _crowded_exits(flow: Flow, header: str) -> list[str]:
    """The blocks after a machine loop with many calls, from which its paths fan out again."""
    if sum(_is_call(flow, label) for label in flow.loops[header]) <= FEW_CALLS:
        return []
    exits = [label for label in _exits(flow, header) if label not in flow.loops]
    return [label for label in exits if len(flow.edges[label]) > 1 and _goes_on(flow, label)]


def _after_loop(flow: Flow, header: str) -> str | None:
    """The first block in which all the ways on from a loop meet."""
    ahead = {label for label in _exits(flow, header) if _goes_on(flow, label)}
    while len(ahead) > 1:
        first = min(ahead, key=flow.order.__getitem__)
        following = {label for label in flow.edges[first] if _goes_on(flow, label)}
        if _is_call(flow, first) or any(flow.order[x] <= flow.order[first] for x in following):
            return None
        ahead = ahead - {first} | following
    return next(iter(ahead), None)
