"""Compare the accesses that the two sides make to volatile objects with static storage."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from ...graph.interpret_values import Failed, Inconclusive
from ...graph.model import Where
from .values import Area, Pointer, Value

_MOST_ACCESSES = 2_000_000


class Touch(NamedTuple):
    """An access of at most a word. Wider ones may be split, so they always are."""

    events: int  # how many came before it
    name: str
    offset: int
    size: int
    writes: bool
    value: int | None  # what it writes, if that is a plain number


class Line:
    """A stretch of one call's run that stays on one line of the source."""

    __slots__ = ("caller", "where")

    def __init__(self, caller: Line | None, where: Where) -> None:
        self.caller, self.where = caller, where


class Entry(NamedTuple):
    touch: Touch
    line: Line


def _touches(
    events: int, name: str, offset: int, size: int, stored: Value | None, word: int
) -> Iterator[Touch]:
    for at in range(0, size, word):
        length = min(word, size - at)
        value = stored >> 8 * at & (1 << 8 * length) - 1 if isinstance(stored, int) else None
        yield Touch(events, name, offset + at, length, stored is not None, value)


class SourceVolatiles:
    """The volatile accesses of a source run, and the bytes that it also reaches in other ways.

    On those bytes the machine's accesses cannot be told apart, so they are not compared.
    """

    def __init__(self, word: int) -> None:
        self.word = word
        self.areas: dict[str, Area] = {}
        self._loose: dict[str, bytearray] = {}
        self._log: list[Entry] = []
        self.strict: dict[str, bytearray] = {}  # once finished: the bytes that are compared

    def note(self, events: int, at: Pointer, size: int, stored: Value | None, line: Line) -> None:
        self.areas[at.area.name] = at.area
        if len(self._log) > _MOST_ACCESSES:
            raise Inconclusive("there are too many volatile accesses", line.where)
        for touch in _touches(events, at.area.name, at.offset, size, stored, self.word):
            self._log.append(Entry(touch, line))

    def note_ordinary(self, at: Pointer, size: int) -> None:
        if at.area.name not in self._loose:
            self._loose[at.area.name] = bytearray(at.area.size)
        self._loose[at.area.name][at.offset : at.offset + size] = b"\1" * size

    def finish(self) -> None:
        self.strict = {name: bytearray(area.size) for name, area in self.areas.items()}
        self._log = [entry for entry in self._log if self._is_compared(entry.touch)]
        for touch, _ in self._log:
            self.strict[touch.name][touch.offset : touch.offset + touch.size] = b"\1" * touch.size
        self.strict = {name: bytes_ for name, bytes_ in self.strict.items() if 1 in bytes_}

    def _is_compared(self, touch: Touch) -> bool:
        loose = self._loose.get(touch.name)
        return loose is None or loose.find(1, touch.offset, touch.offset + touch.size) < 0

    def is_compared(self, touch: Touch) -> bool:
        is_strict = self.strict[touch.name].find(1, touch.offset, touch.offset + touch.size) >= 0
        return is_strict and self._is_compared(touch)

    def groups(self) -> Iterator[list[Entry]]:
        """Runs of accesses in which C may leave the order of the reads open.

        A line stands for a full expression. Its own accesses are unordered, both among themselves
        and with those of the procedures that it calls.
        """
        busy = {entry.line for entry in self._log}
        outermost: dict[Line | None, Line | None] = {None: None}

        def key(line: Line | None) -> Line | None:
            if line is not None and line not in outermost:
                outermost[line] = key(line.caller) or (line if line in busy else None)
            return outermost[line]

        return (list(group) for _, group in groupby(self._log, lambda entry: key(entry.line)))


class MachineVolatiles:
    """`homes` has the machine address of each object in `source.strict`."""

    def __init__(
        self, source: SourceVolatiles, homes: Mapping[str, Pointer], structures: Container[str]
    ) -> None:
        self._source, self._structures = source, structures
        self._homes: dict[Area, list[tuple[int, int, str]]] = {}
        self._log: list[Touch] = []
        for name, home in homes.items():
            home.area.watched = True
            extent = home.offset, home.offset + source.areas[name].size, name
            self._homes.setdefault(home.area, []).append(extent)

    def note(self, events: int, at: Pointer, size: int, stored: Value | None) -> None:
        offset, source = at.offset, self._source
        for start, end, name in self._homes[at.area]:
            if start < offset + size and offset < end:
                if offset < start:
                    raise Failed(f"an access runs into the volatile object {name}")
                touches = _touches(events, name, offset - start, size, stored, source.word)
                self._log += filter(source.is_compared, touches)
        if len(self._log) > 2 * _MOST_ACCESSES:
            raise Failed("it makes more volatile accesses than the source")

    def finish(self) -> None:
        log, areas = iter(self._log), self._source.areas
        for group in self._source.groups():
            expected = [entry.touch for entry in group]
            if _writes(self._take(log, expected)) != _writes(expected):
                title, where = areas[expected[0].name].title, group[0].line.where
                raise Failed(f"it does not make the source's volatile access to {title}", where)
        for touch in log:
            if not self._may_be_added(touch):
                title = areas[touch.name].title
                raise Failed(f"it makes a volatile access to {title} that the source does not")

    def _take(self, log: Iterator[Touch], expected: list[Touch]) -> list[Touch] | None:
        """The next accesses, if they are the expected ones in some order."""
        missing, found = Counter(expected), list[Touch]()
        while len(found) < len(expected):
            touch = next(log, None)
            if touch is not None and missing[touch]:
                missing[touch] -= 1
                found.append(touch)
            elif touch is None or not self._may_be_added(touch):
                return None
        return found

    def _may_be_added(self, touch: Touch) -> bool:
        """Compilers differ on whether a structure is read when its value is discarded."""
        return not touch.writes and touch.name in self._structures


def _writes(touches: list[Touch] | None) -> list[list[Touch]] | None:
    """The writes in order, but for those that may be the parts of one."""
    if touches is None:
        return None
    runs = groupby((touch for touch in touches if touch.writes), lambda touch: touch.name)
    return [sorted(run, key=lambda touch: touch.offset) for _, run in runs]
