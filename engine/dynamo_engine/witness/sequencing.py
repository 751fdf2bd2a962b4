"""Which operations of a procedure C leaves unordered, though the IR puts them in one order.

In unoptimized IR every variable lives in memory, so an SSA value or an unnamed temporary never
outlives its full expression. Operations that such values tie together are in one expression, and
are taken to be unordered unless one needs the other's result.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import chain, combinations

from ..graph.model import Where
from ..source.ir import Module
from ..source.syntax import Body, Instruction
from .commas import Commas

Site = tuple[int, int]  # line and column

_LENGTH_CHECK = 24  # the number by which Clang's trap names the check of such a length
_OPERAND_BLOCKS = ("land.lhs", "land.rhs", "lor.lhs", "lor.rhs", "cond.true", "cond.false")
_JUMPS = ("br", "switch", "indirectbr", "ret", "unreachable")
_BOOKKEEPING = ("retval", "saved_stack", "cleanup.dest", "allocapt")


@dataclass(frozen=True, slots=True)
class Sequencing:
    # For a call or an access, those that may run before or after it. Each pair has a call in it.
    partners: Mapping[Site, frozenset[Site]]
    # Lines on which a variable is changed and also used, with no order between the two.
    undefined_lines: frozenset[int]


def sequencing(module: Module, procedure: str, commas: Commas) -> Sequencing:
    body = module.bodies[procedure]
    code = [each for block in body.blocks.values() for each in block if _matters(each)]
    needs = _dependencies(body, code)

    @cache
    def place(instruction: Instruction) -> Where:
        return module.metadata.where(instruction.metadata.get("dbg"), procedure)

    def site(instruction: Instruction) -> Site:
        where = place(instruction)
        return where.line, where.column

    partners: dict[Site, set[Site]] = {}
    lines = set()
    pairs = chain(_unordered_pairs(body, code, needs, site), _length_pairs(code, site))
    for first, second in pairs:
        if "call" in (first.opcode, second.opcode):
            if _is_private(first, body) or _is_private(second, body):
                continue
            if commas.separate(place(first), place(second)):
                continue
            partners.setdefault(site(first), set()).add(site(second))
            partners.setdefault(site(second), set()).add(site(first))
        elif "store" in (first.opcode, second.opcode):
            here, there = first.operands[-1], second.operands[-1]
            is_same = here.kind in ("local", "global") and here.value == there.value
            if is_same and not commas.separate(place(first), place(second)):
                lines.add(site(second)[0])
    return Sequencing({at: frozenset(others) for at, others in partners.items()}, frozenset(lines))


def _matters(instruction: Instruction) -> bool:
    if instruction.opcode == "call":
        return not (instruction.callee or "").startswith(("llvm.lifetime", "llvm.stack"))
    return instruction.opcode != "alloca"


def _calls(instruction: Instruction) -> bool:
    return instruction.opcode == "call" and not (instruction.callee or "").startswith("llvm.")


def _has_effect(instruction: Instruction) -> bool:
    callee = instruction.callee or ""
    is_arithmetic = callee.startswith("llvm.") and not callee.startswith("llvm.mem")
    return instruction.opcode in ("load", "store", "call") and not is_arithmetic


def _reads_variable(instruction: Instruction, body: Body) -> bool:
    """Whether a call passes or copies a structure that is not a temporary."""
    read = [operand for operand in instruction.operands if "byval" in operand.attributes]
    read += (
        instruction.operands[1:2] if (instruction.callee or "").startswith("llvm.memcpy") else ()
    )
    return any(
        operand.kind != "local" or not _is_temporary(operand.value, body) for operand in read
    )


def _is_private(access: Instruction, body: Body) -> bool:
    """Whether a load or a store is of a local whose address is never taken."""
    name = access.operands[-1].value if access.operands[-1].kind == "local" else ""
    made = body.definitions.get(name)
    if access.opcode == "call" or not name or made is None or made.opcode != "alloca":
        return False
    return all(
        user.opcode == "load"
        or (user.opcode == "store" and user.operands[0].value != name)
        or not _matters(user)
        for user in body.users[name]
    )


def _is_temporary(name: str, body: Body) -> bool:
    made = body.definitions.get(name)
    is_unnamed = name not in body.declarations and not name.startswith(_BOOKKEEPING)
    return made is not None and made.opcode == "alloca" and is_unnamed


def _checks_length(trap: Instruction) -> bool:
    return trap.callee == "llvm.ubsantrap" and trap.operands[0].value == _LENGTH_CHECK


def _length_pairs(
    code: list[Instruction], site: Callable[[Instruction], Site]
) -> Iterator[tuple[Instruction, Instruction]]:
    """The lengths of an array's dimensions are computed in any order."""
    for line, count in Counter(site(each)[0] for each in code if _checks_length(each)).items():
        effects = [
            each for each in code if count > 1 and _has_effect(each) and site(each)[0] == line
        ]
        yield from (pair for pair in combinations(effects, 2) if any(map(_calls, pair)))


def _array_lengths(body: Body) -> set[str]:
    """The lengths of variable-length arrays: the only values that outlive their expression."""
    lengths = set()
    for block in body.blocks.values():
        branch = block[-1]
        if branch.opcode != "br" or len(branch.labels) != 2:
            continue
        trap = body.blocks[branch.labels[1]][0]
        test = body.definitions.get(branch.operands[0].value)
        if test and _checks_length(trap):
            length = test.operands[0].value
            users = body.users.get(length, ())
            lengths |= {
                length,
                *(user.result for user in users if user.opcode in ("zext", "sext", "trunc")),
            }
    return lengths


def _dependencies(body: Body, code: list[Instruction]) -> list[set[int]]:
    """For each instruction, the earlier ones of its expression that it directly needs."""
    latest: dict[str, int] = {}  # where a value was made, or a temporary last used
    ends: dict[str, int] = {}  # the last instruction of each block
    # The branches that decide whether a block runs, if it is an operand of `&&`, `||` or `?:`.
    conditions: dict[str, set[int]] = {}
    labels = {each: label for label, block in body.blocks.items() for each in block}
    lengths = _array_lengths(body)
    needs: list[set[int]] = []
    for index, instruction in enumerate(code):
        names = [operand.value for operand in instruction.operands if operand.kind == "local"]
        deciding = conditions.get(labels[instruction], set())
        needs.append({latest[name] for name in names if name in latest} | deciding)
        latest.update({name: index for name in names if _is_temporary(name, body)})
        ends[labels[instruction]] = index
        for label in instruction.labels:
            if instruction.opcode == "phi":
                needs[index].update([ends[label]] if ends.get(label, index) < index else [])
            elif label.startswith(_OPERAND_BLOCKS):
                conditions.setdefault(label, set()).add(index)
            elif "nosanitize" in instruction.metadata:
                conditions[label] = deciding
        if instruction.result and instruction.result not in lengths:
            latest[instruction.result] = index
    return needs


def _unordered_pairs(
    body: Body, code: list[Instruction], needs: list[set[int]], site: Callable[[Instruction], Site]
) -> Iterator[tuple[Instruction, Instruction]]:
    end = len(code)
    while end:
        start, index = end - 1, end - 1
        while index >= start:
            start = min([start, *needs[index]])
            index -= 1
        start = _with_commas(code, needs, start, end, site)
        effects: list[int] = []
        ancestors: dict[int, int] = {}
        for index in range(start, end):
            before = 0
            for needed in needs[index]:
                before |= ancestors[needed] | 1 << (needed - start)
            is_condition = code[index].opcode == "br" and "nosanitize" not in code[index].metadata
            if before and (is_condition or _calls(code[index])):
                # All that was evaluated since the first operand began is a part of the operands.
                before = (1 << index - start) - (before & -before)
            ancestors[index] = before
            if _has_effect(code[index]):
                # A structure is read when it is used, though C may read it before any operand.
                before = 0 if _reads_variable(code[index], body) else before
                free = (other for other in effects if not before >> (other - start) & 1)
                yield from ((code[other], code[index]) for other in free)
                effects.append(index)
        end = start


def _with_commas(
    code: list[Instruction],
    needs: list[set[int]],
    start: int,
    end: int,
    site: Callable[[Instruction], Site],
) -> int:
    """Extend an expression back over what no value ties to it, as in `f((g(), 1), h())`.

    A call is placed at its name, so what runs before it but is written after it is inside it.
    """
    calls = [site(each) for each in code[start:end] if each.opcode == "call" and _has_effect(each)]
    first = min((place for place in calls if place[0]), default=None)
    while (
        first and start and code[start - 1].opcode not in _JUMPS and site(code[start - 1]) > first
    ):
        index = start = start - 1
        while index >= start:
            start = min([start, *needs[index]])
            index -= 1
    return start
