"""A rough look at one iteration of a loop on one side, in the symbols that invariants use.

Stores are ignored, and whatever depends on a call, an inner loop or a join becomes `junk`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from .. import terms as t
from ..graph import model as g
from ..graph.flow import Flow
from ..graph.rewrite import assigned
from ..terms import Term


def junk(width: int) -> Term:
    return t.symbol("junk", width)


def is_clean(term: Term) -> bool:
    return not any(name.value == "junk" for name in t.symbols_of(term))


@dataclass(frozen=True)
class Reach:
    """A load or store in the loop."""

    address: Term
    value: Term
    access: g.Access
    writes: bool
    always: bool  # every iteration makes it once


@dataclass
class Preview:
    conditions: list[Term] = field(default_factory=list)
    exits: list[Term] = field(default_factory=list)  # the conditions for staying in the loop
    reaches: list[Reach] = field(default_factory=list)
    values: list[Term] = field(default_factory=list)  # all that is computed on the way
    following: dict[Term, Term] = field(default_factory=dict)  # of the variables that are assigned
    written: list[g.Access] = field(default_factory=list)
    calls: list[g.Call] = field(default_factory=list)
    inner: list[str] = field(default_factory=list)  # the headers of loops inside

    def steps(self) -> dict[Term, Term]:
        """The variables that grow by the same amount in each iteration."""
        found = {}
        for name, value in self.following.items():
            # A register that counts in its low half has that half's step.
            low = t.extract(name, 0, 32) if name.width == 64 and value.maximum < 1 << 32 else name
            step = t.extract(value, 0, low.width) - low
            names = t.symbols_of(step)
            if is_clean(step) and not names & self.following.keys() and all(n.width for n in names):
                found[name] = t.sext(step, name.width)
        return found


def preview(flow: Flow, start: str, view: Callable[[g.Access], Term | None]) -> Preview:
    """Look at the way from `start` round its innermost loop. `view` names an access's memory."""
    result, blocks = Preview(), flow.graph.blocks
    if not flow.nest[start]:
        return result
    header = flow.nest[start][-1]
    body = sorted(
        flow.loops[header],
        key=lambda label: (flow.order[label] < flow.order[start], flow.order[label]),
    )
    arriving: dict[str, list[dict[Term, Term]]] = {start: [{}]}
    back: list[dict[Term, Term]] = []
    for position, label in enumerate(body):
        if label not in arriving:
            continue
        values = _joined(arriving.pop(label))
        always = not arriving and not back and flow.nest[label][-1] == header
        if label in flow.loops and label != header:
            result.inner.append(label)
            items = (i for b in flow.loops[label] for i in (*blocks[b].statements, blocks[b].exit))
            values |= {name: junk(name.width) for item in items for name in assigned(item)}
        _execute(blocks[label], values, result, view, always)
        exit = blocks[label].exit
        if isinstance(exit, g.Branch):
            tests = [t.substitute(test, values) for test, _ in exit.cases]
            result.conditions += tests
            stays = [
                to in flow.loops[header] for to in (*(to for _, to in exit.cases), exit.default)
            ]
            if not all(stays):
                result.exits.append(
                    junk(1) if len(tests) != 1 else tests[0] if stays[0] else ~tests[0]
                )
        for target in flow.edges[label]:
            if target == start:
                back.append(values)
            elif target in body[position + 1 :]:
                arriving.setdefault(target, []).append(values)
    following = _joined(back).items() if back else ()
    result.following = {
        k: v for k, v in following if k is not v and (k in flow.live[start] or g.is_ghost(k))
    }
    return result


def _joined(options: list[dict[Term, Term]]) -> dict[Term, Term]:
    joined = {}
    for name in dict.fromkeys(name for values in options for name in values):
        found = {values.get(name, name) for values in options}
        joined[name] = found.pop() if len(found) == 1 else junk(name.width)
    return joined


def _execute(
    block: g.Block,
    values: dict[Term, Term],
    result: Preview,
    view: Callable[[g.Access], Term | None],
    always: bool,
) -> None:
    for item in (*block.statements, block.exit):
        if isinstance(item, g.Assign):
            new = [t.substitute(value, values) for value in item.values]
            values.update(zip(item.targets, new, strict=True))
            result.values += new
            continue
        values.update((name, junk(name.width)) for name in assigned(item))
        if isinstance(item, g.Load) and (memory := view(item.access)) is not None:
            address = t.substitute(item.address, values)
            values[item.target] = t.load(memory, address, item.target.width // 8)
            result.reaches.append(Reach(address, values[item.target], item.access, False, always))
        elif isinstance(item, g.Store):
            address, value = (t.substitute(term, values) for term in (item.address, item.value))
            result.reaches.append(Reach(address, value, item.access, True, always))
            result.values.append(value)
        elif isinstance(item, g.Call):
            result.calls.append(item)
            result.values += [t.substitute(value, values) for value in item.forms[0].arguments]
        if isinstance(item, g.Store | g.Copy | g.Fill):
            result.written.append(item.access)
