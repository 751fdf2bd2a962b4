"""Turn a source procedure's calls of itself into a loop, as compilers do."""

from __future__ import annotations

from dataclasses import replace

from .. import terms as t
from ..terms import Term
from . import model as g
from .rewrite import substitute_inputs
from .signature import addressed_name, argument

_START = "recursion.start"


def _returned(graph: g.Graph, label: str) -> tuple[Term, ...] | None:
    """What is returned from `label` on, if only arithmetic comes first.

    Checks on the way are dropped, which only makes the source defined more often.
    """
    values: dict[Term, Term] = {}
    for _ in graph.blocks:
        block = graph.blocks[label]
        for statement in block.statements:
            if isinstance(statement, g.Assign):
                new = [t.substitute(value, values) for value in statement.values]
                values.update(zip(statement.targets, new, strict=True))
            elif not isinstance(statement, g.Check):
                return None
        if isinstance(block.exit, g.Return):
            return tuple(t.substitute(value, values) for value in block.exit.values)
        if not isinstance(block.exit, g.Branch) or block.exit.cases:
            return None
        label = block.exit.default
    return None


def _as_line(value: Term, result: Term) -> tuple[Term, Term] | None:
    """Read `value` as `offset + factor * result`."""
    offset = t.substitute(value, {result: result.like(0)})
    factor = t.substitute(value, {result: result.like(1)}) - offset
    return (
        (offset, factor)
        if value.width == result.width and offset + factor * result is value
        else None
    )


def loop_tail_calls(graph: g.Graph) -> g.Graph:
    """Replace the calls of `graph` to itself whose result is returned as it is, scaled or added to.

    Two variables carry the pending arithmetic: the true result is `sum + product * result`.
    """
    signature = graph.signature
    if graph.locals or graph.restricted or signature.variadic:
        return graph  # Each call would need locals of its own.
    inputs = [argument(index, value.width) for index, value in enumerate(signature.parameters)]
    parameters = [t.symbol(f"s.parameter.{index}", name.width) for index, name in enumerate(inputs)]
    body = substitute_inputs(graph, dict(zip(inputs, parameters, strict=True)))
    width = signature.results[0].width if len(signature.results) == 1 else 1
    total, product = t.symbol("s.pending.sum", width), t.symbol("s.pending.product", width)
    blocks, pending = dict(body.blocks), dict[Term, Term]()
    for label, block in body.blocks.items():
        call = block.exit
        if not isinstance(call, g.Call) or addressed_name(call.callee) != graph.name:
            continue
        (form,) = call.forms
        returned = None if form.next is None else _returned(body, form.next)
        if returned is None or form.signature != signature:
            continue
        updates = dict(zip(parameters, form.arguments, strict=True))
        if returned != form.results:
            if len(returned) != 1 or (line := _as_line(returned[0], form.results[0])) is None:
                continue
            updates |= {total: total + product * line[0], product: product * line[1]}
            pending |= {total: total.like(0), product: product.like(1)}
        again = g.Assign(tuple(updates), tuple(updates.values()), call.where)
        blocks[label] = g.Block((*block.statements, again), g.jump(graph.entry, call.where))
    if blocks == body.blocks:
        return graph
    for label, block in blocks.items():
        if pending and isinstance(block.exit, g.Return):
            blocks[label] = replace(
                block, exit=replace(block.exit, values=(total + product * block.exit.values[0],))
            )
    first = dict(zip(parameters, inputs, strict=True)) | pending
    blocks[_START] = g.Block((g.Assign(tuple(first), tuple(first.values())),), g.jump(graph.entry))
    titles = {
        name: value.title for name, value in zip(parameters, signature.parameters, strict=True)
    }
    return replace(graph, entry=_START, blocks=blocks, titles={**graph.titles, **titles})
