"""The probes with which `-fstack-clash-protection` touches each page of a large frame.

The stack is assumed to be there, and what a probe writes lands in new stack, which holds garbage.
So only the stack pointer's move is kept.
"""

from __future__ import annotations

import re

from ... import terms as t
from ..elf import Place
from .code import Procedure, Row
from .cpu import Cpu
from .registers import GENERAL, SP
from .registry import execute

_STEP = re.compile(r"[er]sp, 0x1000")
_PROBE = re.compile(r"[dq]word ptr \[[er]sp\], 0")
_TOUCH = re.compile(r"[dq]word ptr \[[er]sp(?: \+ 0xff[8c])?\], 0")
_PAGE = 0x1000
_NAMES = {
    width: [name.value.rpartition(".")[2] for name in names] for width, names in GENERAL.items()
}


def _following(procedure: Procedure, first: Row, count: int) -> list[Row]:
    """Up to `count` instructions after `first`, which nothing jumps to."""
    rows = [first]
    while len(rows) <= count and (row := procedure.rows.get(rows[-1].end)):
        if row.place in procedure.leaders or row.relocations:
            break
        rows.append(row)
    return rows[1:]


def skip_probes(cpu: Cpu, procedure: Procedure, row: Row) -> Row | None:
    """If `row` starts a probe or a loop of them, do its work and return its last instruction."""
    if row.mnemonic == "cmp" and "sp" in row.operands:
        return _skip_variable_probes(cpu, procedure, row)
    if not _is_step(row) or row.relocations:
        return None
    match _following(procedure, row, 3):
        case [probe, after, *rest] if probe.mnemonic in ("or", "mov"):
            if not _PROBE.fullmatch(probe.operands):
                return None
        case _:
            return None
    pointer, names = cpu.register(SP), _NAMES[cpu.pointer_width]
    if after.mnemonic == "sub" and after.operands.startswith(row.operands[:4]):
        cpu.set_register(SP, pointer - _PAGE)  # The next instruction sets every flag again.
        cpu.commit()
        return probe
    if after.mnemonic != "cmp" or not rest or rest[0].mnemonic != "jne":
        return None
    first, _, second = after.operands.partition(", ")
    if first != names[SP] or second not in names or procedure.transfers[rest[0].place] != row.place:
        return None
    end = cpu.register(names.index(second))
    is_whole = t.eq((pointer - end) & (_PAGE - 1), 0) & t.slt(end.like(0), pointer - end)
    cpu.require(is_whole, "a loop of stack probes that may miss its end")
    cpu.set_register(SP, end)
    cpu.commit()
    execute(cpu, procedure.code.decode(after))
    return rest[0]


def _skip_variable_probes(cpu: Cpu, procedure: Procedure, test: Row) -> Row | None:
    """The loop that lowers the stack pointer by pages for a variable-length array."""
    pointer = _NAMES[cpu.pointer_width][SP]
    first, _, second = test.operands.partition(", ")
    bound = second if first == pointer else first
    if pointer not in (first, second) or bound not in _NAMES[cpu.pointer_width] or first == second:
        return None
    # GCC stops at the bound. Clang stops at or past it, and then moves the pointer there.
    jumps = ("je", "jne") if first == pointer else ("jge", "jl")
    after = _end_of_loop(procedure, test, *jumps)
    if after is None:
        return None
    end = cpu.register(_NAMES[cpu.pointer_width].index(bound))
    if first != pointer:
        if f"{after.mnemonic} {after.operands}" != f"mov {pointer}, {bound}":
            return None
        cpu.set_flags(**dict.fromkeys(("cf", "pf", "af", "zf", "sf", "of")))
        execute(cpu, procedure.code.decode(after))
        return after
    # The rest of the size follows, and the two steps together make room for the array.
    rows = [after, *_following(procedure, after, 1)]
    match [(row.mnemonic, *row.operands.split(", ")) for row in rows]:
        case [("and", rest, "0xfff"), ("sub", moved, step)] if moved == pointer:
            lower = f"{step}d" if step[1:].isdecimal() else f"e{step[1:]}"
            if rest not in (step, lower) or step in (bound, pointer):
                return None
        case _:
            return None
    is_whole = t.eq((cpu.register(SP) - end) & (_PAGE - 1), 0)
    cpu.require(is_whole, "a loop of stack probes that may miss its end")
    execute(cpu, procedure.code.decode(rows[0]))
    cpu.set_register(SP, cpu.register(_NAMES[cpu.pointer_width].index(bound)))
    execute(cpu, procedure.code.decode(rows[1]))
    return rows[1]


def _end_of_loop(procedure: Procedure, test: Row, if_done: str, if_not: str) -> Row | None:
    """Where control goes once `test` says so, if until then each turn just probes one more page."""
    tests, ends = [test], set()

    def run_from(place: object) -> tuple[list[Row], Row | None]:
        """The steps and probes from a place on, and the first other instruction."""
        passed: list[Row] = []
        row = procedure.rows.get(place) if isinstance(place, Place) else None
        for _ in range(4):
            if row is None or row.relocations:
                break
            if row.mnemonic == "jmp" and isinstance(to := procedure.transfers[row.place], Place):
                row = procedure.rows.get(to)
            elif _is_step(row) or row.mnemonic in ("or", "xor") and _TOUCH.fullmatch(row.operands):
                passed.append(row)
                row = procedure.rows.get(row.end)
            else:
                return passed, row
        return passed, None

    for each in tests:
        jump = procedure.rows.get(each.end)
        if jump is None or jump.mnemonic not in (if_done, if_not):
            return None
        ways = [procedure.transfers[jump.place], jump.end]
        (extra, end), (turn, again) = map(run_from, ways[:: 1 if jump.mnemonic == if_done else -1])
        if extra or again is None or (again.mnemonic, again.operands) != ("cmp", test.operands):
            return None
        if sum(map(_is_step, turn)) != 1:
            return None
        ends.add(end)
        tests += [again] if again not in tests else []
    return ends.pop() if len(ends) == 1 else None


def _is_step(row: Row) -> bool:
    return row.mnemonic == "sub" and _STEP.fullmatch(row.operands) is not None
