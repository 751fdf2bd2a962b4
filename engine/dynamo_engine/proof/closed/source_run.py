"""Follow the source from `main`, and record its events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ... import terms as t
from ...graph import model
from ...graph.interpret import Offer
from ...graph.interpret import Program as Code
from ...graph.interpret_values import Inconclusive, Trapped
from ...graph.model import Access, Local, Where
from ...graph.signature import Signature, argument, variadic_stack
from ...source.formats import shape
from ...terms import Term
from . import events, library, memory, variadic
from .events import Event
from .memory import GARBAGE, LARGEST_AREA
from .run import Ended, Run
from .subject import MAIN, Subject
from .values import Area, Opaque, Pointer, Value
from .volatiles import Line, SourceVolatiles

_MOST_RECORDED_BYTES = 1 << 28
_ALLOCATORS = ("malloc", "calloc", "realloc", "free")


@dataclass(frozen=True, slots=True)
class _Entry:
    """How to start a procedure: its inputs, and the positions of those that differ by call."""

    code: Code
    inputs: list[Value]
    arguments: list[tuple[int, int]]  # with the number of the parameter
    locals: list[tuple[int | None, Local]]
    variadic: list[tuple[int, Term]]
    seen: bytearray


def main_arguments(signature: Signature) -> list[Term]:
    """What the outside passes to `main` is unknown, and the same on both sides."""
    return [argument(index, value.width) for index, value in enumerate(signature.parameters)]


class SourceRun(Run):
    def __init__(self, subject: Subject, failures: frozenset[int], deadline: float) -> None:
        super().__init__("source", subject.width, failures, deadline)
        self.subject, self.source = subject, subject.source
        self.events: list[Event] = []
        self.volatiles = SourceVolatiles(self.word)
        self.has_volatiles = False
        self.uses_library = False
        self._entries: dict[str, _Entry] = {}
        self._agreeing: set[tuple[int, str]] = set()
        self._recorded = 0
        # The line of the running call's last volatile access or call, and its caller's.
        self._line: Line | None = None
        self._calling_line: Line | None = None
        self.last_signature = Signature()  # of the call that ends the run, if one does
        self._locals: Mapping[str, Local] = {}
        self._fixed: dict[str, Area] = {}  # the locals of the running call
        self._dynamic: list[Area] = []  # of all running calls

    def follow(self) -> None:
        signature = self.source.procedures[MAIN].signature
        arguments = [Opaque(term.width, term) for term in main_arguments(signature)]
        try:
            with suppress(Ended):
                site, results = self._invoke(self._entry(MAIN), signature, arguments)
                values = [(v, r.width) for v, r in zip(results, signature.results, strict=True)]
                # Before C99, a `main` that reaches its closing brace returns no particular value.
                if not self.source.dialect.main_is_zero:
                    values = [pair for pair in values if not self._is_indeterminate(pair[0])]
                self._record(events.RETURN, values, site.where, is_last=True)
        except Trapped as trap:
            self._record(events.TRAP, (), trap.where, is_last=True)
        self.volatiles.finish()

    def _is_indeterminate(self, value: Value) -> bool:
        return type(value) is Opaque and (value.term is None or self.space.is_garbage(value.term))

    def _record(
        self, action: str, values: Sequence[tuple[Value, int]], where: Where, is_last: bool
    ) -> None:
        names = [*self.subject.public_objects, *(self.subject.lasting_statics if is_last else ())]
        event = events.observe(action, values, [self.address(name).area for name in names], where)
        self.events.append(event)
        self._recorded += sum(2 * len(area.data) + 512 for area in event.contents) + len(action)
        if self._recorded > _MOST_RECORDED_BYTES:
            raise Inconclusive("there are too many events to record", where)

    def output(self, stream: str, text: bytes, where: Where) -> int:
        if replaced := [name for name in _ALLOCATORS if self.source.module.defines(name)]:
            raise Inconclusive(f"the library's output may call the file's {replaced[0]}", where)
        self._record(events.writing(stream, text), (), where, is_last=False)
        return len(self.events)

    def decide(self, condition: Value, where: Where) -> bool:
        return bool(self.number(condition, "a condition", where))

    def watch(
        self, at: Pointer, size: int, stored: Value | None, access: Access, where: Where
    ) -> None:
        self.has_volatiles = True
        if not access.volatile:
            self.volatiles.note_ordinary(at, size)
        elif at.area.name:
            self.volatiles.note(len(self.events), at, size, stored, self._line_at(where))

    def _line_at(self, where: Where) -> Line:
        line = self._line
        if line is None or line.where.line != where.line:
            line = self._line = Line(self._calling_line, where)
        return line

    def place(self, name: str) -> Pointer:
        if name in self.source.procedures and not self.source.procedures[name].weak:
            area = Area(self.space, name, 1)
            area.name = name
            return Pointer(area)
        data = self.source.outline(name) if name in self.source.data else None
        if name in self.source.labels:
            return Pointer(Area(self.space, name, 1))
        if data is None or data.contents is None or data.size is None:
            pointer = self.external(name)
            pointer.area.name = name
            return pointer
        area = Area(self.space, data.title or "a literal", data.size, max(data.align, 1))
        area.name, area.mergeable = name, data.anonymous
        area.watched = data.volatile or name in self.subject.watched
        if memory.initialize(area, data):
            self.relocate(name, area, data.relocations)
        return Pointer(area)

    # Calls

    def call(
        self, callee: Value, offers: Sequence[Offer], site: model.Call
    ) -> tuple[int, Sequence[Value]]:
        arguments, signature = offers[0][0], site.forms[0].signature
        if type(callee) is not Pointer or callee.offset or not callee.area.name:
            raise Inconclusive("a call through a pointer that is no known procedure's", site.where)
        name = callee.area.name
        if (id(site), name) not in self._agreeing:
            if callee.area.size < 0 or name not in self.source.procedures:
                return 0, self._call_outside(name, arguments, site)
            self._check_types(name, signature, site.where)
            self._agreeing.add((id(site), name))
        lines = self._line_at(site.where), self._calling_line
        self._line, self._calling_line = None, lines[0]
        results = self._invoke(self._entry(name), signature, arguments)[1]
        self._line, self._calling_line = lines
        return 0, results if signature.results else ()

    def _check_types(self, name: str, given: Signature, where: Where) -> None:
        defined = self.source.procedures[name].signature
        parameters = given.parameters[: len(defined.parameters) if defined.variadic else None]
        is_same = [*map(shape, parameters)] == [*map(shape, defined.parameters)] and (
            not given.results or [*map(shape, given.results)] == [*map(shape, defined.results)]
        )
        if not is_same:
            raise Inconclusive(f"{name} is called with other types than it is defined with", where)

    def _call_outside(
        self, name: str, arguments: Sequence[Value], site: model.Call
    ) -> Sequence[Value]:
        [form], where = site.forms, site.where
        if name in self.source.module.body_texts and self.source.module.defines(name):
            raise Inconclusive(f"a call to {name}, which another file may replace", where)
        if form.next is None:
            widths = (value.width for value in form.signature.parameters)
            self._record(f"calls {name}", [*zip(arguments, widths, strict=True)], where, True)
            self.last_signature = form.signature
            raise Ended(name, where)
        is_standard = library.has_meaning(name) and self.source.is_builtin(name)
        if not is_standard or not library.suits(self, name, form.signature, arguments, where):
            raise Inconclusive(f"a call to {name}, which may do anything", where)
        self.uses_library = True
        return library.call(self, name, form.signature, arguments, where)

    def _entry(self, name: str) -> _Entry:
        if name not in self._entries:
            code = self.subject.source_procedure(name)
            positions = {term: index for index, term in enumerate(code.inputs)}
            parameters = enumerate(main_arguments(code.graph.signature))
            arguments = [(positions.pop(term), n) for n, term in parameters if term in positions]
            fixed = [local for local in code.graph.locals.values() if local.address is not None]
            locals_ = [(positions.pop(local.address or t.FALSE, None), local) for local in fixed]
            extra = [(at, term) for term, at in positions.items() if variadic.is_input(term)]
            inputs = [self.constant(term) if term in positions else 0 for term in code.inputs]
            seen = bytearray(len(code.labels))
            self._entries[name] = _Entry(code, inputs, arguments, locals_, extra, seen)
        return self._entries[name]

    def _invoke(
        self, entry: _Entry, signature: Signature, arguments: Sequence[Value]
    ) -> tuple[model.Return, Sequence[Value]]:
        inputs, code = entry.inputs[:], entry.code
        for position, number in entry.arguments:
            inputs[position] = arguments[number]
        if not entry.variadic and not code.graph.locals:
            return code.run(self, inputs, entry.seen)
        fixed, depth = {}, len(self._dynamic)
        for place, local in entry.locals:
            area = fixed[local.name] = Area(self.space, local.title, local.size or 0, local.align)
            area.alive = False
            if place is not None:
                inputs[place] = Pointer(area)
        if entry.variadic:
            count = len(code.graph.signature.parameters)
            passed = variadic.spread(self.space, signature, count, arguments)
            self._dynamic.append(passed[variadic_stack(self.width)].area)
            for position, term in entry.variadic:
                inputs[position] = passed.get(term, Opaque(term.width))
        outer = self._fixed, self._locals
        self._fixed, self._locals = fixed, code.graph.locals
        returned = code.run(self, inputs, entry.seen)
        self._fixed, self._locals = outer
        for area in fixed.values():
            area.end_life()
        self._free_dynamic(depth)
        return returned

    # Locals

    def manage(self, site: model.Statement, operand: Value = None) -> Value:
        match site:
            case model.Allocate(name, None):
                memory.open_area(self._fixed[name], GARBAGE)
            case model.Allocate(name):
                local, size = self._locals[name], self.number(operand, "a size", site.where)
                if size > LARGEST_AREA:
                    raise Inconclusive(f"{local.title} has {size} bytes", site.where)
                area = Area(self.space, local.title, size, local.align)
                self._dynamic.append(memory.open_area(area, GARBAGE))
                return Pointer(area)
            case model.Release(name):
                self._fixed[name].end_life()
            case model.SaveStack():
                return len(self._dynamic)
            case model.RestoreStack():
                self._free_dynamic(self.number(operand, "a stack mark", site.where))
            case _:
                return super().manage(site, operand)
        return None

    def _free_dynamic(self, kept: int) -> None:
        while len(self._dynamic) > kept:
            self._dynamic.pop().end_life()
