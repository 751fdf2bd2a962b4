"""Follow the machine code from `main`, and hold it to the events of a source run."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from ... import terms as t
from ...graph import model
from ...graph.interpret import Offer
from ...graph.interpret import Program as Code
from ...graph.interpret_values import Failed, Inconclusive, Trapped
from ...graph.model import NOWHERE, Access, Where
from ...graph.signature import addressed_name
from ...machine.x86.abi import ABIS, InRegisters, OnStack, place
from ...machine.x86.registers import AX, SP
from ...machine.x86.whole import HANDOVER, incoming
from ...terms import Term
from . import events, library, memory
from .events import Matcher
from .memory import FORBIDDEN, GARBAGE
from .run import Ended, Run
from .source_run import SourceRun, main_arguments
from .subject import MAIN
from .values import Area, Opaque, Pointer, Value
from .volatiles import MachineVolatiles

STACK_SIZE = 1 << 22
MOST_CHOICES = 12
# A run may be this many times as long as the source's, plus a little.
_SLOWDOWN, _SPARE_STEPS = 100, 1_000_000
_GARBAGE_BYTE = bytes([GARBAGE])


class Misguessed(Exception):
    """A graph was lifted with a wrong guess that has now been corrected, so start again."""


@dataclass(frozen=True, slots=True)
class Case:
    """One of the cases that together cover all runs of the machine code."""

    # The first arguments of `main` on the stack are at this distance from a multiple of `modulus`.
    modulus: int
    residue: int
    choices: tuple[bool, ...] = ()  # the first conditions that stay unknown; the others are true


@dataclass(frozen=True, slots=True)
class _Entry:
    code: Code
    inputs: list[Value]
    registers: list[tuple[int, int]]  # the position of an input, and that in the carried state
    seen: bytearray


class MachineRun(Run):
    def __init__(self, source: SourceRun, case: Case) -> None:
        super().__init__("machine", source.width, source.failures, source.deadline)
        self.source, self.subject, self.case = source, source.subject, case
        self.machine, self.abi = self.subject.machine, ABIS[self.width]
        self.most_steps = _SLOWDOWN * source.steps + _SPARE_STEPS
        self.choices: dict[Term, bool] = {}
        self._events = 0
        self._matcher = Matcher(self, self._home)
        self._entries: dict[tuple[Area, int], _Entry] = {}
        self._stack = Area(self.space, "the stack", STACK_SIZE, case.modulus)
        self._pointer = 0  # the stack pointer's offset in it
        self._procedures = {
            (address.area, address.offset): procedure.name
            for procedure in reversed([*self.machine.procedures.values()])
            if (address := self.address(procedure.name)).area.size >= 0
        }
        homes = {name: self._volatile_home(name) for name in source.volatiles.strict}
        structures = set(filter(self.subject.holds_structures, homes))
        self._volatiles = MachineVolatiles(source.volatiles, homes, structures)

    def follow(self) -> None:
        try:
            with suppress(Ended):
                self._run_main()
        except Trapped as trap:
            self._event(events.TRAP, (), trap.where)
        self._volatiles.finish()

    def _run_main(self) -> None:
        signature, space = self.subject.source.procedures[MAIN].signature, self.space
        placement, stack = place(self.abi, signature), memory.open_area(self._stack, GARBAGE)
        if placement.results not in ((), (InRegisters((AX,)),)):
            raise Inconclusive("main has an unusual type")
        start = STACK_SIZE - 4096 + self.case.residue
        stack.high = min(start + placement.stack_size, STACK_SIZE)
        state: list[Value] = [Opaque(register.width) for register in self.machine.carried_state]
        for number in self.abi.callee_saved:
            state[number] = Pointer(Area(space, "no object"))
        for term, location in zip(main_arguments(signature), placement.parameters, strict=True):
            if isinstance(location, OnStack) and term.width == self.width:
                memory.write(stack, start + location.offset, self.word, Opaque(term.width, term))
            elif isinstance(location, InRegisters) and term.width <= self.width:
                whole = t.extract(t.concat(space.unknown(self.width), term), 0, self.width)
                state[location.numbers[0]] = Opaque(self.width, whole)
        state[SP], back = Pointer(stack, start - self.word), Pointer(Area(space, "no object"))
        memory.write(stack, start - self.word, self.word, back)
        self.move_stack(state[SP])

        site, (popped, *after) = self._invoke(self.address(MAIN), state, NOWHERE)
        duties = [
            (popped, back, "the return address is overwritten"),
            (after[SP], Pointer(stack, start), "the stack pointer is not restored"),
            *((after[n], state[n], "a callee-saved register is not restored")
              for n in self.abi.callee_saved),
        ]  # fmt: skip
        for actual, expected, reason in duties:
            if space.term(actual, self.width) is not space.term(expected, self.width):
                raise Failed(reason, site.where)
        if len(after) != len(state):
            raise Failed("the x87 stack is not empty when main returns", site.where)
        whole, last = space.term(after[AX], self.width), self.source.events[-1]
        widths = [width for _, width in last.values] if last.action == events.RETURN else []
        self._event(events.RETURN, [space.value(t.resize(whole, w)) for w in widths], site.where)

    def _event(self, action: str, values: Sequence[Value], where: Where) -> None:
        # The source's last event ends the run, so one that matches it is the last here too.
        self._matcher.match(self.source.events[self._events], action, values, where)
        self._events += 1

    def output(self, stream: str, text: bytes, where: Where) -> int:
        self._event(events.writing(stream, text), (), where)
        return self._events

    def decide(self, condition: Value, where: Where) -> bool:
        """Take either way at a condition that stays unknown. Another `Case` takes the other."""
        if isinstance(condition, int):
            return bool(condition)
        term = self.space.term(condition, 1)
        atom = term.args[0] if term.op == "not" else term
        if atom not in self.choices:
            number, given = len(self.choices), self.case.choices
            self.choices[atom] = given[number] if number < len(given) else True
            if number > MOST_CHOICES:
                raise Inconclusive("many conditions depend on the layout or on garbage", where)
        return self.choices[atom] == (atom is term)

    def watch(
        self, at: Pointer, size: int, stored: Value | None, access: Access, where: Where
    ) -> None:
        self._volatiles.note(self._events, at, size, stored)

    # Names

    def place(self, name: str) -> Pointer:
        image = self.machine.image
        if name not in image.places:
            return self.external(name)
        holder, offset = image.places[name]
        if holder != name:
            return self.address(holder) + offset
        piece = image.pieces[name]
        area = Area(self.space, name, piece.data.size or 0, max(piece.data.align, 1))
        area.name, area.mergeable = name, piece.mergeable
        if memory.initialize(area, piece.data):
            self.relocate(name, area, piece.data.relocations)
            for start, end in piece.gaps:
                memory.set_marks(area, start, end, FORBIDDEN)
        if piece.holder is not None:
            area.holder, area.position = self.address(piece.holder[0]).area, piece.holder[1]
        return Pointer(area)

    def _home(self, area: Area) -> Pointer | None:
        """Where a source object has to be, because other code knows it by name."""
        name, source = area.name, self.subject.source
        if area in self.source.streams.values():
            return Pointer(self.streams[area.title])
        if not name:
            return None
        if name not in source.data or source.outline(name).public:
            return self.address(name)
        home = self.subject.lasting_statics.get(name)
        return None if home is None else self._pointer_at(home.address)

    def _volatile_home(self, name: str) -> Pointer:
        data = self.subject.source.outline(name)
        home = self.machine.data.get(name) if data.public else self.subject.static_home(data)
        if home is None:
            raise Inconclusive(f"no symbol is known to stand for the volatile {data.title}")
        return self._pointer_at(home.address)

    def _pointer_at(self, address: Term) -> Pointer:
        pointer = self.constant(address)
        if type(pointer) is not Pointer:
            raise Inconclusive("a symbol has a fixed address")
        return pointer

    # The stack

    def move_stack(self, pointer: Value) -> None:
        """Below the red zone a signal handler may write at any time, so that is all garbage."""
        stack = self._stack
        if type(pointer) is not Pointer or pointer.area is not stack:
            raise Inconclusive("the stack pointer depends on the layout or on garbage")
        self._pointer = pointer.offset
        low = pointer.offset - self.abi.red_zone
        if low < 0 or pointer.offset > stack.high:
            raise Inconclusive(f"the stack pointer leaves the {STACK_SIZE >> 20} MB of the stack")
        if low > stack.low:
            stack.marks[stack.low : low] = _GARBAGE_BYTE * (low - stack.low)
        stack.low = low

    # Calls

    def call(
        self, callee: Value, offers: Sequence[Offer], site: model.Call
    ) -> tuple[int, Sequence[Value]]:
        if not site.forms or site.forms[0].signature is not HANDOVER:
            return self._call_outside(addressed_name(site.callee) or "", offers, site)
        results = self._invoke(callee, offers[0][0], site.where)[1]
        if len(results) != len(site.forms[0].results):
            if self.subject.correct_x87_results(site.where, len(results) - len(offers[0][0]) - 1):
                raise Misguessed
            raise Inconclusive("a call leaves the x87 stack at varying depths", site.where)
        return 0, results

    def _invoke(
        self, callee: Value, state: Sequence[Value], where: Where
    ) -> tuple[model.Return, Sequence[Value]]:
        key = (callee.area, callee.offset) if type(callee) is Pointer else None
        if key is None or key not in self._procedures:
            raise Inconclusive("a call through a pointer to no procedure of the file", where)
        entry = self._entries.get(key)
        if entry is None:
            entry = self._entries[key] = self._enter(self._procedures[key])
        inputs = entry.inputs[:]
        for position, number in entry.registers:
            inputs[position] = state[number]
        return entry.code.run(self, inputs, entry.seen)

    def _enter(self, name: str) -> _Entry:
        code = self.subject.machine_procedure(name)
        numbers = {incoming(state): n for n, state in enumerate(self.machine.carried_state)}
        inputs = [0 if term in numbers else self.constant(term) for term in code.inputs]
        registers = [(at, numbers[term]) for at, term in enumerate(code.inputs) if term in numbers]
        return _Entry(code, inputs, registers, bytearray(len(code.labels)))

    def _call_outside(
        self, name: str, offers: Sequence[Offer], site: model.Call
    ) -> tuple[int, Sequence[Value]]:
        stack, where = self._stack, site.where
        # The callee's own frame lies over the red zone, which it therefore cannot be given.
        memory.set_marks(stack, stack.low, self._pointer, GARBAGE)
        low, stack.low = stack.low, self._pointer
        is_last = self.source.events[-1].action == f"calls {name}"
        if not is_last and not (library.has_meaning(name) and self.subject.source.is_builtin(name)):
            raise Failed(f"it calls {name} where the source does not", where)
        number = self._choose_form(name, is_last, offers, site)
        signature, arguments = site.forms[number].signature, offers[number][0]
        if is_last:
            self._event(f"calls {name}", arguments, where)
            raise Ended(name, where)
        results = library.call(self, name, signature, arguments, where)
        stack.low = low
        return number, results

    def _choose_form(
        self, name: str, is_last: bool, offers: Sequence[Offer], site: model.Call
    ) -> int:
        """Any signature will do that covers what the callee reads, if its duties are met."""
        reason = f"the arguments of {name} have no known types"
        forms = sorted(enumerate(site.forms), key=lambda pair: -len(pair[1].results))
        for number, form in forms:
            arguments, conditions = offers[number]
            if is_last:
                suits = form.signature.parameters == self.source.last_signature.parameters
            else:
                suits = library.suits(self, name, form.signature, arguments, site.where)
            checks = zip(form.valid, conditions, strict=True)
            broken = [check for check, holds in checks if not (isinstance(holds, int) and holds)]
            if suits and not broken:
                return number
            reason = broken[0].reason if suits else reason
        raise Failed(reason, site.where)
