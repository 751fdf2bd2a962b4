"""Instructions that rearrange lanes, or choose between the lanes of two vectors."""

from __future__ import annotations

from .... import terms as t
from ....terms import Term
from ..cpu import Cpu
from ..instruction import Immediate, Instruction
from ..registers import VectorRegister
from ..registry import instruction
from ..vectors import (
    family,
    immediate,
    in_halves,
    lane_mask,
    lanewise,
    read_vector,
    sources,
    sse_and_avx,
)


def _selectors(control: int) -> list[int]:
    return [control >> low & 3 for low in (0, 2, 4, 6)]


def _lane_at(vector: Term, width: int, selector: Term) -> Term:
    """The lane that the low bits of `selector` number."""
    index = t.extract(selector, 0, (vector.width // width).bit_length() - 1)
    position = t.zext(t.concat(index, t.const(0, width.bit_length() - 1)), vector.width)
    return t.extract(t.lshr(vector, position), 0, width)


@family(
    {
        f"{stem}{side}{suffix}": (width, side == "h")
        for side in "lh"
        for stem, suffix, width in (
            ("punpck", "bw", 8),
            ("punpck", "wd", 16),
            ("punpck", "dq", 32),
            ("punpck", "qdq", 64),
            ("unpck", "ps", 32),
            ("unpck", "pd", 64),
        )
    }
)
def interleave(width: int, high: bool, cpu: Cpu, insn: Instruction) -> None:
    def arrange(a: list[Term], b: list[Term]) -> list[Term]:
        mixed = [lane for pair in zip(a, b, strict=True) for lane in pair]
        return mixed[len(a) :] if high else mixed[: len(a)]

    cpu.write(insn.destination, in_halves(width, arrange, *sources(cpu, insn)))


@family({"pshufd": (32, 0), "pshuflw": (16, 0), "pshufhw": (16, 4)})
def shuffle_four(width: int, first: int, cpu: Cpu, insn: Instruction) -> None:
    def arrange(lanes: list[Term]) -> list[Term]:
        chosen = [lanes[first + index] for index in _selectors(immediate(insn))]
        return lanes[:first] + chosen + lanes[first + 4 :]

    cpu.write(insn.destination, in_halves(width, arrange, read_vector(cpu, insn, insn.operands[1])))


@family({"movsldup": (32, 0), "movshdup": (32, 1), "movddup": (64, 0)})
def duplicate(width: int, first: int, cpu: Cpu, insn: Instruction) -> None:
    is_one_lane = insn.destination.width == 2 * width
    source = read_vector(cpu, insn, insn.operands[1], width if is_one_lane else None)
    doubled = [t.concat(lane, lane) for lane in t.lanes(source, width)[first::2]]
    cpu.write(insn.destination, t.join_lanes(doubled))


@sse_and_avx("shufps")
def shuffle_singles(cpu: Cpu, insn: Instruction) -> None:
    def arrange(a: list[Term], b: list[Term]) -> list[Term]:
        selectors = _selectors(immediate(insn))
        return [lanes[index] for lanes, index in zip((a, a, b, b), selectors, strict=True)]

    cpu.write(insn.destination, in_halves(32, arrange, *sources(cpu, insn)))


def _shuffled_doubles(first: Term, second: Term, control: int) -> Term:
    inputs = t.lanes(first, 64), t.lanes(second, 64)
    count = len(inputs[0])
    return t.join_lanes([inputs[n & 1][(n & 2) + (control >> n & 1)] for n in range(count)])


@sse_and_avx("shufpd")
def shuffle_doubles(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, _shuffled_doubles(*sources(cpu, insn), immediate(insn)))


@sse_and_avx("pshufb")
def shuffle_bytes(cpu: Cpu, insn: Instruction) -> None:
    def half(table: Term, selectors: Term) -> Term:
        return lanewise(
            8, lambda at: t.ite(t.sign_bit(at), at.like(0), _lane_at(table, 8, at)), selectors
        )

    cpu.write(insn.destination, lanewise(128, half, *sources(cpu, insn)))


@sse_and_avx("palignr")
def align_bytes(cpu: Cpu, insn: Instruction) -> None:
    def half(high: Term, low: Term) -> Term:
        return t.extract(t.lshr(t.concat(high, low), 8 * immediate(insn)), 0, 128)

    cpu.write(insn.destination, lanewise(128, half, *sources(cpu, insn)))


@family({"vpermilps": (32,), "vpermilpd": (64,)})
def permute_in_halves(width: int, cpu: Cpu, insn: Instruction) -> None:
    def half(table: Term, selectors: Term) -> Term:
        # Doubles are chosen by bit 1 of the selector, not bit 0.
        return lanewise(
            width, lambda at: _lane_at(table, width, t.lshr(at, width // 64)), selectors
        )

    if not isinstance(insn.operands[2], Immediate):
        cpu.write(insn.destination, lanewise(128, half, *sources(cpu, insn)))
    elif width == 32:
        shuffle_four(32, 0, cpu, insn)
    else:
        source = read_vector(cpu, insn, insn.operands[1])
        cpu.write(insn.destination, _shuffled_doubles(source, source, immediate(insn)))


@instruction("vpermd", "vpermps")
def permute_eight(cpu: Cpu, insn: Instruction) -> None:
    selectors, table = sources(cpu, insn)
    cpu.write(insn.destination, lanewise(32, lambda at: _lane_at(table, 32, at), selectors))


@instruction("vpermq", "vpermpd")
def permute_four(cpu: Cpu, insn: Instruction) -> None:
    lanes = t.lanes(read_vector(cpu, insn, insn.operands[1]), 64)
    cpu.write(insn.destination, t.join_lanes([lanes[n] for n in _selectors(immediate(insn))]))


@instruction("vperm2f128", "vperm2i128")
def permute_halves(cpu: Cpu, insn: Instruction) -> None:
    halves = [half for vector in sources(cpu, insn) for half in t.lanes(vector, 128)]
    fields = immediate(insn) & 15, immediate(insn) >> 4
    chosen = [t.const(0, 128) if field & 8 else halves[field & 3] for field in fields]
    cpu.write(insn.destination, t.join_lanes(chosen))


@family({"pblendw": (16,), "vpblendd": (32,), "blendps": (32,), "blendpd": (64,)})
def blend(width: int, cpu: Cpu, insn: Instruction) -> None:
    pairs = zip(*(t.lanes(vector, width) for vector in sources(cpu, insn)), strict=True)
    chosen = [pair[immediate(insn) >> n % 8 & 1] for n, pair in enumerate(pairs)]
    cpu.write(insn.destination, t.join_lanes(chosen))


def _blend_mask(cpu: Cpu, insn: Instruction) -> Term:
    return cpu.read(insn.operands[3] if insn.is_vex else VectorRegister(0, 128))


@sse_and_avx("pblendvb")
def blend_bytes(cpu: Cpu, insn: Instruction) -> None:
    """Compilers blend lanes of any width with this.

    The mask gets a variable, so that bytes with one condition join up before they select.
    """

    def half(a: Term, b: Term, signs: Term) -> Term:
        mask = cpu.snapshot(lanewise(8, lambda byte: lane_mask(t.sign_bit(byte), 8), signs))
        return (mask & b) | (~mask & a)

    cpu.write(insn.destination, lanewise(128, half, *sources(cpu, insn), _blend_mask(cpu, insn)))


@family({"blendvps": (32,), "blendvpd": (64,)})
def blend_by_mask(width: int, cpu: Cpu, insn: Instruction) -> None:
    mask = _blend_mask(cpu, insn)
    chosen = lanewise(width, lambda a, b, m: t.ite(t.sign_bit(m), b, a), *sources(cpu, insn), mask)
    cpu.write(insn.destination, chosen)
