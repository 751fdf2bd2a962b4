"""Follow a procedure's control flow, through the callees that are lifted in place."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ... import terms as t
from ...errors import Unsupported
from ...graph.model import Branch, Exit, Trap, Unmodelled, Unreachable, Where, jump
from ...terms import Term
from ..elf import Place
from . import jump_tables
from .code import Callee, Procedure, Row
from .cpu import CONDITIONS, Cpu
from .decode import OPERAND_SIZE_PREFIX, is_relative_branch
from .drafts import Draft
from .instruction import Immediate, Instruction
from .probes import skip_probes
from .registers import CX
from .registry import execute

ENTRY = "entry"
# Inlining can grow a graph exponentially, and nothing this large would be proved in time.
MOST_INSTRUCTIONS = 200_000
_COUNTER_WIDTHS = {"jcxz": 16, "jecxz": 32, "jrcxz": 64}
_TRAPS = frozenset({"ud0", "ud1", "ud2"})


@dataclass(frozen=True, slots=True)
class Frame:
    """One copy of a procedure's code in the graph."""

    procedure: Procedure
    # The frame and place that its `ret` leads to, or None if that leaves the graph.
    continuation: tuple[Frame, Place] | None = None
    # The entries of the procedures that it was reached through, and its own.
    active: frozenset[Place] = frozenset()


class Flow:
    """Builds drafts of blocks. Subclasses say what calls and returns mean.

    A block is lifted once for each depth of the x87 stack that it is reached with, so every x87
    register is one known variable.
    """

    def __init__(self, procedure: Procedure, source_line: Callable[[Place], tuple[str, int]]):
        self.root = Frame(procedure, None, frozenset({procedure.entry}))
        self.code = procedure.code
        self.width = procedure.code.width
        self.drafts: dict[str, Draft] = {}
        self._source_line = source_line
        self._labels: dict[tuple[Frame, Place, int], str] = {}
        self._waiting: deque[tuple[Draft, Frame, Place]] = deque()
        self._lifted = 0

    def call(self, draft: Draft, frame: Frame, row: Row, callee: Callee | Term) -> Exit:
        """A call instruction, or a jump out of the procedure."""
        raise NotImplementedError

    def leave(self, draft: Draft, frame: Frame, popped: int) -> Exit:
        """A return that removes `popped` more bytes from the stack."""
        raise NotImplementedError

    def may_call_indirectly(self) -> bool:
        raise NotImplementedError

    def explore(self, prologue: Callable[[Cpu], None]) -> None:
        entry = self.drafts[ENTRY] = Draft(ENTRY, Cpu(self.width), None)
        start = self.root.procedure.entry
        entry.cpu.where = self.where(self.root, start, "(entry)")
        prologue(entry.cpu)
        entry.exit = jump(self.label(entry, self.root, start), entry.cpu.where)
        while self._waiting:
            draft, frame, place = self._waiting.pop()
            self.complete(draft, partial(self._run, frame=frame, place=place))
            if self._lifted > MOST_INSTRUCTIONS:
                raise Unsupported(f"more than {MOST_INSTRUCTIONS} instructions after inlining")

    def label(self, parent: Draft, frame: Frame, place: Place) -> str:
        """The block that starts at `place`, with the x87 stack as `parent` leaves it."""
        key = (frame, place, parent.cpu.x87_depth)
        if key not in self._labels:
            procedure = frame.procedure
            draft = self._draft(parent, f"{procedure.name}+{procedure.offset_of(place):#04x}")
            self._labels[key] = draft.label
            self._waiting.append((draft, frame, place))
        return self._labels[key]

    def side_block(self, parent: Draft, role: str, fill: Callable[[Draft], Exit]) -> str:
        """A block for part of the work of the instruction that ends `parent`."""
        draft = self._draft(parent, f"{parent.label}.{role}")
        self.complete(draft, fill)
        return draft.label

    def complete(self, draft: Draft, fill: Callable[[Draft], Exit]) -> None:
        try:
            draft.exit = fill(draft)
            draft.cpu.commit()
        except Unsupported as error:
            draft.cpu.abandon()
            draft.exit = Unmodelled(str(error), draft.cpu.where)

    def where(self, frame: Frame, place: Place, text: str) -> Where:
        file, line = self._source_line(place)
        return Where(file, line, 0, frame.procedure.name, frame.procedure.offset_of(place), text)

    def _draft(self, parent: Draft, name: str) -> Draft:
        label = f"{name}#{len(self.drafts)}" if name in self.drafts else name
        draft = self.drafts[label] = Draft(label, Cpu(self.width, parent.cpu.x87_depth), parent)
        draft.cpu.where = parent.cpu.where
        return draft

    def _run(self, draft: Draft, frame: Frame, place: Place) -> Exit:
        procedure, cpu, start = frame.procedure, draft.cpu, place
        while True:
            row = procedure.rows.get(place)
            if row is None:
                return self._off_the_path(procedure, place, cpu.where)
            is_loop = row.mnemonic.startswith("rep") and row.name[:4] in ("cmps", "scas")
            if place != start and (is_loop or place in procedure.leaders):
                return jump(self.label(draft, frame, place), cpu.where)
            self._lifted += 1
            cpu.where = self.where(frame, place, procedure.text(row))
            if (last := skip_probes(cpu, procedure, row)) is not None:
                place = last.end
                continue
            insn = self.code.decode(row)
            if is_loop:
                return self._repeat(draft, frame, row, insn)
            if row.is_jump:
                return self._jump(draft, frame, row, insn)
            if row.name == "ret":
                return self.leave(draft, frame, _popped(insn))
            if row.name in _TRAPS:
                return Trap(cpu.where)
            if row.name != "call":
                execute(cpu, insn)
            elif not self._fetch_own_address(cpu, procedure, row):
                return self.call(draft, frame, row, self._callee(cpu, procedure, row, insn))
            place = row.end

    def _off_the_path(self, procedure: Procedure, place: Place, where: Where) -> Exit:
        if procedure.holds(place):
            offset = procedure.offset_of(place)
            return Unmodelled(f"bytes that do not decode, at {procedure.name}+{offset:#x}", where)
        return Unreachable(f"control runs past the end of {procedure.name}", where)

    def _fetch_own_address(self, cpu: Cpu, procedure: Procedure, row: Row) -> bool:
        """Handle the calls with which i386 code finds out where it is."""
        to, address = procedure.transfers[row.place], self.code.layout.position(row.end)
        number = self.code.thunk_register(to) if isinstance(to, Callee) else None
        if number is not None:
            cpu.set_register(number, address)
        elif isinstance(to, Place) and to == row.end:
            cpu.push(address)
        else:
            return False
        cpu.commit()
        return True

    def _callee(self, cpu: Cpu, procedure: Procedure, row: Row, insn: Instruction) -> Callee | Term:
        to = procedure.transfers[row.place]
        if is_relative_branch(row.mnemonic, row.operands):
            if not isinstance(to, Callee):
                raise Unsupported(f"`{cpu.where.text}`, which leads to no procedure's entry")
            return to
        if insn.problem or insn.destination.width != self.width:
            raise Unsupported(insn.problem or f"the instruction `{insn.text}`")
        # This also checks that an operand which names a GOT slot has that slot's address.
        target = cpu.read(insn.destination)
        return to if isinstance(to, Callee) else target

    def _jump(self, draft: Draft, frame: Frame, row: Row, insn: Instruction) -> Exit:
        cpu, procedure = draft.cpu, frame.procedure
        if insn.code.startswith(OPERAND_SIZE_PREFIX):
            raise Unsupported(f"the 16-bit jump `{insn.text}`")
        to = procedure.transfers[row.place]
        is_local = isinstance(to, Place) and not _is_elsewhere(procedure, to)

        def take(draft: Draft) -> Exit:
            if isinstance(to, Place) and is_local:
                return jump(self.label(draft, frame, to), cpu.where)
            callee = self._callee(draft.cpu, procedure, row, insn)
            if isinstance(callee, Term) and procedure.labels:
                return self._jump_indirectly(draft, frame, row, callee)
            return self.call(draft, frame, row, callee)

        if row.name == "jmp":
            return take(draft)
        if row.name in _COUNTER_WIDTHS:
            condition = t.eq(cpu.register(CX, _COUNTER_WIDTHS[row.name]), 0)
        elif row.name[1:] in CONDITIONS:
            condition = cpu.condition(row.name[1:])
        else:
            raise Unsupported(f"the instruction `{insn.text}`")
        if isinstance(to, Place) and is_local:
            taken = self.label(draft, frame, to)
        else:
            taken = self.side_block(draft, "taken", take)
        return Branch(((condition, taken),), self.label(draft, frame, row.end), cpu.where)

    def _jump_indirectly(self, draft: Draft, frame: Frame, row: Row, target: Term) -> Exit:
        procedure, where = frame.procedure, draft.cpu.where
        switch = jump_tables.resolve(draft, target, procedure)
        if switch is not None:
            conditions, places = switch.conditions, switch.table.targets
            # A compiler's table is known to end where it seems to, unlike one in the program.
            kind = Unmodelled if switch.table.is_named else Unreachable
            stray: Exit = kind("a jump through an index outside its table", where)
        else:
            tables = [table for table in procedure.tables.values() if not table.is_named]
            tabled = {place for table in tables for place in table.targets}
            if tabled.issuperset(procedure.labels) and self.may_call_indirectly():
                return self.call(draft, frame, row, target)
            places = procedure.labels
            conditions = tuple(t.eq(target, self.code.layout.position(at)) for at in places)
            stray = Unmodelled("an indirect jump to an unknown place", where)
        labels = [self.label(draft, frame, place) for place in places]
        default = self.side_block(draft, "stray", lambda _: stray)
        return Branch(tuple(zip(conditions, labels, strict=True)), default, where)

    def _repeat(self, draft: Draft, frame: Frame, row: Row, insn: Instruction) -> Exit:
        """`repe cmps` and `repne scas` are loops."""
        where, done = draft.cpu.where, self.label(draft, frame, row.end)

        def step(body: Draft) -> Exit:
            body.cpu.set_register(CX, body.cpu.register(CX) - 1)
            execute(body.cpu, replace(insn, prefixes=frozenset()))
            goes_on = body.cpu.condition("ne" if "repne" in insn.prefixes else "e")
            return Branch(((goes_on, draft.label),), done, where)

        is_over = t.eq(draft.cpu.register(CX), 0)
        return Branch(((is_over, done),), self.side_block(draft, "step", step), where)


def _is_elsewhere(procedure: Procedure, place: Place) -> bool:
    """A jump to the very end is to code that the compiler left out as unreachable."""
    before = Place(place.section, place.offset - 1)
    is_empty_part = any(place == fragment.start for fragment in procedure.fragments)
    return not (procedure.holds(place) or procedure.holds(before) or is_empty_part)


def _popped(insn: Instruction) -> int:
    if insn.problem or insn.code.startswith(OPERAND_SIZE_PREFIX):
        raise Unsupported(insn.problem or f"the 16-bit return `{insn.text}`")
    return sum(operand.number for operand in insn.operands if isinstance(operand, Immediate))
