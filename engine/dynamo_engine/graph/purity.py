"""Do without the calls of a source graph that change nothing, where an optimizer would.

The graphs here are simplified: a block's effects come first, and one assignment follows.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from .. import terms as t
from ..terms import FALSE, TRUE, Term
from . import model as g
from .flow import Flow
from .rewrite import assigned
from .signature import addressed_name

Key = tuple[Term, ...]  # a callee and its arguments, in terms of what holds at the call
_LOADED = "loaded"


def callee_of(block: g.Block) -> str | None:
    return addressed_name(block.exit.callee) if isinstance(block.exit, g.Call) else None


def _values(block: g.Block) -> dict[Term, Term]:
    last = block.statements[-1] if block.statements else None
    return dict(zip(last.targets, last.values, strict=True)) if isinstance(last, g.Assign) else {}


def drop_unused(graph: g.Graph, readers: Collection[str]) -> g.Graph:
    """A procedure that only reads, and always returns, does nothing but give its result.

    What checks say of an unused result may go: that only defines more runs.
    """
    unchecked = {
        label: replace(b, statements=tuple(s for s in b.statements if not isinstance(s, g.Check)))
        for label, b in graph.blocks.items()
    }
    live, blocks = Flow(replace(graph, blocks=unchecked)).live, dict(graph.blocks)
    for label, block in graph.blocks.items():
        if isinstance(call := block.exit, g.Call) and callee_of(block) in readers:
            (form,) = call.forms
            if form.next in live and live[form.next].isdisjoint(form.results):
                # Any value would do, but the checks might fail for it: so they go too.
                blocks[label] = replace(blocks[label], exit=g.jump(form.next, call.where))
                blocks = _without_checks_of(blocks, form.results)
    return replace(graph, blocks=blocks)


def _without_checks_of(blocks: dict[str, g.Block], results: tuple[Term, ...]) -> dict[str, g.Block]:
    tainted, known = set(results), -1
    while known != len(tainted):
        known = len(tainted)
        for block in blocks.values():
            values = _values(block).items()
            tainted.update(name for name, value in values if t.symbols_of(value) & tainted)

    def is_kept(statement: g.Statement) -> bool:
        return not (isinstance(statement, g.Check) and t.symbols_of(statement.condition) & tainted)

    return {
        label: replace(block, statements=tuple(filter(is_kept, block.statements)))
        for label, block in blocks.items()
    }


def _writes(graph: g.Graph, statement: g.Statement, anywhere: bool) -> bool:
    """Whether a statement changes memory that a callee can read, or with `anywhere` any at all."""
    if isinstance(statement, g.Store | g.Copy | g.Fill):
        local = graph.locals.get(statement.access.region or "")
    elif isinstance(statement, g.Allocate):
        local = graph.locals[statement.local]
    else:
        return isinstance(statement, g.Load) and statement.access.volatile
    return anywhere or local is None or local.escapes


def _key(graph: g.Graph, block: g.Block, call: g.Call, shared: Collection[Term]) -> Key | None:
    values, loads = _values(block), dict[Term, Term]()
    for statement in block.statements:
        if _writes(graph, statement, anywhere=True):
            loads = {}
        elif isinstance(statement, g.Load):
            address = t.substitute(statement.address, loads)
            loads[statement.target] = t.apply(_LOADED, statement.target.width, address)
    holders = {value: name for name, value in values.items() if name in shared}
    changed = {name for statement in block.statements for name in assigned(statement)}
    key = [call.callee]
    for argument in call.forms[0].arguments:
        value = values.get(argument, argument)
        spelt = t.substitute(value, loads)
        if value in holders and t.symbols_of(value) & (changed | set(shared)):
            key.append(holders[value])
        elif changed.isdisjoint(t.symbols_of(spelt)):
            key.append(spelt)
        else:
            return None
    is_fed_back = any(t.symbols_of(part) & set(call.forms[0].results) for part in key)
    return None if is_fed_back else tuple(key)


def merge_repeated(graph: g.Graph, readers: Collection[str], harmless: Collection[str]) -> g.Graph:
    """Reuse a reader's result while neither its arguments nor memory can have changed.

    For each list of arguments, a flag says that a saved result is still right. Whatever may make it
    wrong clears the flag. Calls to the `harmless` write nothing that a reader may look at.
    """
    shared = frozenset().union(*Flow(graph).live.values())
    keys = {
        label: _key(graph, block, block.exit, shared)
        for label, block in graph.blocks.items()
        if isinstance(block.exit, g.Call) and callee_of(block) in readers
    }
    kinds = {
        label: (key, graph.blocks[label].exit.forms[0].signature)  # type: ignore[union-attr]
        for label, key in keys.items()
        if key is not None
    }
    flags = {
        kind: t.symbol(f"s.saved.{n}", 1) for n, kind in enumerate(dict.fromkeys(kinds.values()))
    }
    blocks, first = {}, dict.fromkeys(flags.values(), FALSE)
    for label, block in graph.blocks.items():
        is_harmless = callee_of(block) in readers or callee_of(block) in harmless
        stale = tuple(
            flag
            for (key, _), flag in flags.items()
            if _spoils(graph, block, key) or isinstance(block.exit, g.Call) and not is_harmless
        )
        statements = (*block.statements, g.Assign(stale, (FALSE,) * len(stale)))
        blocks[label] = g.Block(statements, block.exit)
        if label not in kinds or not isinstance(call := block.exit, g.Call):
            continue
        (form,), flag = call.forms, flags[kinds[label]]
        if form.next is None:
            continue
        saved = tuple(t.symbol(f"{flag.value}.{n}", r.width) for n, r in enumerate(form.results))
        first |= {name: name.like(0) for name in saved}
        reuse, make, save = (f"{label}.{role}" for role in ("reuse", "call", "save"))
        blocks[label] = g.Block(statements, g.Branch(((flag, reuse),), make, call.where))
        blocks[reuse] = g.Block((g.Assign(form.results, saved),), g.jump(form.next, call.where))
        blocks[make] = g.Block((), replace(call, forms=(replace(form, next=save),)))
        keep = g.Assign((flag, *saved), (TRUE, *form.results))
        blocks[save] = g.Block((keep,), g.jump(form.next, call.where))
    start = g.Assign(tuple(first), tuple(first.values()))
    entry = blocks[graph.entry]
    blocks[graph.entry] = replace(entry, statements=(start, *entry.statements))
    return replace(graph, blocks=blocks)


def _spoils(graph: g.Graph, block: g.Block, key: Key) -> bool:
    has_loads = any(term.op == "apply" and term.value == _LOADED for term in t.walk(*key))
    names = set().union(*map(t.symbols_of, key))
    items = (*block.statements, block.exit)
    return any(names.intersection(assigned(item)) for item in items) or any(
        _writes(graph, statement, has_loads) for statement in block.statements
    )


def drop_stores_before_free(graph: g.Graph) -> g.Graph:
    """Nothing can read what is stored through a pointer just before that pointer is freed."""
    blocks = dict(graph.blocks)
    for label, block in graph.blocks.items():
        if not isinstance(call := block.exit, g.Call) or callee_of(block) != "free":
            continue
        (pointer,) = (_values(block).get(each, each) for each in call.forms[0].arguments)
        kept, is_read = [], pointer.is_const
        for statement in reversed(_forwarded(block)):
            is_read |= isinstance(statement, g.Load | g.Copy)
            if isinstance(statement, g.Store | g.Fill) and not is_read:
                offset = t.distance(statement.address, pointer)
                if offset is not None and offset >= 0 and not statement.access.volatile:
                    continue
            kept.append(statement)
        blocks[label] = g.Block(tuple(reversed(kept)), call)
    return replace(graph, blocks=blocks)


def _forwarded(block: g.Block) -> list[g.Statement]:
    """The block's statements, without loads of just what the latest write has stored."""
    statements: list[g.Statement] = []
    latest: g.Statement | None = None
    for statement in block.statements:
        if isinstance(statement, g.Store | g.Copy | g.Fill | g.Allocate):
            latest = statement
        elif isinstance(statement, g.Load) and isinstance(latest, g.Store):
            place = statement.address, statement.target.width
            if place == (latest.address, latest.value.width) and not statement.access.volatile:
                statement = g.assign(statement.target, latest.value, statement.where)
        statements.append(statement)
    return statements
