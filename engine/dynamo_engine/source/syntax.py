"""The parsed form of LLVM IR."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .types import VOID, Type

# Each attribute's name, with its argument: a type for `byval`, a number for `align`, else text.
Attributes = Mapping[str, Any]
NO_ATTRIBUTES: Attributes = {}


class Operand(NamedTuple):
    """A value.

    | kind | value |
    |---|---|
    | `local`, `global` | the name |
    | `bits` | the bit pattern of an integer, a float or a null pointer |
    | `zero`, `undef` | the keyword, if any |
    | `string` | the bytes |
    | `list` | the operands of an aggregate or a vector |
    | `expression` | an `Instruction` on constants |
    | `label` | (procedure, block) |
    | `asm` | (text, constraints) |
    """

    type: Type
    kind: str
    value: Any = None
    attributes: Attributes = NO_ATTRIBUTES

    def names(self, local: str) -> bool:
        return (self.kind, self.value) == ("local", local)


@dataclass(slots=True, eq=False)
class Instruction:
    """One instruction. One that cannot be read has the opcode `unknown`."""

    opcode: str
    type: Type = VOID  # of the result
    operands: tuple[Operand, ...] = ()  # for a call, the callee comes last
    flags: frozenset[str] = frozenset()  # words such as `nsw`, `volatile` or a predicate
    subject: Type = VOID  # what is allocated or indexed
    labels: tuple[str, ...] = ()  # successors, or the predecessors of a `phi`
    indices: tuple[int, ...] = ()  # into an aggregate
    align: int = 1
    attributes: Attributes = field(default_factory=dict)  # of a call and its result
    result: str = ""
    metadata: Mapping[str, str] = field(default_factory=dict)  # node numbers, by kind
    text: str = ""  # for `unknown`, what it is

    @property
    def callee(self) -> str | None:
        """The name that a direct call calls."""
        if self.opcode == "call" and self.operands[-1].kind == "global":
            return str(self.operands[-1].value)
        return None


@dataclass(frozen=True, slots=True, eq=False)
class Prototype:
    """The first line of a definition, or a declaration."""

    name: str
    result: Type
    parameters: tuple[Operand, ...]
    variadic: bool
    attributes: Attributes  # linkage, convention, and those of the result and of the procedure
    node: str | None  # its debug information


@dataclass(frozen=True, slots=True, eq=False)
class Body:
    blocks: Mapping[str, list[Instruction]]  # the entry comes first
    users: Mapping[str, list[Instruction]]  # of each local value
    definitions: Mapping[str, Instruction]
    declarations: Mapping[str, tuple[str, str]]  # the variable and location nodes of an address
    size: int


@dataclass(frozen=True, slots=True, eq=False)
class Variable:
    """A global variable."""

    name: str
    type: Type
    initializer: Operand | None
    attributes: Attributes  # linkage, `constant`, `thread_local`, `align`, ...
    node: str | None
