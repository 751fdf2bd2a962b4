"""Terms as Python expressions over unsigned integers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from operator import index
from typing import Any

from ..terms import Term, mask, signed
from ..terms.arithmetic import quotient
from ..terms.bits import bit_count

# Python's parser refuses deep nesting, so deeper subterms go through a variable.
_DEEPEST = 12

HELPERS: dict[str, Any] = {
    "quotient": lambda op, left, right, width: quotient(op, index(left), index(right), width),
    "bit_count": lambda op, value, width: bit_count(op, index(value), width),
}


def variable(term: Term) -> str:
    return f"v{term.id}"


def _sign(term: Term) -> int:
    return 1 << (term.width - 1)


def _sum(term: Term, args: list[str]) -> str:
    text = ""
    for arg, coefficient in zip(args, term.value[0], strict=True):
        factor = signed(coefficient & mask(term.width), term.width)
        text += ("-" if factor < 0 else "+") + (arg if abs(factor) == 1 else f"{arg}*{abs(factor)}")
    constant = signed(term.value[1] & mask(term.width), term.width)
    return f"{text.removeprefix('+')}{f'{constant:+}' if constant else ''}&{mask(term.width)}"


def _concat(term: Term, args: list[str]) -> str:
    pieces, low = [], term.width
    for piece, arg in zip(term.args, args, strict=True):
        low -= piece.width
        if arg != "0":
            pieces.append(f"{arg}<<{low}" if low else arg)
    return "|".join(pieces) or "0"


def _extract(term: Term, args: list[str]) -> str:
    shifted = f"{args[0]}>>{term.value}" if term.value else args[0]
    at_top = term.value + term.width == term.args[0].width
    return shifted if at_top else f"{shifted}&{mask(term.width)}"


def _as_signed(term: Term, arg: str) -> str:
    return f"(({arg}^{_sign(term)})-{_sign(term)})"


def _count(term: Term, arg: str) -> str:
    return arg if term.args[1].maximum <= 1024 else f"min({arg},{term.width})"


def _signed_extreme(term: Term, args: list[str]) -> str:
    return f"{term.op[1:]}({','.join(f'{arg}^{_sign(term)}' for arg in args)})^{_sign(term)}"


def _division(term: Term, args: list[str]) -> str:
    if term.op[0] == "u" and term.args[1].is_const and term.args[1].value:
        return ("//" if term.op == "udiv" else "%").join(args)
    return f"quotient({term.op!r},{args[0]},{args[1]},{term.width})&{mask(term.width)}"


_SPELLINGS: dict[str, Callable[[Term, list[str]], str]] = {
    "add": _sum,
    "mul": lambda t, a: f"{'*'.join(a)}&{mask(t.width)}",
    "and": lambda t, a: "&".join(a),
    "or": lambda t, a: "|".join(a),
    "xor": lambda t, a: "^".join(a),
    "not": lambda t, a: f"{a[0]}^{mask(t.width)}",
    "extract": _extract,
    "concat": _concat,
    "sext": lambda t, a: f"{_as_signed(t.args[0], a[0])}&{mask(t.width)}",
    "shl": lambda t, a: f"{a[0]}<<{_count(t, a[1])}&{mask(t.width)}",
    "lshr": lambda t, a: f"{a[0]}>>{_count(t, a[1])}",
    "ashr": lambda t, a: f"{_as_signed(t, a[0])}>>{_count(t, a[1])}&{mask(t.width)}",
    "eq": lambda t, a: f"{a[0]}=={a[1]}",
    "ult": lambda t, a: f"{a[0]}<{a[1]}",
    "slt": lambda t, a: f"{a[0]}^{_sign(t.args[0])}<{a[1]}^{_sign(t.args[0])}",
    "ite": lambda t, a: f"{a[1]} if {a[0]} else {a[2]}",
    **dict.fromkeys(("umin", "umax"), lambda t, a: f"{t.op[1:]}({','.join(a)})"),
    **dict.fromkeys(("smin", "smax"), _signed_extreme),
    **dict.fromkeys(("udiv", "sdiv", "urem", "srem"), _division),
    **dict.fromkeys(
        ("popcount", "clz", "ctz"), lambda t, a: f"bit_count({t.op!r},{a[0]},{t.width})"
    ),
}


def spell(
    roots: Sequence[Term],
    lines: list[str],
    name: Callable[[object], str],
    read: set[Term],
    watched_width: int,
) -> list[str]:
    """An expression for each root, valid after the assignments that this adds to `lines`.

    `name` makes an object available to the code. The symbols that occur are added to `read`.
    """
    uses: Counter[Term] = Counter()
    pending = list(roots)
    while pending:
        term = pending.pop()
        uses[term] += 1
        if uses[term] == 1:
            pending += term.args
    texts: dict[Term, str] = {}
    depths: dict[Term, int] = {}
    for term in sorted(uses, key=hash):
        depth = 0
        if term.op == "const":
            text = hex(term.value) if term.value > 9 else str(term.value)
        elif term.op == "symbol":
            text = variable(term)
            read.add(term)
        else:
            args = [texts[arg] for arg in term.args]
            is_watched = term.op == "eq" and term.args[0].width == watched_width
            if term.op in _SPELLINGS and not is_watched:
                text = f"({_SPELLINGS[term.op](term, args)})"
            else:
                text = f"compute({name(term)},{','.join(args)})"
            depth = 1 + max(depths[arg] for arg in term.args)
            if uses[term] > 1 or depth > _DEEPEST:
                lines.append(f"t{len(texts)}={text}")
                text, depth = f"t{len(texts)}", 0
        texts[term], depths[term] = text, depth
    return [texts[root] for root in roots]
