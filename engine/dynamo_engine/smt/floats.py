"""The exact meaning of each `float` node, for Bitwuzla.

The solver's theory has one NaN and no way from a number to its bits. So NaN results are built as
bits, and any other result is a fresh bit-vector that a side constraint ties to the number.

The solver lacks the 80-bit format. It has the exponent range of the 128-bit one, where operations
are done rounding to odd; with 49 spare digits, rounding that result again to nearest is exact.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from bitwuzla import Kind, RoundingMode

from ..terms.softfloat import FORMATS, Format

Expression = Any  # a `bitwuzla.Term`; the package has no type information

_QUAD = FORMATS[128]
_SPARE_DIGITS = _QUAD.precision - FORMATS[80].precision
_ARITHMETIC = {
    "fadd": Kind.FP_ADD,
    "fmul": Kind.FP_MUL,
    "fdiv": Kind.FP_DIV,
    "fsqrt": Kind.FP_SQRT,
    "fma": Kind.FP_FMA,
}
_ROUNDINGS = {
    "fround_nearest": RoundingMode.RNE,
    "fround_down": RoundingMode.RTN,
    "fround_up": RoundingMode.RTP,
    "fround_zero": RoundingMode.RTZ,
}


def encode(
    manager: Any, name: str, width: int, arg_widths: Sequence[int], args: Sequence[Expression]
) -> tuple[Expression, list[Expression]]:
    """Return the node's value as a bit-vector, and Boolean constraints that must be asserted.

    For any arguments, the constraints can be met, and fix the value.
    """
    encoder = _Encoder(manager)
    if name == "from_signed":
        result = encoder.from_signed(FORMATS[width], args[0])
    elif name == "to_signed":
        result = encoder.to_signed(FORMATS[arg_widths[0]], width, args[0])
    elif name == "fconvert":
        result = encoder.convert(FORMATS[arg_widths[0]], FORMATS[width], args[0])
    elif name == "fle":
        numbers = [encoder.number(FORMATS[arg_widths[0]], arg) for arg in args]
        result = encoder.bit(encoder.make(Kind.FP_LEQ, *numbers))
    else:
        result = encoder.arithmetic(name, FORMATS[width], args)
    return result, encoder.constraints


def _shape(form: Format) -> list[int]:
    """The solver's format that holds values of `form`."""
    return [form.exponent_bits, _QUAD.precision if form.integer_bit else form.precision]


@dataclass(frozen=True)
class _Encoder:
    manager: Any
    constraints: list[Expression] = field(default_factory=list)

    def make(self, kind: Any, *args: Expression, indices: Sequence[int] = ()) -> Expression:
        return self.manager.mk_term(kind, list(args), list(indices))

    def constant(self, value: int, width: int) -> Expression:
        return self.manager.mk_bv_value(self.manager.mk_bv_sort(width), f"{value:x}", 16)

    def slice(self, bits: Expression, low: int, width: int) -> Expression:
        return self.make(Kind.BV_EXTRACT, bits, indices=[low + width - 1, low])

    def bit(self, condition: Expression) -> Expression:
        return self.make(Kind.ITE, condition, self.constant(1, 1), self.constant(0, 1))

    def is_zero(self, bits: Expression) -> Expression:
        return self.make(Kind.EQUAL, bits, self.manager.mk_bv_zero(bits.sort()))

    def mode(self, mode: Any) -> Expression:
        return self.manager.mk_rm_value(mode)

    def sign(self, form: Format, bits: Expression) -> Expression:
        return self.slice(bits, form.width - 1, 1)

    def number(self, form: Format, bits: Expression) -> Expression:
        if not form.integer_bit:
            return self.make(Kind.FP_TO_FP_FROM_BV, bits, indices=_shape(form))
        exponent, leading = self.slice(bits, 64, 15), self.slice(bits, 63, 1)
        tiny = self.is_zero(exponent)
        # A subnormal whose leading bit is set has the value of the least normal exponent.
        least = self.make(Kind.BV_ZERO_EXTEND, leading, indices=[14])
        fraction = self.make(
            Kind.BV_CONCAT, self.slice(bits, 0, 63), self.constant(0, _SPARE_DIGITS)
        )
        value = self.make(
            Kind.FP_FP, self.sign(form, bits), self.make(Kind.ITE, tiny, least, exponent), fraction
        )
        invalid = self.make(Kind.AND, self.make(Kind.NOT, tiny), self.is_zero(leading))
        return self.make(Kind.ITE, invalid, self.manager.mk_fp_nan(value.sort()), value)

    def bits_of(self, form: Format, number: Expression) -> Expression:
        bits = self.manager.mk_const(self.manager.mk_bv_sort(form.width))
        self.constraints.append(self.make(Kind.EQUAL, self.number(form, bits), number))
        return bits

    def rounded(self, form: Format, operation: Callable[[Expression], Expression]) -> Expression:
        """The bits of `operation(rounding mode)` to nearest; any bits if that is a NaN."""
        if not form.integer_bit:
            return self.bits_of(form, operation(self.mode(RoundingMode.RNE)))
        truncated, below, above = (
            operation(self.mode(mode))
            for mode in (RoundingMode.RTZ, RoundingMode.RTN, RoundingMode.RTP)
        )
        bits = self.bits_of(_QUAD, truncated)
        inexact = self.bit(self.make(Kind.FP_LT, below, above))
        odd = self.make(Kind.BV_OR, self.slice(bits, 0, 1), inexact)
        magnitude = self.make(Kind.BV_CONCAT, self.slice(bits, 1, 126), odd)
        tie = self.make(Kind.BV_ZERO_EXTEND, self.slice(bits, _SPARE_DIGITS, 1), indices=[126])
        almost_half = self.constant((1 << (_SPARE_DIGITS - 1)) - 1, 127)
        magnitude = self.make(Kind.BV_ADD, magnitude, almost_half, tie)
        exponent = self.slice(magnitude, _QUAD.fraction_bits, 15)
        leading = self.bit(self.make(Kind.NOT, self.is_zero(exponent)))
        fraction = self.slice(magnitude, _SPARE_DIGITS, 63)
        return self.make(Kind.BV_CONCAT, self.sign(_QUAD, bits), exponent, leading, fraction)

    def nan(self, form: Format, sign: Expression, payload: Expression) -> Expression:
        quiet = self.constant(form.quiet, form.fraction_bits)
        ones = self.constant(form.infinity >> form.fraction_bits, form.width - form.precision)
        payload = self.make(Kind.ITE, self.is_zero(payload), quiet, payload)
        return self.make(Kind.BV_CONCAT, sign, ones, payload)

    def payload(self, form: Format, bits: Expression) -> Expression:
        """Zero for a number."""
        is_nan = self.make(Kind.FP_IS_NAN, self.number(form, bits))
        fraction = self.slice(bits, 0, form.fraction_bits)
        return self.make(Kind.ITE, is_nan, fraction, self.constant(0, form.fraction_bits))

    def larger(self, a: Expression, b: Expression) -> Expression:
        return self.make(Kind.ITE, self.make(Kind.BV_ULT, a, b), b, a)

    def arithmetic(self, name: str, form: Format, args: Sequence[Expression]) -> Expression:
        numbers = [self.number(form, arg) for arg in args]

        def operation(mode: Expression) -> Expression:
            if name in _ROUNDINGS:
                return self.make(Kind.FP_RTI, self.mode(_ROUNDINGS[name]), *numbers)
            return self.make(_ARITHMETIC[name], mode, *numbers)

        sign, *others = (self.sign(form, arg) for arg in args)
        if name in ("fmul", "fdiv", "fma"):
            sign = self.make(Kind.BV_XOR, sign, others[0])
        if name in ("fadd", "fma"):
            sign = self.make(Kind.BV_AND, sign, others[-1])
        nan = self.nan(form, sign, reduce(self.larger, (self.payload(form, arg) for arg in args)))
        is_nan = self.make(Kind.FP_IS_NAN, operation(self.mode(RoundingMode.RNE)))
        return self.make(Kind.ITE, is_nan, nan, self.rounded(form, operation))

    def convert(self, origin: Format, form: Format, bits: Expression) -> Expression:
        number = self.number(origin, bits)
        result = self.rounded(
            form,
            lambda mode: self.make(Kind.FP_TO_FP_FROM_FP, mode, number, indices=_shape(form)),
        )
        padded = self.make(
            Kind.BV_CONCAT,
            self.slice(bits, 0, origin.fraction_bits),
            self.constant(0, form.fraction_bits),
        )
        payload = self.slice(padded, origin.fraction_bits, form.fraction_bits)
        nan = self.nan(form, self.sign(origin, bits), payload)
        return self.make(Kind.ITE, self.make(Kind.FP_IS_NAN, number), nan, result)

    def from_signed(self, form: Format, integer: Expression) -> Expression:
        # One more bit keeps clear of the solver's special cases for the narrowest vectors.
        wider = self.make(Kind.BV_SIGN_EXTEND, integer, indices=[1])
        return self.rounded(
            form,
            lambda mode: self.make(Kind.FP_TO_FP_FROM_SBV, mode, wider, indices=_shape(form)),
        )

    def to_signed(self, form: Format, width: int, bits: Expression) -> Expression:
        number = self.number(form, bits)
        holder = _QUAD if form.integer_bit else form
        limit = self.number(holder, self.constant(holder.pack(0, 1, width - 1), holder.width))
        # Outside this range the result is the least integer, whether or not it is the true one.
        in_range = self.make(Kind.FP_LT, self.make(Kind.FP_ABS, number), limit)
        integer = self.make(Kind.FP_TO_SBV, self.mode(RoundingMode.RTZ), number, indices=[width])
        return self.make(Kind.ITE, in_range, integer, self.constant(1 << (width - 1), width))
