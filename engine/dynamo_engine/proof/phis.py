"""Give names to the source's values that reach a loop by two ways, and spell registers by them.

A name is defined to be the choice that it replaces, so nothing is lost. Most questions inside the
loop need no more than the name.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from .. import terms as t
from ..graph.signature import addressed_name
from ..smt.facts import JOINED
from ..smt.samples import is_pointer, note_kind
from ..terms import Term
from .indeterminate import is_indeterminate
from .point import Point, join, substituted

LONGEST_PLAIN = 12  # subterms of a choice that is as easy to reason about as a name
MOST_NAMES = 12

Phi = tuple[Term, Term, Term]  # a name, and its value on each way


def join_with_names(first: Point, second: Point) -> Point:
    point = join(first, second)
    serial, facts = point.serial + 1, point.facts
    source, machine = dict(point.source.values), dict(point.machine.values)
    phis: list[Phi] = []
    chosen: dict[Term, Term] = {}
    for name, value in sorted(source.items(), key=lambda item: item[0].value):
        ways = first.source.values[name], second.source.values[name]
        if ways[0] is ways[1] or name.width not in (32, 64) or is_indeterminate(value):
            continue
        if (spelt := next(_spellings(*ways, phis), None)) is not None:
            source[name] = spelt
        elif len(t.walk(value)) > LONGEST_PLAIN and len(phis) < MOST_NAMES:
            symbol = source[name] = t.symbol(f"{JOINED}{name.value}#{serial}", name.width)
            note_kind(symbol, is_pointer(name))
            phis.append((symbol, *ways))
            chosen[symbol] = value
    if not phis:
        return point
    for name in machine:
        ways = first.machine.values[name], second.machine.values[name]
        if ways[0] is not ways[1]:
            machine[name] = next(_spellings(*ways, phis), machine[name])
    for symbol, value in chosen.items():
        facts.define(symbol, value)
    states = replace(point.machine, values=machine), replace(point.source, values=source)
    return replace(point, machine=states[0], source=states[1], serial=serial)


def _spellings(one: Term, other: Term, phis: list[Phi]) -> Iterator[Term]:
    """Terms over the names that are `one` on the first way, and `other` on the second."""
    if one.width == 64 and max(one.maximum, other.maximum) < 1 << 32:
        narrow = _spellings(t.extract(one, 0, 32), t.extract(other, 0, 32), phis)
        yield from (t.zext(term, 64) for term in narrow)
    forms = [
        (
            t.resize(name, one.width, sign),
            t.resize(a, one.width, sign),
            t.resize(b, one.width, sign),
        )
        for name, a, b in phis
        for sign in (True, False)[: 1 + (name.width < one.width)]
    ]
    for group in (*combinations(forms, 1), *combinations(forms, 2)):
        rests, total = [one, other], one.like(0)
        for name, *ways in group:
            factor = _factor(rests[0] - rests[1], ways[0] - ways[1])
            rests = [rest - way * factor for rest, way in zip(rests, ways, strict=True)]
            total += name * factor
        if rests[0] is rests[1]:
            yield total + rests[0]


def _factor(whole: Term, part: Term) -> int:
    """How many times the newest atom of `part` is in `whole`."""
    (atoms, constant), (others, rest) = t.linear(part), t.linear(whole)
    atom, factor = atoms[-1] if atoms else (None, constant)
    found = dict(others).get(atom, 0) if atom else rest
    return t.signed(found, whole.width) // t.signed(factor, part.width) if factor else 0


def with_named_pointers(point: Point) -> Point:
    """Name each choice between pointers that both sides hold, as after `p = c ? q : r`."""
    atoms = [
        {atom for value in state.values.values() for atom, _ in t.linear(value)[0]}
        for state in (point.machine, point.source)
    ]
    choices = sorted(filter(_chooses_pointers, atoms[0] & atoms[1]), key=hash)
    if not choices:
        return point
    serial, memo = point.serial + 1, dict[Term, Term]()
    names = {x: t.symbol(f"{JOINED}pointer.{n}#{serial}", x.width) for n, x in enumerate(choices)}
    restated = {fact: t.substitute(fact, names, memo) for fact in point.facts.all}
    facts = point.facts.without([old for old, new in restated.items() if old is not new])
    for choice, name in names.items():
        note_kind(name, True)
        facts.define(name, choice)
        facts.known.pop(name, None)
        facts.known[choice] = name
    for old, new in restated.items():
        facts.assume(new, point.facts.all[old])
    return replace(substituted(point, names), facts=facts, serial=serial)


def _chooses_pointers(term: Term) -> bool:
    return term.op == "ite" and all(map(_is_unplaced_pointer, term.args[1:]))


def _is_unplaced_pointer(term: Term) -> bool:
    """The address of a global or a fixed local tells an access's region, so it stays in sight."""
    pointers = [atom for atom, _ in t.linear(term)[0] if is_pointer(atom)]
    is_in_frame = t.split_offset(term)[0] in pointers and pointers[0].zeros
    return bool(pointers) and not is_in_frame and not any(map(addressed_name, pointers))
