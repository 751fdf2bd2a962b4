"""Give a name to a counter that reaches a loop by several ways, as at a vector loop's remainder.

Joined as it is, the counter is a nest of choices, and so is every address in the loop. A fresh
symbol that is defined to be that nest says the same, and most questions need no more than its name.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import product as cartesian

from .. import terms as t
from ..graph.symbolic import State
from ..smt.facts import JOINED, QUICK
from ..smt.rewriting import simplify
from ..smt.samples import is_pointer
from ..terms import Term
from . import product
from .indeterminate import is_indeterminate
from .point import Point, join, serial_of

SCALES = (1, -1, 2, 4, 8)
MOST_ZEROS = 8  # low bits of a counter that are kept as known
PATIENT = 4 * QUICK


def _whole_steps(step: int, counter: Term, limit: Term) -> Term:
    return t.eq((limit - counter) & (step - 1), 0)


def _near(gap: int, counter: Term, limit: Term) -> Term:
    return t.ult(limit - counter, gap)


# Of each family, the first that holds is kept.
RELATIONS: tuple[tuple[Callable[[Term, Term], Term], ...], ...] = (
    (t.ult, t.ule),
    (t.slt, t.sle),
    tuple(partial(_whole_steps, step) for step in (8, 4, 2)),
    tuple(partial(_near, 1 << power) for power in range(1, 9)),
)

Case = tuple[Point, Term]  # one of the joined points, and the counter's value there


def join_at_loop(first: Point, second: Point, counters: Collection[Term]) -> Point:
    """Like `join`, with a name for each of the source's `counters` that an earlier loop set."""
    names = [
        name
        for name in sorted(counters, key=lambda name: name.value)
        if name.width in (32, 64)
        and len(values := {at.source.values.get(name) for at in (first, second)} - {None}) == 2
        and any(value is not None and _counts(value) for value in values)
    ]
    if names:
        first, second = _simplified(first, second), _simplified(second, first)
    point = join(first, second)
    for name in names:
        point = _named(point, name, [(at, at.source.values[name]) for at in (first, second)])
    return point


def _simplified(point: Point, other: Point) -> Point:
    """Use the facts of one way while they still hold with no condition."""

    def simpler(value: Term) -> Term:
        # Indeterminate bits match anything, so a value that only equals them must not become them.
        found = simplify(point.facts, value)
        return value if is_indeterminate(found) else found

    def state(own: State, theirs: State) -> State:
        values = {k: v if theirs.values.get(k) is v else simpler(v) for k, v in own.values.items()}
        return replace(own, values=values)

    machine, source = state(point.machine, other.machine), state(point.source, other.source)
    return replace(point, machine=machine, source=source)


def _counts(value: Term) -> bool:
    parts, prefixes = t.walk(value), (product.counter(value.width).value, JOINED)
    return all(part.op != "load" for part in parts) and any(
        part.op == "symbol" and serial_of(part) and part.value.startswith(prefixes)
        for part in parts
    )


def _named(point: Point, name: Term, cases: list[Case]) -> Point:
    width, serial, nest = name.width, point.serial + 1, point.source.values[name]
    zeros = min(_low_zeros(value) for _, value in cases)
    is_natural = all(at.facts.follows(t.sle(value.like(0), value), QUICK) for at, value in cases)
    bits = width - zeros - is_natural
    symbol = t.symbol(f"{JOINED}{name.value}#{serial}", bits)
    counter = t.zext(symbol, width) * (1 << zeros)
    facts = point.facts.fork()
    samples = [
        sample.changed({symbol: sample.value(nest) >> zeros & t.mask(bits)})
        for sample in facts.samples(0)
    ]
    facts.assume(t.eq(counter, nest), side=True)
    for claim in _claims(counter, cases):
        facts.assume(claim)
    facts.adopt(samples)
    values = dict(point.machine.values)
    for register in values:
        if register.width >= width and _holds_counter(register, cases):
            # Other registers were computed from this one, so its spelling cancels out of theirs.
            cases = [(at, t.extract(at.machine.values[register], 0, width)) for at, _ in cases]
            break
    for register in values:
        if (tied := next(_in_terms_of(counter, register, cases), None)) is not None:
            values[register] = tied
    return replace(
        point,
        machine=replace(point.machine, values=values),
        source=replace(point.source, values={**point.source.values, name: counter}),
        facts=facts,
        recent=tuple(touch for touch in point.recent if touch.guard is t.TRUE),
        serial=serial,
    )


def _low_zeros(value: Term) -> int:
    return max(n for n in range(MOST_ZEROS + 1) if t.eq(value & t.mask(n), 0) is t.TRUE)


def _claims(counter: Term, cases: list[Case]) -> Iterator[Term]:
    """What holds in each case between the counter and the values that could be its limit."""
    held = [at.machine.values.values() for at, _ in cases]
    limits = {
        t.extract(value, 0, counter.width): None
        for value in held[0]
        if value.width in (counter.width, 64) and value in held[1] and not value.is_const
        if not any(serial_of(name) or is_pointer(name) for name in t.symbols_of(value))
    }
    for limit, family in cartesian(limits, RELATIONS):
        for relation in family:
            if all(at.facts.follows(relation(value, limit), PATIENT) for at, value in cases):
                yield relation(counter, limit)
                break


def _holds_counter(register: Term, cases: list[Case]) -> bool:
    return all(
        register in at.machine.values
        and at.facts.follows(t.eq(t.resize(at.machine.values[register], value.width), value), QUICK)
        for at, value in cases
    )


def _in_terms_of(counter: Term, register: Term, cases: list[Case]) -> Iterator[Term]:
    """The register as a multiple of the counter plus something that is the same in each case."""
    held = [at.machine.values[register] for at, _ in cases if register in at.machine.values]
    if len(held) < len(cases) or held[0] is held[1] or register.width not in (32, 64):
        return
    counts = [t.resize(value, register.width) for _, value in cases]
    rests = {
        scale: [value - count * scale for value, count in zip(held, counts, strict=True)]
        for scale in SCALES
    }
    options = [(scale, rest) for scale in SCALES for rest in (register.like(0), *rests[scale])]
    for scale, rest in sorted(dict.fromkeys(options), key=lambda option: len(t.walk(option[1]))):
        # A symbol with a serial number may stand for different things in the two cases.
        if not any(map(serial_of, t.symbols_of(rest))) and all(
            at.facts.follows(t.eq(own, rest), QUICK)
            for (at, _), own in zip(cases, rests[scale], strict=True)
        ):
            yield t.resize(counter, register.width) * scale + rest
