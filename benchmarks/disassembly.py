"""The shape of each procedure's machine code, as objdump shows it."""

import re
from dataclasses import dataclass
from pathlib import Path

from .builds import run_tool

HEADING = re.compile(r"^[0-9a-f]+ <(.+)>:$", re.MULTILINE)
INSTRUCTION = re.compile(r"^ *([0-9a-f]+):\t(\S+) *(.*)(\n\t+[0-9a-f]+: R_)?", re.MULTILINE)
# Scalar floating-point code uses the packed bitwise instructions too, so they do not count.
PACKED = re.compile(r"v?(p(?!xor)\w+|(add|sub|mul|div|min|max|sqrt|cmp\w*|shuf|fn?m\w+)p[sd])")
WHOLE_VECTOR_MOVE = re.compile(r"v?mov(dq[au]\d*|[au]p[sd])")
INDEXED_BY_REGISTER = re.compile(r"\((?!%rip\)|%[er][sb]p\))")


@dataclass(frozen=True)
class Shape:
    instructions: int = 0
    has_loop: bool = False
    vectorized: bool = False


def is_vector_work(mnemonic: str, operands: str) -> bool:
    if not re.search(r"%[xyz]mm", operands):
        return False
    if WHOLE_VECTOR_MOVE.fullmatch(mnemonic):
        return bool(INDEXED_BY_REGISTER.search(operands))
    return bool(PACKED.fullmatch(mnemonic))


def shape_of(listing: str) -> Shape:
    """A loop is a cycle of the control flow; it is vectorized if it works on whole vectors."""
    rows = INSTRUCTION.findall(listing)
    index_of = {int(row[0], 16): index for index, row in enumerate(rows)}
    successors: list[list[int]] = []
    for index, (_, mnemonic, operands, relocated) in enumerate(rows):
        falls_through = mnemonic not in ("jmp", "ret", "ud2") and index + 1 < len(rows)
        successors.append([index + 1] * falls_through)
        target = re.match(r"([0-9a-f]+) <", operands)
        if mnemonic.startswith("j") and target and not relocated:
            successors[index] += [index_of[to] for to in [int(target[1], 16)] if to in index_of]
    looping = on_cycles(successors)
    vectorized = any(is_vector_work(*rows[index][1:3]) for index in looping)
    return Shape(len(rows), bool(looping), vectorized)


def on_cycles(successors: list[list[int]]) -> set[int]:
    """Every cycle has a backward edge, and lies between that edge's two ends."""
    predecessors: list[list[int]] = [[] for _ in successors]
    for index, targets in enumerate(successors):
        for target in targets:
            predecessors[target].append(index)
    looping: set[int] = set()
    for index, targets in enumerate(successors):
        for target in targets:
            if target <= index and index not in looping:
                looping |= reachable(target, successors) & reachable(index, predecessors)
    return looping


def reachable(start: int, edges: list[list[int]]) -> set[int]:
    seen, pending = {start}, [start]
    while pending:
        fresh = set(edges[pending.pop()]) - seen
        seen |= fresh
        pending += fresh
    return seen


def shapes(object_file: Path) -> dict[str, Shape]:
    parts = HEADING.split(run_tool("objdump", "-dr", "--no-show-raw-insn", object_file))
    return {name: shape_of(text) for name, text in zip(parts[1::2], parts[2::2], strict=True)}
