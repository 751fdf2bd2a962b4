"""Evaluate operands in GCC's order where C leaves the order open and a call could tell.

Any order is a right reading of the source, so a wrong guess can only lose a proof. Operands are
only moved when each is one run of instructions that all feed it and nothing else: such a run lies
within that operand, and so is not sequenced against the others.
"""

from __future__ import annotations

from collections.abc import Sequence

from .syntax import Body, Instruction, Operand

_SYMMETRIC = frozenset({"add", "mul", "and", "or", "xor", "icmp"})

_Runs = list[list[Instruction]]


def in_gcc_order(steps: list[Instruction], body: Body) -> list[Instruction]:
    """Reorder straight-line code, in which a branch stands for one of the front end's checks."""
    steps, after_call = list(steps), False
    for index, step in enumerate(steps):
        if after_call and (rule := _RULES.get(step.opcode)):
            end = index
            while end and _is_check(steps[end - 1]):  # of the operands, once they are all there
                end -= 1
            operands = step.operands[:-1] if step.opcode == "call" else step.operands
            runs = _runs(steps, end, operands, {*steps[end : index + 1]}, body)
            if runs and any(_is_call(each) for run in runs for each in run):
                moved = [each for run in rule(runs) for each in run]
                steps[end - len(moved) : end] = moved
        after_call |= _is_call(step)
    return steps


def _is_call(step: Instruction) -> bool:
    return step.opcode == "call" and not (step.callee or "").startswith("llvm.")


def _is_check(step: Instruction) -> bool:
    return "nosanitize" in step.metadata


def _runs(
    steps: list[Instruction],
    end: int,
    operands: Sequence[Operand],
    consumers: set[Instruction],
    body: Body,
) -> _Runs | None:
    """The instructions of each operand, if together they are exactly those that precede `end`."""

    def sources(values: Sequence[Operand]) -> set[Instruction]:
        found = (body.definitions.get(value.value) for value in values if value.kind == "local")
        return {step for step in found if step is not None and step.opcode != "alloca"}

    runs: _Runs = []
    for operand in reversed(operands):
        needed, stop = sources([operand]), end
        while needed:
            if not end:
                return None
            end -= 1
            step = steps[end]
            if step.opcode == "phi" or not (step in needed or _is_check(step)):
                return None
            needed = needed - {step} | sources(step.operands)
        run = steps[end:stop]
        allowed = consumers.union(run)
        if not all(allowed.issuperset(body.users.get(step.result, ())) for step in run):
            return None
        runs.append(run)
    return runs[::-1]


def _arguments(runs: _Runs) -> _Runs:
    return runs[::-1]


def _assignment(runs: _Runs) -> _Runs:
    """In `place = f(x)`, GCC works out the place between `x` and the call."""
    value, place = runs
    return [value[:-1], place, value[-1:]] if value and _is_call(value[-1]) else runs


def _symmetric(runs: _Runs) -> _Runs:
    """GCC puts a plain variable last."""
    is_variable = len(runs[0]) == 1 and runs[0][0].opcode == "load"
    return runs[::-1] if is_variable else runs


_RULES = {"call": _arguments, "store": _assignment, **dict.fromkeys(_SYMMETRIC, _symmetric)}
