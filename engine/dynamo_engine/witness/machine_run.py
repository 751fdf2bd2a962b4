"""Run the machine code against a source trace, until the first event that differs."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .. import terms as t
from ..graph import model
from ..graph.interpret import Offer, Program
from ..graph.interpret_values import Failed, Inconclusive, Stop, Trapped
from ..graph.model import Where
from ..graph.signature import Signature, addressed_name
from ..source import formats
from ..terms import floats
from . import library, surroundings
from .compare import Comparison, Difference, Differs, describe
from .machine_memory import STACK_TOP, Fault, MachineMemory
from .meter import DEEPEST_CALL
from .regions import callee_name
from .scenario import PAGE, Place
from .stubs import constant_result, pure_result
from .subject import Subject
from .trace import Event, Trace
from .variadic import STACK

# The machine may take this many steps for each of the source's before a loop is suspected.
_SLOWDOWN = 30
_SPARE_STEPS = 20_000
_WATCHED_JUMPS = 3000
_SHOWN_OUTPUT = 40


class _Matched(Exception):
    """The machine code has shown every event of the trace."""


@dataclass(frozen=True, slots=True)
class MachineResult:
    difference: Difference | None
    stop: Stop | None  # why the run shows nothing, if that is so
    overruns: Mapping[str, bool]
    unchosen: tuple[Place, ...]
    seen: Mapping[str, bytearray]


def run_machine(
    subject: Subject, trace: Trace, seed: int, deadline: float, explain: bool = False
) -> MachineResult:
    run = MachineRun(subject, trace, seed, _SLOWDOWN * trace.steps + _SPARE_STEPS, deadline)
    run.writers = {} if explain else None
    difference = stop = None
    try:
        run.run_calls()
    except _Matched:
        pass
    except Differs as differs:
        difference = differs.difference
    except Stop as stopped:
        stop = stopped
    if difference and run.doubt:
        stop = Inconclusive(run.doubt, difference.machine_where)
        difference = None
    return MachineResult(difference, stop, run.overruns, tuple(run.unchosen), run.seen)


class MachineRun(MachineMemory):
    needs_whole_strings = False

    def __init__(
        self, subject: Subject, trace: Trace, seed: int, limit: int, deadline: float
    ) -> None:
        super().__init__(subject, trace, seed, limit, deadline)
        self.comparison = Comparison(self)
        self.output = bytearray()
        self.variant = 0
        self.doubt = ""  # why a difference would not count
        self.seen: dict[str, bytearray] = {}
        self._garbage: dict[int, int] = {}
        self._depth = 0
        self._printed_at = Where()
        self._states: dict[Any, bytes | None] = {}
        excess = subject.source.module.dialect.excess_precision
        self._narrowest = subject.facts.narrowest_float if excess else 0

    def run_calls(self) -> None:
        try:
            for number, name in enumerate(self.trace.memory.scenario.calls):
                self._start(number, name)
        except library.Finished as end:
            self._meet(end.reason, end.reason, [end.status][: end.status is not None], end.where)
        except Trapped as trap:
            self._meet("trap", "trap", (), trap.where)
        except Failed as failure:
            event = self.trace.events[self.position]
            is_abi = not isinstance(failure, Fault) and self._is_boundary(failure.where)
            kind, verb = ("abi", "breaks the ABI") if is_abi else ("fault", "faults")
            reason = f"the machine code {verb}: {failure.reason}"
            source = f"is defined, and {describe(event)}"
            places = event.where, failure.where
            difference = Difference(kind, reason, source, failure.reason, *places, self.position)
            raise Differs(difference) from None

    def _is_boundary(self, where: Where) -> bool:
        """Whether an instruction is a call or a return."""
        graphs = (self.subject.machine_program(name).graph for name in self.seen)
        exits = (block.exit for graph in graphs for block in graph.blocks.values())
        return any(e.where == where and isinstance(e, model.Call | model.Return) for e in exits)

    def _start(self, number: int, name: str) -> None:
        program = self.subject.machine_program(name)
        self.pointer = self.subject.high + STACK_TOP - PAGE
        self.clobber(self.stack.base, self.pointer)
        area = self.trace.variadic_areas.get(number)
        exit, results = self._invoke(
            program, self.trace.inputs[number], area.initial if area else None
        )
        self._meet("return", name, results, exit.where)

    def _invoke(
        self, program: Program, given: Mapping[str, int], variadic: bytearray | None
    ) -> tuple[model.Return, tuple[int, ...]]:
        stack = program.graph.stack
        assert stack is not None
        outer = self.pointer
        base, offset = t.split_offset(stack.entry)
        # The entry is no better aligned than the ABI says, but for what a caller's arguments need.
        top = self.pointer - 128 - len(variadic or b"") - stack.owned
        step = (base.zeros + 1) * self.rng.randrange(4) * (variadic is None)
        origin = (top - max(offset, 0) & ~63) - step & ~base.zeros
        entry = origin + offset
        self.red_zone = stack.red_zone
        self.move_stack(entry)
        end = entry + stack.owned
        if variadic is not None:
            start = t.Model({base: origin}).value(
                program.graph.bindings[t.symbol(STACK, base.width)]
            )
            self.poke(start, bytes(variadic))
            end = start + len(variadic)
        above = self.peek(end, outer - end)
        values = [origin if each is base else self._input(each, given) for each in program.inputs]
        seen = self.seen.setdefault(program.graph.name, bytearray(len(program.labels)))
        exit, results = program.run(self, values, seen)
        if self.peek(end, outer - end) != above:
            raise Failed("it writes to its caller's frame", exit.where)
        self.move_stack(outer)
        return exit, results

    def _input(self, symbol: t.Term, given: Mapping[str, int]) -> int:
        if symbol.value in given:
            return given[symbol.value] & t.mask(symbol.width)
        name = addressed_name(symbol)
        if name is not None:
            return self.subject.machine_address(name)
        if id(symbol) not in self._garbage:
            self._garbage[id(symbol)] = self.rng.getrandbits(symbol.width) & symbol.maximum
        return self._garbage[id(symbol)]

    def havoc(self, site: model.Havoc) -> int:
        # The same at every visit, so that a loop's state can repeat.
        value = self._garbage.get(id(site))
        if value is None:
            value = self._garbage[id(site)] = self.rng.getrandbits(site.target.width)
        return value

    def compute(self, term: t.Term, *values: int) -> int:
        if term.op == "apply":
            return constant_result(term, values)
        result: int = super().compute(term, *values)
        if self._narrowest and term.width == 80 and term.value in ("fadd", "fmul", "fdiv", "fsqrt"):
            narrow = floats.compute("fconvert", self._narrowest, [80], [result])
            is_kept = floats.compute("fconvert", 80, [self._narrowest], [narrow]) == result
            if not is_kept and not self.trace.uses_long_double:
                self.doubt = "the machine code computes with excess precision"
        return result

    def refuel(self, where: Where, variables: Mapping[str, Any]) -> None:
        if self.steps <= self.limit or len(self._states) > _WATCHED_JUMPS:
            super().refuel(where, variables)
            return
        # Only a state that comes back, with no event in between, proves that a loop never ends.
        held = tuple(
            value for name, value in variables.items() if name[1:].isdigit() and name[0] == "v"
        )
        state = variables["at"], self._depth, self.position, len(self.output), held
        if state not in self._states:
            self._states[state] = None
            return
        digest = hashlib.blake2b(self.stack.data[self.pointer - self.red_zone - self.stack.base :])
        for area in self.areas.values():
            digest.update(area.data if area.is_dirty else b"")
        if self._states[state] == digest.digest():
            event = self.trace.events[self.position]
            reason, text = "the machine code never ends", "loops forever: its state repeats"
            raise Differs(
                Difference(
                    "divergence", reason, describe(event), text, event.where, where, self.position
                )
            )
        self._states[state] = digest.digest()
        self._states[len(self._states)] = None

    def _meet(self, kind: str, name: str, values: Sequence[Any], where: Where) -> Event:
        event = self._expect(kind, name, where)
        self.comparison.check(event, values, where)
        self.position += 1
        if self.position == len(self.trace.events):
            raise _Matched
        return event

    def _expect(self, kind: str, name: str, where: Where) -> Event:
        event = self.trace.events[self.position]
        expected = self.trace.output[: event.output]
        if self.output != expected:
            pairs = enumerate(zip(expected, self.output, strict=False))
            first = next(
                (at for at, (a, b) in pairs if a != b), min(len(expected), len(self.output))
            )
            start = max(expected.rfind(b"\n", 0, first) + 1, first - _SHOWN_OUTPUT)
            ours, theirs = (
                f"prints {_quoted(text[start : first + _SHOWN_OUTPUT])}"
                for text in (expected, self.output)
            )
            if (kind, name) == (event.kind, event.name):
                places = self.trace.printed_at(first), self._printed_at
                reason = "the machine code prints something different"
                raise Differs(Difference("output", reason, ours, theirs, *places, self.position))
        if (kind, name) != (event.kind, event.name):
            ours, theirs = describe(event), describe(replace(event, kind=kind, name=name))
            reason = f"the machine code {theirs} where the source {ours}"
            raise Differs(
                Difference("event", reason, ours, theirs, event.where, where, self.position)
            )
        return event

    def call(
        self, callee: int, offers: Sequence[Offer], site: model.Call
    ) -> tuple[int, Sequence[int]]:
        subject, where = self.subject, site.where
        name = callee_name(self.trace.memory, callee)
        if name is None:
            raise Fault(f"it calls {callee:#x}, where there is no procedure", where)
        if name in subject.machine.procedures:
            return self._call_body(name, offers, site)
        if name in subject.source.procedures or name in subject.machine.sections or name[0] == ".":
            raise Inconclusive(f"the machine code of {name} is not in the object file", where)
        if surroundings.is_event(name, subject):
            return self._call_stub(name, offers, site)
        if library.is_reserved(name):
            form = self._library_form(name, offers, site)
            signature = site.forms[form].signature
            _check_duties(site.forms[form], offers[form], where)
            before = len(self.output)
            results = library.call(self, name, signature, offers[form][0], where)
            if self.output[:before] == self.trace.output[:before] and len(self.output) > before:
                self._printed_at = where
        elif subject.facts.promises(name).is_pure:
            form = _only_form(name, site)
            results = pure_result(name, site.forms[form].signature, offers[form][0], where)
        else:
            return self._call_stub(name, offers, site)
        self.clobber(self.pointer - PAGE // 8, self.pointer)
        return form, results

    def _call_stub(
        self, name: str, offers: Sequence[Offer], site: model.Call
    ) -> tuple[int, Sequence[int]]:
        form = _form_for(self._expect("call", name, site.where).signature, name, site)
        _check_duties(site.forms[form], offers[form], site.where)
        arguments = offers[form][0]
        event = self._meet("call", name, arguments, site.where)
        self.clobber(self.pointer - PAGE // 8, self.pointer)
        for write, value in event.writes:
            region = self.trace.memory.named.get(write.target)
            is_shared = region is not None and region.is_shared
            home = (
                region.base + region.lead
                if region and is_shared
                else self.comparison.home(write.target)
            )
            if home is None or not self.poke(
                home + write.offset, value.to_bytes(write.size, "little")
            ):
                raise Inconclusive(f"{name} writes to an object with no known home", site.where)
        for address, type in zip(arguments, event.types, strict=True):
            if type.returns_structure and not self.poke(address, event.structure):
                raise Failed(f"it gives {name} no room for its result", site.where)
        return form, event.results

    def _library_form(self, name: str, offers: Sequence[Offer], site: model.Call) -> int:
        at = library.FORMAT_POSITIONS.get(name)
        if at is None:
            return _only_form(name, site)
        fitting = []
        for number, form in enumerate(site.forms):
            if len(form.arguments) > at:
                reader = library.Call(self, form.signature, site.where)
                text = reader.bytes_at(offers[number][0][at])
                wanted = list(formats.wanted(text, self.subject.pointer_width))
                given = [formats.shape(type) for type in form.signature.parameters[at + 1 :]]
                if given[: len(wanted)] == wanted:
                    fitting.append((not all(offers[number][1]), len(given), number))
        if not fitting:
            raise Inconclusive(f"{name} is called with a format that the source lacks", site.where)
        return min(fitting)[-1]

    def _call_body(
        self, name: str, offers: Sequence[Offer], site: model.Call
    ) -> tuple[int, Sequence[int]]:
        """A call that was not inlined. The callee gets its arguments in a frame of its own."""
        if library.may_be_built_in(name):
            raise Inconclusive(f"the compiler may take {name} for the library's", site.where)
        procedure = self.subject.source.procedures.get(name)
        if procedure is None or procedure.signature.variadic or self._depth > DEEPEST_CALL:
            raise Inconclusive(f"the call of {name} cannot be followed", site.where)
        if not self.subject.keeps_convention(name):
            self.doubt = f"{name} may have a calling convention of its own"
        form = _form_for(procedure.signature, name, site)
        _check_duties(site.forms[form], offers[form], site.where)
        given = {f"argument.{at}": value for at, value in enumerate(offers[form][0])}
        self._depth += 1
        _, results = self._invoke(self.subject.machine_program(name), given, None)
        self._depth -= 1
        self.clobber(self.pointer - self.red_zone, self.pointer)
        return form, results


def _only_form(name: str, site: model.Call) -> int:
    if len({form.signature.parameters for form in site.forms}) != 1:
        raise Inconclusive(f"the arguments of {name} are not known", site.where)
    return 0


def _form_for(signature: Signature | None, name: str, site: model.Call) -> int:
    for number, form in enumerate(site.forms):
        if form.signature == signature:
            return number
    raise Inconclusive(f"the arguments of {name} are not known", site.where)


def _check_duties(form: model.CallForm, offer: Offer, where: Where) -> None:
    for check, holds in zip(form.valid, offer[1], strict=True):
        if not holds:
            raise Failed(check.reason, where)


def _quoted(text: bytearray) -> str:
    return '"' + repr(bytes(text))[2:-1] + '"'
