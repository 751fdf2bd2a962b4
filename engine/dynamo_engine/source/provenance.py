"""Record in a draft which object each access touches, and which objects escape."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from .. import terms as t
from ..graph.model import OUTSIDE, Access, Assign, Call, Check, Copy, Fill, Load, Store
from ..terms import Term
from .draft import Draft, DraftBlock, Step
from .library import OVERLAP
from .pointers import ANYWHERE, Pointer, PointsTo, touches
from .statics import Statics


@dataclass(frozen=True, slots=True)
class Escapes:
    """What a procedure does with the objects that it names."""

    exposed: set[str]  # their address may reach a callee or memory
    escaped: set[str]  # those, and the ones that an access with no region may touch
    changed: set[str]  # written or read as volatile, under their own name


def find_escapes(points_to: PointsTo) -> Escapes:
    exposed: set[str] = set()
    mixed: set[str] = set()
    changed: set[str] = set()
    for block in points_to.draft.blocks.values():
        exposed.update(points_to.exposed_by(block.exit))
        for step in block.steps:
            exposed.update(points_to.exposed_by(step))
            for touch in touches(step):
                pointer = points_to.of(touch.address)
                if pointer.region is None:
                    mixed |= pointer.objects
                elif touch.writes or touch.volatile:
                    changed.add(pointer.region)
    return Escapes(exposed, exposed | mixed, changed)


def annotate(points_to: PointsTo, statics: Statics) -> None:
    draft, escaped = points_to.draft, find_escapes(points_to).escaped
    unexposed = _hide_locals(points_to, escaped)
    draft.restricted = {name: p for name, p in draft.restricted.items() if name not in escaped}
    draft.locals = {
        name: replace(local, escapes=name in escaped) for name, local in draft.locals.items()
    }
    annotator = _Annotator(points_to, statics)
    for block in draft.blocks.values():
        annotator.unexposed = unexposed.get(block.label, frozenset())
        block.steps = annotator.rewrite(block)
    # A pointer may be null on a path that allocates nothing. Then no access is within bounds.
    for name in sorted(annotator.bounded):
        zero, where = t.const(0, draft.pointer_width), draft.locals[name].where
        draft.entry.steps.insert(0, Assign(draft.extents[name], (zero, zero), where))


def _hide_locals(points_to: PointsTo, escaped: set[str]) -> dict[str, frozenset[str]]:
    """Return the escaping locals that no path to each block has exposed, and tell its call."""
    draft = points_to.draft
    candidates = frozenset(escaped & draft.locals.keys())
    if not candidates:
        return {}
    exposers: dict[str, list[str]] = {name: [] for name in candidates}
    for block in draft.blocks.values():
        for name in candidates.intersection(points_to.leaked_by(block)):
            exposers[name].append(block.label)
    visible = {name: draft.reachable(*labels) for name, labels in exposers.items()}
    unexposed = {}
    for label, block in draft.blocks.items():
        hidden = unexposed[label] = frozenset(n for n in candidates if label not in visible[n])
        if isinstance(block.exit, Call):
            lent = points_to.exposed_by(block.exit)
            block.exit = replace(block.exit, hidden=hidden.difference(lent))
    return unexposed


class _Annotator:
    def __init__(self, points_to: PointsTo, statics: Statics) -> None:
        self.points_to, self.draft, self.statics = points_to, points_to.draft, statics
        self.single = self.draft.extents.keys() - set(_piled_up(self.draft))
        self.bounded: set[str] = set()
        self.unexposed: frozenset[str] = frozenset()  # at the block that is being rewritten

    def rewrite(self, block: DraftBlock) -> list[Step]:
        steps: list[Step] = []
        for step in block.steps:
            if isinstance(step, Load | Store | Fill | Copy):
                step = replace(step, access=self.access(step.address, step.access))
            if isinstance(step, Copy):
                step = replace(step, origin_access=self.access(step.origin, step.origin_access))
                if self.are_apart(step.access.region, step.origin_access.region):
                    drop_overlap_check(steps)
            steps += self.bounds_checks(step)
            steps.append(step)
        return steps

    def access(self, address: Term, access: Access) -> Access:
        pointer = self.points_to.of(address)
        region = pointer.region
        if region is None:
            return self.unnamed(pointer, access)
        # Clang counts on the generous alignment that it would have given the object itself.
        if local := self.draft.locals.get(region):
            volatile = access.volatile and local.escapes
            return Access(region, access.type, volatile, min(access.align, local.align))
        if region in self.draft.restricted:
            return replace(access, region=region)
        if align := self.statics.alignment(region):
            return replace(access, region=region, align=min(access.align, align))
        return self.unnamed(pointer, access)

    def unnamed(self, pointer: Pointer, access: Access) -> Access:
        """What the caller points to was there before any local of this call."""
        may_be_local = ANYWHERE in pointer.objects or pointer.objects & self.draft.locals.keys()
        avoided = self.unexposed - pointer.objects
        if (
            not may_be_local
            or avoided
            and avoided >= {n for n, x in self.draft.locals.items() if x.escapes}
        ):
            return replace(access, region=OUTSIDE)
        return replace(access, avoids=avoided)

    def are_apart(self, first: str | None, second: str | None) -> bool:
        regions = {first, second}
        return len(regions) == 2 and regions.isdisjoint([None, OUTSIDE, *self.draft.restricted])

    def bounds_checks(self, step: Step) -> Iterator[Check]:
        for touch in touches(step) if self.single else ():
            name = self.points_to.of(touch.address).region
            if name in self.single:
                self.bounded.add(name)
                inside = t.within(touch.address, touch.length, *self.draft.extents[name])
                reason = f"an access is outside {self.draft.locals[name].title}"
                yield Check(inside | t.eq(touch.length, 0), reason, step.where)


def drop_overlap_check(steps: list[Step]) -> None:
    """Remove the check that precedes a `memcpy` between two objects that cannot overlap."""
    if steps and isinstance(steps[-1], Check) and steps[-1].reason == OVERLAP:
        steps.pop()


def _piled_up(draft: Draft) -> Iterator[str]:
    """The `alloca` sites in loops, of which several blocks may be alive at once."""
    for block in draft.blocks.values() if draft.stacked else ():
        for step in block.steps:
            name = getattr(step, "local", None)
            if name in draft.stacked and block.label in draft.reachable(*block.successors()):
                yield name
