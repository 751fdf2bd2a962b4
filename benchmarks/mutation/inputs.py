"""Random inputs for one procedure, in the format that harness.c reads."""

import random
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .declarations import Type

PAGE = 4096
# These three agree with harness.c. The arenas avoid AddressSanitizer's shadow memory.
ARENAS = {"x86_64": 0x2000_0000_0000, "i386": 0x1000_0000}
INTEGER_REGISTERS, FLOAT_REGISTERS = 6, 8
REGISTER_BYTES = 8 * (INTEGER_REGISTERS + FLOAT_REGISTERS)
STUBS, STUB_SIZE = 0x0C00_0000, 16
LENGTHS = (1, 2, 3, 4, 5, 7, 8, 9, 12, 15, 16, 17, 23, 31, 32, 33, 40, 67)
PATTERN_ELEMENTS = 67  # a prime, so a repeated pattern never lines up with a vector
MOST_OBJECTS, MOST_OBJECT_BYTES = 24, 1 << 17
MOST_APART = 5  # elements, between two pointers into one array
VARIADIC_ARGUMENTS, ANSWERS = 12, 7
LETTERS = b"abfntzAFZ0159 $([)]-/\t"
CHARACTER = Type("integer", 1)


@dataclass(frozen=True)
class Interface:
    """All that a procedure can see of the outside."""

    target: str
    procedure: Type
    variables: Sequence[tuple[Type, bool]]  # and whether an input may set each
    callees: Sequence[Type]
    # A `void *` may be cast to any structure, and no sanitizer asks for all of it to be there.
    least_untyped: int = 0

    @property
    def word(self) -> int:
        return 8 if self.target == "x86_64" else 4


def numbers(*values: int) -> bytes:
    return struct.pack(f"<{len(values)}Q", *values)


def blob(content: bytes) -> bytes:
    return numbers(len(content)) + content


def sequence(parts: Iterable[bytes]) -> bytes:
    listed = list(parts)
    return numbers(len(listed)) + b"".join(listed)


def argument_places(parameters: Sequence[Type], target: str) -> tuple[list[int], int]:
    """Each scalar's offset in the registers followed by the stack, and the stack bytes used."""
    word = 8 if target == "x86_64" else 4
    offsets = list(range(0, REGISTER_BYTES, 8)) if word == 8 else []
    integers, floats = offsets[:INTEGER_REGISTERS], offsets[INTEGER_REGISTERS:]
    places, stack = [], 0
    for parameter in parameters:
        if free := floats if parameter.kind == "float" else integers:
            places.append(free.pop(0))
        else:
            places.append(REGISTER_BYTES + stack)
            stack += max(word, parameter.size)
    return places, stack


def result_shape(function: Type) -> bytes:
    return numbers(function.inner.size, function.inner.kind == "float")


class InputMaker:
    """Makes one input. Its counts and buffers share a length, so that many inputs are defined."""

    def __init__(self, interface: Interface, constants: Sequence[int], chance: random.Random):
        self.interface, self.constants, self.chance = interface, constants, chance
        self.length = chance.choice(LENGTHS)
        self.wildness = chance.choice((0, 0, 0.1, 0.5, 1))
        self.next_address = ARENAS[interface.target] + PAGE
        self.objects: list[bytes] = []
        self.aliasing = chance.random() < 0.5
        self.shared: dict[tuple[str, int], int] = {}

    def integer(self, size: int) -> int:
        chance, top = self.chance, 1 << 8 * size - 1
        if self.constants and self.wildness and chance.random() < 0.3:
            return chance.choice(self.constants) + chance.choice([-1, 0, 0, 1])
        if chance.random() < self.wildness:
            near = chance.choice([0, top]) + chance.randint(-1, 1)
            return chance.choice([near, near, chance.getrandbits(8 * size), -chance.randrange(99)])
        if size == 1:
            return chance.choice(LETTERS)
        return chance.choice([chance.randrange(3), chance.randrange(self.length), self.length])

    def value(self, of: Type, depth: int = 0) -> bytes:
        if of.kind == "array":
            return self.elements(of.inner, of.size // max(1, of.inner.size), depth)
        if of.kind == "record":
            content = bytearray(self.chance.randbytes(of.size))
            for offset, member in of.parts:
                content[offset : offset + member.size] = self.value(member, depth)
            return bytes(content[: of.size]).ljust(of.size, b"\0")
        if of.kind == "float" and of.size in (4, 8):
            real = self.chance.choice([self.chance.uniform(-99, 99), self.integer(2) / 2])
            return struct.pack("<f" if of.size == 4 else "<d", real)
        number = 0
        if of.kind == "pointer":
            number = self.pointer(of, depth)
        elif of.kind == "bool":
            number = self.chance.getrandbits(1)
        elif of.kind == "integer":
            number = self.integer(of.size)
        return (number % (1 << 8 * of.size)).to_bytes(of.size, "little")

    def elements(self, element: Type, count: int, depth: int) -> bytes:
        pattern = b"".join(self.value(element, depth) for _ in range(min(count, PATTERN_ELEMENTS)))
        content = (pattern * (count // PATTERN_ELEMENTS + 1))[: count * element.size]
        # A percent sign would make printf read arguments that are not there.
        return content.replace(b"%", b"&") if element.size == 1 else content

    def pointer(self, of: Type, depth: int) -> int:
        chance, target = self.chance, of.inner if of.inner.size else CHARACTER
        if of.inner.kind == "function":
            callees = self.interface.callees
            return STUBS + STUB_SIZE * callees.index(of.inner) if of.inner in callees else 0
        if depth > 3 or len(self.objects) >= MOST_OBJECTS or chance.random() < 0.05 + depth / 10:
            return 0
        count = self.length * chance.choice((1, 1, 2, 8))
        if not of.inner.size:
            count = max(count, self.interface.least_untyped)
        if not (self.aliasing and target.kind in ("integer", "float")) or of.restrict:
            return self.array(target, count, depth)
        key = target.kind, of.inner.size
        if key not in self.shared:
            self.shared[key] = self.array(target, count + MOST_APART, depth)
        return self.shared[key] + target.size * chance.randint(0, MOST_APART)

    def array(self, element: Type, count: int, depth: int) -> int:
        if element.kind in ("record", "pointer"):
            count = min(count, 2)
        count = max(1, min(count, MOST_OBJECT_BYTES // element.size))
        content = self.elements(element, count, depth + 1)
        return self.place(content[:-1] + b"\0" if element.size == 1 else content)

    def place(self, content: bytes) -> int:
        """Give an object pages of its own, and put one of its ends against a guard page."""
        start, size = self.next_address, -(-len(content) // PAGE) * PAGE
        self.next_address += size + PAGE
        offset = 0 if self.chance.random() < 0.25 else size - len(content)
        self.objects.append(numbers(start, size, offset) + blob(content))
        return start + offset

    def widened(self, of: Type) -> bytes:
        """A scalar as a register holds it: extended to 32 bits, with garbage above its size."""
        content = self.value(of)
        if 0 < of.size < 4:
            # Kept non-negative, so that both kinds of extension agree.
            content = (content[:-1] + bytes([content[-1] & 0x7F])).ljust(4, b"\0")
        return content + self.chance.randbytes(8 - len(content))

    def arguments(self) -> bytes:
        procedure, word = self.interface.procedure, self.interface.word
        parameters = list(procedure.parameters)
        if procedure.variadic:
            extra = self.chance.choice(
                [Type("integer", 4), Type("pointer", word, [(0, CHARACTER)])]
            )
            parameters += [extra] * VARIADIC_ARGUMENTS
        places, stack = argument_places(parameters, self.interface.target)
        image = bytearray(self.chance.randbytes(REGISTER_BYTES + stack))
        for parameter, place in zip(parameters, places, strict=True):
            size = max(word, parameter.size)
            image[place : place + size] = self.widened(parameter)[:size]
        return bytes(image)

    def pattern(self, of: Type) -> bytes:
        """Bytes that fill an object of this type, or an array of them, when repeated."""
        while of.kind == "array":
            of = of.inner
        return self.elements(of, PATTERN_ELEMENTS if of.kind in ("integer", "float") else 1, 2)

    def callee(self, function: Type) -> bytes:
        places, stack = argument_places(function.parameters, self.interface.target)
        parameters = []
        for parameter, place in zip(function.parameters, places, strict=True):
            is_pointer = parameter.kind == "pointer" and parameter.inner.kind != "function"
            written = b""
            if is_pointer and not parameter.inner.constant:
                written = self.pattern(parameter.inner if parameter.inner.size else CHARACTER)
            parameters.append(numbers(place, parameter.size, is_pointer) + blob(written))
        answers = b"".join(self.widened(function.inner) for _ in range(ANSWERS))
        head = numbers(function.returns, stack) + result_shape(function)
        return head + blob(answers) + sequence(parameters)

    def make(self) -> bytes:
        interface = self.interface
        call = result_shape(interface.procedure) + blob(self.arguments())
        # Globals are hashed at every call, so large ones leave time for only a few calls.
        data_bytes = sum(variable.size for variable, _ in interface.variables)
        call += numbers(max(3, min(40, (1 << 21) // (data_bytes + 1))))
        variables = sequence(
            blob(self.pattern(variable) if settable else b"")
            for variable, settable in interface.variables
        )
        callees = sequence(map(self.callee, interface.callees))
        return call + variables + callees + sequence(self.objects)
