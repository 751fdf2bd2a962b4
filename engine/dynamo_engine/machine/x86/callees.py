"""What GCC knows, and uses, of the callees that it compiled along with their callers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from ...errors import Unsupported
from ...graph.model import Exit, Return, Unmodelled, jump
from ...terms import Term
from ..elf import Place
from .abi import STACK_ALIGNMENT, Abi
from .code import Callee, Code, Procedure, Row
from .drafts import Draft, written_variables
from .effects import EVERYTHING
from .flow import ENTRY, Flow, Frame
from .private import convention_of


class Callees:
    def __init__(self, code: Code) -> None:
        self.code = code
        self._written: dict[Procedure, int] = {}
        self._conventions: dict[Place, Abi] = {}
        self._closures: dict[Place, list[Procedure] | None] = {}

    def convention(self, procedure: Procedure) -> Abi:
        if procedure.entry not in self._conventions:
            self._conventions[procedure.entry] = convention_of(procedure)
        return self._conventions[procedure.entry]

    def written(self, procedure: Procedure) -> int:
        """A mask of the variables that a call to `procedure` may write."""
        closure = self.closure(procedure)
        if closure is None:
            return EVERYTHING
        changed = 0
        for member in closure:
            if member not in self._written:
                self._written[member] = _Survey(member).written()
            changed |= self._written[member]
        return changed

    def closure(self, procedure: Procedure) -> list[Procedure] | None:
        """All that a call may run, or None if some of it is outside the object or unknown."""
        if procedure.entry not in self._closures:
            self._closures[procedure.entry] = self._find_closure(procedure)
        return self._closures[procedure.entry]

    def alignment(self, procedure: Procedure) -> int:
        """The stack alignment that callers owe `procedure`, and that it may assume.

        Both sides of a call use this one number, so any choice is sound. It is less than the ABI's
        only for a procedure that calls nothing outside and that a caller here gives less.
        """
        if self.closure(procedure) is None:
            return STACK_ALIGNMENT
        return self._given.get(procedure.entry, STACK_ALIGNMENT)

    def _find_closure(self, procedure: Procedure) -> list[Procedure] | None:
        members = [procedure]
        for member in members:
            if member.calls_indirectly:
                return None
            for to in member.transfers.values():
                if isinstance(to, Callee) and to.procedure is None:
                    return None
                if isinstance(to, Callee) and to.procedure and to.procedure not in members:
                    members.append(to.procedure)
        return members

    @cached_property
    def _given(self) -> dict[Place, int]:
        sites = [
            (caller.entry, callee.entry, depth)
            for caller in self.code.by_entry.values()
            for callee, depth in _call_depths(caller)
            if self.closure(callee) is not None
        ]
        given: dict[Place, int] = {}
        changed = True
        while changed:
            changed = False
            for caller, callee, depth in sites:
                bits = given.get(caller, STACK_ALIGNMENT) | depth
                alignment = max(bits & -bits, self.code.width // 8)
                if alignment < given.get(callee, STACK_ALIGNMENT):
                    given[callee], changed = alignment, True
        return given


def _call_depths(procedure: Procedure) -> Iterator[tuple[Procedure, int]]:
    """A guess, for each call within the object, at how much lower the callee's entry stack is."""
    code, word = procedure.code, procedure.code.width // 8
    if not any(name in code.procedures for name in procedure.callees):
        return
    # After `and esp, -8` the depth modulo 16 is unknown, and this bit says so.
    masks = {row.operands for row in procedure.rows.values() if row.name == "and"}
    doubt = 8 if "esp, 0xfffffff8" in masks else 0
    waiting, seen, frame = [(procedure.entry, 0)], set(), 0
    while waiting:
        place, depth = waiting.pop()
        while place not in seen and (row := procedure.rows.get(place)) is not None:
            seen.add(place)
            to = procedure.transfers.get(place)
            if isinstance(to, Callee) and to.procedure and code.thunk_register(to) is None:
                yield to.procedure, depth if row.is_jump else (depth + word) | doubt
                depth -= _bytes_popped(to.procedure)
            elif row.is_jump:
                labels = procedure.labels if to is None else [to]
                waiting += [(label, depth) for label in labels if isinstance(label, Place)]
            elif row.name == "call" and to == row.end:
                depth += word
            if row.name in ("jmp", "ret"):
                break
            if row.name == "call" and row.end in procedure.leaders:
                # The callee may never return, so prefer what the jumps to this place say.
                waiting.insert(0, (row.end, depth))
                break
            depth, frame = _move_stack(row, depth, frame, word)
            place = row.end


def frame_size(procedure: Procedure) -> int | None:
    """A guess at how far the prologue lowers the stack pointer; None if it realigns it."""
    depth, word = 0, procedure.code.width // 8
    for row in procedure.rows.values():
        moves_pointer = row.operands.startswith(("rsp,", "esp,"))
        if row.name == "and" and moves_pointer:
            return None
        if row.name == "push" or (row.name == "sub" and moves_pointer):
            depth = _move_stack(row, depth, 0, word)[0]
        if row.name in ("call", "pop") or (row.name == "sub" and moves_pointer):
            break
    return depth


def _bytes_popped(procedure: Procedure) -> int:
    rows = procedure.rows.values() if procedure.code.width == 32 else ()
    return next((int(row.operands or "0", 0) for row in rows if row.name == "ret"), 0)


def _move_stack(row: Row, depth: int, frame: int, word: int) -> tuple[int, int]:
    """The depths of the stack pointer and the frame pointer after an instruction."""
    name, (first, _, second) = row.name, row.operands.partition(", ")
    if name in ("push", "pop"):
        return depth + (word if name == "push" else -word), frame
    if name == "leave":
        return frame - word, frame
    if name == "mov" and first in ("rbp", "ebp") and second in ("rsp", "esp"):
        return depth, depth
    if first not in ("rsp", "esp"):
        return depth, frame
    if name == "and":
        return -word, frame
    base, _, number = second.strip("[]").replace(" - ", " + -").rpartition(" + ")
    if not number.lstrip("-")[:1].isdigit() or "*" in number:
        return (frame if name == "mov" and second in ("rbp", "ebp") else depth), frame
    start = frame if base in ("rbp", "ebp") else depth
    return start + int(number, 0) * (1 if name == "sub" else -1), frame


class _Survey(Flow):
    """Visits every instruction that a procedure can reach, stepping over its calls."""

    def __init__(self, procedure: Procedure) -> None:
        super().__init__(procedure, lambda place: ("", 0))

    def written(self) -> int:
        self.explore(lambda cpu: None)
        # A jump through a table stays in the procedure only if its index is in bounds. The proof of
        # the callee shows that, and a proof that calls it assumes that one.
        is_known = not any(isinstance(draft.exit, Unmodelled) for draft in self.drafts.values())
        return written_variables(self.drafts, ENTRY) if is_known else EVERYTHING

    def call(self, draft: Draft, frame: Frame, row: Row, callee: Callee | Term) -> Exit:
        if isinstance(callee, Term):
            raise Unsupported("an indirect call")
        return Return(()) if row.is_jump else jump(self.label(draft, frame, row.end))

    def leave(self, draft: Draft, frame: Frame, popped: int) -> Exit:
        return Return(())

    def may_call_indirectly(self) -> bool:
        return True
