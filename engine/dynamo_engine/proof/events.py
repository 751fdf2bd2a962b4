"""The goals at a pair of calls or returns, and the state in which both sides go on after a call."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

from .. import terms as t
from ..errors import Unsupported
from ..graph import model as g
from ..graph.regions import ANYWHERE, DYNAMIC, Region
from ..graph.rewrite import terms_read
from ..graph.signature import addressed_name
from ..graph.symbolic import LONGEST_STORE, WORLD, Duty, State
from ..smt.misses import Misses
from ..source.footprints import EVERYTHING
from ..terms import FALSE, TRUE, Term
from . import requirements as r
from .frame import FREED, machine_floor
from .indeterminate import INDETERMINATE, refines
from .memory import agreements, differing, sharing
from .pair import Pair, alive, source_floor
from .point import Point, with_differences

LARGEST_OFFSET = 1 << 20  # of a store that is taken to lie in the block that it is relative to


def call_result(index: int, serial: int, width: int, in_halves: bool) -> Term:
    """What a callee returns. A half that is an unknown of its own gets a range of its own."""
    if in_halves:
        return t.concat(*(t.symbol(f"{name}.{index}#{serial}", 32) for name in ("upper", "result")))
    return t.symbol(f"result.{index}#{serial}", width)


def _is_cut_to_int(result: Term, block: g.Block) -> bool:
    read = (term for item in block.statements for term in terms_read(item))
    return result.width == 64 and t.extract(result, 0, 32) in t.walk(*read)


def same_world(pair: Pair, point: Point, where: g.Where) -> Iterator[Duty]:
    if pair.volatile:
        same = t.eq(point.machine.values[WORLD], point.source.values[WORLD])
        yield Duty(r.EQUIVALENCE, same, "the volatile accesses may differ", where)


def _same_memory(pair: Pair, point: Point, regions: set[str], where: g.Where) -> Iterator[Duty]:
    yield from same_world(pair, point, where)
    for agreement in agreements(pair, point, regions):
        yield Duty(r.MEM_EQ, agreement.goal, differing(pair, agreement.region), where)


def _same(point: Point, ours: Term, theirs: Term) -> Term:
    machine, source = point.machine.values, point.source.values
    return refines(t.substitute(ours, machine), t.substitute(theirs, source))


def return_goals(pair: Pair, point: Point, machine: g.Return, source: g.Return) -> Iterator[Duty]:
    for values in zip(machine.values, source.values, strict=True):
        yield Duty(r.EQUIVALENCE, _same(point, *values), "the result may differ", source.where)
    lasting = {name for name, region in pair.regions.items() if not region.is_local}
    yield from _same_memory(pair, point, lasting, source.where)


def matching_form(machine: g.Call, source: g.Call) -> g.CallForm | None:
    signature = source.forms[0].signature
    return next((form for form in machine.forms if form.signature == signature), None)


@dataclass(frozen=True)
class Calls:
    """A call on each side, reached together."""

    pair: Pair
    point: Point
    machine: g.Call
    source: g.Call

    @property
    def callee(self) -> str | None:
        return addressed_name(t.substitute(self.source.callee, self.point.source.values))

    @property
    def forms(self) -> tuple[g.CallForm, g.CallForm]:
        ours = matching_form(self.machine, self.source)
        assert ours is not None
        return ours, self.source.forms[0]

    def _may_live(self, names: list[str] | tuple[str, ...]) -> bool:
        return any(self.point.source.values.get(alive(name)) is not FALSE for name in names)

    def _visible(self) -> set[str]:
        """The regions that the callee may read and write."""
        pair, problem, hidden = self.pair, self.pair.problem, self.source.hidden

        def is_seen(region: Region) -> bool:
            leaked = [x for x in region.locals if pair.locals[x].escapes and x not in hidden]
            if self.callee in problem.leaves and not region.escapes:
                return False
            return region.callees_see and (not region.is_local or self._may_live(leaked))

        if self.callee in problem.allocators:
            return set()
        seen = {name for name, region in pair.regions.items() if is_seen(region)}
        footprint = problem.footprints.get(self.callee or "")
        return seen if footprint is None else self._among(seen, footprint.touched)

    def _among(self, regions: set[str], objects: frozenset[str]) -> set[str]:
        """Those of the regions that may overlap the objects of a footprint."""
        if EVERYTHING in objects:
            return regions
        every, known = self.pair.regions, self.pair.problem.objects
        is_open = any(name not in known or known[name].escapes for name in objects)
        return {name for name in regions if name in objects or is_open and every[name].escapes}

    def _changed(self, visible: set[str]) -> set[str]:
        """The regions that the callee may write."""
        problem = self.pair.problem
        if self.callee in problem.readers:
            return set()
        footprint = problem.footprints.get(self.callee or "")
        return visible if footprint is None else self._among(visible, footprint.written)

    def goals(self) -> Iterator[Duty]:
        pair, point, where = self.pair, self.point, self.source.where
        (ours, theirs), title = self.forms, self.callee or "the callee"
        same = _same(point, self.machine.callee, self.source.callee)
        yield Duty(r.EQUIVALENCE, same, "the callee may differ", where)
        for check in ours.valid:
            goal = t.substitute(check.condition, point.machine.values)
            yield Duty(r.SAFETY, goal, check.reason, self.machine.where)
        for index, values in enumerate(zip(ours.arguments, theirs.arguments, strict=True), 1):
            what = f"argument {index} of {title} may differ"
            yield Duty(r.EQUIVALENCE, _same(point, *values), what, where)
        visible, what = self._visible(), f"a local that {title} can reach is not on the stack"
        for name in sorted(visible & self.machine.exposed):
            dead = t.all_of(~point.source.values[alive(x)] for x in pair.regions[name].locals)
            yield Duty(r.SAFETY, dead, what, where)
        if DYNAMIC in visible:
            floor = point.machine.values[machine_floor(pair.width)]
            yield Duty(
                r.SAFETY, t.ule(floor, point.source.values[source_floor(pair.width)]), what, where
            )
        yield from _same_memory(pair, point, visible, where)

    def after(self) -> Point | None:
        """The point at which both sides go on, if the callee may return."""
        pair, point, (ours, theirs) = self.pair, self.point, self.forms
        if ours.next is None or theirs.next is None:
            return None
        tag, visible = f"#{point.serial + 1}", self._visible()
        changed = self._changed(visible)
        shared = point if changed == visible else sharing(pair, point, visible)
        machine, source = point.machine.restarted(), shared.source.restarted()
        for index, targets in enumerate(zip(ours.results, theirs.results, strict=True)):
            is_cut = _is_cut_to_int(targets[1], pair.source.graph.blocks[theirs.next])
            result = call_result(index, point.serial + 1, targets[0].width, is_cut)
            machine.values[targets[0]] = source.values[targets[1]] = result
        allocates = self.callee in pair.problem.allocators
        if allocates and theirs.results:
            point = self._with_new_block(source.values[theirs.results[0]])
        elif allocates and self.callee == "free":
            point = self._without_block(t.substitute(theirs.arguments[0], source.values))
        keeps_memory = not changed
        for state in (machine, source) if changed else ():
            self._forget_memory(state, changed, tag)
        if DYNAMIC in changed:
            machine.values[FREED] = FALSE
        lost = []
        for region in map(pair.regions.__getitem__, sorted(self.machine.exposed)):
            assert region.address is not None  # The callee's frame lies there.
            garbage = t.memory_symbol(f"garbage.{region.name}{tag}")
            start, size = region.address, region.address.like(region.size or 0)
            for other in (
                pair.regions.overlapping[region.name] if self._may_live(region.locals) else ()
            ):
                machine.views[other] = t.copy(machine.views[other], start, size, garbage, start)
            machine.views[region.name] = garbage
            lost.append(((region.name, start, size), TRUE))
        differences = {k: guard for k, guard in point.differences.items() if k[0] not in visible}
        facts = point.facts.fork()
        facts.loop_memories = shared.facts.loop_memories
        facts.misses, facts.places = facts.misses if keeps_memory else Misses(), ()
        return replace(
            point,
            facts=facts,
            written=point.having_written((name, None) for name in changed),
            machine_at=ours.next,
            source_at=theirs.next,
            machine=machine,
            source=source,
            differences=with_differences(differences, lost),
            serial=point.serial + 1,
            recent=point.recent if keeps_memory and self.callee != "free" else (),
        )

    def _forget_memory(self, state: State, visible: set[str], tag: str) -> None:
        pair, before = self.pair, self.point.source
        state.views |= dict.fromkeys(visible, t.memory_symbol(f"memory{tag}"))
        if ANYWHERE not in visible:
            return
        if pair.volatile and self.callee not in pair.problem.footprints:
            state.values[WORLD] = t.symbol(f"world{tag}", WORLD.width)
        # A live local that has not leaked yet keeps what was written to it.
        for region in map(pair.regions.__getitem__, pair.regions.overlapping[ANYWHERE]):
            contents = before.views[region.name]
            is_blank = contents.op == "symbol" and contents.value.startswith(INDETERMINATE)
            if region.name in visible or is_blank or not self._may_live(region.locals):
                continue
            if region.address is not None and region.size is not None:
                start, size = region.address, region.address.like(region.size)
            elif pair.bottom is not None:
                start = before.values[source_floor(pair.width)]
                size = pair.bottom - start
            else:
                raise Unsupported(
                    "a variable-length array that is removed before its address leaks"
                )
            own = state.views[region.name]
            state.views[ANYWHERE] = t.copy(state.views[ANYWHERE], start, size, own, start)

    def _with_new_block(self, block: Term) -> Point:
        """A new block lies apart from declared objects, and from all that the source has reached
        since it last could free anything.
        """
        pair, point, facts = self.pair, self.point, self.point.facts.fork()
        arguments = self.source.forms[0].arguments
        size = reduce(t.mul, (t.substitute(each, point.source.values) for each in arguments))
        for touch in point.recent:
            sizes = [
                n.value if n.is_const and 0 < n.value < 1 << 24 else n for n in (touch.size, size)
            ]
            apart = t.disjoint(touch.address, sizes[0], block, sizes[1])
            facts.assume(t.implies(touch.guard & t.ne(block, 0), apart), side=True)
        for region in pair.regions.values():
            if region.kind in ("frame", "global") and region.address is not None and region.size:
                if region.name not in pair.objects or not pair.objects[region.name].weak:
                    facts.assume(t.disjoint(block, 1, region.address, region.size), side=True)
        if self.callee == "calloc" and size.is_const and size.value <= LONGEST_STORE:
            for state in (point.machine, point.source):
                for start in range(0, size.value, 4):
                    held = t.load(state.views[ANYWHERE], block + start, min(4, size.value - start))
                    facts.assume(t.eq(block, 0) | t.eq(held, 0))
        return replace(point, facts=facts)

    def _without_block(self, block: Term) -> Point:
        """Forget the differences in a block that is being freed."""

        def is_inside(region: str, address: Term) -> bool:
            gap = t.distance(address, block) if block.op == "symbol" else None
            return region in (ANYWHERE, g.OUTSIDE) and gap is not None and 0 <= gap < LARGEST_OFFSET

        kept = {k: guard for k, guard in self.point.differences.items() if not is_inside(*k[:2])}
        return replace(self.point, differences=kept)
