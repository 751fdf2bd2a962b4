"""Run the source, with the real bodies of the file's procedures and stubs for the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import index

from ..graph import model
from ..graph.interpret import Offer
from ..graph.interpret_values import (
    Failed,
    Inconclusive,
    Indeterminate,
    Number,
    Stop,
    Trapped,
    partly,
    parts,
)
from ..graph.model import Graph, Where
from ..graph.signature import VARIADIC_VECTOR_COUNT, Signature, Value, addressed_name
from ..terms import Term, mask
from ..terms.softfloat import FORMATS
from . import library, surroundings
from .audit import EVERYTHING, WORLD, Audit, Footprint, Restriction, Unordered, is_exact
from .generate import Chooser, Need
from .meter import DEEPEST_CALL
from .regions import Region, callee_name, vague_nan
from .sequencing import Sequencing, Site
from .source_access import SourceAccess
from .stubs import answer, constant_result, pure_result
from .subject import SourceProgram
from .trace import Event, Observer, Trace
from .variadic import STACK, VECTOR_REGISTERS, spread

_MOST_EVENTS = 300


@dataclass(eq=False, slots=True)
class Frame:
    graph: Graph
    code: SourceProgram
    sequencing: Sequencing
    is_pure: bool = False  # it, or a caller, is declared `pure` or `const`
    addresses: dict[str, int] = field(default_factory=dict)  # of fixed locals
    locals: dict[str, Region] = field(default_factory=dict)
    dynamic: list[Region] = field(default_factory=list)
    exclusive: list[Region] = field(default_factory=list)
    footprints: dict[Site, Footprint] = field(default_factory=dict)


def run_source(
    chooser: Chooser, limit: int, deadline: float, layout: int = 0, audit: bool = False
) -> Trace:
    run = SourceRun(chooser, limit, deadline, layout, audit)
    trace = run.trace
    try:
        for number, name in enumerate(chooser.scenario.calls):
            run.start(number, name)
    except library.Finished as end:
        types = [Value("integer", 32)] * (end.status is not None)
        status = [end.status][: len(types)]
        run.record(end.reason, end.reason, end.where, types, status, end.runs_handlers)
    except Trapped as trap:
        run.record("trap", "trap", trap.where, (), (), shows_memory=False)
    except Stop as stop:
        trace.stop = stop
    if isinstance(trace.stop, Unordered):
        trace.cut(0)
    elif trace.events and trace.events[-1].is_unordered:
        trace.stop = trace.stop or Unordered("the run ends where the order of evaluation is open")
        trace.cut(len(trace.events))
    trace.steps = run.steps
    run.memory.choose_spare()
    return trace


class SourceRun(SourceAccess):
    needs_whole_strings = True

    def __init__(
        self, chooser: Chooser, limit: int, deadline: float, layout: int, audit: bool
    ) -> None:
        super().__init__(chooser, limit, deadline, layout)
        self.audit = Audit(self.trace) if audit else None
        self.chooser, self.facts = chooser, self.subject.facts
        self.observer = Observer(self.memory)
        self.output = self.trace.output
        self.variant = layout
        self.frames: list[Frame] = []
        self.unordered_calls = 0
        self.external_calls = 0
        self._fixed: dict[str, tuple[list[Number], list[tuple[int, Term]]]] = {}

    def start(self, number: int, name: str) -> None:
        """Make one of the scenario's calls."""
        signature = self.subject.source.procedures[name].signature
        given: dict[str, int] = {}
        self.trace.inputs.append(given)
        arguments = []
        for position, value in enumerate(signature.parameters):
            need = self._argument_need(name, position, value)
            chosen = self.memory.resolve(self.chooser.get(("argument", number, position), need))
            given[f"argument.{position}"] = chosen
            arguments.append(vague_nan(chosen, value.width) if value.kind == "float" else chosen)
            if value.returns_structure:
                size = self.facts.promises(name).result_size
                self.write_bytes(chosen, size, partly(0, mask(8 * size)), Where())
        variadic: dict[str, Number] = {}
        if signature.variadic:
            area = self.memory.variadic_area(self.subject.variadic_skew(name))
            self.trace.variadic_areas[number] = area
            given[VARIADIC_VECTOR_COUNT.value] = VECTOR_REGISTERS
            for symbol in self.subject.source_program(name).program.inputs:
                if symbol.value.startswith(("variadic.integer", "variadic.vector.")):
                    need = Need("unknown" if symbol.width == 64 else "float", 64)
                    chosen_input = self.chooser.get(("variadic", number, symbol.value), need)
                    given[symbol.value] = self.memory.resolve(chosen_input)
            variadic = {**given, STACK: area.base}
        exit, results = self.invoke(name, arguments, variadic)
        if any(
            parts(r)[1] and v.width < 32 for r, v in zip(results, signature.results, strict=True)
        ):
            raise Inconclusive("the result is indeterminate", exit.where)
        self.record("return", name, exit.where, signature.results, results)

    def _argument_need(self, name: str, position: int, value: Value) -> Need:
        promises = self.facts.promises(name)
        known = promises.parameters[position]
        kind = {"memory": "bytes", "vector": "bytes"}.get(value.kind, value.kind)
        title, type = value.title, known.type
        if value.returns_structure and promises.result:
            title, type = "result", promises.result.pointer(self.subject.pointer_size)
        if name == "main" and position == 0:
            kind = "bool"  # argc is never negative
        is_nonnull = known.is_nonnull or name == "main"
        return Need(kind, value.width, title, type, known.is_exclusive, is_nonnull, known.readable)

    def invoke(
        self, name: str, arguments: Sequence[Number], variadic: dict[str, Number]
    ) -> tuple[model.Return, tuple[Number, ...]]:
        subject, promises = self.subject, self.facts.promises(name)
        code = subject.audited_program(name) if self.audit else subject.source_program(name)
        if self.audit and (doubt := self.facts.doubt(name)):
            raise Inconclusive(doubt, subject.source.procedures[name].where)
        program, graph = code.program, code.program.graph
        if len(self.frames) > DEEPEST_CALL:
            raise Inconclusive("the calls nest too deeply")
        frame = Frame(graph, code, self.facts.sequencing(name))
        frame.is_pure = promises.is_pure or (bool(self.frames) and self.frame.is_pure)
        values, varying = self._inputs(name, code)
        for local in graph.locals.values():
            if local.address is not None:
                frame.addresses[local.name] = self.memory.place(local.size or 0, local.align)
        by_symbol = {graph.locals[local].address: at for local, at in frame.addresses.items()}
        for position, symbol in varying:
            if symbol in by_symbol:
                values[position] = by_symbol[symbol]
            elif symbol.value.startswith("argument."):
                values[position] = arguments[int(symbol.value[9:])]
            else:
                values[position] = variadic.get(symbol.value, Indeterminate(0, mask(symbol.width)))
        self.frames.append(frame)
        self.frame = frame
        for local_name in frame.addresses.keys() - code.allocated:
            self.manage(model.Allocate(local_name))
        self._restrict(frame, arguments)
        seen = self.trace.seen.get(name) or bytearray(len(program.labels))
        self.trace.seen[name] = seen
        outcome = program.run(self, values, seen)
        self.frames.pop()
        self.frame = self.frames[-1] if self.frames else frame
        if self.audit and frame.exclusive:
            self.audit.restrictions.pop()
        self._end_dynamic(frame, 0)
        for local_name, address in frame.addresses.items():
            _end(frame.locals.get(local_name))
            self.memory.vacate(address, graph.locals[local_name].size or 0)
        return outcome

    def _inputs(
        self, name: str, code: SourceProgram
    ) -> tuple[list[Number], list[tuple[int, Term]]]:
        """The inputs that are the same in every call, and the positions of the others."""
        if name not in self._fixed:
            places = {local.address for local in code.program.graph.locals.values()}
            names = [None if s in places else addressed_name(s) for s in code.program.inputs]
            values = [0 if each is None else self.memory.address(each) for each in names]
            varying = [(at, s) for at, s in enumerate(code.program.inputs) if names[at] is None]
            self._fixed[name] = values, varying
        values, varying = self._fixed[name]
        return values.copy(), varying

    def _restrict(self, frame: Frame, arguments: Sequence[Number]) -> None:
        promised = self.facts.promises(frame.graph.name).parameters
        if not any(parameter.is_exclusive or parameter.readable for parameter in promised):
            return
        regions = [self.memory.at(value) if type(value) is int else None for value in arguments]
        tracked = {term.value for term in frame.graph.restricted.values()}
        for position, (parameter, region) in enumerate(zip(promised, regions, strict=False)):
            if parameter.readable:
                self.require(arguments[position], parameter.readable, Where())
            if parameter.is_exclusive and region is not None:
                frame.exclusive.append(region)
                # Clang may build a local in the result, where another compiler copies it there.
                region.is_opaque |= frame.graph.signature.parameters[position].returns_structure
                is_reachable = regions.count(region) > 1 or region.kind in ("global", "static")
                if f"argument.{position}" not in tracked and is_reachable and region.writable:
                    raise Inconclusive("a restrict pointer's object may be reached in another way")
        if self.audit and frame.exclusive:
            self.audit.restrictions.append(Restriction(frame, frame.exclusive))

    def manage(self, site: model.Statement, operand: Number = None) -> Number:
        frame = self.frame
        match site:
            case model.Allocate(name):
                local = frame.graph.locals[name]
                size = local.size or 0 if operand is None else index(operand)
                self.spend(size // 16, site.where)
                address = frame.addresses.get(name) or self.memory.place(size, local.align)
                type = self.facts.local_type(frame.graph.name, local)
                region = self.memory.create(
                    "local", local.title or "a temporary", address, size, type
                )
                region.name, region.align = name, min(local.align, type.align if type else 1)
                if name in frame.addresses:
                    _end(frame.locals.get(name))
                    frame.locals[name] = region
                    region.is_lasting = name in frame.code.scoped and type is not None
                else:
                    frame.dynamic.append(region)
                if self.audit:
                    self.audit.forget(range(address, address + size))
                return address
            case model.Release(name):
                _end(frame.locals.get(name))
            case model.SaveStack():
                return len(frame.dynamic)
            case model.RestoreStack():
                self._end_dynamic(frame, index(operand))
        return None

    def _end_dynamic(self, frame: Frame, keep: int) -> None:
        while len(frame.dynamic) > keep:
            region = frame.dynamic.pop()
            _end(region)
            self.memory.vacate(region.base, len(region.data))

    def havoc(self, site: model.Havoc) -> Number:
        return Indeterminate(0, mask(site.target.width))

    def compute(self, term: Term, *values: Number) -> Number:
        if term.op == "eq":
            if self.audit and values[0] != values[1]:
                self.audit.check_unequal(values[0], values[1])
            return values[0] == values[1]
        if term.op == "apply":
            return constant_result(term, values)
        operands = []
        for value, arg in zip(values, term.args, strict=True):
            form = FORMATS.get(arg.width) if term.value != "from_signed" else None
            known, unknown = parts(value)
            is_nan = unknown and form and known & form.nan(0) == form.nan(0)
            operands.append(known if is_nan else index(value))
        result = super().compute(term, *operands)
        if term.value in ("fle", "to_signed"):
            return result
        self.trace.uses_long_double |= term.width == 80
        dialect = self.subject.source.module.dialect
        is_loose = (dialect.excess_precision and term.width < 80) or (
            dialect.contraction and term.value == "fmul" and term.width < 80
        )
        if self.audit and is_loose and not is_exact(term, operands, result):
            raise Inconclusive("the run rounds where contraction or excess precision is allowed")
        return vague_nan(result, term.width)

    def call(
        self, callee: Number, offers: Sequence[Offer], site: model.Call
    ) -> tuple[int, Sequence[Number]]:
        arguments, form, frame = offers[0][0], site.forms[0], self.frame
        for value, type in zip(arguments, form.signature.parameters, strict=True):
            if parts(value)[1] == mask(type.width) and type.kind != "memory":
                raise Inconclusive("an indeterminate value is passed to a procedure", site.where)
        if (site.where.line, site.where.column) not in frame.sequencing.partners:
            return 0, self._dispatch(index(callee), form.signature, arguments, site.where)
        self.unordered_calls += 1
        if self.audit:
            self.audit.open.append(Footprint())
        results = self._dispatch(index(callee), form.signature, arguments, site.where)
        self.unordered_calls -= 1
        if self.audit:
            self.audit.close_call(frame, site.where)
        return 0, results

    def _dispatch(
        self, callee: int, signature: Signature, arguments: Sequence[Number], where: Where
    ) -> Sequence[Number]:
        name = callee_name(self.memory, callee)
        if name is None:
            raise Failed("a call through a pointer to no procedure", where)
        if name in self.subject.source.procedures:
            return self._call_body(name, signature, arguments, where)
        if self.frame.is_pure and not self.facts.promises(name).is_pure:
            raise Inconclusive(f"a procedure that is declared pure calls {name}", where)
        is_inline = name in self.subject.source.module.body_texts
        if surroundings.is_event(name, self.subject) and not is_inline:
            return self._call_surroundings(name, signature, arguments, where)
        if library.is_reserved(name):
            self.memory.has_choices = True
            self.trace.library_lines.add(where.line)
            returned = library.call(self, name, signature, arguments, where)
            if self.audit and name in library.PRINTERS:
                self.audit.affect(set(), {WORLD})
                self.trace.prints.append((len(self.output), where))
            return returned
        promises = self.facts.promises(name)
        if promises.is_special or is_inline or name in self.subject.machine.procedures:
            raise Inconclusive(f"no stub can stand for {name}", where)
        if promises.is_pure:
            return pure_result(name, signature, arguments, where)
        return answer(self, self._call_event(name, signature, arguments, where), arguments)

    def _call_event(
        self, name: str, signature: Signature, arguments: Sequence[Number], where: Where
    ) -> Event:
        if len(self.trace.events) >= _MOST_EVENTS:
            raise Inconclusive("the run makes too many calls", where)
        for value, promised in zip(arguments, self.facts.promises(name).parameters, strict=False):
            if promised.is_nonnull and not value:
                raise Failed(f"a null pointer is passed to {name}", where)
        event = self.record("call", name, where, signature.parameters, arguments)
        event.signature, event.number = signature, self.external_calls
        self.external_calls += 1
        if self.audit:
            self.audit.affect({EVERYTHING}, {WORLD})
        return event

    def _call_surroundings(
        self, name: str, signature: Signature, arguments: Sequence[Number], where: Where
    ) -> Sequence[Number]:
        surroundings.require_kept(self, Event("call", name, where, signature=signature), arguments)
        leaked = self.observer.leaked
        event = self._call_event(name, signature, arguments, where)
        self.observer.leaked = leaked
        surroundings.only_arguments(self, event)
        return surroundings.answer(self, event, arguments)

    def _call_body(
        self, name: str, signature: Signature, arguments: Sequence[Number], where: Where
    ) -> Sequence[Number]:
        if library.may_be_built_in(name):
            raise Inconclusive(f"the compiler may take {name} for the library's", where)
        defined = self.subject.source.procedures[name].signature
        fixed = len(defined.parameters)
        is_too_long = len(arguments) > fixed and not defined.variadic
        if signature.parameters[:fixed] != defined.parameters or is_too_long:
            raise Inconclusive(f"{name} is called with other types than it is defined with", where)
        if signature.results != defined.results:
            raise Inconclusive(f"{name} is called with another type than it returns", where)
        if not defined.variadic:
            return self.invoke(name, arguments, {})[1]
        variadic, start, stack = spread(signature, fixed, arguments, self.subject.pointer_width)
        size = max((offset + length for offset, length, _ in stack), default=start)
        area = self.memory.create(
            "variadic", "the variadic arguments", self.memory.place(size, 64), size
        )
        for offset, length, value in stack:
            self.write_bytes(area.base + offset, length, value, where)
        results = self.invoke(name, arguments, {**variadic, STACK: area.base + start})[1]
        _end(area)
        self.memory.vacate(area.base, size)
        return results

    def record(
        self,
        kind: str,
        name: str,
        where: Where,
        types: Sequence[Value],
        values: Sequence[Number],
        shows_memory: bool = True,
    ) -> Event:
        seen = [self.observer.value(value, type) for value, type in zip(values, types, strict=True)]
        event = Event(kind, name, where, types, seen, shows_memory=shows_memory)
        if shows_memory:
            hidden = [region for frame in self.frames for region in frame.exclusive]
            hidden += [region for region in self.memory.named.values() if not region.is_alive]
            # The compiler may have a callee build its result in the object that it is bound for.
            hidden += [
                region
                for value, type in zip(values, types, strict=True)
                if type.returns_structure and (region := self.memory.at(value))
            ]
            event.images = self.observer.images(hidden)
            event.hidden = frozenset(region.key for region in hidden)
            self.spend(sum(len(image.data) for image in event.images.values()) // 64, where)
        event.output, event.volatile = len(self.output), len(self.trace.volatile)
        event.steps, event.is_unordered = self.steps, self.unordered_calls > 0
        self.trace.events.append(event)
        return event

    def allocate(self, size: int) -> int:
        address = self.memory.place(size, 16)
        self.memory.create("heap", "an allocated block", address, size)
        if self.audit:
            self.audit.forget(range(address, address + size))
        return address

    def release(self, address: int, where: Where) -> int | None:
        region = self.memory.at(address)
        if region is not None and region.is_alive and region.kind == "buffer":
            if region.low or address != region.base + region.lead or address % 16:
                raise Inconclusive("an input that no allocator could have made is freed", where)
            _end(region)
            return None
        if region is None or region.kind != "heap" or region.base != address or not region.is_alive:
            raise Failed("a pointer that was not allocated is freed", where)
        _end(region)
        self.memory.vacate(address, len(region.data))
        return len(region.data)

    def block_size(self, address: int) -> int | None:
        region = self.memory.at(address)
        return region.size if region and region.kind == "heap" else None


def _end(region: Region | None) -> None:
    if region is not None:
        region.is_alive, region.size = False, 0
