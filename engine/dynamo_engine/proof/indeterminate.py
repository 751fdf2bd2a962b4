"""Bits of source values that come from uninitialized storage, and so match anything."""

from __future__ import annotations

from .. import terms as t
from ..terms import Term

INDETERMINATE = "indeterminate"


def is_indeterminate(term: Term) -> bool:
    """Whether any part of a term comes from uninitialized storage."""
    return any(name.value.startswith(INDETERMINATE) for name in t.symbols_of(term))


def indeterminate_bits(term: Term) -> Term:
    """A mask of bits of a source value that come straight from uninitialized storage."""
    op, args = term.op, term.args
    if not is_indeterminate(term):
        return term.like(0)
    if (
        op == "symbol"
        or op == "load"
        and args[0].op == "symbol"
        and args[0].value.startswith(INDETERMINATE)
    ):
        return term.like(-1)
    if op == "concat":
        return t.concat(*map(indeterminate_bits, args))
    if op == "extract":
        return t.extract(indeterminate_bits(args[0]), term.value, term.width)
    if op == "ite":
        return t.ite(args[0], indeterminate_bits(args[1]), indeterminate_bits(args[2]))
    if op in ("and", "or") and len(args) == 2 and args[1].is_const:
        return indeterminate_bits(args[0]) & (args[1] if op == "and" else ~args[1])
    if op == "add" and len(args) == 1:
        (factor,), constant = term.value
        if not factor & (factor - 1) and not constant & (args[0].maximum * factor):
            return t.scale(indeterminate_bits(args[0]), factor)  # A shift, beside constant bits.
    return term.like(0)


def refines(machine: Term, source: Term) -> Term:
    """The machine's value is one that the source's may be."""
    free = indeterminate_bits(source)
    if free.op == "ite" and source.op == "ite" and free.args[0] is source.args[0]:
        return t.ite(
            source.args[0], refines(machine, source.args[1]), refines(machine, source.args[2])
        )
    return t.eq(machine & ~free, source & ~free)
