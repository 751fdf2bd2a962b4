"""Which earlier writes a defined source load cannot see, by C's types and by array bounds."""

from __future__ import annotations

from collections.abc import Sequence

from .. import terms as t
from ..graph.aliasing import may_alias
from ..graph.model import AccessType
from ..graph.symbolic import Touch
from ..smt.facts import Facts
from ..smt.misses import Miss, Write
from ..smt.resolving import resolve
from ..terms import FALSE, TRUE, Term

LARGEST_ARRAY = 1 << 24  # bytes; larger spans say nothing of use, and could wrap around

Bound = tuple[Term, int]  # an index, and what it is below


def bound_of(condition: Term) -> Bound | None:
    if condition.op == "ult" and condition.args[1].is_const:
        index, limit = condition.args[0], condition.args[1].value
        # Then it is the same number whichever way it is extended.
        return (index, limit) if limit <= min(LARGEST_ARRAY, 1 << index.width - 1) else None
    return None


def span_of(address: Term, size: int, bounds: Sequence[Bound]) -> tuple[Term, int]:
    """The start and size of a range that holds an access, if its indices are within `bounds`."""
    small = [(atom, atom.maximum + 1) for atom, _ in t.linear(address)[0] if not atom.is_const]
    for index, limit in (*bounds, *small):
        if index.width > address.width or limit > LARGEST_ARRAY:
            continue
        for wide in dict.fromkeys(t.resize(index, address.width, sign) for sign in (True, False)):
            factors, parts = dict(t.linear(address)[0]), t.linear(wide)[0]
            scale = factors.get(parts[0][0], 0) // parts[0][1] if parts else 0
            is_term = all(factors.get(a) == f * scale & t.mask(a.width) for a, f in parts)
            if scale and is_term and size + scale * (limit - 1) <= LARGEST_ARRAY:
                address, size = address - wide * scale, size + scale * (limit - 1)
                break
    return address, size


def size_of(touch: Touch) -> Term | int:
    return touch.size.value if touch.size.is_const and touch.size.value else touch.size


def apart(first: Touch, second: Touch) -> Term:
    return t.disjoint(first.address, size_of(first), second.address, size_of(second))


def assume_apart(facts: Facts, first: Touch, second: Touch) -> None:
    """Take it that two accesses do not overlap, if both are made."""
    facts.assume(t.implies(first.guard & second.guard, apart(first, second)), side=True)
    _record(facts, first, second, ())


def separate(facts: Facts, load: Touch, writes: Sequence[Touch]) -> None:
    """Add what follows from a load being defined. `writes` are all the latest ones, in order.

    A read of bytes that were last written with an incompatible type is undefined. So where a load
    overlaps such a write, a later write of a fitting type has covered it.
    """
    covered, covers = FALSE, list[Write]()
    for write in reversed(writes):
        if (missed := apart(load, write)) is TRUE:
            continue
        if _in_other_spans(load, write):
            _record(facts, load, write, ())
        elif may_alias(load.access.type, write.access.type):
            covered |= write.guard & ~missed
            covers.append(Write(write.address, write.size, write.guard))
        elif missed is not FALSE:
            facts.assume(t.implies(load.guard & write.guard, missed | covered), side=True)
            _record(facts, load, write, tuple(covers))
        if covered is TRUE:
            break


def from_before_loops(facts: Facts, value: Term, type: AccessType, guard: Term) -> Term:
    """What a defined load gives, taken past the loops that write nothing but other types.

    Had such a loop written any of the bytes, the load would be undefined.
    """
    if value.op == "ite":
        test, *arms = value.args
        cases = zip(arms, (guard & test, guard & ~test), strict=True)
        return t.ite(test, *[from_before_loops(facts, arm, type, case) for arm, case in cases])
    if value.op != "load" or (loop := facts.loop_memories.get(value.args[0])) is None:
        return value
    before, written = loop
    if any(may_alias(type, other) for other in written):
        return value
    older = resolve(facts, t.load(before, value.args[1], value.width // 8), guard)
    older = from_before_loops(facts, older, type, guard) if not before.args else older
    facts.assume(t.implies(guard, t.eq(value, older)), side=guard is not TRUE)
    if guard is TRUE:
        facts.held = {**facts.held, value: older}
    return older


def separate_writes(facts: Facts, write: Touch, earlier: Sequence[Touch]) -> None:
    """Note the writes to other member arrays, which may change places with this one."""
    for other in earlier:
        if _in_other_spans(write, other):
            _record(facts, write, other, ())


def _in_other_spans(first: Touch, second: Touch) -> bool:
    if first.span is None or second.span is None:
        return False
    gap = t.distance(first.span[0], second.span[0])
    return gap is not None and (gap >= second.span[1] or gap <= -first.span[1])


def _record(facts: Facts, load: Touch, write: Touch, covers: tuple[Write, ...]) -> None:
    (base, offset), (other, start) = t.split_offset(load.address), t.split_offset(write.address)
    sizes = [size_of(load), size_of(write)]
    if base is not other and all(isinstance(n, int) and n <= LARGEST_ARRAY for n in sizes):
        ranges = (offset, load.size.value), (start, write.size.value)
        miss = Miss(*ranges, load.guard & write.guard, covers)
        facts.misses = facts.misses.adding(base, other, miss)
