"""Turn `malloc` and a `memset` of the whole block to zero into `calloc`, as compilers do."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from .. import terms as t
from ..graph.model import Assign, Branch, Call, Check, Fill, Load
from ..graph.signature import address_of, addressed_name
from ..terms import Term
from . import library
from .draft import Draft, DraftBlock, Forget, Recall, Step
from .ir import Module

# The value of each variable that has been assigned, in terms of those at the start of a walk.
_Values = dict[Term, Term]


def merge_into_calloc(draft: Draft, module: Module, machine_calls: Collection[str]) -> None:
    """On paths with no `memset`, the zeros are one choice of the block's indeterminate contents."""
    is_allowed = module.is_builtin("malloc") and module.is_builtin("calloc")
    if "calloc" not in machine_calls or module.dialect.level == "0" or not is_allowed:
        return
    standard = library.SIGNATURES[module.target]
    arrivals = Counter(label for block in draft.blocks.values() for label in block.successors())
    for block in draft.blocks.values():
        call = block.exit
        if not isinstance(call, Call) or addressed_name(call.callee) != "malloc":
            continue
        (form,) = call.forms
        if form.signature != standard["malloc"]:
            continue
        if not _drop_fill(draft, block, call, arrivals) and "malloc" in machine_calls:
            continue
        (size,) = form.arguments
        counts = (size.like(1), size) if module.dialect.family == "clang" else (size, size.like(1))
        form = replace(form, signature=standard["calloc"], arguments=counts)
        block.exit = replace(call, callee=address_of("calloc", size.width), forms=(form,))


def _drop_fill(draft: Draft, caller: DraftBlock, call: Call, arrivals: Counter[str]) -> bool:
    """Remove a `Fill` of the new block that only this call leads to, with no write on the way."""
    (form,) = call.forms
    before: _Values = {}
    for step in caller.steps:
        if not _follow(draft, step, before):
            before.clear()  # start again from here
    size = t.substitute(form.arguments[0], before)
    pointer = before[form.results[0]] = draft.variable("unknown", size.width)
    wanted = (pointer, t.const(0, 8), size)
    pending = [(label, before) for label in caller.successors()]
    while pending:
        label, known = pending.pop()
        block, values = draft.blocks[label], dict(known)
        if arrivals[label] != 1:
            continue
        for index, step in enumerate(block.steps):
            if isinstance(step, Fill) and not step.access.volatile:
                operands = (step.address, step.pattern, step.length)
                if tuple(t.substitute(operand, values) for operand in operands) == wanted:
                    del block.steps[index]
                    return True
            if not _follow(draft, step, values):
                break
        else:
            if isinstance(block.exit, Branch):
                pending += [(successor, values) for successor in block.successors()]
    return False


def _follow(draft: Draft, step: Step, values: _Values) -> bool:
    """Update `values`, or return False for a statement that may do more than set variables."""
    if isinstance(step, Assign):
        found = [t.substitute(value, values) for value in step.values]
        values.update(zip(step.targets, found, strict=True))
    elif isinstance(step, Load | Forget):
        target = step.target if isinstance(step, Load) else step.variable
        values[target] = draft.variable("unknown", target.width)
    return isinstance(step, Assign | Load | Check | Recall | Forget)
