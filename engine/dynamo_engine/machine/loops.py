"""`strlen` as a loop, for the calls that a compiler makes in place of a loop of the source."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .. import terms as t
from ..graph import model as g
from ..terms import Term

_LENGTH = "library.strlen"


def mark_strlen(text: Term, result: Term, where: g.Where) -> list[g.Statement]:
    """The statements that stand for a call until `expand_strlen` has run."""
    first = g.Load(t.symbol("m.strlen.byte", 8), text, where=where)
    return [first, g.assign(result, t.apply(_LENGTH, result.width, text), where)]


def _marked(statements: Sequence[g.Statement]) -> tuple[int, g.Assign] | None:
    for index, each in enumerate(statements):
        if isinstance(each, g.Assign) and [v.value for v in each.values] == [_LENGTH]:
            return index, each
    return None


def expand_strlen(graph: g.Graph) -> g.Graph:
    """The loop reads just the bytes that the library may, so its accesses are checked like any."""
    width, blocks, pending = graph.pointer_width, dict(graph.blocks), list(graph.blocks)
    index, byte = t.symbol("m.strlen.index", width), t.symbol("m.strlen.byte", 8)
    while pending:
        label = pending.pop()
        block = blocks[label]
        if (found := _marked(block.statements)) is None:
            continue
        at, mark = found
        head, step, rest = (f"{label}.{role}" for role in ("strlen", "step", "rest"))
        (text,), where = mark.values[0].args, mark.where
        before = (*block.statements[:at], g.assign(index, index.like(0), where))
        blocks[label] = g.Block(before, g.jump(head, where))
        test = g.Branch(((t.eq(byte, 0), rest),), step, where)
        blocks[head] = g.Block((g.Load(byte, text + index, where=where),), test)
        blocks[step] = g.Block((g.assign(index, index + 1, where),), g.jump(head, where))
        after = (g.assign(mark.targets[0], index, where), *block.statements[at + 1 :])
        blocks[rest] = g.Block(after, block.exit)
        pending.append(rest)
    return replace(graph, blocks=blocks)
