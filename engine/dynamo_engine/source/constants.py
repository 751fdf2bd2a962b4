"""Constant operands as terms, and initializers as bytes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from .. import terms as t
from ..errors import Unsupported
from ..graph.signature import address_of
from ..terms import Term
from . import operations
from .ir import Module
from .parser import BINARY
from .syntax import Instruction, Operand
from .types import Type


@dataclass(frozen=True, slots=True)
class Image:
    """The initial state of a global, in the terms of `Data`."""

    contents: bytes
    relocations: tuple[tuple[int, Term], ...]
    unspecified: tuple[tuple[int, int], ...]


def label_name(procedure: str, block: str) -> str:
    """The name under which a label's address is taken. No C identifier or static local has it."""
    return f"{procedure}:{block}"


def evaluate(operand: Operand, module: Module, undefined: Callable[[int], Term]) -> Term:
    """The term for a constant that is no aggregate. `undefined` makes an arbitrary value."""
    kind, value, width = operand.kind, operand.value, operand.type.width
    if kind == "bits":
        return t.const(value, width)
    if kind == "global":
        if value in module.aliases:
            raise Unsupported(f"the alias {value}")
        return address_of(value, width)
    if kind == "zero":
        return t.const(0, width)
    if kind == "undef":
        return undefined(width)
    if kind == "label":
        return address_of(label_name(*value), width)
    if kind == "list":
        return t.join_lanes([evaluate(item, module, undefined) for item in value])
    if kind != "expression":
        raise Unsupported(f"a constant of the kind {kind}")
    return _compute(value, [evaluate(item, module, undefined) for item in value.operands])


def _compute(expression: Instruction, values: list[Term]) -> Term:
    opcode = expression.opcode
    if opcode == "getelementptr":
        offset, scaled = element_offset(expression.subject, values[1:], values[0].width)
        return sum((index * size for index, size in scaled), values[0] + offset)
    if opcode == "bitcast":
        return values[0]
    if opcode in BINARY:
        return operations.binary(opcode, (), _never_undefined, *values)
    return operations.convert(opcode, expression.type.width, _never_undefined, values[0])


def _never_undefined(condition: Term, reason: str) -> None:
    if condition is not t.TRUE:
        raise Unsupported(f"a constant expression that may be undefined: {reason}")


def element_offset(
    subject: Type, indices: Sequence[Term], width: int
) -> tuple[int, list[tuple[Term, int]]]:
    """What `getelementptr` adds: a constant, and (index, element size) pairs."""
    offset, scaled = 0, []
    for position, index in enumerate(indices):
        if position and subject.kind == "struct":
            start, subject = subject.member(index.value)
            offset += start
            continue
        if position:
            subject = subject.members[0]
        index = t.resize(index, width, signed=True)
        if index.is_const:
            offset += t.signed(index.value, width) * subject.size
        elif subject.size:
            scaled.append((index, subject.size))
    return offset, scaled


def is_plain_address(operand: Operand) -> bool:
    """Whether a constant is a global's address plus a number, never having been an integer."""
    if operand.kind != "expression" or operand.value.opcode != "getelementptr":
        return operand.kind in ("global", "label")
    base, *indices = operand.value.operands
    return is_plain_address(base) and all(index.kind == "bits" for index in indices)


def leaves(operand: Operand) -> list[Operand]:
    """The parts of a constant that are no aggregates, as `Type.leaves` orders them."""
    if not operand.type.is_aggregate:
        return [operand]
    if operand.kind == "list":
        return [leaf for item in operand.value for leaf in leaves(item)]
    if operand.kind == "string":
        return [Operand(operand.type.members[0], "bits", byte) for byte in operand.value]
    return [Operand(type, operand.kind) for _, type in operand.type.leaves()]


def image_of(initializer: Operand, module: Module) -> Image:
    contents = bytearray()
    relocations, unspecified = [], []
    for offset, part in _placed(initializer, 0):
        if part.kind == "undef":
            unspecified.append((offset, part.type.size))
            continue
        if part.kind == "string":
            piece = part.value
        elif part.kind == "bits":
            piece = part.value.to_bytes(part.type.size, "little")
        elif (term := evaluate(part, module, lambda width: t.const(0, width))).is_const:
            piece = term.value.to_bytes(part.type.size, "little")
        else:
            relocations.append((offset, term))
            continue
        contents += bytes(offset - len(contents)) + piece
    return Image(bytes(contents), tuple(relocations), tuple(unspecified))


def _placed(operand: Operand, start: int) -> Iterator[tuple[int, Operand]]:
    if operand.kind == "list" and operand.type.is_aggregate:
        for (offset, _), item in zip(operand.type.parts(), operand.value, strict=True):
            yield from _placed(item, start + offset)
    elif operand.kind != "zero" and operand.type.size:
        yield start, operand
