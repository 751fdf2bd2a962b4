"""Moves to, from and between vector registers, of whole vectors and of single lanes."""

from __future__ import annotations

from .... import terms as t
from ....errors import Unsupported
from ....graph.model import Fill
from ....terms import Term
from ..cpu import Cpu
from ..instruction import Instruction, Memory, Operand, Register, VectorRegister
from ..registers import SP, XMM, YMM_HIGH
from ..registry import instruction
from ..vectors import (
    INTEGER_LANES,
    family,
    immediate,
    source_operands,
    sources,
    sse_and_avx,
    with_lane,
)

_ALIGNED = ("movaps", "movapd", "movdqa", "movntps", "movntpd", "movntdq", "movntdqa")
_UNALIGNED = ("movups", "movupd", "movdqu", "lddqu")


def _write_extended(cpu: Cpu, destination: Operand, value: Term) -> None:
    is_memory = isinstance(destination, Memory)
    cpu.write(destination, value if is_memory else t.zext(value, destination.width))


@family({name: (name in _ALIGNED,) for name in _ALIGNED + _UNALIGNED})
def move_whole(aligned: bool, cpu: Cpu, insn: Instruction) -> None:
    destination, source = insn.operands
    width = (source if isinstance(destination, Memory) else destination).width
    align = width // 8 if aligned else 1
    cpu.write(destination, cpu.read(source, width, align), align)


@family({"movd": (32,), "movq": (64,)})
def move_integer(width: int, cpu: Cpu, insn: Instruction) -> None:
    width = next((op.width for op in insn.operands if isinstance(op, Register)), width)
    _write_extended(cpu, insn.destination, cpu.read(insn.operands[1], width))


@family({"movss": (32,), "movsd": (64,)})
def move_scalar(width: int, cpu: Cpu, insn: Instruction) -> None:
    if any(isinstance(operand, Memory) for operand in insn.operands):
        _write_extended(cpu, insn.destination, cpu.read(insn.operands[1], width))
    else:
        vector, lane = sources(cpu, insn, width)
        cpu.write(insn.destination, with_lane(vector, 0, lane))


@family({"movlps": (0,), "movlpd": (0,), "movhps": (1,), "movhpd": (1,), "movlhps": (1,)})
def move_half(index: int, cpu: Cpu, insn: Instruction) -> None:
    if isinstance(insn.destination, Memory):
        cpu.write(insn.destination, t.extract(cpu.read(insn.operands[1]), 64 * index, 64))
    else:
        vector, lane = sources(cpu, insn, 64)
        cpu.write(insn.destination, with_lane(vector, index, lane))


@sse_and_avx("movhlps")
def move_high_to_low(cpu: Cpu, insn: Instruction) -> None:
    first, second = sources(cpu, insn)
    cpu.write(insn.destination, with_lane(first, 0, t.extract(second, 64, 64)))


@family(
    {
        f"pmov{kind}x{narrow}{wide}": (INTEGER_LANES[narrow], INTEGER_LANES[wide], kind == "s")
        for kind in "sz"
        for narrow, wide in ("bw", "bd", "bq", "wd", "wq", "dq")
    }
)
def extend(narrow: int, wide: int, signed: bool, cpu: Cpu, insn: Instruction) -> None:
    source = cpu.read(insn.operands[1], insn.destination.width // wide * narrow)
    extended = [t.resize(lane, wide, signed) for lane in t.lanes(source, narrow)]
    cpu.write(insn.destination, t.join_lanes(extended))


@family(
    {
        **{f"vpbroadcast{letter}": (width,) for letter, width in INTEGER_LANES.items()},
        "vbroadcastss": (32,),
        "vbroadcastsd": (64,),
        "vbroadcastf128": (128,),
        "vbroadcasti128": (128,),
    }
)
def broadcast(width: int, cpu: Cpu, insn: Instruction) -> None:
    lane = cpu.read(insn.operands[1], width)
    cpu.write(insn.destination, t.join_lanes([lane] * (insn.destination.width // width)))


@family(
    {
        **{f"pextr{letter}": (width,) for letter, width in INTEGER_LANES.items()},
        "extractps": (32,),
        "vextractf128": (128,),
        "vextracti128": (128,),
    }
)
def extract_lane(width: int, cpu: Cpu, insn: Instruction) -> None:
    vector = cpu.read(insn.operands[1])
    lane = t.extract(vector, immediate(insn) * width % vector.width, width)
    _write_extended(cpu, insn.destination, lane)


@family(
    {
        **{f"pinsr{letter}": (width,) for letter, width in INTEGER_LANES.items()},
        "vinsertf128": (128,),
        "vinserti128": (128,),
    }
)
def insert_lane(width: int, cpu: Cpu, insn: Instruction) -> None:
    vector, lane = sources(cpu, insn, width)
    cpu.write(insn.destination, with_lane(vector, immediate(insn), lane))


@sse_and_avx("insertps")
def insert_and_clear(cpu: Cpu, insn: Instruction) -> None:
    (first, second), control = source_operands(insn), immediate(insn)
    if isinstance(second, Memory):
        lane = cpu.read(second, 32)
    else:
        lane = t.extract(cpu.read(second), 32 * (control >> 6), 32)
    lanes = t.lanes(with_lane(cpu.read(first), control >> 4, lane), 32)
    kept = [t.const(0, 32) if control >> n & 1 else lane for n, lane in enumerate(lanes)]
    cpu.write(insn.destination, t.join_lanes(kept))


@family({"pmovmskb": (8,), "movmskps": (32,), "movmskpd": (64,)})
def move_signs(width: int, cpu: Cpu, insn: Instruction) -> None:
    signs = [t.sign_bit(lane) for lane in t.lanes(cpu.read(insn.operands[1]), width)]
    _write_extended(cpu, insn.destination, t.join_lanes(signs))


@instruction("vzeroupper", "vzeroall")
def clear_registers(cpu: Cpu, insn: Instruction) -> None:
    count = 16 if cpu.pointer_width == 64 else 8
    for half in YMM_HIGH[:count] + (XMM[:count] if insn.mnemonic == "vzeroall" else ()):
        cpu.set(half, t.const(0, 128))


def _load_if(cpu: Cpu, condition: Term, address: Term, otherwise: Term) -> Term:
    """A lane that is masked off must not fault, so it reads the top of the stack instead."""
    size = min(otherwise.width, cpu.pointer_width)
    parts = [
        cpu.load(t.ite(condition, address + low // 8, cpu.register(SP)), size)
        for low in range(0, otherwise.width, size)
    ]
    return t.ite(condition, t.join_lanes(parts), otherwise)


@family({"vmaskmovps": (32,), "vmaskmovpd": (64,), "vpmaskmovd": (32,), "vpmaskmovq": (64,)})
def move_masked(width: int, cpu: Cpu, insn: Instruction) -> None:
    destination, mask, source = insn.operands
    memory = destination if isinstance(destination, Memory) else source
    if not isinstance(memory, Memory):
        raise Unsupported(f"this form of `{insn.text}`")
    places = [
        (t.sign_bit(lane), cpu.address(memory) + n * width // 8)
        for n, lane in enumerate(t.lanes(cpu.read(mask), width))
    ]
    if memory is source:
        loaded = [_load_if(cpu, chosen, address, t.const(0, width)) for chosen, address in places]
        cpu.write(destination, t.join_lanes(loaded))
        return
    for (chosen, address), lane in zip(places, t.lanes(cpu.read(source), width), strict=True):
        length = t.ite(chosen, address.like(width // 8), address.like(0))
        cpu.emit(Fill(address, lane, length, where=cpu.where))


@family(
    {
        f"{stem}{index}{suffix}": (INTEGER_LANES[index], width)
        for index in "dq"
        for stem, suffix, width in (
            ("vpgather", "d", 32),
            ("vpgather", "q", 64),
            ("vgather", "ps", 32),
            ("vgather", "pd", 64),
        )
    }
)
def gather(index_width: int, width: int, cpu: Cpu, insn: Instruction) -> None:
    destination, memory, mask = insn.operands
    if not isinstance(memory, Memory) or not isinstance(memory.index, VectorRegister):
        raise Unsupported(f"this form of `{insn.text}`")
    vectors = (destination, memory.index, mask)
    numbers = {vector.number for vector in vectors if isinstance(vector, VectorRegister)}
    cpu.check(t.const(len(numbers) == 3, 1), "a gather uses one register twice")
    columns = zip(
        t.lanes(cpu.read(destination), width),
        t.lanes(cpu.read(memory.index), index_width),
        t.lanes(cpu.read(mask), width),
        strict=False,
    )
    lanes = [
        _load_if(cpu, t.sign_bit(chosen), cpu.address(memory, index), old)
        for old, index, chosen in columns
    ]
    _write_extended(cpu, destination, t.join_lanes(lanes))
    cpu.write(mask, t.const(0, mask.width))
