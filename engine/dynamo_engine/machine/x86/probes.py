"""The probes with which `-fstack-clash-protection` touches each page of a large frame.

The stack is assumed to be there, and what a probe writes lands in new stack, which holds garbage.
So only the stack pointer's move is kept.
"""

from __future__ import annotations

import re

from ... import terms as t
from .code import Procedure, Row
from .cpu import Cpu
from .registers import GENERAL, SP
from .registry import execute

_STEP = re.compile(r"[er]sp, 0x1000")
_PROBE = re.compile(r"[dq]word ptr \[[er]sp\], 0")
_PAGE = 0x1000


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
    if row.mnemonic != "sub" or not _STEP.fullmatch(row.operands) or row.relocations:
        return None
    match _following(procedure, row, 3):
        case [probe, after, *rest] if probe.mnemonic in ("or", "mov"):
            if not _PROBE.fullmatch(probe.operands):
                return None
        case _:
            return None
    pointer, names = cpu.register(SP), [str(name.value) for name in GENERAL[cpu.pointer_width]]
    if after.mnemonic == "sub" and after.operands.startswith(row.operands[:4]):
        cpu.set_register(SP, pointer - _PAGE)  # The next instruction sets every flag again.
        cpu.commit()
        return probe
    if after.mnemonic != "cmp" or not rest or rest[0].mnemonic != "jne":
        return None
    first, _, second = after.operands.partition(", ")
    numbers = [n for n, name in enumerate(names) if name.rpartition(".")[2] == second]
    if first != row.operands[:3] or not numbers or procedure.transfers[rest[0].place] != row.place:
        return None
    end = cpu.register(numbers[0])
    is_whole = t.eq((pointer - end) & (_PAGE - 1), 0) & t.slt(end.like(0), pointer - end)
    cpu.require(is_whole, "a loop of stack probes that may miss its end")
    cpu.set_register(SP, end)
    cpu.commit()
    execute(cpu, procedure.code.decode(after))
    return rest[0]
