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
from .flow import Flow
from .rewrite import assigned, map_graph, map_terms

_EXTENDED = 80
_WIDE = "~extended"  # ends the name of a variable that keeps its excess precision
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
    if term.op == "float" and term.value == "fconvert" and str(term.args[0].value).endswith(_WIDE):
        return term.args[0]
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


def _with_wide_variables(graph: g.Graph) -> g.Graph:
    """Keep the results that a loop carries from one iteration to the next in the x87's format."""
    flow, wide = Flow(graph), dict[Term, Term]()
    for header, body in flow.loops.items():
        for step in (step for label in body for step in graph.blocks[label].statements):
            pairs = (
                zip(step.targets, step.values, strict=True) if isinstance(step, g.Assign) else ()
            )
            names = [
                name for name, value in pairs if _is_rounded(value) and name in flow.live[header]
            ]
            wide |= {name: t.symbol(name.value + _WIDE, _EXTENDED) for name in names}
    for block in graph.blocks.values():
        for item in (*block.statements, block.exit):
            for name in () if isinstance(item, g.Assign) else assigned(item):
                wide.pop(name, None)
    narrow = {name: floats.fconvert(twin, name.width) for name, twin in wide.items()}

    def widened(step: g.Statement) -> g.Statement:
        step = map_terms(step, lambda term: t.substitute(term, narrow))
        if not isinstance(step, g.Assign):
            return step
        pairs = zip(step.targets, step.values, strict=True)
        values = tuple(_unrounded(value) if name in wide else value for name, value in pairs)
        return g.Assign(tuple(wide.get(name, name) for name in step.targets), values, step.where)

    blocks = {
        label: g.Block(
            tuple(map(widened, block.statements)),
            map_terms(block.exit, lambda term: t.substitute(term, narrow)),
        )
        for label, block in graph.blocks.items()
    }
    titles = {twin: graph.titles[name] for name, twin in wide.items() if name in graph.titles}
    return replace(graph, blocks=blocks, titles={**graph.titles, **titles})


READINGS: dict[str, Callable[[Term], Term]] = {
    "accumulated": _in_extended,
    "extended": _in_extended,
    "fused": _fused,
}


def read_as(graph: g.Graph, reading: str) -> g.Graph:
    graph = _with_wide_variables(graph) if reading == "accumulated" else graph
    return map_graph(graph, READINGS[reading])
