"""What compilers know of blocks from `malloc`: they are new, and unseen ones need not exist."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import reduce

from .. import terms as t
from ..graph.flow import reverse_postorder
from ..graph.model import Allocate, Assign, Call, Check, Fill, assign, jump
from ..graph.signature import addressed_name
from ..terms import Term
from .draft import Draft, DraftBlock, Step
from .pointers import ANYWHERE, NULL, PointsTo, touches
from .provenance import find_escapes

LARGEST_REMOVED = 1 << 24  # bytes
MOST_BLOCKS = 4  # of one procedure, against which each access is checked


def _calls(draft: Draft, names: Collection[str]) -> Iterator[tuple[DraftBlock, Call]]:
    for block in draft.blocks.values():
        call = block.exit
        if isinstance(call, Call) and addressed_name(call.callee) in names and call.forms[0].next:
            yield block, call


def _size(call: Call) -> Term:
    return reduce(t.mul, call.forms[0].arguments)


def remove_allocations(draft: Draft, allocators: Collection[str]) -> set[str]:
    """Make locals of the blocks that `malloc` and `calloc` return, and return their names.

    An allocation may always succeed, and nothing sees it unless the block's address gets out. The
    caller must check that with `stay_unseen`, and else start again. The locals are never released,
    which only makes the source defined more often.
    """
    made = set()
    for block, call in list(_calls(draft, set(allocators) - {"free"})):
        (form,) = call.forms
        sizes = [each.value if each.is_const else LARGEST_REMOVED + 1 for each in form.arguments]
        is_repeated = block.label in draft.reachable(*block.successors())
        if is_repeated or not form.results or reduce(int.__mul__, sizes) > LARGEST_REMOVED:
            continue
        size, align = _size(call), draft.pointer_width // 4
        name, address = draft.add_local("block", size.value, align, "the block", call.where)
        block.steps += [Allocate(name, where=call.where), assign(form.results[0], address)]
        if addressed_name(call.callee) == "calloc":
            block.steps.append(Fill(address, t.const(0, 8), size, where=call.where))
        block.exit = jump(form.next or "", call.where)
        made.add(name)
    if made and "free" in allocators:
        points_to = PointsTo(draft)
        for block, call in list(_calls(draft, {"free"})):
            if points_to.of(call.forms[0].arguments[0]).objects <= made | {NULL}:
                block.exit = jump(call.forms[0].next or "", call.where)
    return made


def stay_unseen(points_to: PointsTo, names: set[str]) -> bool:
    return names.isdisjoint(find_escapes(points_to).exposed)


def assume_new(points_to: PointsTo, allocators: Collection[str]) -> None:
    """Check that no access to a named object, or through the caller's pointers, hits a new block.

    Such an object either lived when the block was made, and so lies apart from it, or had died, and
    then any access to it is undefined.
    """
    draft = points_to.draft
    calls = [pair for pair in _calls(draft, set(allocators) - {"free"}) if pair[1].forms[0].results]
    for block, call in calls[:MOST_BLOCKS]:
        (form,), size, width = call.forms, _size(call), draft.pointer_width
        start = draft.variable("block", width)
        kept = {start: form.results[0]}
        if not size.is_const:
            size = draft.variable("block.size", width)
            kept[size] = _size(call)
        elif not 0 < size.value <= LARGEST_REMOVED:
            continue
        labels = draft.reachable(*block.successors())
        if block.label in labels:  # Past a loop, its last block is seldom worth the checks.
            labels &= _leading_to(draft, block.label)
        for label in labels:
            later = draft.blocks[label]
            later.steps = [
                each
                for step in later.steps
                for each in (*_apart(points_to, step, start, size), step)
            ]
        zeros = tuple(name.like(0) for name in kept)
        draft.entry.steps.insert(0, Assign(tuple(kept), zeros, call.where))
        sequel = draft.blocks[form.next or ""]  # Nothing but its call leads to it.
        sequel.steps.insert(0, Assign(tuple(kept), tuple(kept.values()), call.where))


def _leading_to(draft: Draft, target: str) -> set[str]:
    before: dict[str, list[str]] = {label: [] for label in draft.blocks}
    for label, block in draft.blocks.items():
        for successor in block.successors():
            before[successor].append(label)
    return set(reverse_postorder(before, [target]))


def _apart(points_to: PointsTo, step: Step, start: Term, size: Term) -> Iterator[Check]:
    for touch in touches(step):
        pointer = points_to.of(touch.address)
        local = points_to.draft.locals.get(pointer.region or "")
        is_older = pointer.objects - {NULL} and ANYWHERE not in pointer.objects
        if is_older and (local is None or local.escapes):
            apart = t.disjoint(touch.address, _plain(touch.length), start, _plain(size))
            yield Check(t.eq(start, 0) | apart, "an access strays into a new block", step.where)


def _plain(size: Term) -> Term | int:
    return size.value if size.is_const and 0 < size.value <= LARGEST_REMOVED else size
