"""Replace `Forget` and `Recall` by statements, where a read may really find no value."""

from __future__ import annotations

from collections.abc import Iterator

from .. import terms as t
from ..graph.model import Assign, Check, Havoc, Statement, Where, assign
from ..terms import Term
from .draft import Draft, DraftBlock, Forget, Recall, Step


def resolve(draft: Draft, where: Where) -> dict[str, tuple[Statement, ...]]:
    """Return the final statements of each block. `where` is the procedure's first line."""
    doubtful = _doubtful_reads(draft)
    loose = dict.fromkeys(read.variable for read in doubtful.values())
    checked = dict.fromkeys(read.variable for read in doubtful.values() if read.reason)
    flags = {variable: _flag(draft, variable) for variable in checked}

    def expand(step: Step) -> Iterator[Statement]:
        if isinstance(step, Recall):
            if step.reason and id(step) in doubtful:
                yield Check(flags[step.variable], step.reason, step.where)
        elif isinstance(step, Forget):
            if step.variable in loose and step.variable not in draft.markers:
                yield Havoc(step.variable, step.where)
            if step.variable in flags:
                yield assign(flags[step.variable], t.FALSE, step.where)
        elif isinstance(step, Assign):
            if step.targets[0] not in draft.markers:
                yield step
            yield from (assign(flags[v], t.TRUE, step.where) for v in step.targets if v in flags)
        else:
            yield step

    draft.entry.steps[:0] = [Forget(variable, where) for variable in loose]
    return {
        label: tuple(statement for step in block.steps for statement in expand(step))
        for label, block in draft.blocks.items()
    }


def _flag(draft: Draft, variable: Term) -> Term:
    if variable in draft.markers:
        return variable
    flag = draft.variable(f"{variable.value[2:]}.set", 1)
    draft.titles[flag] = f"{draft.titles.get(variable, 'it')} is set"
    return flag


def _doubtful_reads(draft: Draft) -> dict[int, Recall]:
    """The reads that some path reaches with the variable forgotten, by their identity."""
    read = dict.fromkeys(step.variable for step in draft.steps() if isinstance(step, Recall))
    bits = {variable: 1 << index for index, variable in enumerate(read)}
    doubtful: dict[int, Recall] = {}

    def after(block: DraftBlock, forgotten: int) -> int:
        for step in block.steps:
            if isinstance(step, Assign):
                for target in step.targets:
                    forgotten &= ~bits.get(target, 0)
            elif isinstance(step, Forget):
                forgotten |= bits.get(step.variable, 0)
            elif isinstance(step, Recall) and forgotten & bits[step.variable]:
                doubtful[id(step)] = step
                if step.reason:  # a run that goes on has passed the check
                    forgotten &= ~bits[step.variable]
        return forgotten

    states = {draft.entry.label: (1 << len(bits)) - 1}
    stale = {draft.entry.label}
    while stale:
        for label, block in draft.blocks.items():
            if label not in stale:
                continue
            stale.remove(label)
            forgotten = after(block, states[label])
            for successor in block.successors():
                if successor not in states or forgotten & ~states[successor]:
                    states[successor] = states.get(successor, 0) | forgotten
                    stale.add(successor)
    return doubtful
