"""Lower `call` instructions."""

from __future__ import annotations

from .. import terms as t
from ..errors import Unsupported
from ..graph.model import Access, Store
from ..graph.signature import Signature, addressed_name
from ..terms import Term
from . import events, fortify, intrinsics, rewrites
from .builder import Caller, Frame
from .signatures import call_signature, require_common_abi, require_common_types
from .syntax import Instruction, Operand

_RETURNS_TWICE = frozenset(
    {"setjmp", "_setjmp", "sigsetjmp", "__sigsetjmp", "savectx", "vfork", "getcontext"}
)
# Arithmetic is modelled in the default floating-point environment, and raises no exception.
_FLOAT_ENVIRONMENT = frozenset({"fesetround", "fesetenv", "feupdateenv", "fesetmode"})


def lower_call(frame: Frame, call: Instruction) -> tuple[Term, ...]:
    builder, name = frame.builder, call.callee
    *operands, callee = call.operands
    if callee.kind == "asm":
        return _assembly(frame, call)
    if name is not None and name.startswith("llvm."):
        return intrinsics.lower(frame, call)
    if (
        name == fortify.PACK
        and frame.caller
        and all(_ends_in_pack(frame, u) for u in frame.users(call))
    ):
        return (t.const(0, call.type.width),)
    _require_ordinary(name or "", call)
    signature = call_signature(call, builder.module)
    arguments = [frame.value(operand) for operand in operands]
    if frame.caller and _ends_in_pack(frame, call):
        fixed = len(frame.prototype.parameters)
        signature = fortify.unpacked(signature, frame.caller.signature, fixed)
        arguments[-1:] = frame.caller.arguments[fixed:]
    results = _call(frame, call, signature, arguments)
    if "nonnull" in call.attributes and builder.is_open:
        builder.require(t.ne(results[0], 0), "a returns_nonnull procedure returns null")
    return results


def _ends_in_pack(frame: Frame, call: Instruction) -> bool:
    """Whether a call passes on the variadic arguments of the wrapper that makes it."""
    is_variadic = call.opcode == "call" and "variadic" in call.flags and len(call.operands) > 1
    last = frame.definition(call.operands[-2]) if is_variadic else None
    return last is not None and last.callee == fortify.PACK


def _require_ordinary(name: str, call: Instruction) -> None:
    if "returns_twice" in call.attributes or name in _RETURNS_TWICE:
        raise Unsupported(f"{name or 'a procedure'}, which returns twice")
    if name in _FLOAT_ENVIRONMENT:
        raise Unsupported(f"{name}, which changes how floating-point numbers are rounded")
    if name.startswith(("__builtin_", "__atomic_", "__sync_")):
        raise Unsupported(name)


def _call(
    frame: Frame, call: Instruction, signature: Signature, arguments: list[Term]
) -> tuple[Term, ...]:
    builder, module, name = frame.builder, frame.builder.module, call.callee
    callee = frame.value(call.operands[-1])
    # An optimizer sees through a pointer that is plainly constant.
    known = name if module.dialect.level == "0" else addressed_name(callee)
    if known is not None and events.should_inline(builder, known, signature):
        builder.callers.append(Caller(known, signature, arguments, frame.is_unused(call)))
        try:
            return builder.inliner(builder, known, arguments)
        finally:
            builder.callers.pop()
    require_common_abi(signature, call.attributes, module)
    if name is not None and name in module.prototypes:
        require_common_types(module.prototypes[name], module)
    for index, value in enumerate(signature.parameters):
        if value.kind == "memory":
            arguments[index] = builder.load(arguments[index], value.width)
    returns = "noreturn" not in call.attributes
    if name is None or module.defines(name):
        return events.call_event(builder, callee, signature, arguments, returns)
    results = rewrites.rewrite(frame, call, name, signature, arguments)
    if name in fortify.CHECKED and (
        found := fortify.unchecked(frame, name, call, signature, arguments)
    ):
        results = rewrites.rewrite(frame, call, *found[:3])
        if results is None and found[3]:
            name, signature, arguments = found[:3]
    if results is not None:
        return results
    return events.call_external(builder, name, signature, arguments, returns)


def _assembly(frame: Frame, call: Instruction) -> tuple[Term, ...]:
    """An empty `asm` only hides things from the optimizer: each output is the input tied to it."""
    *operands, callee = call.operands
    text, spelling = callee.value
    if text.strip():
        raise Unsupported("inline assembly")
    constraints = [item for item in spelling.split(",") if item and not item.startswith("~")]
    passed = [i for i, item in enumerate(constraints) if not item.startswith("=") or "*" in item]
    given: dict[int, Operand] = dict(zip(passed, operands, strict=True))
    tied = {int(item): given[i] for i, item in enumerate(constraints) if item.isdigit()}
    results = []
    for index, item in enumerate(constraints):
        if not item.startswith("=") or item == "=*m":
            continue
        if index not in tied:
            raise Unsupported("inline assembly with an output that nothing sets")
        value = frame.value(tied[index])
        if tied[index].type.kind == "pointer":  # such code hides on purpose where it came from
            value = frame.builder.expose(value)
        if index not in given:
            results.append(value)
        elif given[index].attributes["elementtype"].width == value.width:
            address = frame.value(given[index])
            frame.builder.emit(Store(address, value, Access(), frame.builder.where))
        else:
            raise Unsupported("inline assembly that ties operands of different types")
    types = [type for _, type in call.type.leaves()]
    inputs = [tied[index].type for index in sorted(tied) if index not in given]
    if [(type.kind, type.width) for type in types] != [(type.kind, type.width) for type in inputs]:
        raise Unsupported("inline assembly that ties operands of different types")
    return tuple(results)
