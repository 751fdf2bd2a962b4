"""What `sscanf` makes of a text, for decimal numbers, words and characters."""

from __future__ import annotations

import re

from ..graph.interpret_values import Inconclusive

_DIRECTIVE = re.compile(rb"(\s+)|%([1-9]\d*)?(hh|h|ll|l|)(.?)|(.)", re.S)
_FIELDS = {b"d": rb"[-+]?\d+", b"u": rb"[-+]?\d+", b"s": rb"\S+", b"c": rb".+"}
_END_OF_INPUT = -1


def integer_size(modifier: bytes, pointer_size: int) -> int:
    return {b"hh": 1, b"h": 2, b"": 4, b"l": pointer_size, b"ll": 8}[modifier]


def scan(text: bytes, format: bytes, pointer_size: int) -> tuple[int, list[bytes]]:
    """The result, and the bytes that are stored through each pointer in turn."""
    stored: list[bytes] = []
    for space, width, modifier, kind, literal in _DIRECTIVE.findall(format):
        if not (space or literal or kind in _FIELDS and (not modifier or kind in b"du")):
            raise Inconclusive("a conversion of sscanf is not modelled")
        text = text if literal or kind == b"c" else text.lstrip()
        if space:
            continue
        if not text:
            return len(stored) or _END_OF_INPUT, stored
        most = int(width or (1 if kind == b"c" else len(text)))
        match = re.match(re.escape(literal) or _FIELDS[kind], text[:most], re.S)
        if match is None:
            break
        field, text = match[0], text[match.end() :]
        if kind == b"c" and len(field) < most:
            raise Inconclusive("sscanf is given too few characters")
        if kind in (b"c", b"s"):
            stored.append(field + b"\0" * (kind == b"s"))
        elif kind:
            stored.append(_number(field, integer_size(modifier, pointer_size), kind == b"d"))
    return len(stored), stored


def _number(digits: bytes, size: int, is_signed: bool) -> bytes:
    try:
        return int(digits).to_bytes(size, "little", signed=is_signed)
    except (OverflowError, ValueError):
        raise Inconclusive("sscanf reads a number that is out of range") from None
