"""Padding is unspecified once a structure is initialized or assigned, though Clang defines it.

Where a rule here does not recognize padding, Clang's value stands, which is the stricter reading.
"""

from __future__ import annotations

import re

from .. import terms as t
from ..graph.model import Store, Where
from ..graph.signature import addressed_name
from ..terms import Term
from .builder import Builder, Frame
from .constants import element_offset
from .syntax import Instruction, Operand

# Beyond these, indeterminate bytes would cost the prover more than they are worth.
LARGEST_OBJECT = 4096
LONGEST_GAP = 64
MOST_GAPS = 32

# In a mask of padding: a run of whole bytes, or one byte that bit-fields fill in part.
_GAP = re.compile(rb"\xff+|[^\0]")


def blur(frame: Frame, call: Instruction, address: Term, origin: Term, size: int) -> None:
    """Follow a block copy or fill that initializes a local, or assigns a structure."""
    builder = frame.builder
    members = _member_bits(frame, call, address, origin) if size <= LARGEST_OBJECT else 0
    if not members:
        return
    gaps = list(_GAP.finditer((t.mask(8 * size) & ~members).to_bytes(size, "little")))
    for gap in gaps if len(gaps) <= MOST_GAPS else ():
        if len(gap[0]) <= LONGEST_GAP:
            _blur_gap(builder, address + gap.start(), gap[0])


def _blur_gap(builder: Builder, address: Term, gap: bytes) -> None:
    value = builder.havoc(8 * len(gap))
    if gap[0] != 0xFF:
        value = value & gap[0] | builder.load(address, 8) & ~gap[0]
    builder.emit(Store(address, value, where=builder.where))


def _member_bits(frame: Frame, call: Instruction, address: Term, origin: Term) -> int:
    """The bits that the operation defines, or 0 if it defines them all."""
    builder, metadata = frame.builder, frame.builder.module.metadata
    if "tbaa.struct" in call.metadata:
        # Compilers only skip padding when they see the members one by one.
        bases = t.symbols_of(address) | t.symbols_of(origin)
        is_static = any(map(addressed_name, t.symbols_of(origin)))
        is_constant = is_static and builder.statics.constant_bytes(origin, 0) is not None
        is_seen = is_constant or not bases.isdisjoint(builder.draft.fixed_addresses)
        return metadata.copied_bits(call.metadata["tbaa.struct"]) if is_seen else 0
    name = call.operands[0].value if call.operands[0].kind == "local" else ""
    _, declared_at = frame.body.declarations.get(name, (None, None))
    # Only an initializer has the very place of the variable's name.
    place = _place(frame, call)
    if place is None or place != metadata.where(declared_at, ""):
        return 0
    return metadata.member_bits(frame.declared(name).get("type"))


def _place(frame: Frame, instruction: Instruction) -> Where | None:
    where = frame.builder.module.metadata.where(instruction.metadata.get("dbg"), "")
    return where if where.column else None


def is_cleared_by_fill(frame: Frame, call: Instruction, size: int) -> bool:
    """Whether this is Clang clearing a gap, through a kind of pointer that C code never gets."""
    pointer = frame.definition(call.operands[0])
    if pointer is None or not 0 < size <= LONGEST_GAP:
        return False
    return pointer.opcode == "getelementptr" and not pointer.flags and pointer.result.isdigit()


def is_cleared_by_store(frame: Frame, store: Instruction) -> bool:
    """Whether this is Clang clearing a unit of bit-fields, before it initializes each of them."""
    value, address = store.operands
    if (value.kind, value.value) != ("bits", 0) or "tbaa" in store.metadata or store.flags:
        return False
    place = _place(frame, store)
    return place is not None and any(
        name.startswith("bf.load")
        and load.type is value.type
        and _place(frame, load) == place
        and _root(frame, load.operands[0]) == _root(frame, address)
        for name, load in frame.body.definitions.items()
    )


def _root(frame: Frame, pointer: Operand) -> tuple[object, int]:
    """The IR value that a pointer is a constant distance from, and that distance."""
    step = frame.definition(pointer)
    if step is None or step.opcode != "getelementptr":
        return pointer.value, 0
    base, *indices = step.operands
    if any(index.kind != "bits" for index in indices):
        return pointer.value, 0
    root, start = _root(frame, base)
    terms = [frame.value(index) for index in indices]
    return root, start + element_offset(step.subject, terms, pointer.type.width)[0]
