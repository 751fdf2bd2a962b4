"""Propose summaries of loops that the source runs alone."""

from __future__ import annotations

from collections.abc import Callable

from .. import terms as t
from ..proof.pair import Pair
from ..proof.product import Summary, at_entry, counter, view_of
from ..terms import Term
from .bounds import trip_count
from .evidence import on_entry
from .preview import Preview, is_clean, preview


def source_preview(pair: Pair, block: str) -> Preview:
    return preview(pair.source, block, lambda access: view_of(pair.region_of(access), source=True))


def summarize(pair: Pair, block: str) -> Summary | None:
    """A summary of the innermost loop around `block`, from that block round to itself."""
    look, count = source_preview(pair, block), counter(pair.width)
    if look.calls or any(reach.access.volatile for reach in look.reaches):
        return None
    regions = {
        name for access in look.written for name in pair.regions.overlapping[pair.region_of(access)]
    }
    views = {view_of(name, source=True) for name in regions}
    changing = views | look.following.keys()
    current = {*pair.source.variables, *(view_of(name, source=True) for name in pair.regions)}
    values = {
        name: at_entry(name) + on_entry(step, current) * t.resize(count, name.width)
        for name, step in look.steps().items()
        if look.following[name] is name + step
    }

    def closed(term: Term) -> Term | None:
        """`term` as a function of the count, if it is one."""
        if not is_clean(term) or not t.symbols_of(term) & changing <= values.keys():
            return None
        return on_entry(t.substitute(term, values), current)

    stays = closed(look.exits[0]) if len(look.exits) == 1 else None
    last = None if stays is None else trip_count(stays, count)
    if last is not None:
        for name, following in look.following.items():
            if name not in values and (
                value := _closed_form(name, closed(following), closed(following - name), count)
            ):
                values[name] = value
        values |= _filled_views(pair, look, closed)
    return Summary(tuple(values.items()), frozenset(changing - values.keys()), last)


def _closed_form(name: Term, following: Term | None, step: Term | None, count: Term) -> Term | None:
    if following is not None:  # It keeps what the last iteration left.
        return t.ite(t.eq(count, 0), at_entry(name), t.substitute(following, {count: count - 1}))
    if step is None:
        return None
    first = t.substitute(step, {count: count.like(0)})
    slope = t.substitute(step, {count: count + 1}) - step
    if count in t.symbols_of(slope):
        return None
    wide = t.resize(count, name.width + 1)
    triangle = t.extract(wide * (wide - 1), 1, name.width)
    return at_entry(name) + first * t.resize(count, name.width) + slope * triangle


def _filled_views(
    pair: Pair, look: Preview, closed: Callable[[Term], Term | None]
) -> dict[Term, Term]:
    """The views after a loop whose stores are all fills or copies of consecutive elements."""
    count, views = counter(pair.width), dict[Term, Term]()
    stores = [reach for reach in look.reaches if reach.writes]
    if len(stores) != len(look.written):
        return {}

    def span(address: Term, size: int) -> tuple[Term, int] | None:
        """The lowest address that the iterations so far have reached, and the direction."""
        moving = closed(address)
        if moving is None:
            return None
        for term in t.walk(moving):  # An index that is defined does not wrap.
            if term.op in ("sext", "concat") and count in t.symbols_of(term):
                inner = term.args[-1]
                first = t.substitute(inner, {count: count.like(0)})
                step = t.substitute(inner, {count: count.like(1)}) - first
                if step.is_const:
                    wide = t.resize(first, term.width, term.op == "sext") + t.resize(
                        count, term.width
                    ) * t.signed(step.value, step.width)
                    moving = t.substitute(moving, {term: wide})
        step_size = t.distance(t.substitute(moving, {count: count + 1}), moving)
        if step_size == size:
            return t.substitute(moving, {count: count.like(0)}), 1
        return (moving + size, -1) if step_size == -size else None

    for store in stores:
        size, value = store.value.width // 8, store.value
        target = span(store.address, size)
        if target is None or not store.always:
            return {}
        pattern = closed(value)
        if pattern is not None and count not in t.symbols_of(pattern) and size in (1, 2, 4, 8):
            content, origin = t.filled(pattern), count * (size * min(target[1], 0))
        elif value.op == "load" and (found := span(value.args[1], size)) and found[1] == target[1]:
            content, origin = at_entry(value.args[0]), found[0]
        else:
            return {}
        for name in pair.regions.overlapping[pair.region_of(store.access)]:
            view = view_of(name, source=True)
            views[view] = t.copy(
                views.get(view, at_entry(view)), target[0], count * size, content, origin
            )
    return views
