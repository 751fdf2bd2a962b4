"""Seeded starting states that suit an instruction."""

import random
from dataclasses import replace
from functools import cache

from dynamo_engine.machine.x86 import registers as r
from dynamo_engine.machine.x86.instruction import Memory
from support.cpu.native import PAGE_END, WINDOW, WINDOW_SIZE, State
from support.float_samples import sample_any_float, sample_integer

X87_DEPTH = 3
_STATES_PER_THEME = 150


def _integer(rng, width):
    return rng.randrange(70) if rng.random() < 0.2 else sample_integer(rng, width)


def _join(lanes, width):
    return sum(lane << width * n for n, lane in enumerate(lanes))


@cache
def _state(mode, is_float, width, seed):
    """Lanes come from a small pool, so that equal operands are common."""
    rng = random.Random(f"{is_float}{width}{seed}")
    pool = [(sample_any_float if is_float else _integer)(rng, width) for _ in range(10)]
    stride = 128 if width == 80 else width

    def vector(size):
        return _join(rng.choices(pool, k=size // stride), stride)

    scalars = [_integer(rng, rng.choice((8, 16, 32, mode, mode))) for _ in range(6)]
    scalars += [-scalars[0] % (1 << mode), vector(128) % (1 << mode)]
    extended = [sample_any_float(rng, 80) for _ in range(4)]
    rounding = rng.randrange(4) << 10 if rng.random() < 0.3 else 0
    values = {
        **{register: rng.choice(scalars) for register in r.GENERAL[mode]},
        **{register: vector(128) for register in r.XMM + r.YMM_HIGH},
        **{register: rng.choice(extended) for register in r.X87},
        **{flag: rng.getrandbits(1) for flag in r.FLAGS},
        r.X87_CONTROL: r.X87_DEFAULT_CONTROL | rounding,
        r.X87_STATUS: -X87_DEPTH % 8 << 11 | rng.getrandbits(16) & 0x4700,
    }
    return State(values, vector(8 * WINDOW_SIZE).to_bytes(WINDOW_SIZE, "little"), X87_DEPTH)


def _pointer(rng):
    """Mostly aligned; sometimes not, and sometimes so near the page's end that an access faults."""
    kind = rng.randrange(10)
    if kind == 0:
        return PAGE_END - rng.choice((1, 2, 4, 8, 16))
    return WINDOW + 64 + 32 * rng.randrange(3) + (rng.choice((1, 4, 8, 16)) if kind < 3 else 0)


def starting_state(rng, mode, insn, float_width):
    """`float_width` is that of the numbers that the instruction reads, if it reads any."""
    width = float_width or rng.choice((8, 16, 32, 64))
    state = _state(mode, bool(float_width), width, rng.randrange(_STATES_PER_THEME))
    values, general = dict(state.values), r.GENERAL[mode]
    for number in (r.SI, r.DI, r.BP):
        values[general[number]] = _pointer(rng)
    values[general[r.SP]] = WINDOW + 32
    if insn.prefixes:
        values[general[r.CX]] = rng.randrange(6)
    for operand in insn.operands:
        if isinstance(operand, Memory) and isinstance(operand.index, r.VectorRegister):
            size = 32 if "gatherd" in insn.mnemonic else 64
            for half in (r.XMM, r.YMM_HIGH):
                indices = [rng.randrange(-8, 12) % (1 << size) for _ in range(128 // size)]
                values[half[operand.index.number]] = _join(indices, size)
    if insn.mnemonic == "fldcw":  # with every exception masked
        state = replace(
            state, memory=bytes(b if n % 2 else b | 0x3F for n, b in enumerate(state.memory))
        )
    return replace(state, values=values)
