"""Recognize the register conventions that compilers give to file-local procedures on i386.

The answer is a guess. It is sound whatever it is, because it is made only for a procedure that
nothing but direct calls in this object can reach, and those calls are lifted by the same answer.
"""

from __future__ import annotations

from collections.abc import Iterator

from ...errors import Unsupported
from ..elf import Place
from .abi import ABIS, CLANG_LOCAL, CLANG_LOCAL_SSE, GCC_LOCAL, Abi
from .code import Callee, Procedure, Row
from .cpu import Cpu
from .effects import BIT, EVERYTHING, mask_of, summarize
from .instruction import Immediate, Register
from .registers import GENERAL, XMM
from .registry import execute

# Deep enough for any instruction to find its x87 operands, with room to push.
_X87_DEPTH = 7
# How many calls to follow in search of the use of a register that is only passed on.
_CALL_DEPTH = 2


def convention_of(procedure: Procedure) -> Abi:
    code = procedure.code
    if code.width != 32 or not _is_private(procedure):
        return ABIS[code.width]
    comment = code.file.section_named(".comment")
    is_clang = comment is not None and b"clang" in comment.contents
    local = GCC_LOCAL
    if is_clang:
        rows = (row for other in code.by_entry.values() for row in other.rows.values())
        local = CLANG_LOCAL_SSE if any("xmm" in row.operands for row in rows) else CLANG_LOCAL
    registers = [GENERAL[32][number] for number in local.argument_registers]
    passed = mask_of([*registers, *XMM[: local.vector_arguments * local.floats_in_vectors]])
    first_rows = [f"{row.name} {row.operands}" for row in procedure.rows.values()][:2]
    # Clang does it whenever it optimizes, which is also when it omits the frame pointer.
    if (is_clang and first_rows != ["push ebp", "mov ebp, esp"]) or _reads(procedure) & passed:
        return local
    is_prepared = any(
        _prepares(caller, row, BIT[registers[0]]) for caller, row in _calls(procedure)
    )
    return local if is_prepared else ABIS[32]


def _is_private(procedure: Procedure) -> bool:
    code = procedure.code
    if not all(symbol.local for symbol in code.layout.entries[procedure.entry]):
        return False
    in_code = any(procedure.entry in other.places_used for other in code.by_entry.values())
    return not in_code and procedure.entry not in code.code_pointers


def _calls(procedure: Procedure) -> Iterator[tuple[Procedure, Row]]:
    for caller in procedure.code.by_entry.values():
        for place, to in caller.transfers.items():
            if isinstance(to, Callee) and to.procedure and to.procedure.entry == procedure.entry:
                yield caller, caller.rows[place]


def _reads(procedure: Procedure, depth: int = 0) -> int:
    """The variables whose values on entry it seems to compute with, before its first call."""
    found, seen, waiting = 0, set(), [(procedure.entry, 0)]
    while waiting:
        place, written = waiting.pop()
        while written != EVERYTHING and place not in seen and (row := procedure.rows.get(place)):
            seen.add(place)
            to = procedure.transfers.get(place)
            if row.is_jump and isinstance(to, Place):
                waiting.append((to, written))
            callee = to.procedure if isinstance(to, Callee) else None
            if callee and not callee.public and depth < _CALL_DEPTH:
                found |= _reads(callee, depth + 1) & ~written
            if row.name in ("jmp", "ret"):
                break
            reads, writes = _access(procedure, row)
            # Pushing any register at all is the short way to make room on the stack.
            if row.name != "push" or "[" in row.operands:
                found |= reads & ~written
            place, written = row.end, written | writes
    return found


def _prepares(caller: Procedure, call: Row, register: int) -> bool:
    """Whether the code before a call puts something in `register` that only the callee can use."""
    rows = list(caller.rows.values())
    for row in reversed(rows[: rows.index(call)]):
        reads, writes = _access(caller, row)
        sets_up_got = any(r.symbol.name == "_GLOBAL_OFFSET_TABLE_" for r in row.relocations)
        if row.is_jump or writes == EVERYTHING or row.name == "ret":
            break
        if sets_up_got:
            continue
        if (reads | writes) & register:
            is_named = row.operands.startswith(("eax,", "ecx,"))
            return bool(writes & register) and is_named
    return False


def _access(procedure: Procedure, row: Row) -> tuple[int, int]:
    """The variables that an instruction reads for their values, and those that it writes."""
    code = procedure.code
    to = procedure.transfers.get(row.place)
    if row.is_jump or to == row.end:
        return 0, 0
    if row.name == "call":
        number = code.thunk_register(to) if isinstance(to, Callee) else None
        return 0, EVERYTHING if number is None else BIT[GENERAL[32][number]]
    insn, cpu = code.decode(row), Cpu(32, _X87_DEPTH)
    try:
        execute(cpu, insn)
    except Unsupported:
        return 0, EVERYTHING
    reads, writes = summarize(cpu.effects)
    match insn.mnemonic, insn.operands:
        case ("or" | "and", (Register(), Immediate(value))) if value.value in (0, 0xFFFFFFFF):
            reads &= ~writes
        case (name, (Register(width=8 | 16), *_)) if name.startswith(("mov", "set")):
            reads &= ~writes
    return reads, writes
