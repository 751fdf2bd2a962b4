"""Exact IEEE 754 arithmetic on bit patterns: the meaning of every `float` node.

Results round to nearest, ties to even. `floats` states what happens to NaNs.
"""

from __future__ import annotations

import math
import operator
import struct
from collections.abc import Callable, Sequence
from functools import partial

ROUNDING_MODES = ("nearest", "down", "up", "zero")  # in the order of x86's rounding field


class Format:
    """A binary format. Only the 80-bit one stores the leading bit of its significand."""

    def __init__(self, width: int, precision: int) -> None:
        self.width = width
        self.precision = precision
        self.fraction_bits = precision - 1
        self.integer_bit = 1 << self.fraction_bits if width == 80 else 0
        self.exponent_shift = precision if self.integer_bit else self.fraction_bits
        self.exponent_bits = width - 1 - self.exponent_shift
        self.top_exponent = (1 << self.exponent_bits) - 1
        self.bias = self.top_exponent >> 1
        self.least_power = 1 - self.bias - self.fraction_bits  # that of the smallest subnormal
        self.sign = 1 << (width - 1)
        self.fraction_mask = (1 << self.fraction_bits) - 1
        self.quiet = 1 << (self.fraction_bits - 1)
        self.infinity = self.top_exponent << self.exponent_shift | self.integer_bit
        self.one = self.bias << self.exponent_shift | self.integer_bit

    def is_nan(self, bits: int) -> bool:
        """Like the x87, count an 80-bit pattern that lacks its leading bit as a NaN."""
        magnitude = bits & ~self.sign
        if self.integer_bit and magnitude >> self.exponent_shift and not bits & self.integer_bit:
            return True
        return magnitude > self.infinity

    def is_infinite(self, bits: int) -> bool:
        return bits & ~self.sign == self.infinity

    def is_zero(self, bits: int) -> bool:
        return not bits & ~self.sign

    def nan(self, sign: int, payload: int = 0) -> int:
        return sign | self.infinity | (payload or self.quiet)

    def unpack(self, bits: int) -> tuple[int, int]:
        """Return (m, e) for the value m * 2^e. Infinity reads as just past the finite values."""
        exponent = bits >> self.exponent_shift & self.top_exponent
        significand = bits & ((1 << self.precision) - 1 if self.integer_bit else self.fraction_mask)
        if exponent:
            significand |= 1 << self.fraction_bits
        power = self.least_power + max(exponent - 1, 0)
        return -significand if bits & self.sign else significand, power

    def pack(self, sign: int, magnitude: int, power: int, mode: str = "nearest") -> int:
        """Round magnitude * 2^power. `sign` is 0 or `self.sign`."""
        if not magnitude:
            return sign
        unit = max(power + magnitude.bit_length() - self.precision, self.least_power)
        significand = _shift_rounding(magnitude, unit - power, bool(sign), mode)
        if significand >> self.precision:
            significand, unit = significand >> 1, unit + 1
        exponent = unit - self.least_power + 1 if significand >> self.fraction_bits else 0
        if exponent >= self.top_exponent:
            if mode in ("nearest", "down" if sign else "up"):
                return sign | self.infinity
            exponent, significand = self.top_exponent - 1, (1 << self.precision) - 1
        stored = significand & (self.fraction_mask | self.integer_bit)
        return sign | exponent << self.exponent_shift | stored

    def of_integer(self, value: int, power: int = 0) -> int:
        return self.pack(self.sign if value < 0 else 0, abs(value), power)


FORMATS = {
    width: Format(width, precision)
    for width, precision in ((16, 11), (32, 24), (64, 53), (80, 64), (128, 113))
}


def _shift_rounding(magnitude: int, places: int, negative: bool, mode: str) -> int:
    if places <= 0:
        return magnitude << -places
    kept = magnitude >> places
    lost = magnitude - (kept << places)
    if mode == "nearest":
        half = 1 << (places - 1)
        return kept + (lost > half or (lost == half and kept & 1 == 1))
    return kept + (lost != 0 and mode == ("down" if negative else "up"))


def _propagated(form: Format, sign: int, *operands: int) -> int | None:
    """The result if an operand is a NaN."""
    payloads = [bits & form.fraction_mask for bits in operands if form.is_nan(bits)]
    return form.nan(sign, max(payloads)) if payloads else None


def _aligned(left: tuple[int, int], right: tuple[int, int]) -> tuple[int, int, int]:
    power = min(left[1], right[1])
    return left[0] << (left[1] - power), right[0] << (right[1] - power), power


def _fma(form: Format, a: int, b: int, c: int) -> int:
    product_sign = (a ^ b) & form.sign
    shared_sign = product_sign & c
    if (nan := _propagated(form, shared_sign, a, b, c)) is not None:
        return nan
    if form.is_infinite(a) or form.is_infinite(b):
        cancels = form.is_infinite(c) and c & form.sign != product_sign
        if cancels or form.is_zero(a) or form.is_zero(b):
            return form.nan(shared_sign)
        return product_sign | form.infinity
    if form.is_infinite(c):
        return c
    (m, e), (n, f) = form.unpack(a), form.unpack(b)
    product, addend, power = _aligned((m * n, e + f), form.unpack(c))
    return form.of_integer(product + addend, power) if product + addend else shared_sign


def _add(form: Format, a: int, b: int) -> int:
    return _fma(form, a, form.one, b)


def _multiply(form: Format, a: int, b: int) -> int:
    return _fma(form, a, b, form.sign)


def _divide(form: Format, a: int, b: int) -> int:
    sign = (a ^ b) & form.sign
    if (nan := _propagated(form, sign, a, b)) is not None:
        return nan
    if form.is_infinite(a):
        return form.nan(sign) if form.is_infinite(b) else sign | form.infinity
    if form.is_zero(b):
        return form.nan(sign) if form.is_zero(a) else sign | form.infinity
    if form.is_infinite(b):
        return sign
    (m, e), (n, f) = form.unpack(a), form.unpack(b)
    extra = 2 * form.precision + 2
    quotient, remainder = divmod(abs(m) << extra, abs(n))
    return form.pack(sign, quotient << 1 | (remainder != 0), e - f - extra - 1)


def _square_root(form: Format, a: int) -> int:
    if (nan := _propagated(form, a & form.sign, a)) is not None:
        return nan
    if form.is_zero(a) or a == form.infinity:
        return a
    if a & form.sign:
        return form.nan(form.sign)
    m, e = form.unpack(a)
    extra = 2 * form.precision + 4 + (e & 1)
    root = math.isqrt(m << extra)
    return form.pack(0, root << 1 | (root * root != m << extra), (e - extra) // 2 - 1)


def _round(mode: str, form: Format, a: int) -> int:
    sign = a & form.sign
    if (nan := _propagated(form, sign, a)) is not None:
        return nan
    m, e = form.unpack(a)
    return a if e >= 0 else form.pack(sign, _shift_rounding(abs(m), -e, bool(sign), mode), 0)


def _less_or_equal(form: Format, a: int, b: int) -> int:
    if form.is_nan(a) or form.is_nan(b):
        return 0
    left, right, _ = _aligned(form.unpack(a), form.unpack(b))
    return int(left <= right)


def convert(origin: Format, form: Format, a: int, mode: str = "nearest") -> int:
    sign = form.sign if a & origin.sign else 0
    if origin.is_nan(a):
        payload = (a & origin.fraction_mask) << form.precision >> origin.precision
        return form.nan(sign, payload)
    if origin.is_infinite(a):
        return sign | form.infinity
    m, e = origin.unpack(a)
    return form.pack(sign, abs(m), e, mode)


def _to_signed(form: Format, width: int, a: int) -> int:
    limit = 1 << (width - 1)
    if form.is_nan(a) or form.is_infinite(a):
        return limit
    m, e = form.unpack(a)
    magnitude = _shift_rounding(abs(m), -e, m < 0, "zero")
    return limit if magnitude >= limit else (-magnitude if m < 0 else magnitude) % (2 * limit)


_ONE_FORMAT: dict[str, Callable[..., int]] = {
    "fadd": _add,
    "fmul": _multiply,
    "fdiv": _divide,
    "fsqrt": _square_root,
    "fma": _fma,
    "fle": _less_or_equal,
    **{f"fround_{mode}": partial(_round, mode) for mode in ROUNDING_MODES},
}


def compute_exactly(
    name: str, width: int, arg_widths: Sequence[int], arg_values: Sequence[int]
) -> int:
    """Evaluate a node with integer arithmetic alone."""
    first, first_width = arg_values[0], arg_widths[0]
    if name == "from_signed":
        return FORMATS[width].of_integer(first - (first >> (first_width - 1) << first_width))
    if name == "to_signed":
        return _to_signed(FORMATS[first_width], width, first)
    if name == "fconvert":
        return convert(FORMATS[first_width], FORMATS[width], first)
    return _ONE_FORMAT[name](FORMATS[first_width], *arg_values)


# Doubles have over twice the precision of floats, so rounding twice does these no harm.
_HOST_OPERATIONS: dict[str, Callable[[float, float], float]] = {
    "fadd": operator.add,
    "fmul": operator.mul,
    "fdiv": operator.truediv,
    "fle": operator.le,
}
_HOST_CODECS = {
    32: (struct.Struct("<2I").pack, struct.Struct("<2f").unpack, struct.Struct("<f").pack),
    64: (struct.Struct("<2Q").pack, struct.Struct("<2d").unpack, struct.Struct("<d").pack),
}


def compute(name: str, width: int, arg_widths: Sequence[int], arg_values: Sequence[int]) -> int:
    """Evaluate the `float` node called `name`, with the host's arithmetic where that is exact."""
    operation, codec = _HOST_OPERATIONS.get(name), _HOST_CODECS.get(arg_widths[0])
    if operation and codec:
        to_bytes, to_floats, from_float = codec
        try:
            result = operation(*to_floats(to_bytes(*arg_values)))
            if width == 1:
                return int(result)
            if not math.isnan(result):
                return int.from_bytes(from_float(result), "little")
        except (OverflowError, ZeroDivisionError):
            pass  # Python raises where IEEE 754 gives an infinity or a NaN.
    return compute_exactly(name, width, arg_widths, arg_values)
