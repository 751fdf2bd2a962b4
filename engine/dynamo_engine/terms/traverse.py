"""Walking terms, and building them again from new parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from . import arithmetic, bits, bitwise, choice, compare, floats, memory
from .core import Term, by_id, node

_BUILDERS: dict[str, Callable[..., Term]] = {
    **bitwise.OPERATORS,
    "not": bitwise.not_,
    "mul": lambda *args: reduce(arithmetic.mul, args),
    "udiv": arithmetic.udiv,
    "sdiv": arithmetic.sdiv,
    "urem": arithmetic.urem,
    "srem": arithmetic.srem,
    "shl": bits.shl,
    "lshr": bits.lshr,
    "ashr": bits.ashr,
    "concat": bits.concat,
    "popcount": bits.count_ones,
    "clz": bits.count_leading_zeros,
    "ctz": bits.count_trailing_zeros,
    "eq": compare.eq,
    "ult": compare.ult,
    "slt": compare.slt,
    "ite": choice.ite,
    "smin": choice.smin,
    "smax": choice.smax,
    "umin": choice.umin,
    "umax": choice.umax,
    "store": memory.store,
    "copy": memory.copy,
    "moved": memory.moved,
    "filled": memory.filled,
}


def build(op: str, width: int, args: Sequence[Term], value: object) -> Term:
    """Build a term that has arguments from the fields of `Term`, simplifying it."""
    detail: object = value
    if op == "add":
        assert isinstance(detail, tuple | list)
        return arithmetic.combine(list(zip(args, detail[0], strict=True)), detail[1], width)
    if op == "extract":
        assert isinstance(detail, int)
        return bits.extract(args[0], detail, width)
    if op == "sext":
        return bits.sext(args[0], width)
    if op == "load":
        return memory.load(args[0], args[1], width // 8)
    if op == "float":
        assert isinstance(detail, str)
        return floats.build(detail, width, tuple(args))
    if op == "apply":
        return node(op, width, tuple(args), detail)
    return _BUILDERS[op](*args)


def rebuild(term: Term, args: Sequence[Term]) -> Term:
    """Return `term` with other arguments."""
    return term if tuple(args) == term.args else build(term.op, term.width, args, term.value)


def substitute(
    term: Term, values: Mapping[Term, Term], memo: dict[Term, Term] | None = None
) -> Term:
    """Replace symbols, or any other subterms, all at once. `memo` may be shared between calls."""
    if not term.args:
        return values.get(term, term)
    done = {} if memo is None else memo

    def visit(current: Term) -> Term:
        result = values.get(current)
        if result is not None:
            return result
        if not current.args:
            return current
        result = done.get(current)
        if result is None:
            result = done[current] = rebuild(current, [visit(arg) for arg in current.args])
        return result

    return visit(term)


def walk(*terms: Term) -> list[Term]:
    """Every subterm once, each after its arguments."""
    seen, pending = set(terms), list(terms)
    while pending:
        for arg in pending.pop().args:
            if arg not in seen:
                seen.add(arg)
                pending.append(arg)
    return sorted(seen, key=by_id)


def symbols_of(term: Term) -> frozenset[Term]:
    found = term.symbols
    if found is None:
        found = frozenset((term,) if term.op == "symbol" else ())
        for arg in term.args:
            part = symbols_of(arg)
            if not part <= found:
                found = part if found <= part else found | part
        term.symbols = found
    return found
