"""The string procedures as loops, for calls that the machine code does not make.

Each reads no byte that the library's procedure may not, so it is defined whenever that one is.
"""

from __future__ import annotations

from collections.abc import Callable

from .. import terms as t
from ..graph.model import Branch, Store
from ..terms import Term
from .builder import Builder


def _scan(builder: Builder, is_last: Callable[[Term], Term], limit: Term | None = None) -> Term:
    """The first index below `limit` for which `is_last` holds, or else the limit."""
    draft, width = builder.draft, builder.pointer_width
    counter = builder.assign(draft.variable("index", width), t.const(0, width))
    head, body, step, done = (builder.sequel() for _ in range(4))
    draft.must_progress.add(head.label)  # It ends, or runs off its object.
    builder.jump(head)
    builder.enter(head)
    index = builder.assign(draft.variable("t", width), counter)
    cases = () if limit is None else ((t.eq(index, limit), done.label),)
    builder.close(Branch(cases, body.label, builder.where))
    builder.enter(body)
    builder.close(Branch(((is_last(index), done.label),), step.label, builder.where))
    builder.enter(step)
    builder.assign(counter, index + 1)
    builder.jump(head)
    builder.enter(done)
    builder.require(t.ult(index, t.mask(width - 1) - 1), "a string is larger than any object")
    return index


def length(builder: Builder, text: Term, limit: Term | None = None) -> Term:
    return _scan(builder, lambda index: t.eq(builder.load(text + index, 8), 0), limit)


def copy(builder: Builder, to: Term, text: Term) -> Term:
    """Copy a string, and return its length."""

    def is_last(index: Term) -> Term:
        byte = builder.load(text + index, 8)
        builder.emit(Store(to + index, byte, where=builder.where))
        return t.eq(byte, 0)

    return _scan(builder, is_last)


def first_difference(
    builder: Builder, left: Term, right: Term, limit: Term | None, is_text: bool
) -> list[Term]:
    """The two bytes that decide a comparison. They are equal if there are none."""
    latest = [builder.assign(builder.draft.variable("byte", 8), t.const(0, 8)) for _ in range(2)]

    def is_last(index: Term) -> Term:
        first, second = (builder.load(side + index, 8) for side in (left, right))
        builder.assign(latest[0], first)
        builder.assign(latest[1], second)
        return t.ne(first, second) | (t.eq(first, 0) if is_text else t.FALSE)

    _scan(builder, is_last, limit)
    return [builder.assign(builder.draft.variable("t", 8), byte) for byte in latest]
