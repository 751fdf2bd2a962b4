"""Flat byte memories. A load skips every store that its address provably misses."""

from __future__ import annotations

from functools import cache

from . import arithmetic, bits, choice, compare
from .core import FALSE, TRUE, Term, const, mask, node, symbol


def memory_symbol(name: str) -> Term:
    return symbol(name, 0)


def table(contents: bytes) -> Term:
    """A memory that holds `contents` from address 0, and zeros after them."""
    return node("table", 0, (), contents.rstrip(b"\0"))


def filled(pattern: Term) -> Term:
    """A memory in which a pattern of 1, 2, 4 or 8 bytes repeats from address 0."""
    parts = bits.lanes(pattern, 8)
    return node("filled", 0, (parts[0] if len(set(parts)) == 1 else pattern,))


def moved(memory: Term, start: Term) -> Term:
    """A memory that shows address 0 of `memory` at `start`."""
    return node("moved", 0, (memory, start))


def store(memory: Term, address: Term, value: Term, condition: Term = TRUE) -> Term:
    """Return `memory` with `value` written at `address` if `condition` holds."""
    if value.width % 8 or not value.width:
        raise ValueError(f"cannot store {value.width} bits")
    return memory if condition is FALSE else node("store", 0, (memory, address, value, condition))


def copy(memory: Term, address: Term, length: Term, other: Term, origin: Term) -> Term:
    """Return `memory` with `length` bytes at `address` taken from `origin` in `other`."""
    if length.is_const and not length.value:
        return memory
    return node("copy", 0, (memory, address, length, other, origin))


def distance(address: Term, origin: Term) -> int | None:
    """`address - origin` as a signed number, if it is the same under every assignment."""
    (base, offset), (other, start) = map(arithmetic.split_offset, (address, origin))
    if base is not other:
        return None
    half = 1 << (address.width - 1)
    return (offset - start + half) % (2 * half) - half


def written_size(write: Term) -> int | None:
    """The constant number of bytes of a `store` or `copy`."""
    if write.op == "store":
        return write.args[2].width // 8
    length = write.args[2]
    return length.value if length.is_const and not length.value >> (length.width - 2) else None


def _relevant(memory: Term, address: Term, size: int) -> Term:
    """`memory` without the writes that miss these bytes."""
    kept, changed = list[Term](), False
    rest = memory
    while rest.op in ("store", "copy"):
        gap, extent = distance(address, rest.args[1]), written_size(rest)
        if gap is not None and extent is not None and (gap >= extent or gap <= -size):
            changed = True
        else:
            if not kept and gap is not None and extent is not None:
                return rest
            kept.append(rest)
        rest = rest.args[0]
    if not changed:
        return memory
    for write in reversed(kept):
        rest = node(write.op, 0, (rest, *write.args[1:]))
    return rest


@cache
def load(memory: Term, address: Term, size: int) -> Term:
    """Read `size` bytes, the least significant first."""
    memory = _relevant(memory, address, size)
    op, args = memory.op, memory.args
    if op == "ite":
        return choice.ite(args[0], load(args[1], address, size), load(args[2], address, size))
    if op == "moved":
        return load(args[0], address - args[1], size)
    if op == "table" and (address.is_const or not memory.value):
        start = address.value if address.is_const else 0
        if start + size <= mask(address.width):
            return const(int.from_bytes(memory.value[start : start + size], "little"), size * 8)
    if op == "filled":
        parts = bits.lanes(args[0], 8)
        if (phase := address & (len(parts) - 1)).is_const:
            return bits.join_lanes([parts[(phase.value + at) % len(parts)] for at in range(size)])
    if op in ("store", "copy"):
        gap, extent = distance(address, args[1]), written_size(memory)
        if gap is not None and extent is not None:
            if gap < 0 or gap + size > extent:
                cut = -gap if gap < 0 else extent - gap
                high = load(memory, address + cut, size - cut)
                return bits.concat(high, load(memory, address, cut))
            if op == "copy":
                return load(args[3], args[4] + gap, size)
            value = bits.extract(args[2], gap * 8, size * 8)
            if args[3] is TRUE:
                return value
            return choice.ite(args[3], value, load(args[0], address, size))
    if address.op == "ite" and op == "table":
        return choice.ite(address.args[0], *[load(memory, arm, size) for arm in address.args[1:]])
    return node("load", size * 8, (memory, address))


@cache
def ordered(memory: Term) -> Term:
    """`memory` with each run of stores at constant distances sorted, and hidden stores left out."""
    if memory.op != "store":
        return memory
    return _inserted(ordered(memory.args[0]), *memory.args[1:])


@cache
def _inserted(memory: Term, address: Term, value: Term, active: Term) -> Term:
    gap = distance(memory.args[1], address) if memory.op == "store" else None
    if gap is not None:
        size, extent = value.width // 8, memory.args[2].width // 8
        if gap >= size:
            return store(_inserted(memory.args[0], address, value, active), *memory.args[1:])
        if gap >= 0 and gap + extent <= size and active in (TRUE, memory.args[3]):
            return _inserted(memory.args[0], address, value, active)
    return store(memory, address, value, active)


def joined_loads(high: Term, low: Term) -> Term | None:
    """One load for two adjacent ones."""
    if high.op == "load" == low.op and high.args[0] is low.args[0]:
        if distance(high.args[1], low.args[1]) == low.width // 8 and high.width + low.width <= 64:
            return load(low.args[0], low.args[1], (high.width + low.width) // 8)
    return None


@cache
def disjoint(first: Term, first_size: Term | int, second: Term, second_size: Term | int) -> Term:
    """No byte lies in both ranges, which may wrap around."""
    if isinstance(first_size, int) and isinstance(second_size, int):
        if first.id > second.id:
            first, first_size, second, second_size = second, second_size, first, first_size
        return ~compare.ult(first - second + (first_size - 1), first_size + second_size - 1)
    sizes = first.like(first_size), first.like(second_size)
    apart = compare.ule(sizes[0], second - first) & compare.ule(sizes[1], first - second)
    return apart | compare.eq(sizes[0], 0) | compare.eq(sizes[1], 0)


@cache
def within(address: Term, size: Term | int, start: Term, extent: Term | int) -> Term:
    """The first range lies inside the second."""
    size, extent = address.like(size), address.like(extent)
    return compare.ule(size, extent) & compare.ule(address - start, extent - size)
