"""The C library's standard meaning, for both sides.

Compilers exchange and remove these calls, so they are not events: only their effects on memory
and on the output count. All streams are taken for one.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count
from operator import index
from typing import Any, Protocol

from ..graph import model
from ..graph.interpret_values import Failed, Inconclusive, Number, Stop
from ..graph.model import Where
from ..graph.signature import Signature
from ..source import formats
from ..terms import const, mask
from .scanning import scan

_BYTE = const(0, 8)


class Finished(Stop):
    """The program ended through `exit` or `abort`."""

    def __init__(self, reason: str, where: Where, status: int | None, runs_handlers: bool) -> None:
        super().__init__(reason, where)
        self.status, self.runs_handlers = status, runs_handlers


class Host(Protocol):
    output: bytearray
    variant: int  # picks among the results that the standard allows
    pointer_size: int
    # The source must give whole strings, though the real library stops at the first difference.
    needs_whole_strings: bool

    def load(self, address: Number, size: int, site: model.Load) -> Number: ...
    def store(self, address: Number, size: int, value: Number, site: model.Store) -> None: ...
    def copy(self, address: Number, origin: Number, length: Number, site: model.Copy) -> None: ...
    def fill(self, address: Number, pattern: Number, length: Number, site: model.Fill) -> None: ...
    def spend(self, size: int, where: Where) -> None: ...
    def allocate(self, size: int) -> int: ...
    def release(self, address: int, where: Where) -> int | None: ...
    def block_size(self, address: int) -> int | None: ...


@dataclass(frozen=True)
class Call:
    """One call in progress, with the operations that the models are written in."""

    host: Host
    signature: Signature
    where: Where

    def bytes_at(self, address: int, limit: int | None = None, until: int | None = 0) -> bytes:
        """At most `limit` bytes, up to but without the byte `until`."""
        if not address:
            raise Failed("a null pointer is passed to the library", self.where)
        site, found = model.Load(_BYTE, _BYTE, where=self.where), bytearray()
        while limit is None or len(found) < limit:
            self.host.spend(16, self.where)
            byte = index(self.host.load(address + len(found), 1, site))
            if byte == until:
                break
            found.append(byte)
        return bytes(found)

    def write(self, address: int, data: bytes, *origins: tuple[int, int]) -> int:
        if any(start < address + len(data) and address < start + size for start, size in origins):
            raise Failed("the library is given objects that overlap", self.where)
        if data:
            self.host.spend(len(data), self.where)
            site = model.Store(_BYTE, _BYTE, where=self.where)
            self.host.store(address, len(data), int.from_bytes(data, "little"), site)
        return address

    def print(self, text: bytes, result: int | None = None) -> int:
        self.host.output += text
        return 1 + self.host.variant if result is None else result

    def order(self, left: bytes, right: bytes) -> int:
        return ((left > right) - (left < right)) * (1 + 37 * self.host.variant)

    def format(self, at: int, text: int, values: Sequence[int]) -> bytes:
        types = self.signature.parameters[at + 1 :]
        width = 8 * self.host.pointer_size
        return formats.render(self.bytes_at(text), types, values, width, self.bytes_at)


def _compare(call: Call, left: int, right: int, limit: int | None = None) -> int:
    if call.host.needs_whole_strings:
        return call.order(call.bytes_at(left, limit), call.bytes_at(right, limit))
    for at in count() if limit is None else range(limit):
        ours, theirs = call.bytes_at(left + at, 1), call.bytes_at(right + at, 1)
        if ours != theirs or not ours:
            return call.order(ours, theirs)
    return 0


def _memcmp(call: Call, left: int, right: int, size: int) -> int:
    return call.order(call.bytes_at(left, size, None), call.bytes_at(right, size, None))


def _copy_string(call: Call, to: int, origin: int) -> int:
    """Returns the end of the copy."""
    text = call.bytes_at(origin)
    return call.write(to, text + b"\0", (origin, len(text) + 1)) + len(text)


def _strcpy(call: Call, to: int, origin: int) -> int:
    _copy_string(call, to, origin)
    return to


def _strncpy(call: Call, to: int, origin: int, size: int) -> int:
    call.host.spend(size, call.where)
    text = call.bytes_at(origin, size)
    return call.write(to, text.ljust(size, b"\0"), (origin, min(len(text) + 1, size)))


def _strcat(call: Call, to: int, origin: int, limit: int | None = None) -> int:
    text, start = call.bytes_at(origin, limit), call.bytes_at(to)
    if origin <= to + len(start) + len(text) and to <= origin + len(text):
        raise Failed("the library is given objects that overlap", call.where)
    call.write(to + len(start), text + b"\0")
    return to


def _found(address: int, position: int) -> int:
    return address + position if position >= 0 else 0


def _memchr(call: Call, address: int, byte: int, size: int) -> int:
    skipped = len(call.bytes_at(address, size, byte & 255))
    return address + skipped if skipped < size else 0


def _span(text: bytes, accepted: Callable[[int], bool]) -> int:
    return next((at for at, byte in enumerate(text) if not accepted(byte)), len(text))


def _calloc(call: Call, items: int, size: int) -> int:
    address = call.host.allocate(items * size)
    call.host.fill(address, 0, items * size, model.Fill(_BYTE, _BYTE, _BYTE, where=call.where))
    return address


def _free(call: Call, address: int) -> int:
    if address:
        call.host.release(address, call.where)
    return 0


def _realloc(call: Call, old: int, size: int) -> int:
    kept = call.host.block_size(old) if old else 0
    if kept is None or not size:
        raise Inconclusive("realloc is given a block of unknown or no size", call.where)
    new = call.host.allocate(size)
    call.host.copy(new, old, min(kept, size), model.Copy(_BYTE, _BYTE, _BYTE, where=call.where))
    _free(call, old)
    return new


def _strdup(call: Call, origin: int) -> int:
    text = call.bytes_at(origin) + b"\0"
    return call.write(call.host.allocate(len(text)), text)


def _printf(at: int) -> Callable[..., int]:
    def run(call: Call, *values: int) -> int:
        text = call.format(at, values[at], values[at + 1 :])
        return call.print(text, len(text))

    return run


def _sprintf(at: int, is_bounded: bool) -> Callable[..., int]:
    def run(call: Call, *values: int) -> int:
        text = call.format(at, values[at], values[at + 1 :])
        room = values[1] if is_bounded else len(text) + 1
        if room >> 31:
            raise Inconclusive("snprintf is given a huge size", call.where)
        if room:
            # Any string that it prints is at most as long as the result.
            near = [(value, len(text)) for value in values[at:]]
            call.write(values[0], text[: room - 1] + b"\0", *near)
        return len(text)

    return run


def _sscanf(call: Call, origin: int, format: int, *pointers: int) -> int:
    text, directives = call.bytes_at(origin), call.bytes_at(format)
    result, stored = scan(text, directives, call.host.pointer_size)
    if len(stored) > len(pointers):
        raise Failed("sscanf is given too few arguments", call.where)
    for pointer, data in zip(pointers, stored, strict=False):
        call.write(pointer, data, (origin, len(text) + 1), (format, len(directives) + 1))
    return result


def _finish(reason: str, runs_handlers: bool = False) -> Callable[..., int]:
    def run(call: Call, *values: int) -> int:
        raise Finished(reason, call.where, values[0] if reason == "exit" else None, runs_handlers)

    return run


def _smashed(call: Call) -> int:
    raise Failed("the stack protector finds its canary overwritten", call.where)


def _put_byte(call: Call, byte: int, _stream: int = 0) -> int:
    return call.print(bytes([byte & 255]), byte & 255)


FORMAT_POSITIONS = {"printf": 0, "fprintf": 1, "__printf_chk": 1, "__fprintf_chk": 2}
_STRING_FORMATS = {"sprintf": 1, "snprintf": 2}
_SCANNERS = ("sscanf", "__isoc99_sscanf", "__isoc23_sscanf")

PRINTERS: dict[str, Callable[..., int]] = {
    **{name: _printf(at) for name, at in FORMAT_POSITIONS.items()},
    **dict.fromkeys(("putchar", "putc", "fputc"), _put_byte),
    "puts": lambda c, text: c.print(c.bytes_at(text) + b"\n"),
    "fputs": lambda c, text, _: c.print(c.bytes_at(text)),
    "fwrite": lambda c, data, size, n, _: c.print(c.bytes_at(data, size * n, None), size and n),
    "fflush": lambda c, _: 0,
}
FORMAT_POSITIONS |= _STRING_FORMATS

_MODELS: dict[str, Callable[..., int]] = {
    **PRINTERS,
    **{name: _sprintf(at, name == "snprintf") for name, at in _STRING_FORMATS.items()},
    **dict.fromkeys(_SCANNERS, _sscanf),
    **dict.fromkeys(("abort", "__assert_fail"), _finish("abort")),
    **dict.fromkeys(("_exit", "_Exit"), _finish("exit")),
    "exit": _finish("exit", runs_handlers=True),
    **dict.fromkeys(("__stack_chk_fail", "__stack_chk_fail_local"), _smashed),
    **dict.fromkeys(("strcmp", "strncmp"), _compare),
    **dict.fromkeys(("memcmp", "bcmp"), _memcmp),
    **dict.fromkeys(("strcat", "strncat"), _strcat),
    "strlen": lambda c, text: len(c.bytes_at(text)),
    "strnlen": lambda c, text, limit: len(c.bytes_at(text, limit)),
    "strcpy": _strcpy,
    "stpcpy": _copy_string,
    "strncpy": _strncpy,
    "strchr": lambda c, text, byte: _found(text, (c.bytes_at(text) + b"\0").find(byte & 255)),
    "strrchr": lambda c, text, byte: _found(text, (c.bytes_at(text) + b"\0").rfind(byte & 255)),
    "strstr": lambda c, text, part: _found(text, c.bytes_at(text).find(c.bytes_at(part))),
    "strspn": lambda c, text, of: _span(c.bytes_at(text), c.bytes_at(of).__contains__),
    "strcspn": lambda c, text, of: _span(c.bytes_at(text), lambda b: b not in c.bytes_at(of)),
    "memchr": _memchr,
    "strdup": _strdup,
    "malloc": lambda c, size: c.host.allocate(size),
    "calloc": _calloc,
    "realloc": _realloc,
    "free": _free,
}


def call(
    host: Host, name: str, signature: Signature, arguments: Sequence[Number], where: Where
) -> list[int]:
    meaning = _MODELS.get(name)
    if meaning is None:
        raise Inconclusive(f"the library procedure {name} is not modelled", where)
    if not _takes(meaning, name, signature, 8 * host.pointer_size):
        raise Inconclusive(f"{name} is called with other types than the library's", where)
    result = meaning(Call(host, signature, where), *map(index, arguments))
    return [result & mask(type.width) for type in signature.results]


# The parameters that are an `int`; the other fixed ones are as wide as a pointer.
_INT_PARAMETERS = {
    **dict.fromkeys(("putchar", "putc", "fputc", "exit", "_exit", "_Exit", "__printf_chk"), 0),
    **dict.fromkeys(("strchr", "strrchr", "memchr", "__fprintf_chk"), 1),
    "__assert_fail": 2,
}
_COUNTS = {"strcmp": 2, "strncmp": 3, "strcat": 2, "strncat": 3, "putchar": 1, "abort": 0}
_COUNTS |= {"exit": 1, "_exit": 1, "_Exit": 1, "__assert_fail": 4}


def _takes(meaning: Any, name: str, signature: Signature, width: int) -> bool:
    widths = [type.width for type in signature.parameters]
    if name in FORMAT_POSITIONS:
        fixed, widths = FORMAT_POSITIONS[name] + 1, widths[: FORMAT_POSITIONS[name] + 1]
    elif name in _SCANNERS:
        fixed = max(len(widths), 2)
    else:
        fixed = _COUNTS.get(name, meaning.__code__.co_argcount - 1)
    wanted = [32 if at == _INT_PARAMETERS.get(name) else width for at in range(fixed)]
    return widths == wanted and len(signature.results) <= 1


# Names that compilers know, but that the shared C library does not export.
_BUILT_IN = re.compile(
    r"(signbit|pow10|gamma_r|lgamma_r)[fl]?|l?gamma[fl]_r|alloca|f?printf_unlocked|puts_unlocked"
    r"|ffsimax|atexit|at_quick_exit|is(normal|finite|unordered)|fpclassify|savectx"
)
# With all of the maths library, these take in ISO C and what GCC and LLVM know beyond it.
_KNOWN_FAMILIES = re.compile(
    r"(_|str|stp|mem|wcs|wmem|is|to|ato|mb|wc|f?put|f?get|ffs|exec|hton|ntoh|pthread_|tmp).*"
    r"|.*(printf|scanf|alloc|memalign|jmp|exit|gettext|fork|context|time).*"
    r"|b(cmp|copy|zero|search)|r?index|(l|ll|imax)?(abs|div)|abort|free|qsort|s?rand|signal|raise"
    r"|f(read|write|open|reopen|close|flush|seek|setpos|tell|eof|error|wide)(_unlocked|64)?"
    r"|remove|rename|rewind|perror|clearerr|setv?buf|setlocale|unget.*|system|clock"
)


@cache
def is_standard(name: str) -> bool:
    """Whether this machine's C library has the name."""
    return (
        name in _MODELS
        or bool(_BUILT_IN.fullmatch(name))
        or (name != "main" and any(hasattr(each, name) for each in _libraries()))
    )


@cache
def may_be_built_in(name: str) -> bool:
    """Whether a compiler may go by the library's meaning of a name that the file defines."""
    is_known = _KNOWN_FAMILIES.fullmatch(name) or _BUILT_IN.fullmatch(name) or _is_maths(name)
    return bool(is_known) and is_standard(name)


def _is_maths(name: str) -> bool:
    """A lookup in the maths library finds the C library's names too, and some are in both."""
    stems = {name, name[:-1]} if name.endswith(("f", "l")) else {name}
    is_in_both = stems & {"copysign", "finite", "frexp", "ldexp", "modf", "scalbn"}
    return bool(is_in_both) or not hasattr(_libraries()[0], name)


def is_reserved(name: str) -> bool:
    return name.startswith(("__", "llvm.")) or is_standard(name)


@cache
def _libraries() -> list[Any]:
    import ctypes

    try:
        return [ctypes.CDLL("libc.so.6"), ctypes.CDLL("libm.so.6")]
    except OSError:
        return [ctypes.CDLL(None)]
