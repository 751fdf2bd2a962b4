"""`_FORTIFY_SOURCE`: the checked forms of library procedures, and the sizes that they are given."""

from __future__ import annotations

from dataclasses import replace

from .. import terms as t
from ..errors import Unsupported
from ..graph.model import Branch, Unmodelled
from ..graph.signature import Signature, addressed_name
from ..terms import Term
from .builder import Frame
from .syntax import Instruction

PACK = "__builtin_va_arg_pack"
_OBJECT_SIZE = "llvm.objectsize."

# The positions of each one's extra arguments: a flag, and the size of the destination.
_EXTRAS: dict[str, tuple[int | None, int | None]] = {
    **dict.fromkeys(("memcpy", "mempcpy", "memmove", "memset"), (None, 3)),
    **dict.fromkeys(("strncpy", "stpncpy", "strncat"), (None, 3)),
    **dict.fromkeys(("strcpy", "stpcpy", "strcat"), (None, 2)),
    **dict.fromkeys(("sprintf", "vsprintf"), (1, 2)),
    **dict.fromkeys(("snprintf", "vsnprintf"), (2, 3)),
    "printf": (0, None),
    "fprintf": (1, None),
}
CHECKED = {f"__{name}_chk": name for name in _EXTRAS}


def object_size(frame: Frame, call: Instruction, pointer: Term, least: Term, *rest: Term) -> Term:
    """The compiler may answer with the true size, or say that it does not know.

    Either will do for a checked procedure, which acts alike unless the object overflows.
    """
    users = [user.callee or "" for user in frame.users(call)]
    if least is not t.FALSE or not all(name in CHECKED for name in users):
        raise Unsupported("__builtin_object_size, whose value is the compiler's choice")
    builder, (base, offset) = frame.builder, t.split_offset(pointer)
    sizes = [local.size for local in builder.draft.locals.values() if local.address is base]
    variable = builder.module.variables.get(addressed_name(base) or "")
    if variable is not None and variable.initializer is not None:
        sizes.append(variable.type.size)
    is_passed = any(n in (builder.machine_calls or ()) and n[:5] != "__mem" for n in users)
    if is_passed and sizes and sizes[0] is not None and 0 <= offset <= sizes[0]:
        return pointer.like(sizes[0] - offset)
    return pointer.like(-1)


def unchecked(
    frame: Frame, name: str, call: Instruction, signature: Signature, arguments: list[Term]
) -> tuple[str, Signature, list[Term], bool] | None:
    """The plain call that a checked one stands for, and whether the two are the same in all ways.

    If not, they are the same where the compiler knows the text that is written.
    """
    builder = frame.builder
    flag, size = extras = _EXTRAS[plain := CHECKED[name]]
    if not builder.module.is_builtin(plain) or len(arguments) <= max(n or 0 for n in extras):
        return None
    is_same = flag is None or arguments[flag] is arguments[flag].like(0)
    if size is not None and arguments[size] is not arguments[size].like(-1):
        origin = frame.definition(call.operands[size])
        if plain.startswith("mem") and arguments[2].width == arguments[size].width:
            fits, fails = builder.sequel(), builder.sequel()
            fails.exit = Unmodelled(f"a call of {name} that fails its check", builder.where)
            is_inside = t.ule(arguments[2], arguments[size])
            builder.close(Branch(((is_inside, fits.label),), fails.label, builder.where))
            builder.enter(fits)
        elif origin is not None and (origin.callee or "").startswith(_OBJECT_SIZE):
            is_same = False
        else:
            return None
    kept = [index for index in range(len(arguments)) if index not in extras]
    parameters = tuple(signature.parameters[index] for index in kept)
    return plain, replace(signature, parameters=parameters), [arguments[i] for i in kept], is_same


def unpacked(signature: Signature, wrapper: Signature, fixed: int) -> Signature:
    """The signature of a call that ends in `__builtin_va_arg_pack()`, in a wrapper so called."""
    parameters = (*signature.parameters[:-1], *wrapper.parameters[fixed:])
    return replace(signature, parameters=parameters)
