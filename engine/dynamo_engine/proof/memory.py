"""The goals of (MemEq), that the memories agree, and of (MAC), that the machine stays in bounds."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from .. import terms as t
from ..graph import model as g
from ..graph.regions import ANYWHERE, DYNAMIC, Region
from ..graph.symbolic import Duty, Note, State, Touch
from ..smt.facts import Facts
from ..smt.prover import doubt, plainly_equal
from ..smt.resolving import resolve
from ..smt.rewriting import simplify, simplify_address
from ..source.library import OVERLAP
from ..terms import FALSE, TRUE, Term
from ..terms.memory import ordered
from .indeterminate import is_indeterminate, refines
from .pair import NULL_PAGE, Pair, alive, source_floor
from .point import Point

PLAINLY = 0.3  # seconds for a goal that it is merely handy to prove
LONGEST_PIECES = 256  # bytes; a longer range is compared at one unknown offset


@dataclass(frozen=True)
class Agreement:
    """The goal that some bytes agree."""

    region: str
    address: Term
    size: int
    goal: Term


def _in_use(pair: Pair, region: Region, source: State, address: Term, size: int) -> Term:
    """True at least if some of these bytes belong to a live object."""
    if region.name == DYNAMIC:
        return t.ult(source.values[source_floor(pair.width)], address + size)
    if region.kind != "frame":
        return TRUE
    homes = pair.placement.homes
    return t.any_of(
        source.values[alive(name)]
        for name in region.locals
        if t.disjoint(address, size, homes[name], pair.locals[name].size or 1) is not TRUE
    )


def _log_sizes(memory: Term) -> list[int]:
    sizes = []
    while memory.op == "store":
        sizes.append(memory.args[2].width)
        memory = memory.args[0]
    return sorted(sizes)


def agreements(
    pair: Pair, point: Point, regions: Collection[str], machine: State | None = None
) -> Iterator[Agreement]:
    """What it takes for the two memories to agree in these regions."""
    views = (machine or point.machine).views
    open_ = [
        (pair.regions[name], address, size, guard)
        for (name, address, size), guard in point.differences.items()
        if name in regions and ordered(views[name]) is not ordered(point.source.views[name])
    ]
    facts = point.facts
    for name in {region.name for region, *_ in open_[2:]}:
        sides = [resolve(facts, side[name]) for side in (views, point.source.views)]
        is_alike = _log_sizes(sides[0]) == _log_sizes(sides[1]) and plainly_equal(facts, *sides)
        if is_alike or simplify(facts, sides[0]) is simplify(facts, sides[1]):
            open_ = [item for item in open_ if item[0].name != name]
    steps: dict[str, int] = {}  # compare a vector in the pieces in which the source wrote it
    for region, _, size, _ in open_:
        if size.is_const and size.value in (1, 2, 4, 8):
            steps[region.name] = min(size.value, steps.get(region.name, 8))
    pieces: dict[tuple[str, Term, int], Term] = {}
    for region, address, size, guard in open_:
        if not size.is_const or size.value > LONGEST_PIECES:
            offset = t.symbol(f"offset#{point.serial + 1}", pair.width)
            parts = [(address + offset, 1, guard & t.ult(offset, size))]
        else:
            step = size.value if size.value in (1, 2, 4) else steps.get(region.name, 4)
            starts = range(0, size.value, step)
            parts = [(address + start, min(step, size.value - start), guard) for start in starts]
        for start, length, condition in parts:
            key = (region.name, start, length)
            pieces[key] = pieces.get(key, FALSE) | condition
    for (name, address, length), guard in pieces.items():
        ours, theirs = (t.load(side[name], address, length) for side in (views, point.source.views))
        guard &= _in_use(pair, pair.regions[name], point.source, address, length)
        if ours is not theirs and guard is not FALSE:
            if is_indeterminate(theirs):
                theirs = simplify(point.facts, theirs)
            yield Agreement(name, address, length, t.implies(guard, refines(ours, theirs)))


def is_plainly_safe(pair: Pair, touch: Touch) -> bool:
    """Whether a machine access lies at a fixed place in an object that allows it."""
    region = pair.regions[touch.region]
    return (
        _is_open(pair, touch)
        and touch.size.is_const
        and region.holds(touch.address, touch.size.value)
    )


def _is_open(pair: Pair, touch: Touch) -> bool:
    """Whether the machine may touch all of a region, even where the source does not."""
    region = pair.regions[touch.region]
    data = pair.objects.get(region.name)
    if data is not None and (
        data.weak and data.contents is None or touch.writes and not data.writable
    ):
        return False
    if region.source_only or region.name in touch.access.exposed:
        return False
    if touch.writes and region.name in pair.shadowed:
        return False
    is_volatile = (
        data is not None and data.volatile or pair.volatile & {region.name, *region.locals}
    )
    return touch.access.volatile or not is_volatile


def _may_cover(pair: Pair, source: Touch, machine: Touch) -> bool:
    """Whether the bytes of a source access are fit for a machine access, and in its view."""
    if (
        machine.writes
        and not source.writes
        or source.access.volatile
        and not machine.access.volatile
    ):
        return False
    theirs, ours = pair.regions[source.region], pair.regions[machine.region]
    if theirs.source_only or theirs.name in machine.access.exposed:
        return False
    is_part = ours.kind == "unknown" and theirs.name in pair.regions.overlapping[ours.name]
    return theirs is ours or is_part and theirs.name not in (ANYWHERE, DYNAMIC)


def _spanned(touch: Touch, address: Term, others: Sequence[tuple[Touch, Term]]) -> bool:
    """Whether accesses at constant distances cover this one."""
    spans = sorted(
        (gap, gap + other.size.value)
        for other, start in others
        if other.size.is_const and other.size.value
        if (gap := t.distance(start, address)) is not None
    )
    reached = 0
    for start, end in spans:
        if start <= reached:
            reached = max(reached, end)
    if reached >= touch.size.value:
        return True
    # Bytes between two close parts of one object belong to it, so reading them cannot fault.
    near = [span for span in spans if abs(span[0]) < NULL_PAGE // 2]
    is_between = near and near[0][0] <= 0 and max(end for _, end in near) >= touch.size.value
    return bool(is_between) and not touch.writes


def _whole(member: Touch, offset: int, size: int) -> Touch:
    return replace(member, address=member.address - offset, size=member.size.like(size))


def safety(pair: Pair, facts: Facts, touch: Touch, source: Sequence[Touch], serial: int) -> Term:
    """A goal which implies that a machine access is allowed, and lies in its region."""
    region = pair.regions[touch.region]
    guard = touch.guard if touch.size.is_const else touch.guard & t.ne(touch.size, 0)
    if region.name == DYNAMIC:
        assert touch.floor is not None and pair.bottom is not None
        inside = t.ule(touch.floor, touch.address) & t.ule(touch.address, pair.bottom)
        inside &= t.ule(touch.size, pair.bottom - touch.address)
        return t.implies(guard, inside if _is_open(pair, touch) else FALSE)
    others = [other for other in source if _may_cover(pair, other, touch)]
    wholes = (
        []
        if touch.writes
        else [_whole(x, *x.access.structure) for x in others if x.access.structure]
    )
    others = [*others, *{(x.address, x.size, x.guard): x for x in wholes}.values()]
    if touch.size.is_const:
        known = set(t.conjuncts(guard))
        sure = [other for other in others if known.issuperset(t.conjuncts(other.guard))]
        if _spanned(touch, touch.address, [(other, other.address) for other in sure]):
            return TRUE
    goal, facts = FALSE, facts if guard is TRUE else facts.assuming(guard)
    if facts.follows(FALSE):
        return TRUE
    if region.address is not None and region.size is not None and _is_open(pair, touch):
        goal = t.within(touch.address, touch.size, region.address, region.size)
        if facts.follows(t.implies(guard, goal)):
            return TRUE
    address = simplify_address(facts, touch.address)
    starts = [(other, simplify_address(facts, other.address)) for other in others]
    if touch.size.is_const:
        aligned = [pair for pair in starts if t.distance(pair[1], address) is not None]
        sure_now = [pair for pair in aligned if facts.follows(t.implies(guard, pair[0].guard))]
        if _spanned(touch, address, sure_now):
            return TRUE
        starts = aligned if _spanned(touch, address, aligned) else starts
    offset = t.symbol(f"offset#{serial + 1}", pair.width)
    covered = t.any_of(
        other.guard & t.ult(address + offset - at, other.size) for other, at in starts
    )
    return t.implies(guard & t.ult(offset, touch.size), goal | covered)


def on_stack(pair: Pair, touch: Touch, source: Sequence[Touch]) -> Term:
    """A goal which implies that an access of unknown provenance avoids stack that was given up."""
    if touch.region != ANYWHERE or g.OUTSIDE not in pair.regions:
        return TRUE
    goals = []
    for name in touch.access.exposed:
        region = pair.regions[name]
        if region.escapes and region.address is not None:
            goals.append(t.disjoint(touch.address, touch.size, region.address, region.size or 0))
    if touch.floor is not None and pair.regions[DYNAMIC].escapes:
        for other in source:
            if other.region == ANYWHERE and other.floor is not None:
                apart = t.disjoint(touch.address, touch.size, other.address, other.size)
                goals.append(t.implies(other.guard, t.ule(touch.floor, other.floor) | apart))
    return t.implies(touch.guard, t.all_of(goals))


def copies_between_regions(pair: Pair, duty: Duty, notes: list[Note]) -> bool:
    """Whether a duty is `memcpy`'s, and (MAC) puts its ranges in regions that never overlap."""
    if duty.reason != OVERLAP:
        return False
    ends = [
        note
        for note in notes
        if isinstance(note, Touch) and note.where == duty.where and not note.access.ghost
    ]
    pairs = [(a.region, b.region) for a in ends for b in ends if a.writes and not b.writes]
    return bool(pairs) and all(b not in pair.regions.overlapping[a] for a, b in pairs)


def with_shared_views(pair: Pair, point: Point) -> Point:
    """Where the two memories plainly agree, give both sides the same term for them."""
    names = {key[0] for key in point.differences}
    for agreement in agreements(pair, point, names):
        if agreement.region in names and doubt(point.facts, agreement.goal, PLAINLY):
            names.remove(agreement.region)
    return sharing(pair, point, names) if names else point


def sharing(pair: Pair, point: Point, agreeing: Collection[str]) -> Point:
    """Give both sides the same terms for memory, given regions whose differences are settled."""
    regions, unsettled = pair.regions, {key[0] for key in point.differences}.difference(agreeing)
    source = point.source.restarted()
    for name, overlapping in regions.overlapping.items():
        # Indeterminate bytes would do too, but are worth more as they are.
        is_plain = not is_indeterminate(source.views[name]) and not any(
            regions[o].kind == "dynamic" or regions[o].source_only for o in overlapping
        )
        if is_plain and unsettled.isdisjoint(overlapping):
            source.views[name] = point.machine.views[name]
    differences = {
        key: guard
        for key, guard in point.differences.items()
        if any(
            source.views[name] is not point.machine.views[name]
            for name in regions.overlapping[key[0]]
        )
    }
    facts = point.facts.fork()
    if source.views != point.source.views:  # The machine's writes need not have the source's types.
        facts.loop_memories = {k: (k, frozenset([None])) for k in facts.loop_memories}
    return replace(point, source=source, differences=differences, facts=facts)


def blurred(pair: Pair, point: Point) -> Point:
    """Forget what both sides alike have written on the ways to a join, unless a variable has it."""
    regions, machine, source = pair.regions, point.machine.restarted(), point.source.restarted()
    kept = {key[0] for key in point.differences}
    for load in (
        x for x in t.walk(*machine.values.values(), *source.values.values()) if x.op == "load"
    ):
        kept.update([region.name for region in regions.near(load.args[1])] or (ANYWHERE, g.OUTSIDE))
    serial = point.serial + 1
    for name, view in point.machine.views.items():
        is_shared = view is source.views[name] and name not in kept
        if is_shared and view.args and regions[name].kind in ("global", "unknown"):
            machine.views[name] = source.views[name] = t.memory_symbol(
                f"joined view:{name}#{serial}"
            )
    return replace(point, machine=machine, source=source, serial=serial)


def differing(pair: Pair, region: str) -> str:
    """What to say when a region could not be shown to agree."""
    names = [pair.locals[name].title or "alloca" for name in pair.regions[region].locals]
    title = "memory" if region[0] == "<" else region.partition("'")[0]
    return f"{' or '.join(names) or title} may differ"
