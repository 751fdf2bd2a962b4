"""A C program that replays a counterexample on the processor, with stubs for the callees."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import combinations

from ..graph.signature import Signature, Value, variadic_integer, variadic_vector
from ..source.signatures import INTEGER_REGISTERS, VECTOR_REGISTERS, registers_used
from ..terms import mask
from . import library, surroundings
from .compare import describe
from .driver_prelude import ENDING, INCLUDES, PRELUDE
from .driver_values import Types, bytes_of, quoted, result_offsets, size_of, visible
from .regions import Region, filler
from .report import Refutation
from .scenario import PAGE, Pointer
from .subject import SMALLEST_ADDRESS
from .trace import Event, Link, Seen

_SIGNALS = {"abort": "SIGABRT", "trap": "SIGILL"}
_STATICS = re.findall(r"^static [\w *]*?(\w+) ?[=(;]", PRELUDE, re.M)
_OWN_NAME = re.compile("|".join([*_STATICS, r"replay|stub\d+|object\d+"]))


def driver_text(refutation: Refutation) -> str:
    return _Driver(refutation).text()


class _Driver:
    """Names from the user's program only appear in string literals, as assembler labels."""

    def __init__(self, refutation: Refutation) -> None:
        self.difference, self.trial = refutation.difference, refutation.trial
        self.trace, self.memory = self.trial.trace, self.trial.trace.memory
        self.subject, self.facts = self.memory.subject, self.memory.subject.facts
        self.events = self.trace.events[: self.difference.event + 1]
        self.types = Types()
        self.declarations: list[str] = []
        self.allocations: list[str] = []
        self.names: dict[str, str] = {}  # of the C pointer to each object or procedure
        self.stubs = self._stub_names()

    def text(self) -> str:
        stubs = [line for name in self.stubs for line in self._stub(name)]
        calls = [line for number in range(len(self.trace.inputs)) for line in self._call(number)]
        last = len(self.events) - 1
        at_exit = list(self._observe(last, [None])) if self.events[last].kind == "exit" else []
        setup = [
            line for region in list(self.memory.named.values()) for line in self._setup(region)
        ]
        for name, data in self.subject.source.data.items():
            if data.public and name not in self.subject.machine.data:
                self._name(name)
        body = ["prepare();", *self.allocations, *setup, *self._expecting(0), *calls, "_exit(0);"]
        lines = [
            *self.types.definitions(),
            *self.declarations,
            "",
            *stubs,
            "static void check_at_exit(void) {",
            *_indented(at_exit),
            "}",
            "",
            "__attribute__((constructor)) static void replay(void) {",
            *_indented(body),
            "}",
        ]
        return "\n".join([INCLUDES, *self._renamings(), PRELUDE, *lines, ENDING])

    def _renamings(self) -> list[str]:
        """The assembler has one namespace, so the driver gives way to the program's symbols."""
        names = {*self.subject.source.module.prototypes, *self.subject.source.data}
        return [
            f"#define {name} driver_{name}" for name in sorted(filter(_OWN_NAME.fullmatch, names))
        ]

    def _stub_names(self) -> dict[str, str]:
        module = self.subject.source.module
        names = [
            name
            for name in module.prototypes
            if name not in self.subject.machine.procedures
            if not library.is_standard(name) or surroundings.is_event(name, self.subject)
            if not name.startswith("llvm.") and name not in module.body_texts
        ]
        names += [event.name for event in self.events if event.kind == "call"]
        return {name: f"stub{number}" for number, name in enumerate(dict.fromkeys(names))}

    def _name(self, key: str) -> str:
        """A C expression for the address of an object or a procedure."""
        if key in self.names:
            return self.names[key]
        name = self.names[key] = f"object{len(self.names)}"
        data = self.subject.source.data.get(key)
        buffer = self.trial.scenario.buffers.get(key)
        called = f"(*{buffer.title})" if buffer else key
        if called in self.stubs:
            self.names[key] = f"(pointer){self.stubs[called]}"
        elif (data and data.public) or key in self.subject.code_names.values():
            is_ours = data and key not in self.subject.machine.data and not library.is_standard(key)
            storage = "__thread " if data and data.thread_local else ""
            if data and is_ours:
                size = max(
                    data.size or 0,
                    len(self.memory.named[key].data) if key in self.memory.named else 1,
                )
                aligned = f"__attribute__((aligned({max(data.align, 16)})))"
                declarator = f"{storage}char {name}[{size}] __asm__({quoted(key)}) {aligned}"
            else:
                declarator = (
                    f"extern {storage}char {name}[] __asm__({quoted(key)}) __attribute__((weak))"
                )
            self.declarations.append(f"{declarator};")
        else:
            self.declarations.append(f"static pointer {name};")
        return self.names[key]

    def _address(self, value: int) -> str | None:
        """The pointer that a value of the source run stands for, if it is a shared address."""
        if value in self.subject.code_names:
            return self._name(self.subject.code_names[value])
        region = self.memory.pages.get(value // PAGE)
        if region is None or not region.is_shared:
            return None
        offset = value - region.base - region.lead
        return f"{self._name(region.key)} + {offset}" if offset else self._name(region.key)

    def _set(self, place: str, value: int, size: int) -> str:
        if size == self.subject.pointer_size and (address := self._address(value)):
            return f"set_pointer({place}, {address});"
        return f"memcpy({place}, {bytes_of(value, size)}, {size});"

    def _set_bytes(self, place: str, data: bytes | bytearray) -> Iterator[str]:
        size = self.subject.pointer_size
        if len(data) != size:
            yield f"memcpy({place}, {quoted(data)}, {len(data)});"
        for at in range(0, len(data) - size + 1, size):
            word = int.from_bytes(data[at : at + size], "little")
            if len(data) == size or self._address(word):
                yield self._set(f"(pointer){place} + {at}", word, size)

    def _expect(self, what: str, place: str, seen: Seen, size: int, width: int) -> Iterator[str]:
        if seen.link:
            yield from self._learn(seen.link, place)
        elif size == self.subject.pointer_size and (address := self._address(seen.known)):
            yield f"expect_pointer({quoted(what)}, {place}, {address});"
        elif known := mask(width) & ~seen.unknown:
            wanted = f"{bytes_of(seen.known, size)}, {bytes_of(known, size)}"
            yield f"expect({quoted(what)}, {place}, {wanted}, {size});"

    def _learn(self, link: Link, place: str) -> Iterator[str]:
        value = f"get_pointer({place})"
        if link.offset is None:
            yield f"{self._name(link.target)} = (pointer)((size_t){value} ^ {link.disguise});"
        else:
            yield f"{self._name(link.target)} = {value} - {link.offset};"

    def _setup(self, region: Region) -> Iterator[str]:
        if not region.is_shared or region.fresh is None or f"(*{region.title})" in self.stubs:
            return
        name, origin = self._name(region.key), region.base + region.lead
        if region.kind == "buffer":
            start, end = origin + region.low, origin + region.high
            start, end = start - start % PAGE, end + -end % PAGE
            self.allocations.append(
                f"{name} = pages({start:#x}, {end - start}) + {origin - start};"
            )
            if 0 < region.high - region.low <= PAGE:
                data = _initial(region, region.low, region.high - region.low)
                yield f"memcpy({name} + {region.low}, {quoted(data)}, {len(data)});"
        elif library.is_standard(region.key):  # The real `stdin`, say, takes the input's place.
            held = self.trial.scenario.inputs.get(
                ("cell", region.key, 0, self.subject.pointer_size)
            )
            if isinstance(held, Pointer) and held.target in self.trial.scenario.buffers:
                yield f"{self._name(held.target)} = get_pointer({name}) - {held.offset};"
            return
        if self.difference.subject and self.difference.subject.key == region.key:
            offset, size = self.difference.subject.offset, self.difference.subject.size
            yield f"memcpy({name} + {offset}, {quoted(_initial(region, offset, size))}, {size});"
        is_copied = region.kind == "buffer" and region.high - region.low <= PAGE
        yield from self._cells(region, name, is_copied)

    def _cells(self, region: Region, name: str, only_pointers: bool) -> Iterator[str]:
        for key in self.trial.asked:
            if key[:2] == ("cell", region.key):
                offset, size = int(key[2]), int(key[3])
                if not only_pointers or isinstance(self.trial.scenario.inputs[key], Pointer):
                    value = int.from_bytes(_initial(region, offset, size), "little")
                    yield self._set(f"{name} + {offset}", value, size)

    def _expecting(self, position: int) -> list[str]:
        if position >= len(self.events):
            return ["_exit(0);"]
        event = self.events[position]
        lines = [f"step = {position}, expected = {quoted(f'it {describe(event)}')};"]
        if event.kind in _SIGNALS:
            lines.append(f"expected_signal = {_SIGNALS[event.kind]};")
        elif event.kind == "exit":
            lines.append(f"expected_status = {event.values[0].known & 255};")
        return lines

    def _observe(self, position: int, places: Sequence[str | None]) -> Iterator[str]:
        """Check the values of an event, and at the last one also the memory."""
        event = self.events[position]
        for at, (place, type, seen) in enumerate(
            zip(places, event.types, event.values, strict=True)
        ):
            what = (
                f"argument {at + 1} of {event.name} is"
                if event.kind == "call"
                else f"{event.name} returns"
            )
            if place is not None:
                yield from self._expect(what, place, seen, size_of(type), type.width)
        for key, image in event.images.items():
            for offset, link in image.links.items():
                yield from self._learn(link, f"{self._name(key)} + {offset - image.region.lead}")
        if position < len(self.events) - 1:
            return
        if wrong := self.difference.subject:
            place = f"{self._name(wrong.key)} + {wrong.offset}"
            yield from self._expect(
                f"{wrong.title} is", place, wrong.expected, wrong.size, 8 * wrong.size
            )
        if self.difference.kind == "frame":
            yield from self._check_homes(event)

    def _check_homes(self, event: Event) -> Iterator[str]:
        kept = [
            (self._name(key), len(image.data), image.region)
            for key, image in event.images.items()
            if not image.region.is_shared and not image.region.is_constant and image.data
        ]
        for name, _, region in kept:
            if region.kind == "local":
                condition = f"(size_t){name} % {region.align} || IS_RELEASED({name})"
                wanted = quoted(f"{region.title} is aligned, in stack that is still its owner's")
                yield f'if ({condition}) differs({wanted}, "it is not");'
        for (first, size, one), (second, length, other) in combinations(kept, 2):
            condition = f"{first} < {second} + {length} && {second} < {first} + {size}"
            wanted = quoted(f"{one.title} and {other.title} are separate")
            yield f'if ({condition}) differs({wanted}, "they overlap");'

    def _call(self, number: int) -> Iterator[str]:
        name, given = self.trial.scenario.calls[number], self.trace.inputs[number]
        signature = self.subject.source.procedures[name].signature
        result = self.types.result(signature, self.facts.promises(name).result_size)
        types = [self.types.of(signature.parameters[at]) for at in visible(signature)]
        listed = ", ".join([*types, *["..."] * signature.variadic]) or "void"
        self.declarations.append(f"extern {result} call{number}({listed}) __asm__({quoted(name)});")
        values = [(signature.parameters[at], given[f"argument.{at}"]) for at in visible(signature)]
        if signature.variadic and self.subject.pointer_size == 8:
            integers, vectors = registers_used(signature.parameters)
            extra = [
                (Value("integer", 64), variadic_integer(at))
                for at in range(integers, INTEGER_REGISTERS)
            ]
            extra += [
                (Value("float", 64), variadic_vector(at)) for at in range(vectors, VECTOR_REGISTERS)
            ]
            values += [(type, given.get(symbol.value, 0)) for type, symbol in extra]
        body, arguments = [], [f"a{at}" for at in range(len(values))]
        for argument, (type, value) in zip(arguments, values, strict=True):
            body += self._variable(argument, type, value)
        if area := self.trace.variadic_areas.get(number):
            body.append(f"{self.types.in_memory(len(area.data), self.subject.pointer_size)} rest;")
            body += self._cells(area, "(pointer)&rest", False)
            arguments.append("rest")
        call = f"call{number}({', '.join(arguments)})"
        body += ["spoil_stack();", f"{call};" if result == "void" else f"{result} result = {call};"]
        for at, type in enumerate(signature.parameters):
            if type.returns_structure:
                size = self.facts.promises(name).result_size
                body.append(f"memcpy({self._address(given[f'argument.{at}'])}, &result, {size});")
        returns = [at for at, event in enumerate(self.events) if event.kind == "return"]
        position = returns[number] if number < len(returns) else -1
        body.append(f'if (step != {position}) differs(expected, "it returns");')
        if position >= 0:
            places = [f"(pointer)&result + {at}" for at in result_offsets(signature.results)]
            body += [*self._observe(position, places), *self._expecting(position + 1)]
        yield from ("{", *_indented(body), "}")

    def _variable(self, name: str, type: Value, value: int) -> list[str]:
        declared = f"{self.types.of(type)} {name}"
        if type.width == self.subject.pointer_width and (address := self._address(value)):
            return (
                [f"pointer {name} = {address};"]
                if type.kind == "pointer"
                else [f"{declared} = (size_t)({address});"]
            )
        if type.kind in ("integer", "pointer") and type.width <= 64:
            cast = "(pointer)" * (type.kind == "pointer")
            return [f"{declared} = {cast}{value if value < 1 << 31 else f'{value:#x}u'};"]
        data = (value & mask(type.width)).to_bytes(size_of(type), "little")
        return [f"{declared};", *self._set_bytes(f"&{name}", data)]

    def _stub(self, name: str) -> Iterator[str]:
        positions = [at for at, e in enumerate(self.events) if (e.kind, e.name) == ("call", name)]
        signatures = [self.events[at].signature or Signature() for at in positions]
        is_pure = self.facts.promises(name).is_pure
        declared = self.subject.source.call_signatures.get(name, ())[:is_pure]
        first = next(iter([*signatures, *declared]), Signature())
        fixed = [
            at
            for at in visible(first)
            if all(other.parameters[: at + 1] == first.parameters[: at + 1] for other in signatures)
        ]
        is_open = any(len(visible(other)) > len(fixed) for other in signatures)
        listed = [f"{self.types.of(first.parameters[at])} a{at}" for at in fixed]
        result = self.types.result(first, self.facts.promises(name).result_size)
        head = f"{result} {self.stubs[name]}({', '.join([*listed, *['...'] * is_open]) or 'void'})"
        label = "" if name.startswith("(*") else f" __asm__({quoted(name)}) __attribute__((weak))"
        self.declarations.append(f"{head}{label};")
        body = []
        if is_pure and len(first.results) == 1:
            small = [f"a{at}" for at in fixed if first.parameters[at].kind == "integer"]
            terms = (f" + ({each} < {SMALLEST_ADDRESS}ull ? {each} : 0)" for each in small)
            body.append(f"return (1{''.join(terms)}) * 37 & 255;")
        for position in positions:
            body += [
                f"if (step == {position}) {{",
                *_indented(self._answer(position, fixed, result)),
                "}",
            ]
        body.append(f"differs(expected, {quoted(f'it calls {name}')});")
        yield from (f"{head} {{", *_indented(body), "}", "")

    def _answer(self, position: int, fixed: list[int], result: str) -> Iterator[str]:
        event = self.events[position]
        assert event.signature is not None
        if rest := [at for at in visible(event.signature) if at not in fixed]:
            yield f"va_list rest;\n    va_start(rest, a{max(fixed, default=0)});"
        for at in rest:
            name = self.types.of(event.types[at])
            yield f"{name} a{at} = va_arg(rest, {name});"
        places = [
            None if type.returns_structure else f"&a{at}" for at, type in enumerate(event.types)
        ]
        yield from self._observe(position, places)
        yield from self._expecting(position + 1)
        if position == len(self.events) - 1:
            return
        for write, value in event.writes:
            place = f"{self._name(write.target)} + {write.offset}"
            yield from self._set_bytes(f"({place})", value.to_bytes(write.size, "little"))
        if result != "void":
            yield f"{result} result;"
            if event.structure:
                yield from self._set_bytes("&result", event.structure)
            types = event.signature.results
            for at, type, value in zip(result_offsets(types), types, event.results, strict=True):
                yield self._set(f"(pointer)&result + {at}", value, size_of(type))
        yield "return;" if result == "void" else "return result;"


def _initial(region: Region, offset: int, size: int) -> bytearray:
    start = region.lead + offset
    data = filler(start, size)
    if start >= 0:
        known = region.initial[start : start + size]
        data[: len(known)] = known
    return data


def _indented(lines: Iterator[str] | Sequence[str]) -> list[str]:
    return [f"  {line}" for line in lines]
