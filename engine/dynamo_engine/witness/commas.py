"""Comma operators, which order their operands but leave no trace in the IR."""

from __future__ import annotations

import os
import re
from functools import cached_property

from ..graph.model import Where

_MARKER = re.compile(rb'# (\d+) "(.*)"')
_TOKEN = re.compile(rb'"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])*\'|\w+|\S')
_KEYWORDS = (b"if", b"while", b"switch", b"return", b"else")

# A column, the depth of brackets there, and whether a comma operator stands there.
_Mark = tuple[int, int, bool]


class Commas:
    """Reads the preprocessed text, to which the IR's columns refer."""

    def __init__(self, text: bytes) -> None:
        self._text = text
        self._marks: dict[tuple[str, int], list[_Mark]] = {}

    def separate(self, first: Where, second: Where) -> bool:
        """Whether two places are surely in different operands of a comma operator."""
        key = first.file, first.line
        if key != (second.file, second.line) or not first.column or not second.column:
            return False
        if key not in self._marks:
            self._marks[key] = _marks(self._lines.get(key, b""))
        low, high = sorted((first.column, second.column))
        between = [mark for mark in self._marks[key] if low <= mark[0] <= high]
        # No operator binds less tightly than a comma at the outermost depth between the two.
        depth = min((mark[1] for mark in between), default=0)
        return any(is_comma and inside == depth for _, inside, is_comma in between)

    @cached_property
    def _lines(self) -> dict[tuple[str, int], bytes]:
        """A line that the preprocessor has cut into pieces is left empty."""
        lines: dict[tuple[str, int], bytes] = {}
        file, number = "", 1
        for line in self._text.split(b"\n"):
            if marker := _MARKER.match(line):
                file, number = os.fsdecode(marker[2]), int(marker[1])
                continue
            if line.strip():
                lines[file, number] = b"" if (file, number) in lines else line
            number += 1
        return lines


def _marks(line: bytes) -> list[_Mark]:
    marks = []
    groups: list[bool] = []  # for each open bracket, whether it only groups
    depth, before = 0, b"x"  # the line before may end in a procedure's name
    for match in _TOKEN.finditer(line):
        token = match[0]
        if token in (b")", b"]", b"}"):
            depth -= 1
            del groups[-1:]
        marks.append((match.start() + 1, depth, token == b"," and groups[-1:] == [True]))
        if token in (b"(", b"[", b"{"):
            depth += 1
            is_call = before[-1:].isalnum() or before[-1:] in b"_)]"
            groups.append(token == b"(" and (not is_call or before in _KEYWORDS))
        before = token
    return marks
