"""Blocks under construction, and how they become a graph's blocks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ...graph.model import Block, Branch, Exit, Statement, Unmodelled, successors
from .cpu import Cpu
from .effects import Requires, summarize, to_statements


@dataclass(slots=True, eq=False)
class Draft:
    label: str
    cpu: Cpu
    parent: Draft | None  # the predecessor through which it was found
    exit: Exit | None = None


def written_variables(drafts: Mapping[str, Draft], entry: str) -> int:
    """The variables that anything but the entry block writes."""
    changed = 0
    for label, draft in drafts.items():
        if label != entry:
            changed |= summarize(draft.cpu.effects)[1]
    return changed


def finish(drafts: Mapping[str, Draft], entry: str) -> dict[str, Block]:
    changed = written_variables(drafts, entry)
    live = _live_at_exits(drafts, changed)
    blocks: dict[str, Block] = {}
    for label, draft in drafts.items():
        assert draft.exit is not None
        current = label
        statements: list[Statement] = []
        for number, item in enumerate(to_statements(draft.cpu.effects, live[label], changed)):
            if not isinstance(item, Requires):
                statements.append(item)
                continue
            rest, otherwise = f"{label}/{number}", f"{label}/{number}.unmodelled"
            branch = Branch(((item.condition, rest),), otherwise, item.where)
            blocks[current] = Block(tuple(statements), branch)
            blocks[otherwise] = Block((), Unmodelled(item.reason, item.where))
            current, statements = rest, []
        blocks[current] = Block(tuple(statements), draft.exit)
    return blocks


def _live_at_exits(drafts: Mapping[str, Draft], changed: int) -> dict[str, int]:
    summaries = {label: summarize(draft.cpu.effects, changed) for label, draft in drafts.items()}
    predecessors: dict[str, list[str]] = {label: [] for label in drafts}
    for label, draft in drafts.items():
        assert draft.exit is not None
        for successor in successors(draft.exit):
            predecessors[successor].append(label)
    live = dict.fromkeys(drafts, 0)
    waiting = dict.fromkeys(drafts)
    while waiting:
        label, _ = waiting.popitem()
        read, written = summaries[label]
        at_entry = read | (live[label] & ~written)
        for predecessor in predecessors[label]:
            if at_entry & ~live[predecessor]:
                live[predecessor] |= at_entry
                waiting[predecessor] = None
    return live
