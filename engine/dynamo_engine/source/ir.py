"""An index of a module of IR text. Each part is parsed when it is first needed."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property
from typing import TypeVar

from ..errors import Unsupported
from ..toolchain.frontend import dialect_of, symbol_name
from . import types
from .metadata import Metadata
from .parser import Reader, parse_instruction, parse_prototype, parse_variable
from .syntax import Attributes, Body, Instruction, Prototype, Variable
from .types import Type

POINTER_WIDTHS = {"x86_64": 64, "i386": 32}

NAME = r'("[^"]*"|[-\w.$]+)'
_TYPE = re.compile(rf"^(%{NAME}) = type (.*)", re.M)
_GLOBAL = re.compile(rf"^@{NAME} = .*", re.M)
_ALIAS = re.compile(rf"@{NAME} = (?:[\w()]+ )*?(?:alias|ifunc) ")
_PROTOTYPE = re.compile(rf"^(?:define|declare) [^@\n]*@{NAME}\(.*", re.M)
_GROUP = re.compile(r"^attributes (#\d+) = \{(.*)\}", re.M)
_STRING_ATTRIBUTE = re.compile(r'"[^"]*"(="[^"]*")?|\w+=\w+')
_LABEL = re.compile(rf"{NAME}:")
_DECLARE = re.compile(rf"#dbg_declare\(ptr %{NAME}, !(\d+), .*, !(\d+)\)")
_MENTION = re.compile(rf'(?<![\w.$@%])c"[^"]*"|(blockaddress\()?@{NAME}(\()?')

_Value = TypeVar("_Value")


class Lazy(Mapping[str, _Value]):
    """A mapping whose values are made on first use."""

    def __init__(self, keys: Collection[str], make: Callable[[str], _Value]) -> None:
        self._keys = dict.fromkeys(keys)
        self._make = make
        self._made: dict[str, _Value] = {}

    def __getitem__(self, key: str) -> _Value:
        if key not in self._made:
            if key not in self._keys:
                raise KeyError(key)
            self._made[key] = self._make(key)
        return self._made[key]

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def add(self, key: str, value: _Value) -> None:
        self._keys[key] = None
        self._made[key] = value


def mentions(text: str) -> tuple[Counter[str], set[str]]:
    """How often `text` calls each global, and the globals that it uses in any other way."""
    called: Counter[str] = Counter()
    used = set()
    for is_label, name, is_call in _MENTION.findall(text):
        if is_call:
            called[symbol_name(name)] += 1
        elif name and not is_label:
            used.add(symbol_name(name))
    return called, used


class Module:
    def __init__(self, text: str, target: str) -> None:
        self.text = text
        self.target = target
        self.pointer_width = POINTER_WIDTHS[target]
        self.dialect = dialect_of(text)
        self.metadata = Metadata(text)

        self.type_texts = {match[1]: match[3] for match in _TYPE.finditer(text)}
        self._types = Lazy(self.type_texts, self._parse_type)
        self.group_texts: dict[str, str] = dict(_GROUP.findall(text))
        self._groups = Lazy(self.group_texts, self._parse_group)

        self.global_texts = {symbol_name(m[1]): m[0] for m in _GLOBAL.finditer(text)}
        self.aliases = {name for name, line in self.global_texts.items() if _ALIAS.match(line)}
        self.variables: Mapping[str, Variable] = Lazy(
            [n for n in self.global_texts if n not in self.aliases and not n.startswith("llvm.")],
            lambda name: parse_variable(self.global_texts[name], self),
        )

        heads = {symbol_name(match[1]): match for match in _PROTOTYPE.finditer(text)}
        self.head_texts = {name: head[0] for name, head in heads.items()}
        self.prototypes: Mapping[str, Prototype] = Lazy(
            heads, lambda name: parse_prototype(heads[name][0], self)
        )
        self.body_texts = {
            name: text[head.end() : text.find("\n}", head.end())]
            for name, head in heads.items()
            if head[0].startswith("define")
        }
        # Procedures whose body is only there to be inlined: the symbol is another file's.
        self.inline_only = {n for n, head in heads.items() if " available_externally " in head[0]}
        self.bodies: Mapping[str, Body] = Lazy(self.body_texts, self._parse_body)
        self.mentions = Lazy(self.body_texts, lambda name: mentions(self.body_texts[name]))

    def named_type(self, name: str) -> Type:
        if name not in self._types:
            raise Unsupported(f"the undefined type {name}")
        return self._types[name]

    def attribute_group(self, name: str) -> Attributes:
        return self._groups.get(name, {})

    def defines(self, name: str) -> bool:
        return name in self.aliases or (name in self.body_texts and name not in self.inline_only)

    def is_builtin(self, name: str) -> bool:
        """Whether the compiler may give `name` the meaning that it has in the C library."""
        allowed = self.dialect.builtins and name not in self.dialect.not_builtin
        return allowed and not self.defines(name)

    @cached_property
    def assembly(self) -> str:
        """The text of all `asm` outside procedures, which may name any global."""
        return "\n".join(re.findall(r"^module asm (.*)", self.text, re.M))

    @cached_property
    def used_by_data(self) -> set[str]:
        """The globals whose address is part of an initializer, an alias or the `used` list."""
        initializers = (line.partition(" = ")[2] for line in self.global_texts.values())
        return mentions("\n".join(text for text in initializers if "@" in text))[1]

    @cached_property
    def used_by_code(self) -> dict[str, list[str]]:
        """For each global, the procedures that use it other than by calling it."""
        users: dict[str, list[str]] = {}
        for procedure in self.body_texts:
            for name in self.mentions[procedure][1]:
                users.setdefault(name, []).append(procedure)
        return users

    def _parse_type(self, name: str) -> Type:
        text = self.type_texts[name]
        return types.struct([], packed=False) if text == "opaque" else Reader(text, self).type()

    def _parse_group(self, name: str) -> Attributes:
        return Reader(_STRING_ATTRIBUTE.sub("", self.group_texts[name]), self).attributes()

    def _parse_body(self, name: str) -> Body:
        blocks: dict[str, list[Instruction]] = {}
        users: dict[str, list[Instruction]] = {}
        definitions: dict[str, Instruction] = {}
        declarations: dict[str, tuple[str, str]] = {}
        block: list[Instruction] = []
        lines = iter(self.body_texts[name].split("\n"))
        for line in lines:
            if line.startswith("    #"):
                if match := _DECLARE.search(line):
                    declarations[symbol_name(match[1])] = (match[2], match[3])
            elif line.startswith(" "):
                if line.startswith("  switch "):
                    line = _whole_switch(line, lines)
                instruction = parse_instruction(line, self)
                block.append(instruction)
                definitions[instruction.result] = instruction
                for operand in instruction.operands:
                    if operand.kind == "local":
                        users.setdefault(operand.value, []).append(instruction)
            elif match := _LABEL.match(line):
                block = blocks[symbol_name(match[1])] = []
        if not blocks:
            raise Unsupported(f"the IR of {name} has no named blocks")
        return Body(blocks, users, definitions, declarations, sum(map(len, blocks.values())))


def _whole_switch(first: str, lines: Iterator[str]) -> str:
    parts = [first]
    for line in lines:
        parts.append(line)
        if line.startswith("  ]"):
            break
    return " ".join(parts)
