"""Graphs for following a whole program, in which calls within the object obey no convention.

Such a call pushes its return address and hands the registers over, and `ret` hands them back with
the address that it popped. So clones, private conventions and registers kept across calls need no
special treatment. Calls that leave the object follow the ABI, as in any other graph.
"""

from __future__ import annotations

from collections.abc import Callable

from ... import terms as t
from ...errors import Unsupported
from ...graph.model import Call, CallForm, Exit, Graph, Return, Where, jump
from ...graph.signature import Signature, address_of
from ...terms import Term
from ..elf import Place
from .callees import Callees
from .code import Callee, Code, Procedure, Row
from .cpu import Cpu
from .drafts import Draft, finish
from .flow import ENTRY, Frame
from .lifter import Lifter, Site, Surroundings
from .registers import (
    GENERAL,
    SP,
    X87,
    X87_CONTROL,
    X87_DEFAULT_CONTROL,
    XMM,
    YMM_HIGH,
    state_variables,
    variable,
)

# The signature of a call within the object. Its arguments are the carried registers. Its results,
# like the values of a `Return`, are the popped address, those registers, and the x87 stack.
HANDOVER = Signature()

# A guess at how many values a callee, if known, leaves on the x87 stack at a call. The number of
# results shows the guess, and whoever runs the graph has to check it.
X87Results = Callable[[str | None, Where], int]


def incoming(state: Term) -> Term:
    """The input symbol for a register's value on entry."""
    return t.symbol(f"incoming.{state.value}", state.width)


def carried_state(code: Code) -> tuple[Term, ...]:
    """The registers worth handing over. Any choice is sound, as the others become garbage."""
    text = " ".join(row.operands for each in code.by_entry.values() for row in each.rows.values())
    vectors = range(len(GENERAL[code.width]))
    return (
        *GENERAL[code.width],
        *(XMM[n] for n in vectors if f"mm{n}" in text or (n < 2 and "mm" in text)),
        *(YMM_HIGH[n] for n in vectors if f"ymm{n}" in text),
    )


class WholeLifter(Lifter):
    def __init__(
        self,
        procedure: Procedure,
        surroundings: Surroundings,
        callees: Callees,
        source_line: Callable[[Place], tuple[str, int]],
        carried: tuple[Term, ...],
        x87_results: X87Results,
    ) -> None:
        super().__init__(procedure, Signature(), surroundings, callees, source_line)
        # With a continuation, a jump out of the object is a call followed by `leave`.
        self.root = Frame(procedure, (self.root, procedure.entry), self.root.active)
        self.carried, self.x87_results = carried, x87_results
        kept = {*carried, *X87, X87_CONTROL}
        self.lost = [state for state in state_variables(self.width) if state not in kept]
        self.popped = variable("popped", self.width)

    def graph(self) -> Graph:
        self.explore(self._enter)
        name, blocks = self.root.procedure.name, finish(self.drafts, ENTRY)
        return Graph(name, HANDOVER, self.width, ENTRY, blocks, stack=self.convention.stack)

    def leave(self, draft: Draft, frame: Frame, popped: int) -> Exit:
        cpu = draft.cpu
        cpu.commit()
        address = cpu.load(cpu.register(SP), self.width)
        cpu.set_register(SP, cpu.register(SP) + (self.word + popped))
        cpu.flush()
        return self._hand_back(cpu, address)

    def call(self, draft: Draft, frame: Frame, row: Row, callee: Callee | Term) -> Exit:
        cpu, name = draft.cpu, None
        if isinstance(callee, Term):
            target = cpu.snapshot(callee)
        elif (own := callee.procedure or self.code.procedures.get(callee.name)) is None:
            return super().call(draft, frame, row, callee)
        elif own.weak:
            raise Unsupported(f"a call to {own.name}, which is weak")
        else:
            # The file that holds `main` comes first in every search, so nothing interposes.
            name, target = own.name, address_of(own.name, self.width)
            if callee.procedure is None:
                cpu.effects += self._linkage_duties(cpu, Site(frame, row, callee))
        if cpu.x87_depth:
            raise Unsupported("a call with values on the x87 stack")
        back = self.code.layout.position(row.end)
        if not row.is_jump:
            cpu.push(back)
        depth = self.x87_results(name, cpu.where)

        def resume(after: Draft) -> Exit:
            after.cpu.x87_depth = depth
            if row.is_jump:
                return self._hand_back(after.cpu, self.popped)
            after.cpu.check(t.eq(self.popped, back), "the callee's return address is overwritten")
            self._lose(after.cpu)
            return jump(self.label(after, frame, row.end), cpu.where)

        arguments, results = self._state(cpu), (self.popped, *self.carried, *X87[:depth])
        form = CallForm(HANDOVER, arguments, results, self.side_block(draft, "after", resume))
        return Call(target, (form,), cpu.where)

    def _enter(self, cpu: Cpu) -> None:
        for state in self.carried:
            cpu.set(state, incoming(state))
        cpu.set(X87_CONTROL, t.const(X87_DEFAULT_CONTROL, 16))
        self._lose(cpu)

    def _lose(self, cpu: Cpu) -> None:
        for state in self.lost:
            cpu.set(state, None)
        cpu.commit()

    def _state(self, cpu: Cpu) -> tuple[Term, ...]:
        """The control word need not be handed over, as it is always the default one here."""
        self.convention.check_x87_control(cpu)
        return tuple(map(cpu.get, (*self.carried, *X87[: cpu.x87_depth])))

    def _hand_back(self, cpu: Cpu, address: Term) -> Exit:
        return Return((address, *self._state(cpu)), cpu.where)
