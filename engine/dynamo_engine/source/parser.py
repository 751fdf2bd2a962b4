"""Read single lines of LLVM IR, as Clang prints them."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable
from typing import Any, Protocol

from ..errors import Unsupported
from ..toolchain.frontend import symbol_name, unescape
from . import types
from .syntax import NO_ATTRIBUTES, Attributes, Instruction, Operand, Prototype, Variable
from .types import VOID, Type

BINARY = frozenset(
    {"add", "sub", "mul", "udiv", "sdiv", "urem", "srem", "shl", "lshr", "ashr", "and", "or"}
    | {"xor", "fadd", "fsub", "fmul", "fdiv", "frem"}
)
CASTS = frozenset(
    {"trunc", "zext", "sext", "fptrunc", "fpext", "fptoui", "fptosi", "uitofp", "sitofp"}
    | {"ptrtoint", "inttoptr", "bitcast"}
)

_TOKEN = re.compile(r'[%@c]?"[^"]*"|[-+\w.$%@#!]+|\S')
_CONSTANT_WORDS = {"true": 1, "false": 0, "null": 0}
_VALUELESS = {"undef": "undef", "poison": "undef", "zeroinitializer": "zero"}
_EXPRESSIONS = BINARY | CASTS | {"getelementptr"}
_VALUE_WORDS = {*_CONSTANT_WORDS, *_VALUELESS, *_EXPRESSIONS, "splat", "blockaddress", "asm"}
_CLOSERS = {"{": "}", "[": "]", "<": ">"}
_END = "\n"


class Context(Protocol):
    """What a line refers to elsewhere in its module."""

    pointer_width: int

    def named_type(self, name: str) -> Type: ...

    def attribute_group(self, name: str) -> Attributes: ...


class Reader:
    """A cursor over the tokens of one line."""

    __slots__ = ("context", "position", "tokens")

    def __init__(self, line: str, context: Context) -> None:
        self.tokens: list[str] = _TOKEN.findall(line)
        self.tokens.append(_END)
        self.position = 0
        self.context = context

    def peek(self) -> str:
        return self.tokens[self.position]

    def next(self) -> str:
        token = self.tokens[self.position]
        if token is _END:
            raise Unsupported("IR that ends too soon")
        self.position += 1
        return token

    def accept(self, token: str) -> bool:
        if self.tokens[self.position] != token:
            return False
        self.position += 1
        return True

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise Unsupported(f"the IR construct {self.peek()!r}")

    def number(self) -> int:
        token = self.next()
        try:
            return int(token)
        except ValueError:
            raise Unsupported(f"the IR construct {token!r}") from None

    def name(self) -> str:
        return symbol_name(self.next()[1:])

    def label(self) -> str:
        self.expect("label")
        return self.name()

    def sequence(self, item: Callable[[], Any], closer: str) -> list[Any]:
        items = []
        while not self.accept(closer):
            items.append(item())
            self.accept(",")
        return items

    def scalar(self, name: str) -> Type:
        found = types.scalar(name, self.context.pointer_width)
        if found is None:
            raise Unsupported(f"the type {name}")
        return found

    def type(self) -> Type:
        token = self.next()
        if token[0] == "%":
            return self.context.named_type(token)
        if token == "{":
            return types.struct(self.sequence(self.type, "}"), packed=False)
        if token == "<" and self.accept("{"):
            members = self.sequence(self.type, "}")
            self.expect(">")
            return types.struct(members, packed=True)
        if token in "[<":
            count = self.number()
            self.expect("x")
            element = self.type()
            self.expect(_CLOSERS[token])
            return (types.array if token == "[" else types.vector)(element, count)
        if self.peek() == "addrspace":
            raise Unsupported("a pointer into a named address space")
        return self.scalar(token)

    def at_word(self) -> bool:
        """Whether a keyword comes next, as opposed to a type, a value or punctuation."""
        token = self.tokens[self.position]
        return (
            token[0].isalpha()
            and token[-1] != '"'
            and token not in _VALUE_WORDS
            and types.scalar(token, 64) is None
        )

    def flags(self) -> frozenset[str]:
        start = self.position
        while self.at_word():
            self.position += 1
        return frozenset(self.tokens[start : self.position])

    def attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        while True:
            if self.peek()[0] == "#":
                found.update(self.context.attribute_group(self.next()))
            elif self.at_word():
                word = self.next()
                found[word] = self._attribute_argument(word)
            else:
                return found

    def _attribute_argument(self, word: str) -> Any:
        if word == "align":
            return self.number()
        if word in ("section", "partition"):
            return self.next()
        if not self.accept("("):
            return ""
        if word in ("byval", "sret", "elementtype"):
            return self.sequence(self.type, ")")[0]
        start, depth = self.position, 1
        while depth:
            depth += {"(": 1, ")": -1}.get(self.next(), 0)
        return " ".join(self.tokens[start : self.position - 1])

    def operand(self) -> Operand:
        return self.value(self.type())

    def argument(self) -> Operand:
        return self.value(self.type(), self.attributes())

    def value(self, type: Type, attributes: Attributes = NO_ATTRIBUTES) -> Operand:
        token = self.next()
        if token[0] == "%":
            return Operand(type, "local", symbol_name(token[1:]), attributes)
        return Operand(type, *self._constant(token, type), attributes)

    def _constant(self, token: str, type: Type) -> tuple[str, Any]:
        first = token[0]
        if first == "@":
            return "global", symbol_name(token[1:])
        if first in "-0123456789":
            try:
                bits = _float_bits(token, type.width) if type.kind == "float" else int(token)
            except (ValueError, OverflowError):
                raise Unsupported(f"the constant {token}") from None
            return "bits", bits & ((1 << type.width) - 1)
        if token in _CONSTANT_WORDS:
            return "bits", _CONSTANT_WORDS[token]
        if token in _VALUELESS:
            return _VALUELESS[token], token
        if token.startswith('c"'):
            return "string", unescape(token[2:-1])
        if token in _CLOSERS:
            packed = token == "<" and self.accept("{")
            items = self.sequence(self.operand, "}" if packed else _CLOSERS[token])
            if packed:
                self.expect(">")
            return "list", tuple(items)
        if token == "splat":
            self.expect("(")
            return "list", tuple(self.sequence(self.operand, ")")) * type.count
        if token == "blockaddress":
            self.expect("(")
            return "label", tuple(self.sequence(self.name, ")"))
        if token == "asm":
            self.flags()
            text = self.next()[1:-1]
            self.expect(",")
            return "asm", (unescape(text), self.next()[1:-1])
        if token in _EXPRESSIONS:
            return "expression", self._expression(token, type)
        raise Unsupported(f"the IR construct {token!r}")

    def _expression(self, opcode: str, type: Type) -> Instruction:
        flags = self.flags()
        self.expect("(")
        subject = VOID
        if opcode == "getelementptr":
            subject = self.type()
            self.expect(",")
        operands = [self.operand()]
        while self.accept(","):
            operands.append(self.operand())
        if self.accept("to"):
            self.type()
        self.expect(")")
        return Instruction(opcode, type, tuple(operands), flags, subject)

    def more_operands(self) -> tuple[Operand, ...]:
        operands = []
        while self.peek() == "," and self.tokens[self.position + 1] != "align":
            self.position += 1
            operands.append(self.operand())
        return tuple(operands)

    def alignment(self) -> int:
        self.expect(",")
        self.expect("align")
        return self.number()


def _float_bits(token: str, width: int) -> int:
    if token.startswith(("0xK", "0xH")):
        return int(token[3:], 16)
    if token.startswith("0xL"):  # the low half is printed first
        return int(token[19:] + token[3:19], 16)
    if token.startswith("0x"):
        double = int(token, 16)
    else:
        double = int.from_bytes(struct.pack("<d", float(token)), "little")
    if width == 64:
        return double
    # A `float` is printed as the equal `double`. The processor would make a NaN quiet.
    if (double >> 52) & 0x7FF == 0x7FF:
        return (double >> 63) << 31 | 0xFF << 23 | (double >> 29) & 0x7FFFFF
    (value,) = struct.unpack("<d", double.to_bytes(8, "little"))
    return int.from_bytes(struct.pack("<f", value), "little")


def split_metadata(line: str) -> tuple[str, dict[str, str]]:
    """Take the trailing `, !kind !number` pairs off a line."""
    metadata: dict[str, str] = {}
    while True:
        head, comma, tail = line.rpartition(", !")
        kind, _, number = tail.partition(" !")
        if not comma or not number.isdigit():
            return line, metadata
        line, metadata[kind] = head, number


def parse_instruction(line: str, context: Context) -> Instruction:
    line, metadata = split_metadata(line)
    reader = Reader(line, context)
    result = ""
    try:
        if reader.peek()[0] == "%":
            result = reader.name()
            reader.expect("=")
        opcode = reader.next()
        if opcode in ("tail", "notail", "musttail"):
            opcode = reader.next()
        if opcode not in _FORMS or reader.peek() == "atomic":
            raise Unsupported(_UNREAD.get(opcode, f"the IR instruction {opcode}"))
        instruction = _FORMS[opcode](reader, opcode)
        reader.expect(_END)
    except Unsupported as error:
        instruction = Instruction("unknown", text=str(error))
    instruction.result, instruction.metadata = result, metadata
    return instruction


def _binary(reader: Reader, opcode: str) -> Instruction:
    flags = reader.flags()
    left = reader.operand()
    reader.expect(",")
    type = left.type
    if opcode in ("icmp", "fcmp"):
        bit = reader.scalar("i1")
        type = types.vector(bit, type.count) if type.kind == "vector" else bit
    return Instruction(opcode, type, (left, reader.value(left.type)), flags)


def _cast(reader: Reader, opcode: str) -> Instruction:
    flags = reader.flags()
    operand = reader.operand()
    reader.expect("to")
    return Instruction(opcode, reader.type(), (operand,), flags)


def _plain(reader: Reader, opcode: str) -> Instruction:
    flags = reader.flags()
    operands = (reader.operand(), *reader.more_operands())
    type = operands[-1 if opcode == "select" else 0].type
    if opcode == "extractelement":
        type = type.lane
    elif opcode == "shufflevector":
        type = types.vector(type.lane, operands[-1].type.count)
    return Instruction(opcode, type, operands, flags)


def _member(reader: Reader, opcode: str) -> Instruction:
    operands = [reader.operand()]
    if opcode == "insertvalue":
        reader.expect(",")
        operands.append(reader.operand())
    indices = []
    while reader.accept(","):
        indices.append(reader.number())
    return Instruction(opcode, VOID, tuple(operands), indices=tuple(indices))


def _alloca(reader: Reader, opcode: str) -> Instruction:
    subject, count = reader.type(), reader.more_operands()
    pointer = reader.scalar("ptr")
    return Instruction(opcode, pointer, count, subject=subject, align=reader.alignment())


def _load(reader: Reader, opcode: str) -> Instruction:
    flags, type = reader.flags(), reader.type()
    return Instruction(opcode, type, reader.more_operands(), flags, align=reader.alignment())


def _store(reader: Reader, opcode: str) -> Instruction:
    flags = reader.flags()
    operands = (reader.operand(), *reader.more_operands())
    return Instruction(opcode, VOID, operands, flags, align=reader.alignment())


def _element_pointer(reader: Reader, opcode: str) -> Instruction:
    flags, subject = reader.flags(), reader.type()
    return Instruction(opcode, reader.scalar("ptr"), reader.more_operands(), flags, subject)


def _phi(reader: Reader, opcode: str) -> Instruction:
    reader.flags()
    type = reader.type()
    operands, labels = [], []
    while reader.accept("["):
        operands.append(reader.value(type))
        reader.expect(",")
        labels.append(reader.name())
        reader.expect("]")
        reader.accept(",")
    return Instruction(opcode, type, tuple(operands), labels=tuple(labels))


def _branch(reader: Reader, opcode: str) -> Instruction:
    """Read `br`, `switch` or `indirectbr`: operands and labels, among brackets and commas."""
    operands, labels = [], []
    while (token := reader.peek()) is not _END:
        if token in ",[]":
            reader.next()
        elif token == "label":
            labels.append(reader.label())
        else:
            operands.append(reader.operand())
    return Instruction(opcode, VOID, tuple(operands), labels=tuple(labels))


def _return(reader: Reader, opcode: str) -> Instruction:
    empty = opcode == "unreachable" or reader.accept("void")
    return Instruction(opcode, VOID, () if empty else (reader.operand(),))


def _call(reader: Reader, opcode: str) -> Instruction:
    attributes, type = reader.attributes(), reader.type()
    variadic = False
    if reader.accept("("):
        variadic = None in reader.sequence(
            lambda: None if reader.accept("...") else reader.type(), ")"
        )
    callee = reader.value(reader.scalar("ptr"))
    reader.expect("(")
    arguments = reader.sequence(reader.argument, ")")
    attributes.update(reader.attributes())
    if callee.value == "llvm.assume":  # operand bundles only add assumptions
        reader.position = len(reader.tokens) - 1
    flags = frozenset(["variadic"] if variadic else [])
    return Instruction(opcode, type, (*arguments, callee), flags, attributes=attributes)


_FORMS: dict[str, Callable[[Reader, str], Instruction]] = {
    **dict.fromkeys([*BINARY, "icmp", "fcmp"], _binary),
    **dict.fromkeys(CASTS, _cast),
    **dict.fromkeys(["select", "fneg", "freeze"], _plain),
    **dict.fromkeys(["extractelement", "insertelement", "shufflevector"], _plain),
    **dict.fromkeys(["extractvalue", "insertvalue"], _member),
    **dict.fromkeys(["br", "switch", "indirectbr"], _branch),
    **dict.fromkeys(["ret", "unreachable"], _return),
    "alloca": _alloca,
    "load": _load,
    "store": _store,
    "getelementptr": _element_pointer,
    "phi": _phi,
    "call": _call,
}

_UNREAD = {
    **dict.fromkeys(["load", "store", "atomicrmw", "cmpxchg"], "an atomic operation"),
    "fence": "a memory fence",
    "callbr": "asm goto",
}


def parse_prototype(line: str, context: Context) -> Prototype:
    node = re.search(r" !dbg !(\d+)", line)
    reader = Reader(re.sub(r" ![\w.]+ !\d+", "", line), context)
    attributes, result, name = reader.attributes(), reader.type(), reader.name()

    def parameter() -> Operand | None:
        if reader.accept("..."):
            return None
        type, attributes = reader.type(), reader.attributes()
        return Operand(type, "local", reader.name() if reader.peek()[0] == "%" else "", attributes)

    reader.expect("(")
    listed = reader.sequence(parameter, ")")
    attributes.update(reader.attributes())
    parameters = tuple(operand for operand in listed if operand is not None)
    return Prototype(name, result, parameters, None in listed, attributes, node and node[1])


def parse_variable(line: str, context: Context) -> Variable:
    line, metadata = split_metadata(line)
    reader = Reader(line, context)
    name = reader.name()
    reader.expect("=")
    attributes, type = reader.attributes(), reader.type()
    declared = "external" in attributes or "extern_weak" in attributes
    initializer = None if declared else reader.value(type)
    while reader.accept(","):
        attributes.update(reader.attributes())
    return Variable(name, type, initializer, attributes, metadata.get("dbg"))
