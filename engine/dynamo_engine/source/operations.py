"""The meaning of LLVM's arithmetic on terms, and the conditions under which C defines it."""

from __future__ import annotations

from collections.abc import Callable, Collection

from .. import terms as t
from ..errors import Unsupported
from ..terms import Term, floats
from .types import Type

# Takes a condition without which the behaviour is undefined, and the name of that behaviour.
Require = Callable[[Term, str], None]
Binary = Callable[[Term, Term], Term]

_TOTAL: dict[str, Binary] = {"and": t.and_, "or": t.or_, "xor": t.xor}
_WRAPPING: dict[str, Binary] = {"add": t.add, "sub": t.sub, "mul": t.mul}
_SHIFTS: dict[str, Binary] = {"shl": t.shl, "lshr": t.lshr, "ashr": t.ashr}
_DIVISIONS: dict[str, Binary] = {"udiv": t.udiv, "urem": t.urem, "sdiv": t.sdiv, "srem": t.srem}
_FLOATING: dict[str, Binary] = {
    "fadd": floats.fadd,
    "fsub": floats.fsub,
    "fmul": floats.fmul,
    "fdiv": floats.fdiv,
}

INTEGER_PREDICATES: dict[str, Binary] = {
    "eq": t.eq,
    "ne": t.ne,
    "ult": t.ult,
    "ule": t.ule,
    "slt": t.slt,
    "sle": t.sle,
    "ugt": lambda a, b: t.ult(b, a),
    "uge": lambda a, b: t.ule(b, a),
    "sgt": lambda a, b: t.slt(b, a),
    "sge": lambda a, b: t.sle(b, a),
}
FLOAT_PREDICATES: dict[str, Binary] = {
    "oeq": floats.feq,
    "olt": floats.flt,
    "ole": floats.fle,
    "ogt": lambda a, b: floats.flt(b, a),
    "oge": lambda a, b: floats.fle(b, a),
    "one": lambda a, b: floats.flt(a, b) | floats.flt(b, a),
    "ord": lambda a, b: ~floats.funordered(a, b),
    "uno": floats.funordered,
    "une": lambda a, b: ~floats.feq(a, b),
    "ult": lambda a, b: ~floats.fle(b, a),
    "ule": lambda a, b: ~floats.flt(b, a),
    "ugt": lambda a, b: ~floats.fle(a, b),
    "uge": lambda a, b: ~floats.flt(a, b),
    "ueq": lambda a, b: ~(floats.flt(a, b) | floats.flt(b, a)),
}

_PRECISION = {32: 24, 64: 53, 80: 64}


def lanewise(type: Type, operation: Callable[..., Term], *operands: Term) -> Term:
    """Apply `operation` to scalars, or to each lane of vectors with as many lanes as `type`."""
    if type.kind != "vector":
        return operation(*operands)
    columns = (t.lanes(operand, operand.width // type.count) for operand in operands)
    return t.join_lanes([operation(*row) for row in zip(*columns, strict=True)])


def require_float(width: int) -> None:
    if width not in _PRECISION:
        raise Unsupported(f"arithmetic on {width}-bit floating-point numbers")


def binary(opcode: str, flags: Collection[str], require: Require, left: Term, right: Term) -> Term:
    if opcode in _TOTAL:
        return _TOTAL[opcode](left, right)
    if opcode in _WRAPPING:
        if "nsw" in flags:
            require(fits(opcode, left, right, signed=True), "signed overflow")
        if "nuw" in flags:
            require(fits(opcode, left, right, signed=False), "a size overflows")
        return _WRAPPING[opcode](left, right)
    if opcode in _SHIFTS:
        require(t.ult(right, left.width), "a shift count is out of range")
        return _SHIFTS[opcode](left, right)
    if opcode in _DIVISIONS:
        return _divide(opcode, "exact" in flags, require, left, right)
    if opcode not in _FLOATING:
        raise Unsupported(f"the operation {opcode}")
    require_float(left.width)
    return _FLOATING[opcode](left, right)


def fits(opcode: str, left: Term, right: Term, signed: bool) -> Term:
    """The exact sum, difference or product is a value of the operands' type."""
    width = left.width
    wide = 64 if width <= 32 else 2 * width if opcode == "mul" else width + 1
    extend, operation = t.sext if signed else t.zext, _WRAPPING[opcode]
    exact = operation(extend(left, wide), extend(right, wide))
    return t.eq(extend(operation(left, right), wide), exact)


def _divide(opcode: str, exact: bool, require: Require, left: Term, right: Term) -> Term:
    require(t.ne(right, 0), "division by zero")
    signed = opcode[0] == "s"
    if signed:
        least = t.const(1 << (left.width - 1), left.width)
        require(t.ne(left, least) | t.ne(right, t.mask(left.width)), "signed overflow in division")
    if exact:
        reason = "pointers are not a whole number of elements apart"
        if signed and right.is_const and right.value.bit_count() == 1 and right is not least:
            require(t.eq(left & (right.value - 1), 0), reason)
            return t.ashr(left, right.value.bit_length() - 1)
        require(t.eq((t.srem if signed else t.urem)(left, right), 0), reason)
    return _DIVISIONS[opcode](left, right)


def convert(opcode: str, width: int, require: Require, value: Term) -> Term:
    if opcode in ("trunc", "zext", "sext", "ptrtoint", "inttoptr"):
        return t.resize(value, width, signed=opcode == "sext")
    if opcode in ("fptosi", "fptoui"):
        require_float(value.width)
        signed = opcode == "fptosi"
        require(_in_range(value, width, signed), "a floating-point value is out of range")
        return truncate(value, width, signed)
    require_float(width)
    if opcode in ("sitofp", "uitofp"):
        return (floats.from_signed if opcode == "sitofp" else floats.from_unsigned)(value, width)
    require_float(value.width)
    return floats.fconvert(value, width)


def truncate(value: Term, width: int, signed: bool) -> Term:
    """The integer part of a float, if the result's type holds it, in the form that x86 uses."""
    needed = width if signed else width + 1
    if signed or needed <= 64:
        wide = 32 if needed <= 32 else 64 if needed <= 64 else max(width, 128)
        return t.resize(floats.to_signed(value, wide), width)
    half = _float(1 << (width - 1), value.width)
    upper = floats.to_signed(floats.fsub(value, half), width) ^ (1 << (width - 1))
    return t.ite(floats.fle(half, value), upper, floats.to_signed(value, width))


def _in_range(value: Term, width: int, signed: bool) -> Term:
    limit = 1 << (width - signed)
    if not signed or width <= _PRECISION[value.width]:
        above = floats.flt(_float(-limit - 1 if signed else -1, value.width), value)
    else:  # no float lies between -limit - 1 and -limit
        above = floats.fle(_float(-limit, value.width), value)
    return above & floats.flt(value, _float(limit, value.width))


def _float(integer: int, width: int) -> Term:
    return floats.from_signed(t.const(integer, integer.bit_length() + 1), width)
