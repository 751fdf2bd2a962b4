"""The C library's dealings with files, signals and the clock, which compilers leave as written.

Such a call is an event, with an answer that the standard allows. Compilers know that these
procedures keep no pointer, so only the call and its arguments are compared, and not memory.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle, islice
from operator import index
from string import ascii_letters
from typing import TYPE_CHECKING

from ..graph.interpret_values import Inconclusive, Number
from ..terms import mask
from . import library
from .generate import Need
from .scanning import integer_size
from .scenario import Write
from .subject import Subject
from .trace import Event

if TYPE_CHECKING:
    from .source_run import SourceRun

_DONE_OR_FAILED = (
    "fclose fseek fseeko fseeko64 remove rename close unlink chmod fchmod fchown mkdir rmdir"
)
# The integers that each may return without writing anything.
_RESULTS: dict[str, Sequence[int]] = {
    **dict.fromkeys(_DONE_OR_FAILED.split(), (0, 0, -1)),
    **dict.fromkeys(("getc", "fgetc", "getchar"), range(-1, 256)),
    **dict.fromkeys(("open", "open64", "creat", "fileno"), (3, -1)),
    **dict.fromkeys(("ftell", "ftello", "rand"), range(1 << 15)),
    **dict.fromkeys(("read", "write"), (0, -1)),
    **dict.fromkeys(("ungetc", "stat", "lstat", "fstat", "utime"), (-1,)),
    **dict.fromkeys(("fread", "fgets", "signal", "perror", "rewind", "clearerr", "srand"), (0,)),
}
# Clang takes these for procedures that only read, and may call them less often.
_KEPT_BY_GCC: dict[str, Sequence[int]] = {"ferror": (0, 0, 1), "feof": (0, 1), "getenv": (0,)}
_OPENERS = frozenset({"fopen", "fopen64", "fdopen", "tmpfile"})
# The position of each one's format.
_SCANNERS = {
    prefix + name: position
    for prefix in ("", "__isoc99_", "__isoc23_")
    for name, position in (("scanf", 0), ("fscanf", 1))
}
_PRINTERS = {"vprintf": 0, "vfprintf": 1, "vsnprintf": 2}
_TAKE_NULL = frozenset({"signal", "perror", "vsnprintf", "utime"})
_CONVERSION = re.compile(rb"\s*%(?:(hh|h|ll|l|)[diux]|([1-9]\d*|)s)")
_LONGEST_TEXT = 300


def is_event(name: str, subject: Subject) -> bool:
    if name in _KEPT_BY_GCC:
        return subject.source.dialect.family == "gcc"
    return any(name in table for table in (_RESULTS, _OPENERS, _SCANNERS, _PRINTERS))


def require_kept(run: SourceRun, event: Event, arguments: Sequence[Number]) -> None:
    """A compiler may replace a call that prints a constant text, or that is given null."""
    assert event.signature is not None
    pointers = (
        v
        for v, of in zip(arguments, event.signature.parameters, strict=True)
        if of.kind == "pointer"
    )
    if event.name not in _TAKE_NULL and not all(map(index, pointers)):
        raise Inconclusive(f"a null pointer is passed to {event.name}", event.where)
    if len(arguments) <= (_SCANNERS | _PRINTERS).get(event.name, -1):
        raise Inconclusive(f"{event.name} is called with too few arguments", event.where)
    position = _PRINTERS.get(event.name)
    if position is not None and _is_constant(run, arguments[position]):
        text = _reader(run, event).bytes_at(index(arguments[position]))
        if not re.search(rb"%[^%]", text.replace(b"%%", b"")):
            raise Inconclusive(f"{event.name} prints a constant text", event.where)


def only_arguments(run: SourceRun, event: Event) -> None:
    """Leave no more of memory in an event than its constants, and where its arguments point."""
    targets = {value.link.target for value in event.values if value.link}
    event.images = {
        key: image
        if image.region.is_constant
        else replace(image, unknown=mask(8 * len(image.data)), links={})
        for key, image in event.images.items()
        if key in targets
    }
    event.hidden = frozenset(run.subject.source.data.keys() | run.memory.scenario.buffers.keys())


def answer(run: SourceRun, event: Event, arguments: Sequence[Number]) -> list[int]:
    assert event.signature is not None
    name, key = event.name, ("result", event.number, 0)
    if name in _OPENERS:
        need = Need("pointer", run.subject.pointer_width, is_exclusive=True)
        result = run.memory.resolve(run.chooser.get(key, need))
    elif name in _SCANNERS:
        event.writes = list(_scanned(run, event, arguments[_SCANNERS[name] :]))
        result = len(event.writes) or -1
    elif name in _PRINTERS:
        if _is_constant(run, arguments[_PRINTERS[name]]):  # Compilers bound its result.
            raise Inconclusive(f"the result of {name} is not modelled", event.where)
        result = _printed(run, event, *map(index, arguments[:2])) if name == "vsnprintf" else -1
    else:
        choices = _RESULTS.get(name) or _KEPT_BY_GCC[name]
        result = choices[
            run.memory.resolve(run.chooser.get(key, Need("integer", 16))) % len(choices)
        ]
    event.results = [result & mask(type.width) for type in event.signature.results]
    return list(event.results)


def _is_constant(run: SourceRun, address: Number) -> bool:
    region = run.memory.at(index(address))
    return region is None or region.kind != "buffer"


def _reader(run: SourceRun, event: Event) -> library.Call:
    assert event.signature is not None
    return library.Call(run, event.signature, event.where)


def _scanned(
    run: SourceRun, event: Event, arguments: Sequence[Number]
) -> Iterator[tuple[Write, int]]:
    """Input that fits the integers and words that the format starts with, and then ends."""
    text, position = _reader(run, event).bytes_at(index(arguments[0])), 0
    for number, pointer in enumerate(map(index, arguments[1:])):
        if (match := _CONVERSION.match(text, position)) is None:
            return
        position = match.end()
        if match[1] is None:
            length = min(_room_for_word(run, event, pointer), int(match[2] or _LONGEST_TEXT))
            yield _text(run, event, pointer, length)
            continue
        size = integer_size(match[1], run.pointer_size)
        key = ("result", event.number, "scanned", number)
        value = run.memory.resolve(run.chooser.get(key, Need("integer", 8 * size)))
        yield _written(run, event, pointer, size, value)


def _room_for_word(run: SourceRun, event: Event, pointer: int) -> int:
    """A word fills a plain array of characters, so that no part of it stays indeterminate."""
    region, offset = run.require(pointer, 2, event.where)
    element = region.type.target if region.type else None
    is_plain = region.kind != "buffer" and element is not None and element.size == 1
    return region.size - offset - 1 if is_plain else 1


def _printed(run: SourceRun, event: Event, pointer: int, room: int) -> int:
    """All calls of a run make a text of one length, or fail, as if given the same format."""
    length = run.memory.resolve(run.chooser.get(("result", "printed"), Need("integer", 16)))
    if length > _LONGEST_TEXT or room >> 31:
        return -1
    event.writes = [_text(run, event, pointer, min(length, room - 1))] if room else []
    return length


def _text(run: SourceRun, event: Event, pointer: int, length: int) -> tuple[Write, int]:
    letters = bytes(islice(cycle(ascii_letters.encode()), length))
    return _written(run, event, pointer, length + 1, int.from_bytes(letters, "little"))


def _written(
    run: SourceRun, event: Event, pointer: int, size: int, value: int
) -> tuple[Write, int]:
    region, offset = run.require(pointer, size, event.where)
    if region.is_constant:
        raise Inconclusive(f"{event.name} writes to a constant", event.where)
    run.write_bytes(pointer, size, value, event.where)
    return Write(region.key, offset - region.lead, size, value), value
