"""SSE, AVX and FMA floating point, scalar and packed.

MXCSR is taken to be as System V starts it: round to nearest, no flushing, no traps. The
instructions that would change it are not modelled.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import cycle

from .... import terms as t
from ....terms import Term, floats
from ....terms.softfloat import ROUNDING_MODES
from ..cpu import Cpu
from ..float_flags import set_comparison_flags
from ..instruction import Instruction
from ..vectors import (
    FLOAT_LANES,
    Binary,
    family,
    immediate,
    lane_mask,
    lanewise,
    pairwise,
    read_vector,
    sources,
    with_lane,
)

Unary = Callable[[Term], Term]

# Suffix -> (lane width, whether only the lowest lane is computed).
_SHAPES = {
    kind + letter: (width, kind == "s") for kind in "sp" for letter, width in FLOAT_LANES.items()
}

_ARITHMETIC: dict[str, Binary] = {
    "add": floats.fadd,
    "sub": floats.fsub,
    "mul": floats.fmul,
    "div": floats.fdiv,
    "min": lambda a, b: t.ite(floats.flt(a, b), a, b),
    "max": lambda a, b: t.ite(floats.flt(b, a), a, b),
}

# In the order of their encoding. The second name is of a twin that differs only in what it traps.
_PREDICATES: dict[tuple[str, str], Binary] = {
    ("eq", "eq_os"): floats.feq,
    ("lt", "lt_oq"): floats.flt,
    ("le", "le_oq"): floats.fle,
    ("unord", "unord_s"): floats.funordered,
    ("neq", "neq_us"): lambda a, b: ~floats.feq(a, b),
    ("nlt", "nlt_uq"): lambda a, b: ~floats.flt(a, b),
    ("nle", "nle_uq"): lambda a, b: ~floats.fle(a, b),
    ("ord", "ord_s"): lambda a, b: ~floats.funordered(a, b),
    ("eq_uq", "eq_us"): lambda a, b: floats.feq(a, b) | floats.funordered(a, b),
    ("nge", "nge_uq"): lambda a, b: ~floats.fle(b, a),
    ("ngt", "ngt_uq"): lambda a, b: ~floats.flt(b, a),
    ("false", "false_os"): lambda a, b: t.FALSE,
    ("neq_oq", "neq_os"): lambda a, b: ~floats.feq(a, b) & ~floats.funordered(a, b),
    ("ge", "ge_oq"): lambda a, b: floats.fle(b, a),
    ("gt", "gt_oq"): lambda a, b: floats.flt(b, a),
    ("true", "true_us"): lambda a, b: t.TRUE,
}
_SSE_PREDICATES = [name for name, _ in _PREDICATES][:8]


def _mask_of(predicate: Binary, a: Term, b: Term) -> Term:
    return lane_mask(predicate(a, b), a.width)


_BINARY: dict[str, Binary] = _ARITHMETIC | {
    f"cmp{name}" if name in _SSE_PREDICATES else f"vcmp{name}": partial(_mask_of, predicate)
    for names, predicate in _PREDICATES.items()
    for name in names
}


@family(
    {
        stem + suffix: (operation, *shape)
        for stem, operation in _BINARY.items()
        for suffix, shape in _SHAPES.items()
    }
)
def binary(operation: Binary, width: int, scalar: bool, cpu: Cpu, insn: Instruction) -> None:
    if scalar:
        vector, lane = sources(cpu, insn, width)
        result = with_lane(vector, 0, operation(t.extract(vector, 0, width), lane))
    else:
        result = lanewise(width, operation, *sources(cpu, insn))
    cpu.write(insn.destination, result)


def _unary(operation: Unary, width: int, scalar: bool, cpu: Cpu, insn: Instruction) -> None:
    if scalar:
        vector, lane = sources(cpu, insn, width)
        result = with_lane(vector, 0, operation(lane))
    else:
        result = lanewise(width, operation, read_vector(cpu, insn, insn.operands[1]))
    cpu.write(insn.destination, result)


@family({f"sqrt{suffix}": shape for suffix, shape in _SHAPES.items()})
def square_root(width: int, scalar: bool, cpu: Cpu, insn: Instruction) -> None:
    _unary(floats.fsqrt, width, scalar, cpu, insn)


@family({f"round{suffix}": shape for suffix, shape in _SHAPES.items()})
def round_to_whole(width: int, scalar: bool, cpu: Cpu, insn: Instruction) -> None:
    control = immediate(insn)
    mode = "nearest" if control & 4 else ROUNDING_MODES[control & 3]
    _unary(partial(floats.fround, mode=mode), width, scalar, cpu, insn)


@family(
    {
        f"h{stem}p{letter}": (width, _ARITHMETIC[stem])
        for stem in ("add", "sub")
        for letter, width in FLOAT_LANES.items()
    }
)
def combine_neighbours(width: int, operation: Binary, cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, pairwise(width, operation, *sources(cpu, insn)))


@family({"addsubps": (32,), "addsubpd": (64,)})
def subtract_and_add(width: int, cpu: Cpu, insn: Instruction) -> None:
    operations = cycle((floats.fsub, floats.fadd))
    result = lanewise(width, lambda a, b: next(operations)(a, b), *sources(cpu, insn))
    cpu.write(insn.destination, result)


@family({"comiss": (32,), "ucomiss": (32,), "comisd": (64,), "ucomisd": (64,)})
def compare(width: int, cpu: Cpu, insn: Instruction) -> None:
    set_comparison_flags(cpu, *(cpu.read(operand, width) for operand in insn.operands))


def _to_nearest_integer(a: Term, width: int) -> Term:
    return floats.to_signed(floats.fround(a, "nearest"), width)


Conversion = Callable[[Term, int], Term]


@family(
    {
        "cvtsi2ss": (floats.from_signed, None, 32),
        "cvtsi2sd": (floats.from_signed, None, 64),
        "cvtss2sd": (floats.fconvert, 32, 64),
        "cvtsd2ss": (floats.fconvert, 64, 32),
    }
)
def convert_to_scalar(
    convert: Conversion, before: int | None, after: int, cpu: Cpu, insn: Instruction
) -> None:
    vector, lane = sources(cpu, insn, before or insn.operands[-1].width)
    cpu.write(insn.destination, with_lane(vector, 0, convert(lane, after)))


@family(
    {
        "cvttss2si": (floats.to_signed, 32),
        "cvttsd2si": (floats.to_signed, 64),
        "cvtss2si": (_to_nearest_integer, 32),
        "cvtsd2si": (_to_nearest_integer, 64),
    }
)
def convert_to_integer(convert: Conversion, width: int, cpu: Cpu, insn: Instruction) -> None:
    destination, source = insn.operands
    cpu.write(destination, convert(cpu.read(source, width), destination.width))


@family(
    {
        "cvtdq2ps": (floats.from_signed, 32, 32),
        "cvtdq2pd": (floats.from_signed, 32, 64),
        "cvtps2pd": (floats.fconvert, 32, 64),
        "cvtpd2ps": (floats.fconvert, 64, 32),
        "cvttps2dq": (floats.to_signed, 32, 32),
        "cvttpd2dq": (floats.to_signed, 64, 32),
        "cvtps2dq": (_to_nearest_integer, 32, 32),
        "cvtpd2dq": (_to_nearest_integer, 64, 32),
        "vcvtph2ps": (floats.fconvert, 16, 32),
    }
)
def convert_lanes(
    convert: Conversion, before: int, after: int, cpu: Cpu, insn: Instruction
) -> None:
    destination, source = insn.operands
    size = source.width if before > after else destination.width // after * before
    result = lanewise(before, lambda a: convert(a, after), read_vector(cpu, insn, source, size))
    cpu.write(destination, t.zext(result, destination.width))


# Stem -> (whether the product is negated, whether the addend is in even and in odd lanes).
_FUSED = {
    "madd": (False, (False, False)),
    "msub": (False, (True, True)),
    "nmadd": (True, (False, False)),
    "nmsub": (True, (True, True)),
    "maddsub": (False, (True, False)),
    "msubadd": (False, (False, True)),
}


@family(
    {
        f"vf{stem}{order}{suffix}": (order, negated, subtracts, width, scalar)
        for stem, (negated, subtracts) in _FUSED.items()
        for order in ("132", "213", "231")
        for suffix, (width, scalar) in _SHAPES.items()
        if not scalar or subtracts[0] == subtracts[1]
    }
)
def fused_multiply_add(
    order: str,
    negated: bool,
    subtracts: tuple[bool, bool],
    width: int,
    scalar: bool,
    cpu: Cpu,
    insn: Instruction,
) -> None:
    """The digits of `order` number the operands that are the two factors and the addend."""
    size, signs = width if scalar else insn.destination.width, cycle(subtracts)

    def fused(a: Term, b: Term, c: Term) -> Term:
        return floats.fma(floats.fneg(a) if negated else a, b, floats.fneg(c) if next(signs) else c)

    result = lanewise(width, fused, *(cpu.read(insn.operands[int(n) - 1], size) for n in order))
    if scalar:
        result = with_lane(cpu.read(insn.destination), 0, result)
    cpu.write(insn.destination, result)
