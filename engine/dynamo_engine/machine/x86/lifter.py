"""A procedure's graph: control flow joined with the ABI at its entry, calls and returns."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from ... import terms as t
from ...errors import Unsupported
from ...graph.model import (
    Call,
    CallForm,
    Check,
    Copy,
    Exit,
    Fill,
    Graph,
    Load,
    Return,
    Statement,
    Store,
    Unreachable,
    Where,
    assign,
    jump,
)
from ...graph.signature import Signature, address_of
from ...terms import Term
from ..addresses import global_offset_table
from ..elf import Place
from .abi import ABIS, STACK_ALIGNMENT, Placement, place
from .callees import Callees
from .code import Callee, Procedure, Row
from .convention import Convention
from .cpu import Cpu
from .drafts import Draft, finish
from .effects import EVERYTHING
from .flow import ENTRY, Flow, Frame
from .instruction import Memory
from .registers import AX, BX, DI, SP, variable

# (callee, signature, arguments, result variables, where) -> the statements that replace the call.
Model = Callable[
    [str, Signature, Sequence[Term], Sequence[Term], Where], Sequence[Statement] | None
]

_STACK_SMASHED = frozenset({"__stack_chk_fail", "__stack_chk_fail_local"})
# The procedure that finds a thread-local variable -> the register of its argument.
_THREAD_LOCAL_LOOKUP = {"__tls_get_addr": DI, "___tls_get_addr": AX}


@dataclass(frozen=True)
class Surroundings:
    """What the source says of the procedures that the machine code may call."""

    signatures: Mapping[str | None, Sequence[Signature]]
    inline: Collection[str]
    no_return: Collection[str]
    model: Model


@dataclass(frozen=True, slots=True)
class Site:
    frame: Frame
    row: Row
    callee: Callee | None

    @property
    def local(self) -> Procedure | None:
        return self.callee.procedure if self.callee else None

    @property
    def is_tail(self) -> bool:
        return self.row.is_jump and self.frame.continuation is None


class Lifter(Flow):
    def __init__(
        self,
        procedure: Procedure,
        signature: Signature,
        surroundings: Surroundings,
        callees: Callees,
        source_line: Callable[[Place], tuple[str, int]],
    ) -> None:
        super().__init__(procedure, source_line)
        self.surroundings = surroundings
        self.callees = callees
        self.convention = Convention(
            callees.convention(procedure), signature, callees.alignment(procedure)
        )
        self.word = self.width // 8
        self.inlined: set[str] = set()

    def graph(self) -> Graph:
        convention = self.convention
        self.explore(convention.enter)
        return Graph(
            self.root.procedure.name,
            convention.signature,
            self.width,
            ENTRY,
            finish(self.drafts, ENTRY),
            convention.titles,
            inlined=frozenset(self.inlined),
            stack=convention.stack,
            bindings=convention.bindings,
        )

    def may_call_indirectly(self) -> bool:
        return bool(self.surroundings.signatures.get(None))

    def leave(self, draft: Draft, frame: Frame, popped: int) -> Exit:
        cpu = draft.cpu
        if frame.continuation is None:
            self.convention.give_up_frame(cpu)
            return self._return(cpu, popped)
        caller, place = frame.continuation
        pointer = cpu.register(SP)
        is_intact = t.eq(cpu.load(pointer, self.width), self.code.layout.position(place))
        cpu.check(is_intact, f"the return address of {frame.procedure.name} is overwritten")
        cpu.set_register(SP, pointer + (self.word + popped))
        return jump(self.label(draft, caller, place), cpu.where)

    def call(self, draft: Draft, frame: Frame, row: Row, callee: Callee | Term) -> Exit:
        if isinstance(callee, Term):
            possible = self._indirect_signatures(frame.procedure)
            return self._event(draft, Site(frame, row, None), callee, possible)
        site = Site(frame, row, callee)
        if callee.name in _STACK_SMASHED and callee.procedure is None:
            return Unreachable("the stack protector finds its value overwritten", draft.cpu.where)
        if callee.name in _THREAD_LOCAL_LOOKUP and callee.procedure is None:
            return self._look_up_thread_local(draft, site, _THREAD_LOCAL_LOOKUP[callee.name])
        names = (callee.name, *(callee.procedure.aliases if callee.procedure else ()))
        known = [name for name in names if self.surroundings.signatures.get(name)]
        # A clone has no signature in the source, so its code is the only account of it.
        is_wanted = not known or any(name in self.surroundings.inline for name in names)
        if is_wanted and callee.procedure and callee.procedure.entry not in frame.active:
            return self._inline(draft, site, callee.procedure)
        if not known and callee.procedure:
            raise Unsupported(f"recursion in {callee.name}, which the source does not name")
        if not known:
            raise Unsupported(f"a call to {callee.name}, which the source does not name")
        name, signatures = known[0], self.surroundings.signatures[known[0]]
        return self._modelled(draft, site, name, signatures) or self._event(
            draft, site, address_of(name, self.width), signatures
        )

    def _return(self, cpu: Cpu, popped: int) -> Exit:
        values = self.convention.results(cpu, popped)
        return (
            Unreachable(values, cpu.where) if isinstance(values, str) else Return(values, cpu.where)
        )

    def _indirect_signatures(self, procedure: Procedure) -> list[Signature]:
        """Compilers also make direct calls through a register, having loaded the address once."""
        known = self.surroundings.signatures
        names = [None, *(name for name, offset in procedure.referenced if not offset)]
        found = [signature for name in names for signature in known.get(name, ())]
        if not found:
            raise Unsupported("an indirect call or jump, where the source makes no indirect call")
        return found

    def _inline(self, draft: Draft, site: Site, procedure: Procedure) -> Exit:
        continuation = site.frame.continuation
        if not site.row.is_jump:
            continuation = site.frame, site.row.end
            draft.cpu.push(self.code.layout.position(site.row.end))
        self.inlined.add(procedure.name)
        frame = Frame(procedure, continuation, site.frame.active | {procedure.entry})
        return jump(self.label(draft, frame, procedure.entry), draft.cpu.where)

    def _event(
        self, draft: Draft, site: Site, callee: Term, signatures: Sequence[Signature]
    ) -> Exit:
        cpu = draft.cpu
        if cpu.x87_depth:
            return Unreachable("the x87 stack is not empty at a call", cpu.where)
        if site.is_tail:
            self.convention.give_up_frame(cpu)
        else:
            self.convention.check_x87_control(cpu)
        forms, problem = [], None
        for number, signature in enumerate(dict.fromkeys(signatures)):
            try:
                forms.append(self._form(draft, site, signature, number))
            except Unsupported as error:
                # It may be the signature of some other indirect call.
                problem = error
        if problem is not None and not forms:
            raise problem
        return Call(callee, tuple(forms), cpu.where, tail=site.is_tail)

    def _form(self, draft: Draft, site: Site, signature: Signature, number: int) -> CallForm:
        arguments, duties = self._arguments(draft.cpu, site, signature)
        structure = _keep_structure_pointer(
            draft.cpu, self._place(site, signature), arguments, number
        )
        results = _result_variables(signature)

        def resume(after: Draft) -> Exit:
            written = self.callees.written(site.local) if site.local else EVERYTHING
            self.convention.clobber(after.cpu, written)
            return self._resume(after, site, signature, results, structure)

        returns = site.callee is None or self._may_return(site.callee)
        following = self.side_block(draft, f"after{number or ''}", resume) if returns else None
        return CallForm(signature, arguments, results, following, tuple(duties))

    def _may_return(self, callee: Callee) -> bool:
        if callee.name in self.surroundings.no_return:
            return False
        return callee.procedure is None or callee.procedure.returns

    def _modelled(
        self, draft: Draft, site: Site, name: str, signatures: Sequence[Signature]
    ) -> Exit | None:
        cpu, convention = draft.cpu, self.convention
        for signature in signatures:
            results = _result_variables(signature)
            operands = [
                variable(f"operand{index}.{value.width}", value.width)
                for index, value in enumerate(signature.parameters)
            ]
            statements = self.surroundings.model(name, signature, operands, results, cpu.where)
            if statements is not None:
                break
        else:
            return None
        if cpu.x87_depth:
            return Unreachable("the x87 stack is not empty at a call", cpu.where)
        convention.check_x87_control(cpu)
        arguments, duties = self._arguments(cpu, site, signature)
        structure = _keep_structure_pointer(cpu, self._place(site, signature), arguments, 0)
        cpu.effects += duties
        cpu.effects += [assign(*pair, cpu.where) for pair in zip(operands, arguments, strict=True)]
        # The callee may use the red zone at any time: before it reads, and after it writes.
        below = cpu.register(SP) - convention.abi.red_zone
        if any(isinstance(statement, Load | Store | Copy | Fill) for statement in statements):
            convention.spoil(cpu, below, convention.abi.red_zone)
        cpu.effects += statements
        if not site.is_tail:
            convention.spoil(cpu, below, convention.abi.red_zone)
        convention.clobber(cpu)
        cpu.flush()
        if site.is_tail:
            convention.give_up_frame(cpu)
        return self._resume(draft, site, signature, results, structure)

    def _arguments(
        self, cpu: Cpu, site: Site, signature: Signature
    ) -> tuple[tuple[Term, ...], list[Check]]:
        start, placement = self._argument_area(cpu, site), self._place(site, signature)
        arguments, duties = self.convention.arguments(cpu, signature, placement, start)
        duties += self._duties(cpu, site)
        if site.is_tail and self.word + placement.stack_size > self.convention.stack.owned:
            reason = "a tail call gives away stack that belongs to the caller"
            duties.append(Check(t.FALSE, reason, cpu.where))
        return arguments, duties

    def _duties(self, cpu: Cpu, site: Site) -> list[Check]:
        alignment = self.callees.alignment(site.local) if site.local else STACK_ALIGNMENT
        excess = t.extract(self._argument_area(cpu, site), 0, alignment.bit_length() - 1)
        reason = f"the stack is not {alignment}-byte aligned at a call"
        return [Check(t.eq(excess, 0), reason, cpu.where), *self._linkage_duties(cpu, site)]

    def _linkage_duties(self, cpu: Cpu, site: Site) -> list[Check]:
        if self.width == 64 or site.callee is None or not site.callee.through_plt:
            return []
        holds_table = t.eq(cpu.register(BX), global_offset_table(self.width))
        return [Check(holds_table, "ebx is not the GOT's address at a PLT call", cpu.where)]

    def _argument_area(self, cpu: Cpu, site: Site) -> Term:
        """A jump passes on the return address that is already on the stack."""
        return cpu.register(SP) + (self.word if site.row.is_jump else 0)

    def _place(self, site: Site, signature: Signature) -> Placement:
        return place(
            self.callees.convention(site.local) if site.local else ABIS[self.width], signature
        )

    def _resume(
        self,
        draft: Draft,
        site: Site,
        signature: Signature,
        results: Sequence[Term],
        structure: Term | None,
    ) -> Exit:
        cpu, placement = draft.cpu, self._place(site, signature)
        self.convention.receive(cpu, placement, results, structure)
        cpu.commit()
        if site.is_tail:
            return self._return(cpu, placement.popped)
        self.convention.spoil_arguments(cpu, placement, self._argument_area(cpu, site))
        if site.row.is_jump:
            return self.leave(draft, site.frame, placement.popped)
        if placement.popped:
            cpu.set_register(SP, cpu.register(SP) + placement.popped)
        return jump(self.label(draft, site.frame, site.row.end), cpu.where)

    def _look_up_thread_local(self, draft: Draft, site: Site, register: int) -> Exit:
        """The ABI has the instruction that names the variable come right before the call."""
        cpu = draft.cpu
        before = [row for row in site.frame.procedure.rows.values() if row.end == site.row.place]
        operands = [operand for row in before for operand in self.code.decode(row).operands]
        slots = [o.slot for o in operands if isinstance(o, Memory) and o.slot is not None]
        if site.row.is_jump or not slots or "descriptor" not in slots[0][0].value:
            raise Unsupported("a look-up of a thread-local variable in a form that the ABI lacks")
        descriptor, address = slots[0]
        cpu.check(t.eq(cpu.register(register), descriptor), "the thread-local look-up is malformed")
        # The C library realigns the stack here, because GCC does not always.
        cpu.effects += self._linkage_duties(cpu, site)
        red_zone = self.convention.abi.red_zone
        self.convention.spoil(cpu, cpu.register(SP) - red_zone, red_zone)
        self.convention.clobber(cpu)
        cpu.set_register(AX, address)
        return jump(self.label(draft, site.frame, site.row.end), cpu.where)


def _keep_structure_pointer(
    cpu: Cpu, placement: Placement, arguments: Sequence[Term], number: int
) -> Term | None:
    if placement.structure_pointer is None:
        return None
    kept = variable(f"structure{number}", cpu.pointer_width)
    cpu.emit(assign(kept, arguments[placement.structure_pointer], cpu.where))
    return kept


def _result_variables(signature: Signature) -> tuple[Term, ...]:
    return tuple(
        variable(f"result{index}.{value.width}", value.width)
        for index, value in enumerate(signature.results)
    )
