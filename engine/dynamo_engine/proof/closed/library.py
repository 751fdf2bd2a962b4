"""The meaning that the C standard gives to library procedures. Both sides use it.

What the standard leaves open stays open: only the sign of a comparison is known, and nothing of
what an output procedure returns.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ... import terms as t
from ...graph.interpret_values import Failed, Inconclusive
from ...graph.model import PLAIN, Where
from ...graph.signature import Signature
from ...source import formats
from ...source.library import spelt
from . import memory
from .memory import KNOWN
from .run import Run
from .values import Area, Opaque, Pointer, Value


@dataclass(frozen=True, slots=True)
class _Call:
    run: Run
    name: str
    signature: Signature
    arguments: Sequence[Value]
    where: Where

    def number(self, value: Value) -> int:
        return self.run.number(value, f"an argument of {self.name}", self.where)

    def read(self, address: Value, size: int) -> bytes:
        if not size:
            return b""
        area, start = self.run.span(address, size, False, self.where)
        if area.marks.count(KNOWN, start, start + size) != size:
            raise Inconclusive(f"{self.name} reads bytes whose values are unknown", self.where)
        return bytes(area.data[start : start + size])

    def until(self, address: Value, byte: int, limit: int | None) -> bytes:
        """The bytes before the first that is `byte`, or before `limit`."""
        if limit == 0:
            return b""
        area, start = self.run.reach(address, 1, False, PLAIN, self.where)
        found = area.data.find(
            byte, start, None if limit is None else start + min(limit, area.size)
        )
        if found >= 0:
            return self.read(address, found - start + 1)[:-1]
        self.read(address, min(area.high - start, limit or area.size))
        return self.read(address, limit or area.size + 1)

    def string(self, address: Value, limit: int | None = None) -> bytes:
        return self.until(address, 0, limit)

    def write(self, address: Value, text: bytes, *sources: tuple[Value, int]) -> Value:
        """Store bytes that were made from the (address, size) `sources`."""
        if text:
            area, start = self.run.span(address, len(text), True, self.where)
            for origin, size in sources:
                if size and origin.area is area and -size < origin.offset - start < len(text):
                    raise Failed(f"{self.name} between ranges that overlap", self.where)
            memory.write(area, start, len(text), bytearray(text))
        return address

    def order(self, left: bytes, right: bytes) -> Value:
        return self.run.space.with_sign((left > right) - (left < right))

    def formatted(self, index: int) -> bytes:
        """What the format in argument `index` prints."""
        types, values = self.signature.parameters[index + 1 :], self.arguments[index + 1 :]
        text = self.string(self.arguments[index])
        # Only a string may be given by a pointer, and this makes any other use of one fail.
        values = [value if isinstance(value, int) else [value] for value in values]

        def string(boxed: Value, limit: int | None) -> bytes:
            return self.string(boxed[0] if type(boxed) is list else boxed, limit)

        try:
            return formats.render(text, types, values, self.run.width, string)
        except TypeError:
            reason = f"{self.name} prints an address or an unknown value"
        except Inconclusive as error:
            reason = error.reason
        raise Inconclusive(reason, self.where)

    def output(self, text: bytes, stream: Value | None = None) -> Value:
        area = stream.area if type(stream) is Pointer and not stream.offset else None
        if stream is not None and area not in self.run.streams.values():
            raise Inconclusive(f"{self.name} writes to an unknown stream", self.where)
        width = self.run.width if self.name == "fwrite" else 32
        if not text:
            return Opaque(width, self.run.space.unknown(width, "answer"))
        number = self.run.output(area.title if area else "stdout", text, self.where)
        # The same procedure, writing the same text at the same point, answers both sides alike.
        return Opaque(width, t.symbol(f"answer.{number}.{self.name}", width))


def _found(address: Value, index: int) -> Value:
    return 0 if index < 0 else address + index


def _character(call: _Call, value: Value) -> bytes:
    return bytes([call.number(value) & 0xFF])


def _compare_memory(call: _Call, left: Value, right: Value, length: Value) -> Value:
    return call.order(*(call.read(side, call.number(length)) for side in (left, right)))


def _differ(call: _Call, left: Value, right: Value, length: Value) -> Value:
    first, second = (call.read(side, call.number(length)) for side in (left, right))
    return 0 if first == second else call.run.space.nonzero(32)


def _compare_strings(call: _Call, left: Value, right: Value, length: Value = None) -> Value:
    limit = None if length is None else call.number(length)
    return call.order(call.string(left, limit), call.string(right, limit))


def _find_byte(call: _Call, address: Value, byte: Value, length: Value) -> Value:
    limit = call.number(length)
    index = len(call.until(address, _character(call, byte)[0], limit))
    return 0 if index == limit else address + index


def _copy_string(call: _Call, to: Value, origin: Value) -> Value:
    """Returns the end of the copy."""
    text = call.string(origin)
    return call.write(to, text + b"\0", (origin, len(text) + 1)) + len(text)


def _copy_padded(call: _Call, to: Value, origin: Value, length: Value) -> Value:
    size = call.number(length)
    text = call.string(origin, size)
    if size:
        call.run.reach(to, size, True, PLAIN, call.where)
    return call.write(to, text.ljust(size, b"\0"), (origin, min(len(text) + 1, size)))


def _append(call: _Call, to: Value, origin: Value, length: Value = None) -> Value:
    text = call.string(origin, None if length is None else call.number(length))
    call.write(to + len(call.string(to)), text + b"\0", (origin, len(text)))
    return to


def _print_to_memory(call: _Call, to: Value, room: int | None, index: int) -> int:
    text = call.formatted(index)
    if room != 0:
        call.write(to, text[: None if room is None else room - 1] + b"\0")
    return len(text)


def _free(call: _Call, address: Value) -> None:
    if not isinstance(address, int) or address:
        call.run.heap_block(address, call.where).end_life()


def _reallocate(call: _Call, address: Value, length: Value) -> Value:
    """The old pointer is indeterminate afterwards, so the new block can count as another."""
    run, size = call.run, call.number(length)
    if isinstance(address, int) and not address:
        return run.allocate(size, call.where)
    old: Area = run.heap_block(address, call.where)
    if not size:
        raise Inconclusive("realloc to a size of zero", call.where)
    new = run.allocate(size, call.where)
    if type(new) is Pointer:
        for at, count, value in memory.parts(old, 0, min(old.size, size)):
            memory.write(new.area, at, count, value)
        old.end_life()
    return new


def _write_items(call: _Call, address: Value, size: Value, count: Value, stream: Value) -> Value:
    return call.output(call.read(address, call.number(size) * call.number(count)), stream)


# The types as `spelt` reads them, with a dot if the last parameter is a format, and the meaning.
_MEANINGS: dict[str, tuple[str, Callable[..., Value]]] = {
    "strlen": ("zp", lambda c, s: len(c.string(s))),
    "strnlen": ("zpz", lambda c, s, n: len(c.string(s, c.number(n)))),
    "strcmp": ("ipp", _compare_strings),
    "strncmp": ("ippz", _compare_strings),
    "memcmp": ("ippz", _compare_memory),
    "bcmp": ("ippz", _differ),
    "memchr": ("ppiz", _find_byte),
    "strchr": ("ppi", lambda c, s, b: _found(s, (c.string(s) + b"\0").find(_character(c, b)))),
    "strrchr": ("ppi", lambda c, s, b: _found(s, (c.string(s) + b"\0").rfind(_character(c, b)))),
    "strstr": ("ppp", lambda c, s, part: _found(s, c.string(s).find(c.string(part)))),
    "strcpy": ("ppp", lambda c, to, s: (_copy_string(c, to, s), to)[1]),
    "stpcpy": ("ppp", _copy_string),
    "strncpy": ("pppz", _copy_padded),
    "strcat": ("ppp", _append),
    "strncat": ("pppz", _append),
    "sprintf": ("ipp.", lambda c, to, _: _print_to_memory(c, to, None, 1)),
    "snprintf": ("ipzp.", lambda c, to, n, _: _print_to_memory(c, to, c.number(n), 2)),
    "malloc": ("pz", lambda c, n: c.run.allocate(c.number(n), c.where)),
    "calloc": ("pzz", lambda c, n, m: c.run.allocate(c.number(n) * c.number(m), c.where, KNOWN)),
    "realloc": ("ppz", _reallocate),
    "free": ("vp", _free),
    "printf": ("ip.", lambda c, _: c.output(c.formatted(0))),
    "fprintf": ("ipp.", lambda c, stream, _: c.output(c.formatted(1), stream)),
    "puts": ("ip", lambda c, s: c.output(c.string(s) + b"\n")),
    "fputs": ("ipp", lambda c, s, stream: c.output(c.string(s), stream)),
    "putchar": ("ii", lambda c, b: c.output(_character(c, b))),
    "putc": ("iip", lambda c, b, stream: c.output(_character(c, b), stream)),
    "fputc": ("iip", lambda c, b, stream: c.output(_character(c, b), stream)),
    "fwrite": ("zpzzp", _write_items),
}


def has_meaning(name: str) -> bool:
    return name in _MEANINGS


def shapes(signature: Signature) -> list[formats.Shape]:
    return [formats.shape(value) for value in signature.parameters]


def suits(
    run: Run, name: str, signature: Signature, arguments: Sequence[Value], where: Where
) -> bool:
    """Whether a call with this signature passes all that the procedure reads."""
    spelling = _MEANINGS[name][0]
    standard = spelt(spelling.rstrip("."), run.width)
    wanted, given = shapes(standard), shapes(signature)
    results = [[formats.shape(value) for value in each.results] for each in (signature, standard)]
    if given[: len(wanted)] != wanted or results[0] not in ([], results[1]):
        return False
    if not spelling.endswith("."):
        return len(given) == len(wanted)
    text = _Call(run, name, signature, arguments, where).string(arguments[len(wanted) - 1])
    wanted += formats.wanted(text, run.width)
    return signature.variadic and given[: len(wanted)] == wanted


def call(
    run: Run, name: str, signature: Signature, arguments: Sequence[Value], where: Where
) -> tuple[Value, ...]:
    """The results of a call that `suits` the procedure."""
    spelling, meaning = _MEANINGS[name]
    fixed = arguments[: len(spelling.rstrip(".")) - 1]
    result = meaning(_Call(run, name, signature, arguments, where), *fixed)
    return (result,)[: len(signature.results)]
