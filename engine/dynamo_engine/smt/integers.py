"""Terms as linear integer arithmetic, in SMT-LIB text.

Sums, comparisons, extensions, fields and division by constants are translated exactly. Any other
subterm is a *leaf*: an unknown in its range. So "unsatisfiable" carries over, but a model may not.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from .. import terms as t
from ..terms import Term
from ..terms.core import trailing_zeros

_ARITHMETIC = {"add", "extract", "concat", "sext", "ite", "smin", "smax", "umin", "umax"}
_LOGIC = {"not", "and", "xor", "eq", "ult", "slt"}
# Leaves that are at most one of their arguments.
_BOUNDED = {"and", "udiv", "urem", "srem", "lshr"}


def is_leaf(term: Term) -> bool:
    if term.op in ("udiv", "sdiv"):
        return not (term.args[1].is_const and term.args[1].value)
    return not (term.op in _ARITHMETIC or term.is_const or term.width == 1 and term.op in _LOGIC)


@cache
def leaves(term: Term) -> frozenset[Term]:
    """The leaves that the translation of `term` mentions."""
    if is_leaf(term) and term.op not in _BOUNDED:
        return frozenset((term,))
    return frozenset([term] * is_leaf(term)).union(*map(leaves, term.args))


@dataclass(frozen=True, slots=True)
class Sum:
    """A linear expression, and bounds of its value."""

    factors: tuple[tuple[int, int], ...]  # (index of a definition, coefficient)
    constant: int
    least: int
    most: int

    def __str__(self) -> str:
        parts = [f"v{v}" if c == 1 else f"(* {number(c)} v{v})" for v, c in self.factors]
        parts += [number(self.constant)] * bool(self.constant or not parts)
        return parts[0] if len(parts) == 1 else f"(+ {' '.join(parts)})"


# Each definition is its text, and the earlier definitions that it mentions.
_DEFINITIONS: list[tuple[str, tuple[int, ...]]] = []


def number(value: int) -> str:
    return str(value) if value >= 0 else f"(- {-value})"


def _constant(value: int) -> Sum:
    return Sum((), value, value, value)


def _total(parts: Iterable[tuple[Sum, int]], constant: int = 0) -> Sum:
    factors: dict[int, int] = {}
    least = most = constant
    for part, scale in parts:
        constant += part.constant * scale
        least += min(part.least * scale, part.most * scale)
        most += max(part.least * scale, part.most * scale)
        for variable, factor in part.factors:
            factors[variable] = factors.get(variable, 0) + factor * scale
    return Sum(tuple(item for item in factors.items() if item[1]), constant, least, most)


def _mentions(parts: Iterable[Sum | int]) -> tuple[int, ...]:
    return tuple(v for p in parts for v in ([p] if isinstance(p, int) else dict(p.factors)))


def _variable(least: int, most: int, law: str = "", *uses: Sum | int) -> Sum:
    """A new integer. In `law`, which must leave it a value in every case, `@` stands for it."""
    index = len(_DEFINITIONS)
    text = f"(declare-const @ Int)(assert (<= {number(least)} @ {number(most)}))"
    text += f"(assert {law})" if law else ""
    _DEFINITIONS.append((text.replace("@", f"v{index}"), _mentions(uses)))
    return Sum(((index, 1),), 0, least, most)


def _choice(condition: str, then: Sum, otherwise: Sum, *uses: Sum | int) -> Sum:
    least, most = min(then.least, otherwise.least), max(then.most, otherwise.most)
    law = f"(= @ (ite {condition} {then} {otherwise}))"
    return _variable(least, most, law, then, otherwise, *uses)


@cache
def _floor(value: Sum, divisor: int) -> Sum:
    least, most = value.least // divisor, value.most // divisor
    if least == most:
        return _constant(least)
    if most == least + 1:
        below = f"(< {value} {number(most * divisor)})"
        return _choice(below, _constant(least), _constant(most), value)
    return _variable(least, most, f"(<= 0 (- {value} (* {divisor} @)) {divisor - 1})", value)


def _wrapped(value: Sum, width: int, is_signed: bool) -> Sum:
    start = -(1 << (width - 1)) if is_signed else 0
    if start <= value.least and value.most < start + (1 << width):
        return value
    turns = _floor(_total([(value, 1)], -start), 1 << width)
    exact = _total([(value, 1), (turns, -(1 << width))])
    least, most = max(start, exact.least), min(start + t.mask(width), exact.most)
    return Sum(exact.factors, exact.constant, least, most)


@cache
def leaf_value(term: Term) -> Sum:
    step = 1 << trailing_zeros(term.maximum, term.width)
    if term.op not in _BOUNDED:
        return _total([(_variable(0, term.maximum // step), step)])
    if term.op == "srem":
        left, right = (value(arg, True) for arg in term.args)
        law = f"(and (ite (< {left} 0) (<= {left} @ 0) (<= 0 @ {left}))"
        law += f" (=> (> {right} 0) (< (- {right}) @ {right})))"
        half = 1 << (term.width - 1)
        return _wrapped(_variable(-half, half - 1, law, left, right), term.width, False)
    args = [value(arg, False) for arg in term.args]
    law = {
        "and": f"(and {' '.join(f'(<= @ {arg})' for arg in args)})",
        "lshr": f"(<= @ {args[0]})",
        "udiv": f"(or (= {args[1]} 0) (<= @ {args[0]}))",
        "urem": f"(and (<= @ {args[0]}) (or (= {args[1]} 0) (< @ {args[1]})))",
    }[term.op]
    return _variable(0, term.maximum, law, *args)


@cache
def value(term: Term, is_signed: bool) -> Sum:
    """The integer that `term` stands for."""
    return _wrapped(_congruent(term, is_signed), term.width, is_signed)


@cache
def _congruent(term: Term, is_signed: bool) -> Sum:
    """An integer equal to `term` modulo 2^width. `is_signed` only says which is likelier to fit."""
    op, args, width = term.op, term.args, term.width
    if op == "const":
        return _constant(t.signed(term.value, width) if is_signed else term.value)
    if is_leaf(term):
        return _wrapped(leaf_value(term), width, is_signed)
    if width == 1:
        index = truth(term)
        return _choice(f"v{index}", _constant(1), _constant(0), index)
    if op == "add":
        parts = zip(args, term.value[0], strict=True)
        scaled = [(_congruent(atom, is_signed), t.signed(factor, width)) for atom, factor in parts]
        return _total(scaled, t.signed(term.value[1], width))
    if op == "extract":
        return _field(term, is_signed)
    if op == "concat":
        pieces, start = [], width
        for piece in args:
            start -= piece.width
            pieces.append((value(piece, is_signed and not pieces), 1 << start))
        return _total(pieces)
    if op == "sext":
        return value(args[0], True)
    if op == "ite":
        index = truth(args[0])
        return _choice(f"v{index}", value(args[1], is_signed), value(args[2], is_signed), index)
    if op == "udiv":
        return _floor(value(args[0], False), args[1].value)
    if op == "sdiv":
        dividend, divisor = value(args[0], True), t.signed(args[1].value, width)
        size = abs(divisor)
        rest = f"(- {dividend} (* {size} @))"
        law = f"(ite (< {dividend} 0) (<= {number(1 - size)} {rest} 0) (<= 0 {rest} {size - 1}))"
        whole = _variable(dividend.least // size, dividend.most // size + 1, law, dividend)
        return _total([(whole, 1 if divisor > 0 else -1)])
    options = [value(arg, op[0] == "s") for arg in args]
    order, pick = ("<=", min) if op.endswith("min") else (">=", max)
    law = " ".join(f"({order} @ {option})" for option in options)
    law = f"(and {law} (or {' '.join(f'(= @ {option})' for option in options)}))"
    return _variable(pick(o.least for o in options), pick(o.most for o in options), law, *options)


def _field(term: Term, is_signed: bool) -> Sum:
    whole, low = term.args[0], term.value
    if low + term.width == whole.width:
        return _floor(value(whole, is_signed), 1 << low)
    # Wrapping the whole changes only bits above the field.
    inner = _congruent(whole, False)
    return _floor(inner, 1 << low) if low else inner


def _formula(term: Term) -> tuple[str, list[Sum | int]]:
    op, args = term.op, term.args
    if op == "const":
        return ("true" if term.value else "false"), []
    if is_leaf(term):
        return f"(= {leaf_value(term)} 1)", [leaf_value(term)]
    if op in ("not", "and", "xor"):
        indices = [truth(arg) for arg in args]
        return f"({op} {' '.join(f'v{index}' for index in indices)})", list(indices)
    if op in ("ult", "slt"):
        left, right = (value(arg, op == "slt") for arg in args)
        return f"(< {left} {right})", [left, right]
    if op == "eq":
        difference = value(args[0] - args[1], True)
        return f"(= {difference} 0)", [difference]
    assert op == "extract", op
    if term.value == args[0].width - 1:
        return f"(< {value(args[0], True)} 0)", [value(args[0], True)]
    bit = _wrapped(_field(term, False), 1, False)
    return f"(= {bit} 1)", [bit]


@cache
def truth(condition: Term) -> int:
    """The index of the definition that says whether `condition` holds."""
    formula, uses = _formula(condition)
    index = len(_DEFINITIONS)
    _DEFINITIONS.append((f"(define-fun v{index} () Bool {formula})", _mentions(uses)))
    return index


def script(conditions: Iterable[Term], also: Iterable[Term] = ()) -> str:
    """Commands that assert the conditions, and declare the leaves in `also`."""
    roots = [truth(condition) for condition in conditions]
    pending = [*roots, *_mentions(map(leaf_value, also))]
    needed = set(pending)
    while pending:
        for index in _DEFINITIONS[pending.pop()][1]:
            if index not in needed:
                needed.add(index)
                pending.append(index)
    definitions = "\n".join([_DEFINITIONS[index][0] for index in sorted(needed)])
    return definitions + "".join([f"\n(assert v{index})" for index in roots])
