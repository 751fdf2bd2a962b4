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
    """Substitute each assignment into what follows it. The first only restates what is known."""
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
            if statement.targets == (stack_pointer,) and statement is not block.statements[0]:
                effects.append(g.MoveStack(new[0], statement.where))
            continue
        statement = map_terms(statement, current)
        if isinstance(statement, g.Check) and statement.condition is TRUE:
            continue
        for target in assigned(statement):
            values[target] = temporary(target.width)
            statement = replace(statement, target=values[target])  # type: ignore[arg-type]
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
    cases: list[tuple[Term, str]] = []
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
            pairs = list(zip(statement.targets, statement.values, strict=True))
            pairs = [pair for pair in pairs if pair[0] in live or g.is_ghost(pair[0])]
            if not pairs:
                continue
            statement = g.Assign(tuple(dict(pairs)), tuple(dict(pairs).values()))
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


def _after(block: g.Block, known: dict[Term, Term], variables: frozenset[Term]) -> dict[Term, Term]:
    """The variables that hold a term of the inputs alone at the end of a block."""
    known = dict(known)
    for item in (*block.statements, block.exit):
        found = {}
        if isinstance(item, g.Assign):
            for target, value in zip(item.targets, item.values, strict=True):
                names = symbols_of(value)
                if target in variables and all(
                    n in known or n not in variables and not g.is_ghost(n) for n in names
                ):
                    found[target] = substitute(value, known)
        for target in assigned(item):
            known.pop(target, None)
        known |= found
    return known


def _with_constants(graph: g.Graph) -> g.Graph:
    """Replace each variable that has one value, a term of the inputs, on every path."""
    flow = Flow(graph)
    starts: dict[str, dict[Term, Term]] = {graph.entry: {}}
    position = {label: index for index, label in enumerate(flow.edges)}
    pending = {graph.entry}
    while pending:
        label = min(pending, key=position.__getitem__)
        pending.remove(label)
        end = _after(graph.blocks[label], starts[label], flow.variables)
        for target in flow.edges[label]:
            old, live = starts.get(target), flow.live[target]
            new = {k: v for k, v in end.items() if k in live and (old is None or old.get(k) is v)}
            if new != old:
                starts[target] = new
                pending.add(target)
    blocks = {}
    for label, known in starts.items():
        block = graph.blocks[label]
        given = g.Assign(tuple(known), tuple(known.values()))
        blocks[label] = g.Block((given, *block.statements), block.exit)
    return replace(graph, blocks=blocks)


def simplify(graph: g.Graph, tag: str, mark_stack: bool = False) -> g.Graph:
    """Clean up `graph`. Temporaries' names start with `tag`, which no variable's may do.

    With `mark_stack`, each change of the stack pointer leaves a `MoveStack`.
    """
    pointer = graph.stack.pointer if mark_stack and graph.stack else None
    graph = _with_constants(graph)
    blocks = {label: _forward(label, block, pointer, tag) for label, block in graph.blocks.items()}
    return _pruned(replace(graph, blocks=blocks))
