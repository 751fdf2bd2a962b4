"""Lower the instructions that compute a value without touching memory."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from .. import terms as t
from ..terms import Term, floats
from . import operations
from .builder import Builder, Frame
from .constants import element_offset
from .operations import lanewise
from .parser import BINARY, CASTS
from .syntax import Instruction

_WRAPS = "pointer arithmetic leaves its object"


def _binary(frame: Frame, instruction: Instruction) -> Term:
    operation = partial(
        operations.binary, instruction.opcode, instruction.flags, frame.builder.require
    )
    if instruction.opcode in ("and", "or", "xor"):
        return operation(*frame.operands(instruction))
    return lanewise(instruction.type, operation, *frame.operands(instruction))


def _cast(frame: Frame, instruction: Instruction) -> Term:
    builder, value = frame.builder, frame.value(instruction.operands[0])
    if instruction.opcode == "bitcast":
        return value
    if instruction.opcode == "ptrtoint":
        # These are Clang's names for the operands of C's pointer subtraction.
        is_difference = instruction.result.startswith(("sub.ptr.lhs.", "sub.ptr.rhs."))
        value = builder.probe(value) if is_difference else builder.expose(value)
    width = instruction.type.lane.width
    operation = partial(operations.convert, instruction.opcode, width, builder.require)
    return lanewise(instruction.type, operation, value)


def _compare(frame: Frame, instruction: Instruction) -> Term:
    left, right = frame.operands(instruction)
    type = instruction.operands[0].type
    table = operations.INTEGER_PREDICATES
    if instruction.opcode == "fcmp":
        operations.require_float(type.lane.width)
        table = operations.FLOAT_PREDICATES
    (predicate,) = instruction.flags & table.keys()
    result = lanewise(type, table[predicate], left, right)
    if type.kind != "pointer":
        return result
    null = t.const(0, type.width)
    return frame.builder.probe(result, predicate in ("eq", "ne") and null in (left, right))


def _select(frame: Frame, instruction: Instruction) -> Term:
    builder, type = frame.builder, instruction.type
    condition, *arms = frame.operands(instruction)
    if type.kind == "pointer":
        # Each arm has to be a carrier, or one that points anywhere would go unnoticed.
        arms = [builder.assign(builder.temporary(type), arm) for arm in arms]
    return lanewise(instruction.operands[0].type, t.ite, condition, *arms)


def _negate(frame: Frame, instruction: Instruction) -> Term:
    return lanewise(instruction.type, floats.fneg, frame.value(instruction.operands[0]))


def _element_pointer(frame: Frame, instruction: Instruction) -> Term:
    base, *indices = frame.operands(instruction)
    offset, scaled = element_offset(instruction.subject, indices, base.width)
    distance = sum((index * size for index, size in scaled), t.const(offset, base.width))
    # A constant base is the old `offsetof` idiom, or an address in hardware.
    if "inbounds" in instruction.flags and not base.is_const:
        if scaled and not _indexes_bounded_array(instruction):
            _require_no_wrap(frame.builder, base, distance, scaled)
            # An unsigned index as wide as a pointer cannot stand for a negative one.
            if "nuw" in instruction.flags and any(i.maximum >> (i.width - 1) for i, _ in scaled):
                frame.builder.require(~t.sign_bit(distance), _WRAPS)
        elif offset and not scaled and not _is_only_accessed(frame, instruction):
            ends = (base, base + offset) if offset > 0 else (base.like(-offset), base)
            frame.builder.require(t.ult(*ends), _WRAPS)
    return base + distance


def _require_no_wrap(
    builder: Builder, base: Term, distance: Term, scaled: list[tuple[Term, int]]
) -> None:
    for index, size in scaled:
        limit = (1 << (base.width - 1)) // size
        is_small = index.maximum < limit or (
            index.op == "sext" and 1 << index.args[0].width <= limit
        )
        if size > 1 and not is_small:
            builder.require(t.ult(index + limit, 2 * limit), _WRAPS)
    builder.require(t.eq(t.sign_bit(distance), t.ult(base + distance, base)), _WRAPS)


def _indexes_bounded_array(instruction: Instruction) -> bool:
    """Whether a bounds check has said all there is to say about the index."""
    base, first = instruction.operands[:2]
    is_array = instruction.subject.kind == "array" and instruction.subject.count > 0
    return is_array and first.kind == "bits" and base.kind == "global"


def _is_only_accessed(frame: Frame, instruction: Instruction) -> bool:
    """Whether the pointer goes nowhere but into accesses, whose validity says more."""

    def accesses(user: Instruction) -> bool:
        if user.opcode == "store":
            return not user.operands[0].names(instruction.result)
        return user.opcode in ("load", "getelementptr")

    return all(map(accesses, frame.users(instruction)))


def _chosen_lanes(frame: Frame, index: Term, count: int) -> list[Term]:
    index = t.resize(index, max(index.width, 32))
    frame.builder.require(t.ult(index, count), "a vector index is out of range")
    return [t.eq(index, lane) for lane in range(count)]


def _extract_element(frame: Frame, instruction: Instruction) -> Term:
    vector, index = frame.operands(instruction)
    *others, result = lanes = t.lanes(vector, instruction.type.width)
    for chosen, lane in zip(_chosen_lanes(frame, index, len(lanes)), others, strict=False):
        result = t.ite(chosen, lane, result)
    return result


def _insert_element(frame: Frame, instruction: Instruction) -> Term:
    vector, value, index = frame.operands(instruction)
    lanes = t.lanes(vector, value.width)
    choices = zip(_chosen_lanes(frame, index, len(lanes)), lanes, strict=True)
    return t.join_lanes([t.ite(chosen, value, lane) for chosen, lane in choices])


def _shuffle(frame: Frame, instruction: Instruction) -> Term:
    first, second, mask = instruction.operands
    width = instruction.type.lane.width
    lanes = t.lanes(frame.value(first), width) + t.lanes(frame.value(second), width)
    picks = t.lanes(frame.value(mask), 32)
    havoc = frame.builder.havoc
    return t.join_lanes([lanes[pick.value] if pick.is_const else havoc(width) for pick in picks])


def member(frame: Frame, instruction: Instruction) -> tuple[Term, ...]:
    """Lower `extractvalue` or `insertvalue`."""
    whole, *inserted = instruction.operands
    parts, type, start = frame.parts(whole), whole.type, 0
    for index in instruction.indices:
        start += sum(len(type.member(before)[1].leaves()) for before in range(index))
        type = type.member(index)[1]
    end = start + len(type.leaves())
    if inserted:
        return (*parts[:start], *frame.parts(inserted[0]), *parts[end:])
    return parts[start:end]


COMPUTATIONS: dict[str, Callable[[Frame, Instruction], Term]] = {
    **dict.fromkeys(BINARY, _binary),
    **dict.fromkeys(CASTS, _cast),
    "icmp": _compare,
    "fcmp": _compare,
    "select": _select,
    "fneg": _negate,
    "freeze": lambda frame, instruction: frame.value(instruction.operands[0]),
    "getelementptr": _element_pointer,
    "extractelement": _extract_element,
    "insertelement": _insert_element,
    "shufflevector": _shuffle,
}
