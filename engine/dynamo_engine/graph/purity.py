"""Do without the calls of a source graph that change nothing, where an optimizer would.

The graphs here are simplified: a block's effects come first, and one assignment follows.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import TypeGuard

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


def _originals(graph: g.Graph) -> dict[Term, Term]:
    """For each variable whose one assignment copies another such variable, the first of the chain.

    Every path assigns a variable before it reads it, so wherever a copy is read, it is up to date.
    """
    items = [item for block in graph.blocks.values() for item in (*block.statements, block.exit)]
    counts = Counter(name for item in items for name in assigned(item))
    copies = {
        name: value
        for item in items
        if isinstance(item, g.Assign)
        for name, value in zip(item.targets, item.values, strict=True)
        if counts[name] == counts[value] == 1
    }
    for name in copies:
        while copies[name] in copies:
            copies[name] = copies[copies[name]]
    return copies


def merge_repeated(
    graph: g.Graph, readers: Collection[str], allocators: Collection[str], scanners: Collection[str]
) -> g.Graph:
    """Reuse a reader's result while neither its arguments nor memory can have changed.

    For each list of arguments, a flag says that a saved result is still right. Whatever may make it
    wrong clears the flag. The `allocators` write nothing that a reader may look at. The `scanners`
    do not see a block that was allocated after their arguments were computed.
    """
    shared = frozenset().union(*Flow(graph).live.values())
    keys = {
        label: _key(graph, block, block.exit, shared)
        for label, block in graph.blocks.items()
        if isinstance(block.exit, g.Call) and callee_of(block) in readers
    }
    originals = _originals(graph)
    kinds = {
        label: (tuple(t.substitute(part, originals) for part in key), call.forms[0].signature)
        for label, key in keys.items()
        if key is not None and isinstance(call := graph.blocks[label].exit, g.Call)
    }
    flags = {
        kind: t.symbol(f"s.saved.{n}", 1) for n, kind in enumerate(dict.fromkeys(kinds.values()))
    }
    blocks, first = {}, dict.fromkeys(flags.values(), FALSE)
    unseen = {
        flag: _NewBlock(key, flag, graph.pointer_width)
        for (key, _), flag in flags.items()
        if addressed_name(key[0]) in scanners and "malloc" in allocators and not _has_loads(key)
    }
    first |= {name: name.like(0) for new in unseen.values() for name in (new.start, new.size)}
    for label, block in graph.blocks.items():
        is_harmless = callee_of(block) in readers or callee_of(block) in allocators
        stale = tuple(
            flag
            for (key, _), flag in flags.items()
            if _spoils(graph, block, key, flag in unseen)
            or isinstance(block.exit, g.Call)
            and not is_harmless
        )
        for new in unseen.values():
            block = new.tracked(graph, label, block)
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


def _has_loads(key: Key) -> bool:
    return any(term.op == "apply" and term.value == _LOADED for term in t.walk(*key))


def _changes(block: g.Block, key: Key) -> bool:
    names = set().union(*map(t.symbols_of, key))
    return any(names.intersection(assigned(item)) for item in (*block.statements, block.exit))


def _is_plain_store(statement: g.Statement) -> TypeGuard[g.Store]:
    return isinstance(statement, g.Store) and not statement.access.volatile


def _spoils(graph: g.Graph, block: g.Block, key: Key, but_for_stores: bool) -> bool:
    statements = [s for s in block.statements if not (but_for_stores and _is_plain_store(s))]
    has_loads = _has_loads(key)
    return _changes(block, key) or any(_writes(graph, each, has_loads) for each in statements)


class _NewBlock:
    """The latest block of a fixed size that `malloc` has made since a key's variables changed.

    No valid pointer that is older than a block leads into it, so a store there spoils nothing.
    """

    def __init__(self, key: Key, flag: Term, width: int) -> None:
        self.key, self.flag = key, flag
        self.start, self.size = (t.symbol(f"{flag.value}.{n}", width) for n in ("start", "size"))

    def tracked(self, graph: g.Graph, label: str, block: g.Block) -> g.Block:
        statements: list[g.Statement] = []
        for other in graph.blocks.values():  # Nothing but its call leads to a call's sequel.
            if isinstance(call := other.exit, g.Call) and callee_of(other) == "malloc":
                (form,) = call.forms
                is_older = all(t.symbols_of(part).isdisjoint(form.results) for part in self.key)
                if form.next == label and form.results and form.arguments[0].is_const and is_older:
                    size = t.ite(t.eq(form.results[0], 0), self.size.like(0), form.arguments[0])
                    statements.append(g.Assign((self.start, self.size), (form.results[0], size)))
        for statement in block.statements:
            statements.append(statement)
            if _is_plain_store(statement) and _writes(graph, statement, anywhere=False):
                length = statement.value.width // 8
                is_inside = t.within(statement.address, length, self.start, self.size)
                statements.append(g.assign(self.flag, self.flag & is_inside))
        if _changes(block, self.key):
            statements.append(g.assign(self.size, self.size.like(0)))
        return g.Block(tuple(statements), block.exit)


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
