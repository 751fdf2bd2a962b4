"""What `printf` prints."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence

from ..graph.interpret_values import Inconclusive
from ..graph.signature import Value
from ..terms import mask, signed
from ..terms.softfloat import FORMATS

_DIRECTIVE = re.compile(rb"%([-+ #0]*)(\*|\d*)(?:\.(\*|\d*))?(hh|ll|[hljztL]|)(.?)", re.S)
_WIDEST_FIELD = 10_000

Shape = tuple[bool, int]  # whether it is a float, and its width


def shape(type: Value) -> Shape:
    return type.kind not in ("integer", "pointer"), type.width


def wanted(text: bytes, pointer_width: int) -> Iterator[Shape]:
    """The arguments that a format reads."""
    for _, width, precision, length, letter in _DIRECTIVE.findall(text):
        yield from [(False, 32)] * (width + precision).count(b"*")
        if letter and letter in b"eEfFgGaA":
            yield True, 80 if length == b"L" else 64
        elif letter in (b"s", b"p") and not length:
            yield False, pointer_width
        elif letter and letter in b"diuxXoc" and (letter != b"c" or not length):
            is_word = length in (b"l", b"z", b"t")
            yield False, pointer_width if is_word else 64 if length in (b"ll", b"j", b"L") else 32
        elif letter != b"%":
            raise Inconclusive("a conversion of printf is not modelled")


def render(
    text: bytes,
    types: Sequence[Value],
    values: Sequence[int],
    pointer_width: int,
    read_string: Callable[[int, int | None], bytes],
) -> bytes:
    shapes = list(wanted(text, pointer_width))
    if shapes != [shape(type) for type in types[: len(shapes)]]:
        raise Inconclusive("the arguments of printf do not match its format")
    remaining = iter(zip(values, shapes, strict=False))

    def number(field: bytes) -> int:
        value = signed(next(remaining)[0], 32) if field == b"*" else int(field or 0)
        if abs(value) > _WIDEST_FIELD:
            raise Inconclusive("a field of printf is very wide")
        return value

    def convert(match: re.Match[bytes]) -> bytes:
        flags, letter = match[1].decode(), match[5].decode()
        if letter == "%":
            return b"%"
        width = number(match[2])
        precision = -1 if match[3] is None else number(match[3])
        value, (is_real, bits) = next(remaining)
        prefix = ""
        if letter == "s":
            body = read_string(value, precision if precision >= 0 else None)
        elif letter == "c":
            body = bytes([value & 255])
        elif is_real:
            prefix, body = _real(value, bits, flags, precision, letter)
        else:
            bits = {b"h": 16, b"hh": 8}.get(match[4], bits)
            prefix, body = _integer(value & mask(bits), bits, flags, precision, letter)
        if "-" in flags or width < 0:
            return (prefix.encode() + body).ljust(abs(width))
        takes_zeros = body[:1].isdigit() if is_real else letter not in "sc" and precision < 0
        if "0" in flags and takes_zeros:
            body = body.rjust(width - len(prefix), b"0")
        return (prefix.encode() + body).rjust(width)

    return _DIRECTIVE.sub(convert, text)


def _sign(is_negative: bool, flags: str) -> str:
    return "-" if is_negative else "+" if "+" in flags else " " if " " in flags else ""


def _integer(value: int, bits: int, flags: str, precision: int, letter: str) -> tuple[str, bytes]:
    if letter == "p":
        return "", (hex(value) if value else "(nil)").encode()
    prefix = ""
    if letter in "di":
        prefix, value = _sign(signed(value, bits) < 0, flags), abs(signed(value, bits))
    digits = format(value, letter if letter in "xXo" else "d") if value or precision else ""
    digits = digits.rjust(precision, "0")
    if "#" in flags and letter in "xX" and value:
        prefix = f"0{letter}"
    elif "#" in flags and letter == "o" and not digits.startswith("0"):
        digits = f"0{digits}"
    return prefix, digits.encode()


def _real(value: int, bits: int, flags: str, precision: int, letter: str) -> tuple[str, bytes]:
    form = FORMATS[bits]
    number = abs(to_float(value, bits))
    significand, power = form.unpack(value & ~form.sign)
    is_exact = bits == 64 or (math.isfinite(number) and _is_same(number, significand, power))
    if letter in "aA" or not is_exact or form.is_nan(value):
        raise Inconclusive("printf of this floating-point value is not modelled")
    layout = f"{'#' * ('#' in flags)}.{precision if precision >= 0 else 6}{letter}"
    return _sign(bool(value & form.sign), flags), format(number, layout).encode()


def _is_same(number: float, significand: int, power: int) -> bool:
    numerator, denominator = number.as_integer_ratio()
    return numerator << max(-power, 0) == significand * denominator << max(power, 0)


def to_float(value: int, bits: int) -> float:
    """The nearest Python float to a bit pattern."""
    form = FORMATS[bits]
    if form.is_nan(value):
        return math.nan
    try:
        size = math.inf if form.is_infinite(value) else math.ldexp(*form.unpack(value & ~form.sign))
    except OverflowError:
        size = math.inf
    return -size if value & form.sign else size
