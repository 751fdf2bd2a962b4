"""Lower `alloca`, lifetime markers, loads and stores."""

from __future__ import annotations

from .. import terms as t
from ..errors import Unsupported
from ..graph.model import Access, Allocate, Load, Release, Store
from ..terms import Term
from . import padding, types
from .builder import Frame
from .draft import Forget, Recall
from .statics import required_alignment
from .syntax import Instruction, Operand
from .types import Type
from .variadic import require_valid_list

LIFETIME_START = "llvm.lifetime.start.p0"
LIFETIME_END = "llvm.lifetime.end.p0"
LARGEST_FIXED = 1 << 24  # bytes of a block of constant size that becomes an ordinary local


def allocate(frame: Frame, instruction: Instruction) -> tuple[Term, ...] | None:
    name, type = instruction.result, instruction.subject
    if instruction.operands:
        _allocate_dynamic(frame, instruction)
    elif not type.is_aggregate and all(
        _is_whole(user, instruction) for user in frame.users(instruction)
    ):
        title = frame.declared(name).get("name", name)
        variable = frame.plain[name] = frame.builder.temporary(type, title)
        if frame.declared(name):
            frame.builder.draft.titles[variable] = title
        if len(frame.builder.active) > 1:
            frame.builder.emit(Forget(variable, frame.builder.where))
    else:
        add_local(frame, name, type, instruction.align)
        if not any(user.callee == LIFETIME_START for user in frame.users(instruction)):
            frame.builder.emit(Allocate(frame.locals[name], where=frame.builder.where))
    return frame.values.get(name)


def add_local(frame: Frame, name: str, type: Type, align: int, dynamic: bool = False) -> Term:
    """Make a local for the IR address `name`, and return its address."""
    builder = frame.builder
    node = frame.body.declarations.get(name, (None,))[0]
    title = frame.declared(name).get("name", "alloca" if dynamic else name)
    where = builder.module.metadata.where(node, frame.prototype.name) if node else builder.where
    align = required_alignment(type, align, node, builder.module)
    size = None if dynamic else type.size
    frame.locals[name], address = builder.draft.add_local(title, size, align, title, where)
    frame.values[name] = (address,)
    return address


def _is_whole(user: Instruction, alloca: Instruction) -> bool:
    if user.opcode == "load":
        return user.type is alloca.subject
    if user.opcode == "store":
        value = user.operands[0]
        return value.type is alloca.subject and not value.names(alloca.result)
    return user.callee in (LIFETIME_START, LIFETIME_END)


def _allocate_dynamic(frame: Frame, instruction: Instruction) -> None:
    builder, name, element = frame.builder, instruction.result, instruction.subject
    width = builder.pointer_width
    count = t.resize(frame.value(instruction.operands[0]), width)
    builder.require(
        t.ule(count, t.mask(width - 1) // max(element.size, 1)),
        "a variable-length array or alloca block is too large",
    )
    is_array = name.startswith("vla")
    if count.is_const and _is_fixed(frame, instruction, count.value * element.size):
        whole = types.array(element, count.value)
        if not is_array:
            whole = types.Type("void", 0, whole.size, instruction.align)
        add_local(frame, name, whole, instruction.align)
        builder.emit(Allocate(frame.locals[name], where=builder.where))
        return
    # The block of `alloca` suits every type, whichever compiler makes it.
    type = types.array(element, 0) if is_array else types.Type("void", 0, 0, instruction.align)
    address = add_local(frame, name, type, instruction.align, dynamic=True)
    local = frame.locals.pop(name)  # no marker names it, and only `RestoreStack` frees it
    size = builder.assign(builder.draft.variable(f"{local}.size", width), count * element.size)
    builder.draft.titles[size] = f"sizeof {builder.draft.locals[local].title}"
    builder.draft.extents[local] = (address, size)
    if not is_array:
        builder.draft.stacked.add(local)
    builder.emit(Allocate(local, address, size, builder.where))


def _is_fixed(frame: Frame, alloca: Instruction, size: int) -> bool:
    """Whether a block of constant size can be an ordinary local, as optimizers make it.

    It can if no two of its blocks are alive at once. That it then lives longer only defines more.
    """
    builder, blocks = frame.builder, frame.body.blocks
    if builder.machine_calls is None or builder.module.dialect.level == "0":
        return False
    if not 0 < size <= LARGEST_FIXED:
        return False
    if alloca.result.startswith("vla"):
        return True
    (start,) = (label for label, steps in blocks.items() if alloca in steps)
    later = [*blocks[start][-1].labels]
    for label in later:
        later += set(blocks[label][-1].labels).difference(later)
    is_modelled = all(blocks[label][-1].opcode != "unknown" for label in (start, *later))
    return is_modelled and start not in later


def mark_lifetime(frame: Frame, call: Instruction) -> None:
    builder, name = frame.builder, call.operands[0].value
    if name in frame.plain:
        builder.known.pop(frame.plain[name], None)
        if call.callee == LIFETIME_START:
            builder.emit(Forget(frame.plain[name], builder.where))
    elif name not in frame.locals:
        raise Unsupported("a lifetime marker on something that is not a local")
    elif call.callee == LIFETIME_START:
        builder.emit(Allocate(frame.locals[name], where=builder.where))
    else:
        builder.emit(Release(frame.locals[name], builder.where))


def _plain_variable(frame: Frame, address: Operand) -> Term | None:
    return frame.plain.get(address.value) if address.kind == "local" else None


def _access(frame: Frame, instruction: Instruction, offset: int) -> Access:
    module = frame.builder.module
    tag = instruction.metadata.get("tbaa") if module.dialect.strict_aliasing else None
    return Access(
        type=module.metadata.access_type(tag),
        volatile=_is_volatile(frame, instruction),
        align=alignment_at(instruction.align, offset),
        structure=_structure(frame, instruction.operands[-1], offset),
    )


def _structure(frame: Frame, pointer: Operand, offset: int) -> tuple[int, int] | None:
    """GCC reads one member early on the strength of an access to another. Clang does not."""
    step = frame.definition(pointer)
    if (
        step is None
        or step.opcode != "getelementptr"
        or frame.builder.module.dialect.family != "gcc"
    ):
        return None
    type, indices = (
        step.subject,
        [index.value for index in step.operands[1:] if index.kind == "bits"],
    )
    if type.kind != "struct" or len(step.operands) != 3 or len(indices) != 2:
        return None
    # A structure that ends in an array is often allocated with less of it.
    size = type.offsets[-1] if type.members[-1].is_aggregate else type.size
    start = type.offsets[indices[1]] + offset
    return (start, size) if start < size else None


def _is_volatile(frame: Frame, instruction: Instruction) -> bool:
    is_plain = frame.builder.scalar_volatiles_only and instruction.result.startswith("bf.load")
    return "volatile" in instruction.flags and not is_plain


def alignment_at(align: int, offset: int) -> int:
    """What is left of an alignment, `offset` bytes further on."""
    return min(align, offset & -offset) if offset else align


def load(frame: Frame, instruction: Instruction) -> tuple[Term, ...]:
    builder = frame.builder
    variable = _plain_variable(frame, instruction.operands[0])
    if variable is not None:
        values = [_read_variable(frame, instruction, variable)]
    else:
        _require_common_bit_field(frame, instruction)
        address, values = frame.value(instruction.operands[0]), []
        for offset, type in instruction.type.leaves():
            target = builder.draft.variable("t", type.stored_width, type.kind == "pointer")
            access = _access(frame, instruction, offset)
            builder.emit(Load(target, address + offset, access, builder.where))
            values.append(t.resize(target, type.width))
    require_valid_list(frame, instruction, values[0])
    if "range" in instruction.metadata:
        low, high = map(int, builder.module.metadata.items(instruction.metadata["range"])[:2])
        builder.require(t.ult(values[0] - low, high - low), "a value is not one that its type has")
    return tuple(values)


def _read_variable(frame: Frame, instruction: Instruction, variable: Term) -> Term:
    builder = frame.builder
    if variable not in builder.known:
        name = frame.declared(instruction.operands[0].value).get("name")
        # A vector may be filled one lane at a time, and Clang's own variables are not C's.
        is_strict = name and instruction.type.kind != "vector" and frame.users(instruction)
        reason = f"{name} is read before it is given a value" if is_strict else None
        builder.emit(Recall(variable, reason, builder.where))
        if not is_strict:
            return builder.assign(builder.temporary(instruction.type), variable)
        # Past the check, a variable with one assignment holds what that assigned.
        settled = frame.settled.get(variable)
        builder.known[variable] = settled or builder.assign(
            builder.temporary(instruction.type), variable
        )
    return builder.known[variable]


def store(frame: Frame, instruction: Instruction) -> None:
    builder, (value, destination) = frame.builder, instruction.operands
    variable = _plain_variable(frame, destination)
    if variable is not None:
        term = builder.known[variable] = frame.value(value)
        builder.assign(variable, term)
        if builder.draft.is_fixed(term):
            stores = (u for u in frame.body.users[destination.value] if u.opcode == "store")
            if all(user is instruction for user in stores):
                frame.settled[variable] = term
        return
    address, parts = frame.value(destination), frame.parts(value)
    if padding.is_cleared_by_store(frame, instruction):
        parts = (builder.havoc(value.type.width),)
    for (offset, type), term in zip(value.type.leaves(), parts, strict=True):
        access = _access(frame, instruction, offset)
        stored = t.resize(term, type.stored_width)
        builder.emit(Store(address + offset, stored, access, builder.where))


def _require_common_bit_field(frame: Frame, load: Instruction) -> None:
    """Refuse the uses of bit-fields to which GCC gives another meaning than Clang."""
    if not load.result.startswith("bf.load") or frame.builder.module.dialect.family == "clang":
        return
    if _is_volatile(frame, load):
        raise Unsupported("a volatile bit-field, which compilers access at different widths")
    last, width = load, load.type.width
    while (users := frame.users(last)) and users[0].result.startswith(_FIELD_EXTRACTION):
        last, amount = users[0], users[0].operands[-1].value
        if last.opcode == "and":
            width = amount.bit_length()
        elif last.opcode in ("lshr", "ashr"):
            width = load.type.width - amount
    is_update = any(user.result.startswith("bf.set") for user in users)
    if 32 < width < last.type.width and not is_update and not _ignore_type(frame, users):
        raise Unsupported("arithmetic on a bit-field wider than int, which GCC does at its width")


_FIELD_EXTRACTION = ("bf.lshr", "bf.shl", "bf.ashr", "bf.clear", "bf.cast")


def _ignore_type(frame: Frame, users: list[Instruction]) -> bool:
    """A bitwise operation with a constant that is not negative gives one number at any width."""
    return all(
        _ignore_type(frame, frame.users(user))
        if user.opcode in ("and", "or", "xor")
        and not user.result.startswith("bf.")
        and any(o.kind == "bits" and o.value < 1 << 63 for o in user.operands)
        else _ignores_type(user)
        for user in users
    )


def _ignores_type(user: Instruction) -> bool:
    """Whether the user of a wide bit-field gives the same result at the field's own width."""
    if user.opcode == "icmp":
        return any(o.kind == "bits" and o.value < 1 << 31 for o in user.operands)
    return user.opcode in ("store", "ret", "trunc", "call", "uitofp", "sitofp") or (
        user.result.startswith("bf.value")
    )
