"""Readings of a source's floating-point arithmetic that its build allows besides the plain one.

Each takes a simplified graph, in which a block's arithmetic stands in whole expressions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from .. import terms as t
from ..terms import Term, floats
from . import model as g
from .rewrite import map_terms

_EXTENDED = 80
_ROUNDED = ("fadd", "fmul", "fdiv", "fsqrt")


def _is_rounded(term: Term) -> bool:
    return term.op == "float" and term.value in _ROUNDED and term.width < _EXTENDED


def _negated(term: Term) -> Term | None:
    """The arithmetic result that `term` is the negation of, if there is one."""
    inner = floats.fneg(term) if term.op in ("xor", "add", "concat") else term
    return inner if inner is not term and _is_rounded(inner) else None


@cache
def _unrounded(term: Term) -> Term:
    if (inner := _negated(term)) is not None:
        return floats.fneg(_unrounded(inner))
    if _is_rounded(term):
        return floats.build(term.value, _EXTENDED, [_unrounded(arg) for arg in term.args])
    if term.op == "float" and term.value == "fconvert" and term.args[0].width < term.width:
        return _unrounded(term.args[0])
    if term.op == "float" and term.value == "from_signed":
        return floats.from_signed(_in_extended(term.args[0]), _EXTENDED)
    return floats.fconvert(_in_extended(term), _EXTENDED)


@cache
def _in_extended(term: Term) -> Term:
    """Excess precision: round only where a value leaves the arithmetic."""
    if _is_rounded(term):
        return floats.fconvert(_unrounded(term), term.width)
    if term.op == "float" and term.value in ("fle", "to_signed", "fconvert"):
        if term.args[0].width < _EXTENDED:
            return floats.build(term.value, term.width, [_unrounded(arg) for arg in term.args])
    return t.rebuild(term, [_in_extended(arg) for arg in term.args])


@cache
def _fused(term: Term) -> Term:
    """Contraction: a product that is added to something is not rounded first."""
    term = t.rebuild(term, [_fused(arg) for arg in term.args])
    if term.op == "float" and term.value == "fadd":
        for part, other in (term.args, term.args[::-1]):
            product = _negated(part) or part
            if product.op == "float" and product.value == "fmul":
                left, right = product.args
                return floats.fma(left if product is part else floats.fneg(left), right, other)
    return term


READINGS: dict[str, Callable[[Term], Term]] = {"extended": _in_extended, "fused": _fused}


def read_as(graph: g.Graph, reading: str) -> g.Graph:
    change = READINGS[reading]
    blocks = {
        label: g.Block(
            tuple(map_terms(statement, change) for statement in block.statements),
            map_terms(block.exit, change),
        )
        for label, block in graph.blocks.items()
    }
    return replace(graph, blocks=blocks)
