"""Terms as linear integer arithmetic, in SMT-LIB text.

Sums, comparisons, extensions, fields and division by constants are translated exactly. Any other
subterm is a *leaf*: an unknown in its range. So "unsatisfiable" carries over, but a model may not.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache

from .. import terms as t
from ..terms import Term
from ..terms.core import trailing_zeros

_ARITHMETIC = {"add", "extract", "concat", "sext", "ite", "smin", "smax", "umin", "umax"}
_LOGIC = {"not", "and", "xor", "eq", "ult", "slt"}
# Leaves that are at most one of their arguments.
_BOUNDED = {"and", "udiv", "urem", "srem", "lshr"}


# A leaf's id, and the ends of a range that holds an integer congruent to it. With narrow ranges,
# most sums cannot wrap around, and their translation needs no cases.
Range = tuple[int, int, int]
Ranges = Mapping[int, Range]
Box = tuple[Range, ...]  # the ranges of one term's leaves


def is_leaf(term: Term) -> bool:
    if term.op in ("udiv", "sdiv"):
        return not (term.args[1].is_const and term.args[1].value and term.width > 1)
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
_RANGES: dict[int, tuple[int, int]] = {}  # of the definitions that are integers


def number(value: int) -> str:
    return str(value) if value >= 0 else f"(- {-value})"


def _constant(value: int) -> Sum:
    return Sum((), value, value, value)


def _total(parts: Iterable[tuple[Sum, int]], constant: int = 0) -> Sum:
    factors: dict[int, int] = {}
    least = most = constant
    seen = 0
    for part, scale in parts:
        constant += part.constant * scale
        seen += len(part.factors)
        least += min(part.least * scale, part.most * scale)
        most += max(part.least * scale, part.most * scale)
        for variable, factor in part.factors:
            factors[variable] = factors.get(variable, 0) + factor * scale
    kept = tuple([item for item in factors.items() if item[1]])
    if len(kept) < seen:  # Something cancelled, so the variables' own ranges may say more.
        ends = [[factor * end for end in _RANGES[variable]] for variable, factor in kept]
        least = max(least, constant + sum(map(min, ends)))
        most = min(most, constant + sum(map(max, ends)))
    return Sum(kept, constant, least, most)


def _mentions(parts: Iterable[Sum | int]) -> tuple[int, ...]:
    return tuple(v for p in parts for v in ([p] if isinstance(p, int) else dict(p.factors)))


def _variable(least: int, most: int, law: str = "", *uses: Sum | int) -> Sum:
    """A new integer. In `law`, which must leave it a value in every case, `@` stands for it."""
    index = len(_DEFINITIONS)
    text = f"(declare-const @ Int)(assert (<= {number(least)} @ {number(most)}))"
    text += f"(assert {law})" if law else ""
    _DEFINITIONS.append((text.replace("@", f"v{index}"), _mentions(uses)))
    _RANGES[index] = least, most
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
    if not any(factor % divisor for _, factor in value.factors):
        factors = tuple((variable, factor // divisor) for variable, factor in value.factors)
        return Sum(factors, value.constant // divisor, least, most)
    if divisor in (4, 8, 16, 32) and most > least + 1:
        # Halving step by step ties a number's low bits to each other.
        return _floor(_floor(value, 2), divisor // 2)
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
def _leaf_ids(term: Term) -> tuple[int, ...]:
    return tuple(sorted(leaf.id for leaf in leaves(term)))


def box_for(term: Term, ranges: Ranges) -> Box:
    return tuple([ranges[index] for index in _leaf_ids(term) if index in ranges])


def _inner(term: Term, box: Box) -> Box:
    """The part of a box that bears on a subterm, so that its translation is shared widely."""
    if not box:
        return box
    own = _leaf_ids(term)
    return tuple([entry for entry in box if entry[0] in own])


def value(term: Term, is_signed: bool, box: Box) -> Sum:
    """The integer that `term` stands for."""
    return _value(term, is_signed, _inner(term, box))


def congruent(term: Term, is_signed: bool, box: Box) -> Sum:
    """An integer equal to `term` modulo 2^width. `is_signed` only says which is likelier to fit."""
    return _congruent(term, is_signed, _inner(term, box))


def truth(condition: Term, box: Box) -> int | bool:
    """The index of the definition that says whether `condition` holds, unless the box says so."""
    return _truth(condition, _inner(condition, box))


@cache
def _leaf(term: Term, box: Box) -> Sum:
    if term.op not in _BOUNDED:
        least, most = box[0][1:] if box else (0, term.maximum)
        step = 1 << trailing_zeros(term.maximum, term.width)
        if least == most:
            return _constant(least)
        return _total([(_variable(-(-least // step), most // step), step)])
    if term.op == "srem":
        left, right = (value(arg, True, box) for arg in term.args)
        law = f"(and (ite (< {left} 0) (<= {left} @ 0) (<= 0 @ {left}))"
        law += f" (=> (> {right} 0) (< (- {right}) @ {right})))"
        return _variable(min(left.least, 0), max(left.most, 0), law, left, right)
    args = [value(arg, False, box) for arg in term.args]
    law = {
        "and": f"(and {' '.join(f'(<= @ {arg})' for arg in args)})",
        "lshr": f"(<= @ {args[0]})",
        "udiv": f"(or (= {args[1]} 0) (<= @ {args[0]}))",
        "urem": f"(and (<= @ {args[0]}) (or (= {args[1]} 0) (< @ {args[1]})))",
    }[term.op]
    return _variable(0, term.maximum, law, *args)


@cache
def _value(term: Term, is_signed: bool, box: Box) -> Sum:
    return _wrapped(_congruent(term, is_signed, box), term.width, is_signed)


@cache
def _congruent(term: Term, is_signed: bool, box: Box) -> Sum:
    op, args, width = term.op, term.args, term.width
    if op == "const":
        return _constant(t.signed(term.value, width) if is_signed else term.value)
    if is_leaf(term):
        whole = _leaf(term, box)
        return _wrapped(whole, width, True) if is_signed and width <= 32 else whole
    if width == 1:
        return _chosen(truth(term, box), _constant(1), _constant(0))
    if op == "add":
        factors = [t.signed(factor, width) for factor in term.value[0]]
        parts = zip([congruent(atom, is_signed, box) for atom in args], factors, strict=True)
        return _total(parts, t.signed(term.value[1], width))
    if op == "extract":
        return _field(term, is_signed, box)
    if op == "concat":
        pieces: list[tuple[Sum, int]] = []
        start = width
        for piece in args:
            start -= piece.width
            pieces.append((value(piece, is_signed and not pieces, box), 1 << start))
        return _total(pieces)
    if op == "sext":
        return value(args[0], True, box)
    if op == "ite":
        return _chosen(truth(args[0], box), *[value(arg, is_signed, box) for arg in args[1:]])
    if op == "udiv":
        return _floor(value(args[0], False, box), args[1].value)
    if op == "sdiv":
        divisor = t.signed(args[1].value, width)
        return _total(
            [(_truncated(value(args[0], True, box), abs(divisor)), 1 if divisor > 0 else -1)]
        )
    options = [value(arg, op[0] == "s", box) for arg in args]
    order, pick = ("<=", min) if op.endswith("min") else (">=", max)
    law = " ".join(f"({order} @ {option})" for option in options)
    law = f"(and {law} (or {' '.join(f'(= @ {option})' for option in options)}))"
    return _variable(pick(o.least for o in options), pick(o.most for o in options), law, *options)


def _chosen(condition: int | bool, then: Sum, otherwise: Sum) -> Sum:
    if isinstance(condition, bool):
        return then if condition else otherwise
    return _choice(f"v{condition}", then, otherwise, condition)


@cache
def _truncated(dividend: Sum, size: int) -> Sum:
    if dividend.least >= 0:
        return _floor(dividend, size)
    rest = f"(- {dividend} (* {size} @))"
    law = f"(ite (< {dividend} 0) (<= {number(1 - size)} {rest} 0) (<= 0 {rest} {size - 1}))"
    return _variable(dividend.least // size, dividend.most // size + 1, law, dividend)


def _field(term: Term, is_signed: bool, box: Box) -> Sum:
    whole, low = term.args[0], term.value
    if low + term.width == whole.width:
        return _floor(value(whole, is_signed, box), 1 << low)
    # Wrapping the whole changes only bits above the field.
    inner = congruent(whole, False, box)
    return _floor(inner, 1 << low) if low else inner


def _test(difference: Sum, is_equation: bool) -> bool | tuple[str, list[Sum | int]]:
    """Whether `difference` is zero, or else whether it is negative."""
    if difference.least > 0 or difference.most < 0:
        return difference.most < 0 and not is_equation
    if not difference.factors or not is_equation and not difference.least:
        return (
            not difference.constant
            if is_equation
            else not difference.factors and difference.constant < 0
        )
    return f"({'=' if is_equation else '<'} {difference} 0)", [difference]


def _formula(term: Term, box: Box) -> bool | tuple[str, list[Sum | int]]:
    op, args = term.op, term.args
    if op == "const":
        return bool(term.value)
    if is_leaf(term):
        return _test(_total([(_value(term, False, box), -1)]), False)
    if op in ("not", "and", "xor"):
        parts = [truth(arg, box) for arg in args]
        fixed = [part for part in parts if isinstance(part, bool)]
        if len(fixed) == len(parts) or op == "and" and not all(fixed):
            return {"not": not fixed[0], "and": all(fixed), "xor": sum(fixed) % 2 == 1}[op]
        texts = [str(part).lower() if isinstance(part, bool) else f"v{part}" for part in parts]
        return f"({op} {' '.join(texts)})", [part for part in parts if not isinstance(part, bool)]
    if op in ("ult", "slt"):
        left, right = (value(arg, op == "slt", box) for arg in args)
        return _test(_total([(left, 1), (right, -1)]), False)
    if op == "eq":
        return _test(value(args[0] - args[1], True, box), True)
    assert op == "extract", op
    if term.value == args[0].width - 1:
        return _test(value(args[0], True, box), False)
    return _test(_total([(_wrapped(_field(term, False, box), 1, False), -1)]), False)


@cache
def _truth(condition: Term, box: Box) -> int | bool:
    found = _formula(condition, box)
    if isinstance(found, bool):
        return found
    index = len(_DEFINITIONS)
    _DEFINITIONS.append((f"(define-fun v{index} () Bool {found[0]})", _mentions(found[1])))
    return index


def translate(condition: Term, ranges: Ranges) -> int | bool:
    return _truth(condition, box_for(condition, ranges))


def leaf_sum(leaf: Term, ranges: Ranges) -> Sum:
    """An integer that is congruent to a leaf."""
    return _leaf(leaf, box_for(leaf, ranges))


def script(roots: Iterable[int], also: Iterable[Sum | int] = ()) -> str:
    """Commands that assert translated conditions, and declare what `also` mentions."""
    asserted = sorted(roots)
    pending = [*asserted, *_mentions(also)]
    needed = set(pending)
    while pending:
        for index in _DEFINITIONS[pending.pop()][1]:
            if index not in needed:
                needed.add(index)
                pending.append(index)
    definitions = "\n".join([_DEFINITIONS[index][0] for index in sorted(needed)])
    return definitions + "".join([f"\n(assert v{index})" for index in asserted])
