"""Integer and bitwise operations on vectors.

Narrow lanes are computed in 32 bits, as C promotes them, so that both sides yield the same terms.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial, reduce

from .... import terms as t
from ....terms import Term
from ..cpu import Cpu
from ..instruction import Immediate, Instruction
from ..vectors import (
    INTEGER_LANES,
    Binary,
    family,
    immediate,
    in_halves,
    lane_mask,
    lanewise,
    pairwise,
    read_vector,
    source_operands,
    sources,
    sse_and_avx,
)


def _saturate(value: Term, width: int, signed: bool) -> Term:
    """Clamp a signed value to the range of a narrower integer."""
    least = -(1 << (width - 1)) if signed else 0
    clamped = t.smin(t.smax(value, value.like(least)), value.like(least + t.mask(width)))
    return t.extract(clamped, 0, width)


def _saturating(operation: Binary, a: Term, b: Term) -> Term:
    return _saturate(operation(t.sext(a, 32), t.sext(b, 32)), a.width, signed=True)


def _add_unsigned_saturating(a: Term, b: Term) -> Term:
    return t.extract(
        t.umin(t.zext(a, 32) + t.zext(b, 32), t.const(t.mask(a.width), 32)), 0, a.width
    )


def _product(signed: bool, width: int, a: Term, b: Term) -> Term:
    return t.resize(a, width, signed) * t.resize(b, width, signed)


def _low_halves_product(signed: bool, a: Term, b: Term) -> Term:
    return _product(signed, 64, t.extract(a, 0, 32), t.extract(b, 0, 32))


def _sum_of_products(a: Term, b: Term) -> Term:
    return reduce(operator.add, map(partial(_product, True, 32), t.lanes(a, 16), t.lanes(b, 16)))


def _saturated_sum_of_products(a: Term, b: Term) -> Term:
    pairs = zip(t.lanes(a, 8), t.lanes(b, 8), strict=True)
    low, high = (t.zext(x, 32) * t.sext(y, 32) for x, y in pairs)
    return _saturate(low + high, 16, signed=True)


def _absolute(a: Term) -> Term:
    return t.ite(t.slt(a, 0), -a, a)


def _sum_of_distances(a: Term, b: Term) -> Term:
    pairs = zip(t.lanes(a, 8), t.lanes(b, 8), strict=True)
    total = reduce(operator.add, (_absolute(t.zext(x, 32) - t.zext(y, 32)) for x, y in pairs))
    return t.zext(total, 64)


def _and_not(a: Term, b: Term) -> Term:
    return ~a & b


# Stem of the mnemonic -> (the letters of its lane widths, the operation).
_BY_LANE_WIDTH: dict[str, tuple[str, Binary]] = {
    "padd": ("bwdq", operator.add),
    "psub": ("bwdq", operator.sub),
    "padds": ("bw", partial(_saturating, operator.add)),
    "psubs": ("bw", partial(_saturating, operator.sub)),
    "paddus": ("bw", _add_unsigned_saturating),
    "psubus": ("bw", lambda a, b: t.ite(t.ult(b, a), a - b, a.like(0))),
    "pmull": ("wd", operator.mul),
    "pmulh": ("w", lambda a, b: t.extract(_product(True, 32, a, b), 16, 16)),
    "pmulhu": ("w", lambda a, b: t.extract(_product(False, 32, a, b), 16, 16)),
    "pmulhrs": ("w", lambda a, b: t.extract(_product(True, 32, a, b) + 0x4000, 15, 16)),
    "pmins": ("bwd", t.smin),
    "pmaxs": ("bwd", t.smax),
    "pminu": ("bwd", t.umin),
    "pmaxu": ("bwd", t.umax),
    "pavg": ("bw", lambda a, b: t.extract(t.zext(a, 32) + t.zext(b, 32) + 1, 1, a.width)),
    "pcmpeq": ("bwdq", lambda a, b: lane_mask(t.eq(a, b), a.width)),
    "pcmpgt": ("bwdq", lambda a, b: lane_mask(t.slt(b, a), a.width)),
    "psign": ("bwd", lambda a, b: t.ite(t.slt(b, 0), -a, t.ite(t.eq(b, 0), a.like(0), a))),
    "vpsllv": ("dq", t.shl),
    "vpsrlv": ("dq", t.lshr),
    "vpsrav": ("d", t.ashr),
}
_BITWISE: dict[str, Binary] = {"and": t.and_, "or": t.or_, "xor": t.xor, "andn": _and_not}


@family(
    {
        **{
            stem + letter: (INTEGER_LANES[letter], operation)
            for stem, (letters, operation) in _BY_LANE_WIDTH.items()
            for letter in letters
        },
        # Compilers use these for lanes of any width, whatever the suffix says.
        **{
            name: (128, operation)
            for stem, operation in _BITWISE.items()
            for name in (f"p{stem}", f"{stem}ps", f"{stem}pd")
        },
        "pmuludq": (64, partial(_low_halves_product, False)),
        "pmuldq": (64, partial(_low_halves_product, True)),
        "pmaddwd": (32, _sum_of_products),
        "pmaddubsw": (16, _saturated_sum_of_products),
        "psadbw": (64, _sum_of_distances),
    }
)
def combine_lanes(width: int, operation: Binary, cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, lanewise(width, operation, *sources(cpu, insn)))


@family({f"pabs{letter}": (INTEGER_LANES[letter],) for letter in "bwd"})
def absolute_lanes(width: int, cpu: Cpu, insn: Instruction) -> None:
    source = read_vector(cpu, insn, insn.operands[1])
    cpu.write(insn.destination, lanewise(width, _absolute, source))


@family(
    {
        "phaddw": (16, operator.add),
        "phaddd": (32, operator.add),
        "phaddsw": (16, partial(_saturating, operator.add)),
        "phsubw": (16, operator.sub),
        "phsubd": (32, operator.sub),
        "phsubsw": (16, partial(_saturating, operator.sub)),
    }
)
def combine_neighbours(width: int, operation: Binary, cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, pairwise(width, operation, *sources(cpu, insn)))


@sse_and_avx("phminposuw")
def find_minimum(cpu: Cpu, insn: Instruction) -> None:
    lanes = t.lanes(read_vector(cpu, insn, insn.operands[1]), 16)
    least, position = t.umin(*lanes), t.const(7, 3)
    for index in reversed(range(7)):
        position = t.ite(t.eq(lanes[index], least), t.const(index, 3), position)
    cpu.write(insn.destination, t.zext(t.concat(position, least), 128))


@family(
    {
        "packsswb": (16, True),
        "packssdw": (32, True),
        "packuswb": (16, False),
        "packusdw": (32, False),
    }
)
def pack(width: int, signed: bool, cpu: Cpu, insn: Instruction) -> None:
    def narrow(a: list[Term], b: list[Term]) -> list[Term]:
        return [_saturate(lane, width // 2, signed) for lane in a + b]

    cpu.write(insn.destination, in_halves(width, narrow, *sources(cpu, insn)))


@family(
    {
        stem + letter: (INTEGER_LANES[letter], shift)
        for stem, letters, shift in (
            ("psll", "wdq", t.shl),
            ("psrl", "wdq", t.lshr),
            ("psra", "wd", t.ashr),
        )
        for letter in letters
    }
)
def shift_lanes(width: int, shift: Binary, cpu: Cpu, insn: Instruction) -> None:
    first, second = source_operands(insn)
    if isinstance(second, Immediate):
        count = t.const(immediate(insn), width)
    else:
        whole = t.extract(read_vector(cpu, insn, second, 128), 0, 64)
        count = t.extract(whole, 0, width)
        count = t.ite(t.eq(t.lshr(whole, width), 0), count, count.like(width))
    cpu.write(insn.destination, lanewise(width, lambda a: shift(a, count), cpu.read(first)))


@family({"pslldq": (t.shl,), "psrldq": (t.lshr,)})
def shift_bytes(shift: Callable[[Term, int], Term], cpu: Cpu, insn: Instruction) -> None:
    vector, count = cpu.read(source_operands(insn)[0]), 8 * immediate(insn)
    cpu.write(insn.destination, lanewise(128, lambda half: shift(half, count), vector))


@family({"ptest": (None,), "vtestps": (32,), "vtestpd": (64,)})
def compare_bits(sign_lane: int | None, cpu: Cpu, insn: Instruction) -> None:
    a, b = cpu.read(insn.destination), read_vector(cpu, insn, insn.operands[1])
    if sign_lane:
        a, b = lanewise(sign_lane, t.sign_bit, a), lanewise(sign_lane, t.sign_bit, b)

    def is_clear(bits: Term) -> Term:
        return t.all_of(t.eq(part, 0) for part in t.lanes(bits, 1 if sign_lane else 32))

    cpu.set_flags(zf=lambda: is_clear(a & b), cf=lambda: is_clear(~a & b))
    cpu.set_flags(of=t.FALSE, af=t.FALSE, pf=t.FALSE, sf=t.FALSE)
