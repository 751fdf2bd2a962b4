"""Meaning-preserving clean-up, so that later steps see few statements and few variables.

In the result, a block's effects come first, in terms of the values on entry and of temporaries.
One parallel assignment follows, and the exit reads only variables, constants and inputs.
"""

from __future__ import annotations

from dataclasses import replace

from ..terms import FALSE, TRUE, Term, substitute, symbol, symbols_of
from . import model as g
from .flow import Flow
from .rewrite import assigned, map_terms, terms_read


def _forward(label: str, block: g.Block, stack_pointer: Term | None, tag: str) -> g.Block:
    """Substitute each assignment into what follows it."""
    values: dict[Term, Term] = {}
    effects: list[g.Statement] = []
    count = 0

    def temporary(width: int) -> Term:
        nonlocal count
        count += 1
        return symbol(f"{tag}{label}.{count}", width)

    def current(term: Term) -> Term:
        return substitute(term, values) if not symbols_of(term).isdisjoint(values) else term

    for statement in block.statements:
        if isinstance(statement, g.Assign):
            new = [current(value) for value in statement.values]
            values.update(zip(statement.targets, new, strict=True))
            if stack_pointer in statement.targets:
                effects.append(g.MoveStack(values[stack_pointer], statement.where))
            continue
        statement = map_terms(statement, current)
        if isinstance(statement, g.Check) and statement.condition is TRUE:
            continue
        for target in assigned(statement):
            values[target] = temporary(target.width)
            statement = replace(statement, target=values[target])  # type: ignore[call-arg]
        effects.append(statement)

    held: dict[Term, Term] = {}

    def hold(term: Term) -> Term:
        value = current(term)
        if value.is_const or value not in values and not value.args:
            return value
        return held.get(value) or held.setdefault(value, temporary(value.width))

    exit = map_terms(block.exit, hold)
    if isinstance(exit, g.Branch):
        exit = _decided(exit)
    values.update((name, value) for value, name in held.items())
    values = {target: value for target, value in values.items() if target is not value}
    return g.Block((*effects, g.Assign(tuple(values), tuple(values.values()))), exit)


def _decided(branch: g.Branch) -> g.Branch:
    cases = []
    for condition, label in branch.cases:
        if condition is TRUE:
            return g.Branch(tuple(cases), label, branch.where)
        if condition is not FALSE:
            cases.append((condition, label))
    return g.Branch(tuple(cases), branch.default, branch.where)


def _without_dead(block: g.Block, live_after: set[Term]) -> g.Block:
    live = live_after.difference(assigned(block.exit))
    live.update(*map(symbols_of, terms_read(block.exit)))
    kept: list[g.Statement] = []
    for statement in reversed(block.statements):
        if isinstance(statement, g.Assign):
            pairs = [p for p in zip(statement.targets, statement.values, strict=True) if p[0] in live]
            if not pairs:
                continue
            statement = g.Assign(*map(tuple, zip(*pairs, strict=True)))
        elif isinstance(statement, g.Havoc) and statement.target not in live:
            continue
        live.difference_update(assigned(statement))
        live.update(*map(symbols_of, terms_read(statement)))
        kept.append(statement)
    return g.Block(tuple(reversed(kept)), block.exit)


def _pruned(graph: g.Graph) -> g.Graph:
    flow = Flow(graph)
    blocks = {
        label: _without_dead(graph.blocks[label], set().union(*[flow.live[t] for t in targets]))
        for label, targets in flow.edges.items()
    }
    return replace(graph, blocks=blocks)


def simplify(graph: g.Graph, tag: str, mark_stack: bool = False) -> g.Graph:
    """Clean up `graph`. Temporaries' names start with `tag`, which no variable's may do.

    With `mark_stack`, each change of the stack pointer leaves a `MoveStack`.
    """
    pointer = graph.stack.pointer if mark_stack and graph.stack else None
    blocks = {label: _forward(label, block, pointer, tag) for label, block in graph.blocks.items()}
    return _pruned(replace(graph, blocks=blocks))
