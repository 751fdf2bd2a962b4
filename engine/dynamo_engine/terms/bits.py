"""Taking bit-vectors apart and putting them together; shifts and bit counts."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce

from . import arithmetic, bitwise, choice, compare, divisibility, memory
from .core import Term, const, mask, node, same_width, signed, trailing_zeros


def extract(term: Term, low: int, width: int) -> Term:
    """Return `width` bits of `term`, from bit `low` upwards."""
    if width == term.width and not low:
        return term
    if low < 0 or width <= 0 or low + width > term.width:
        raise ValueError(f"no {width} bits from bit {low} in a term of {term.width}")
    if term.op == "const":
        return const((term.value >> low) & mask(width), width)
    return _extract(term, low, width)


@cache
def _extract(term: Term, low: int, width: int) -> Term:
    zeros = (term.zeros >> low) & mask(width)
    if zeros == mask(width):
        return const(0, width)
    op, args = term.op, term.args
    if op == "extract":
        return extract(args[0], low + term.value, width)
    if op == "concat":
        pieces, start = [], term.width
        for piece in args:
            start -= piece.width
            first, last = max(low, start), min(low + width, start + piece.width)
            if first < last:
                pieces.append(extract(piece, first - start, last - first))
        return concat(*pieces)
    if op == "sext":
        first = min(low, args[0].width - 1)
        return sext(extract(args[0], first, min(width, args[0].width - first)), width)
    if op == "ite":
        return choice.ite(args[0], extract(args[1], low, width), extract(args[2], low, width))
    if op in bitwise.OPERATORS:
        return bitwise.OPERATORS[op](*[extract(arg, low, width) for arg in args])
    if op == "load":
        first, last = low // 8, (low + width + 7) // 8
        if (last - first) * 8 < term.width:
            return extract(memory.load(args[0], args[1] + first, last - first), low % 8, width)
    elif op in ("add", "mul"):
        if (simpler := _extract_arithmetic(term, low, width)) is not None:
            return simpler
    elif op == "udiv" and low and args[1].is_const and 0 < args[1].value << low <= mask(term.width):
        return extract(arithmetic.udiv(args[0], args[1] * (1 << low)), 0, width)
    elif op in ("udiv", "sdiv", "urem", "srem") and low + width <= term.width // 2:
        if (simpler := arithmetic.narrowed_division(term, term.width // 2)) is not None:
            return extract(simpler, low, width)
    return node("extract", width, (term,), low, zeros)


def _extract_arithmetic(term: Term, low: int, width: int) -> Term | None:
    if term.op == "add" and (inverse := bitwise.complemented(term)) is not None:
        return ~extract(inverse, low, width)
    if not low:  # Low bits of a sum or product depend on low bits alone.
        parts = [extract(arg, 0, width) for arg in term.args]
        if term.op == "mul":
            return reduce(arithmetic.mul, parts)
        return arithmetic.combine(
            list(zip(parts, term.value[0], strict=True)), term.value[1], width
        )
    if term.op == "mul":
        return None
    if (quotient := divisibility.quotient_field(term, low, width)) is not None:
        return quotient
    pairs, constant = arithmetic.linear(term)
    high, below = [], constant & mask(low)
    for atom, factor in pairs:
        shift = min(trailing_zeros(factor, term.width), low)
        if shift + trailing_zeros(atom.maximum, term.width) >= low:
            high.append((extract(atom, low - shift, width), factor >> shift))
        else:
            below += factor * atom.maximum
    if below <= mask(low):  # The rest cannot carry into the bits taken.
        return arithmetic.combine(high, constant >> low, width)
    if len(pairs) == 1 and not pairs[0][1] & (pairs[0][1] - 1) and constant < pairs[0][1]:
        shift = pairs[0][1].bit_length() - 1  # A shift left, with constant bits below.
        if shift <= low:
            return extract(pairs[0][0], low - shift, width)
    return None


def _joined(high: Term, low: Term) -> Term | None:
    """One term for two adjacent pieces, if there is one."""
    width = high.width + low.width
    if high.op == "const":
        return const(high.value << low.width | low.value, width) if low.op == "const" else None
    if high.op == "extract" and high.value >= low.width:
        if extract(high.args[0], high.value - low.width, low.width) is low:
            return extract(high.args[0], high.value - low.width, width)
    if (loaded := memory.joined_loads(high, low)) is not None:
        return loaded
    if high.op == "ite" and high.args[1].is_const and high.args[2].is_const or high.width == 1:
        if high is sext(sign_bit(low), high.width):
            return sext(low, width)
    if high.op == "sext" and (inner := _joined(high.args[0], low)) is not None:
        return sext(inner, width)
    return None


@cache
def _is_constant_choice(term: Term) -> bool:
    return term.op == "ite" and term.args[1].is_const and term.args[2].is_const


def concat(*pieces: Term) -> Term:
    """Join terms, the most significant first."""
    flat: list[Term] = []  # least significant first
    for outer in reversed(pieces):
        for piece in reversed(outer.args) if outer.op == "concat" else (outer,):
            while flat and (joined := _joined(piece, flat[-1])) is not None:
                if joined.op == "concat":
                    break
                piece = joined
                flat.pop()
            flat.append(piece)
    if len(flat) == 1:
        return flat[0]
    width = sum(piece.width for piece in flat)
    unknown = [piece for piece in flat if piece.op != "const"]
    if len(unknown) == 1 and width <= 64 and _is_constant_choice(unknown[0]):
        test, *arms = unknown[0].args
        wholes = [[arm if piece is unknown[0] else piece for piece in flat] for arm in arms]
        return choice.ite(test, *[concat(*reversed(whole)) for whole in wholes])
    if len(unknown) == 1 and flat[0].op == "const" and width <= 64:
        # One field above constant bits is an address or a multiple, so it joins the linear forms.
        constant: int = flat[0].value + (
            flat[2].value << (width - flat[2].width) if flat[2:] else 0
        )
        if flat[2:]:
            return zext(flat[1], width) * (1 << flat[0].width) + constant
        return arithmetic.shifted_up(flat[1], width) + constant
    zeros = 0
    for piece in reversed(flat):
        zeros = zeros << piece.width | piece.zeros
    return node("concat", width, tuple(reversed(flat)), None, zeros)


def zext(term: Term, width: int) -> Term:
    if width < term.width:
        raise ValueError(f"cannot extend {term.width} bits to {width}")
    if width == term.width:
        return term
    if term.op == "const":
        return const(term.value, width)
    return _zext(term, width)


@cache
def _zext(term: Term, width: int) -> Term:
    if term.op == "add":
        pairs, constant = arithmetic.linear(term)
        if constant + sum(atom.maximum * factor for atom, factor in pairs) <= mask(term.width):
            wide = [(zext(atom, width), factor) for atom, factor in pairs]
            return arithmetic.combine(wide, constant, width)
    return concat(const(0, width - term.width), term)


def unextended(term: Term) -> Term:
    """The term that `term` is a zero extension of, or `term` itself."""
    if term.op == "concat" and term.args[0].op == "const" and not term.args[0].value:
        return term.args[1] if len(term.args) == 2 else concat(*term.args[1:])
    return term


def sext(term: Term, width: int) -> Term:
    if width <= term.width or term.zeros >> (term.width - 1):
        return zext(term, width)
    if term.op == "const":
        return const(signed(term.value, term.width), width)
    if term.width == 1:
        return choice.ite(term, const(-1, width), const(0, width))
    if term.op == "sext":
        return sext(term.args[0], width)
    if term.op == "ite" and term.args[1].is_const and term.args[2].is_const:
        return choice.ite(term.args[0], sext(term.args[1], width), sext(term.args[2], width))
    if term.op == "add" and _never_overflows(term):
        pairs, constant = arithmetic.linear(term)
        wide = [(sext(atom, width), signed(factor, term.width)) for atom, factor in pairs]
        return arithmetic.combine(wide, signed(constant, term.width), width)
    return node("sext", width, (term,))


def signed_range(term: Term) -> tuple[int, int]:
    """Bounds of the signed value that hold under every assignment."""
    if term.op == "const":
        return (signed(term.value, term.width),) * 2
    if term.zeros >> (term.width - 1):
        return 0, term.maximum
    if term.op == "add" and _never_overflows(term):
        return _exact_range(term)
    half = 1 << ((term.args[0] if term.op == "sext" else term).width - 1)
    return -half, half - 1


@cache
def _exact_range(term: Term) -> tuple[int, int]:
    pairs, constant = arithmetic.linear(term)
    least = most = signed(constant, term.width)
    for atom, factor in pairs:
        ends = [end * signed(factor, term.width) for end in signed_range(atom)]
        least, most = least + min(ends), most + max(ends)
    return least, most


def _never_overflows(term: Term) -> bool:
    least, most = _exact_range(term)
    return -(1 << (term.width - 1)) <= least and most < 1 << (term.width - 1)


def resize(term: Term, width: int, signed: bool = False) -> Term:
    """Truncate or extend."""
    if width <= term.width:
        return extract(term, 0, width)
    return sext(term, width) if signed else zext(term, width)


def sign_bit(term: Term) -> Term:
    return extract(term, term.width - 1, 1)


def lanes(term: Term, width: int) -> list[Term]:
    """Split into `width`-bit lanes, the least significant first."""
    return [extract(term, low, width) for low in range(0, term.width, width)]


def join_lanes(parts: Sequence[Term]) -> Term:
    return concat(*reversed(parts))


def byte_swap(term: Term) -> Term:
    return concat(*lanes(term, 8))


def _variable_shift(op: str, term: Term, count: Term) -> Term:
    width = same_width(term, count)
    if term.is_const and not term.value:
        return term
    zeros = mask(width) & ~mask(term.maximum.bit_length()) if op == "lshr" else 0
    return node(op, width, (term, count), None, zeros)


def shl(term: Term, count: Term | int) -> Term:
    if isinstance(count, Term) and not count.is_const:
        return _variable_shift("shl", term, count)
    places = count if isinstance(count, int) else count.value
    if places >= term.width:
        return const(0, term.width)
    if places and term.width > 64:
        return concat(extract(term, 0, term.width - places), const(0, places))
    return arithmetic.scale(term, 1 << places)


def lshr(term: Term, count: Term | int) -> Term:
    if isinstance(count, Term) and not count.is_const:
        return _variable_shift("lshr", term, count)
    places = count if isinstance(count, int) else count.value
    if places >= term.width:
        return const(0, term.width)
    return zext(extract(term, places, term.width - places), term.width)


def ashr(term: Term, count: Term | int) -> Term:
    if isinstance(count, Term) and not count.is_const:
        return _variable_shift("ashr", term, count)
    places = min(count if isinstance(count, int) else count.value, term.width - 1)
    return sext(extract(term, places, term.width - places), term.width)


def rotate_left(term: Term, count: Term | int) -> Term:
    """Rotate by `count` modulo the width."""
    width = term.width
    if isinstance(count, Term) and not count.is_const:
        count = arithmetic.urem(count, const(width, width))
        return shl(term, count) | lshr(term, width - count)
    places = (count if isinstance(count, int) else count.value) % width
    if not places:
        return term
    return concat(extract(term, 0, width - places), extract(term, width - places, places))


def rotate_right(term: Term, count: Term | int) -> Term:
    width = term.width
    if isinstance(count, Term) and not count.is_const:
        count = arithmetic.urem(count, const(width, width))
        return lshr(term, count) | shl(term, width - count)
    return rotate_left(term, -(count if isinstance(count, int) else count.value))


def bit_count(op: str, value: int, width: int) -> int:
    if op == "popcount":
        return value.bit_count()
    return width - value.bit_length() if op == "clz" else trailing_zeros(value, width)


def _count(op: str, term: Term) -> Term:
    width = term.width
    if term.is_const:
        return const(bit_count(op, term.value, width), width)
    inner = unextended(term)
    if inner is not term and inner.width >= 8:
        narrow = zext(_count(op, inner), width)
        if op == "ctz":
            return choice.ite(compare.eq(inner, 0), const(width, width), narrow)
        return narrow + (width - inner.width if op == "clz" else 0)
    return node(op, width, (term,), None, mask(width) & ~mask(width.bit_length()))


def count_ones(term: Term) -> Term:
    return _count("popcount", term)


def count_leading_zeros(term: Term) -> Term:
    return _count("clz", term)


def count_trailing_zeros(term: Term) -> Term:
    return _count("ctz", term)
