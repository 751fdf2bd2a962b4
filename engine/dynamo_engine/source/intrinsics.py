"""Lower calls to LLVM's intrinsics, which stand for most `__builtin_` functions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from .. import terms as t
from ..errors import Unsupported
from ..graph.model import Access, Copy, Fill, RestoreStack, SaveStack, Store, Trap, Unreachable
from ..terms import Term, floats
from . import allocation, events, fortify, library, operations, padding, variadic
from .builder import Frame
from .operations import lanewise
from .signatures import call_signature
from .syntax import Instruction, Operand

_Handler = Callable[..., Term | tuple[Term, ...] | None]

_FLOAT_SUFFIXES = {32: "f", 64: "", 80: "l"}
_EXPONENT_WIDTHS = {32: 8, 64: 11, 80: 15}

# Intrinsics that are the maths library's procedures of the same name, with no `errno`.
MATHS = {
    **{name: name for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh")},
    **{name: name for name in ("cosh", "tanh", "exp", "exp2", "exp10", "log", "log2", "log10")},
    **{name: name for name in ("pow", "round", "lround", "llround", "lrint", "llrint", "ldexp")},
    "minnum": "fmin",
    "maxnum": "fmax",
}

_C_NAMES = {
    "returnaddress": "__builtin_return_address",
    "frameaddress": "__builtin_frame_address",
    "eh.sjlj.setjmp": "__builtin_setjmp",
    "eh.sjlj.longjmp": "__builtin_longjmp",
}


def stem_of(name: str) -> str:
    """An intrinsic's name without `llvm.` and without the types that it is specialized for."""
    words = name.split(".")[1:]
    while len(words) > 1 and words[-1][0] in "ifvp" and words[-1][1:2].isdigit():
        words.pop()
    return ".".join(words)


def maths_name(call: Instruction) -> str | None:
    """The library procedure that an intrinsic call stands for, if it is one of `MATHS`."""
    name, type = MATHS.get(stem_of(call.callee or "")), call.operands[0].type
    if name is None or type.kind != "float" or type.width not in _FLOAT_SUFFIXES:
        return None
    return name + _FLOAT_SUFFIXES[type.width]


def lower(frame: Frame, call: Instruction) -> tuple[Term, ...]:
    stem = stem_of(call.callee or "")
    if stem in ("lifetime.start", "lifetime.end"):
        allocation.mark_lifetime(frame, call)
        return ()
    if stem in _IGNORED:
        return ()
    arguments = [frame.value(operand) for operand in call.operands[:-1]]
    if stem in _LANEWISE:
        if call.type.lane.kind == "float" and stem not in ("fabs", "copysign"):
            operations.require_float(call.type.lane.width)
        return (lanewise(call.type, _LANEWISE[stem], *arguments),)
    if stem in _HANDLERS:
        result = _HANDLERS[stem](frame, call, *arguments)
        return (result,) if isinstance(result, Term) else result or ()
    name, builder = maths_name(call), frame.builder
    if name is None or builder.module.defines(name):
        raise Unsupported(_C_NAMES.get(stem, f"the intrinsic llvm.{stem}"))
    results = events.new_results(builder, call_signature(call, builder.module))
    builder.block.steps += library.model_constant_call(name, arguments, results, builder.where)
    return results


def _block_access(operand: Operand, volatile: Term) -> Access:
    return Access(volatile=volatile is t.TRUE, align=operand.attributes.get("align", 1))


def _require_pointers(frame: Frame, length: Term, *pointers: Term) -> None:
    """With no bytes to touch, null is still undefined, and GCC drops tests that follow."""
    if not length.is_const or not length.value:
        for pointer in pointers:
            frame.builder.require(t.ne(pointer, 0), "null is passed to a memory procedure")


def _copy(
    frame: Frame, call: Instruction, address: Term, origin: Term, length: Term, volatile: Term
) -> None:
    builder = frame.builder
    length = t.resize(length, address.width)
    _require_pointers(frame, length, address, origin)
    if builder.scalar_volatiles_only:
        volatile = t.FALSE
    access, origin_access = (_block_access(operand, volatile) for operand in call.operands[:2])
    if "memmove" in str(call.callee):
        builder.emit(Copy(address, origin, length, access, origin_access, builder.where))
        return
    builder.block.steps += library.copy_statements(
        address, origin, length, builder.where, access, origin_access
    )
    if length.is_const and volatile is t.FALSE:
        padding.blur(frame, call, address, origin, length.value)


def _fill(
    frame: Frame, call: Instruction, address: Term, byte: Term, length: Term, volatile: Term
) -> None:
    builder, length = frame.builder, t.resize(length, address.width)
    if length.is_const and padding.is_cleared_by_fill(frame, call, length.value):
        builder.emit(Store(address, builder.havoc(8 * length.value), where=builder.where))
        return
    _require_pointers(frame, length, address)
    builder.emit(
        Fill(address, byte, length, _block_access(call.operands[0], volatile), builder.where)
    )
    if length.is_const and volatile is t.FALSE:
        padding.blur(frame, call, address, address, length.value)


def _with_overflow(
    opcode: str, signed: bool, frame: Frame, call: Instruction, left: Term, right: Term
) -> tuple[Term, ...]:
    result = operations.binary(opcode, (), frame.builder.require, left, right)
    return result, ~operations.fits(opcode, left, right, signed)


def _count_zeros(
    count: Callable[[Term], Term], frame: Frame, call: Instruction, value: Term, strict: Term
) -> Term:
    def lane(part: Term) -> Term:
        if strict is t.TRUE and not _is_speculated(frame, call):
            frame.builder.require(t.ne(part, 0), "counting the zeros of zero")
        return count(part)

    return lanewise(call.type, lane, value)


def _is_speculated(frame: Frame, instruction: Instruction) -> bool:
    """Whether the value only becomes an arm of a `select`, as in Clang's expansion of `ffs`."""
    users = frame.users(instruction)
    if len(users) != 1:
        return False
    if users[0].opcode == "select":
        return not users[0].operands[0].names(instruction.result)
    return users[0].opcode in ("add", "trunc", "zext") and _is_speculated(frame, users[0])


def _absolute(frame: Frame, call: Instruction, value: Term, strict: Term) -> Term:
    def lane(part: Term) -> Term:
        if strict is t.TRUE:
            frame.builder.require(t.ne(part, 1 << (part.width - 1)), "signed overflow")
        return library.magnitude(part)

    return lanewise(call.type, lane, value)


def _funnel(leftwards: bool, high: Term, low: Term, count: Term) -> Term:
    width = high.width
    count = count & (width - 1) if width.bit_count() == 1 else t.urem(count, count.like(width))
    if high is low:
        return (t.rotate_left if leftwards else t.rotate_right)(high, count)
    both, amount = t.concat(high, low), t.zext(count, 2 * width)
    if leftwards:
        return t.extract(t.shl(both, amount), width, width)
    return t.extract(t.lshr(both, amount), 0, width)


def _classify(frame: Frame, call: Instruction, value: Term, classes: Term) -> Term:
    """`llvm.is.fpclass`. Its mask has two bits for NaNs, then four negative and four positive."""
    width, wanted = value.width, classes.value
    operations.require_float(width)
    if wanted & 3 in (1, 2) or call.type.kind == "vector":
        raise Unsupported("a test for a signalling NaN, or of a vector's classes")
    fraction = width - 1 - _EXPONENT_WIDTHS[width]
    unit = 1 << 63 if width == 80 else 0  # x87 stores the leading bit
    infinity = value.like(t.mask(_EXPONENT_WIDTHS[width]) << fraction | unit)
    least, zero, size = value.like(1 << fraction | unit), value.like(0), floats.fabs(value)
    if wanted == 0b0111111000:
        return floats.flt(size, infinity)
    tests = (
        floats.feq(size, zero),
        floats.flt(zero, size) & floats.flt(size, least),
        floats.fle(least, size) & floats.flt(size, infinity),
        floats.feq(size, infinity),
    )
    found = [floats.is_nan(value)] if wanted & 3 else []
    for rank, test in enumerate(tests):
        negative, positive = t.const(wanted >> (5 - rank), 1), t.const(wanted >> (6 + rank), 1)
        found.append(test & t.ite(t.sign_bit(value), negative, positive))
    return t.any_of(found)


def _save_stack(frame: Frame, call: Instruction) -> Term:
    mark = frame.builder.draft.variable("mark", frame.builder.pointer_width)
    frame.builder.emit(SaveStack(mark, frame.builder.where))
    return mark


def _is_constant(frame: Frame, call: Instruction, value: Term) -> Term:
    """`__builtin_constant_p` says what the optimizer has found out, so either answer is right."""
    return frame.builder.havoc(1)


_IGNORED = frozenset({"va_end", "prefetch", "donothing", "sideeffect", "clear_cache"})

_LANEWISE: dict[str, Callable[..., Term]] = {
    "bswap": t.byte_swap,
    "bitreverse": lambda value: t.concat(*t.lanes(value, 1)),
    "ctpop": t.count_ones,
    "smin": t.smin,
    "smax": t.smax,
    "umin": t.umin,
    "umax": t.umax,
    "uadd.sat": lambda a, b: t.umin(a, ~b) + b,
    "usub.sat": lambda a, b: t.umax(a, b) - b,
    "fshl": partial(_funnel, True),
    "fshr": partial(_funnel, False),
    "fabs": floats.fabs,
    "copysign": library.copy_sign,
    "sqrt": floats.fsqrt,
    "fma": floats.fma,
    # Only a pragma brings this about. `SourceModule.contraction` says that fusing is allowed.
    "fmuladd": lambda a, b, c: floats.fadd(floats.fmul(a, b), c),
    **{name: partial(floats.fround, mode=mode) for name, mode in library.ROUNDINGS.items()},
}

_HANDLERS: dict[str, _Handler] = {
    **dict.fromkeys(["memcpy", "memcpy.inline", "memmove"], _copy),
    **dict.fromkeys(["memset", "memset.inline"], _fill),
    **dict.fromkeys(
        ["expect", "expect.with.probability", "threadlocal.address"], lambda f, c, value, *_: value
    ),
    **{
        f"{sign}{opcode}.with.overflow": partial(_with_overflow, opcode, sign == "s")
        for sign in "su"
        for opcode in ("add", "sub", "mul")
    },
    "ctlz": partial(_count_zeros, t.count_leading_zeros),
    "cttz": partial(_count_zeros, t.count_trailing_zeros),
    "abs": _absolute,
    "is.fpclass": _classify,
    "objectsize": fortify.object_size,
    "is.constant": _is_constant,
    "ptrmask": lambda f, c, pointer, mask: pointer & mask,
    "assume": lambda f, c, condition: f.builder.require(condition, "an assumption is false"),
    "trap": lambda f, c: f.builder.close(Trap(f.builder.where)),
    "ubsantrap": lambda f, c, _: f.builder.close(Unreachable("undefined", f.builder.where)),
    "stacksave": _save_stack,
    "stackrestore": lambda f, c, mark: f.builder.emit(RestoreStack(mark, f.builder.where)),
    "va_start": lambda f, c, address: variadic.start(f, address),
    "va_copy": lambda f, c, address, origin: variadic.copy(f, address, origin),
}
