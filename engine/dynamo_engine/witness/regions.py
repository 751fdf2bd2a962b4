"""The source's memory: separate objects, with bounds, lifetimes and indeterminate bits."""

from __future__ import annotations

import random
from contextlib import suppress
from dataclasses import dataclass, field

from ..graph.data import Data
from ..graph.interpret_values import Failed, Inconclusive, Number, partly, parts
from ..graph.model import NOWHERE, AccessType, Where
from ..terms.softfloat import FORMATS
from .declarations import CType, array_of
from .generate import Chooser, Need, need_for
from .scenario import PAGE, Input, Pointer
from .subject import BUFFER_SPACING, BUFFERS, GAP, LARGEST_OBJECT, Subject, evaluate

PAGE_BITS = 12
# How far before the pointer that the caller gave a buffer may start.
LEAD = 1024
_LONGEST_BUFFER = BUFFER_SPACING - 4 * GAP
_FILLER = bytes(random.Random(0).choices(range(1, 256), k=251))
# Where locals, statics and the heap go, in each of the layouts that a run is replayed in.
_ZONES = ((0x6000_0000, 0x7FF0_0000), (0x8000_0000, 0xAFF0_0000), (0x0100_0000, 0x0700_0000))
_LITERAL = "a literal"
_FLOAT_TAGS = {"float": 32, "double": 64, "long double": 80}


def filler(start: int, size: int) -> bytearray:
    """The bytes of memory that nobody has chosen."""
    start %= len(_FILLER)
    return bytearray((_FILLER * (size // len(_FILLER) + 2))[start : start + size])


@dataclass(eq=False, slots=True)
class Region:
    key: str  # the same in every replay
    title: str
    kind: str  # buffer, global, static, local, heap or variadic
    base: int  # the address of `data[0]`
    data: bytearray
    size: int  # how much of `data` may be accessed; zero once its life has ended
    type: CType | None = None
    name: str = ""  # as an `Access` names it
    writable: bool = True
    is_alive: bool = True
    # A callee may keep its address. Not so for a local that C may end sooner than the IR does.
    is_lasting: bool = True
    is_opaque: bool = False  # its address tells nothing of the machine's
    is_dirty: bool = False
    unknown: bytearray | None = None  # a mask of indeterminate bits
    padding: bytes = b""  # the same, for bits that never become determinate; it repeats
    slots: set[int] = field(default_factory=set)  # offsets that may hold a private address
    # The rest is for objects whose contents are inputs, chosen when first read.
    fresh: bytearray | None = None  # 255 for each byte that is neither chosen nor overwritten
    initial: bytearray = field(default_factory=bytearray)
    lead: int = 0  # the index in `data` of offset zero
    low: int = 0  # the offsets between which the object must exist
    high: int = 0
    align: int = 1  # the most that an access needed

    @property
    def is_shared(self) -> bool:
        return self.kind in ("buffer", "global")

    @property
    def is_literal(self) -> bool:
        return self.title == _LITERAL or not self.is_lasting

    @property
    def is_constant(self) -> bool:
        if self.type is None:
            # A compound literal may be const, and a register save area is not the callee's.
            return not self.writable or not self.is_lasting
        return not self.writable or self.type.element.is_const

    def padding_at(self, index: int, size: int) -> int:
        if not self.padding:
            return 0
        period, offset = len(self.padding), index - self.lead
        if self.type and self.type.is_flexible:
            return int.from_bytes((bytes(self.lead) + self.padding)[index : index + size], "little")
        start = offset % period
        repeated = self.padding * ((start + size) // period + 1)
        return int.from_bytes(repeated[start : start + size], "little")

    def is_unchosen(self, offset: int, size: int) -> bool:
        """Whether these bytes surely exist, and some of them hold no more than the filler."""
        low, high = (self.low, self.high) if self.kind == "buffer" else (0, self.size)
        if self.fresh is None or not max(low, -self.lead) <= offset <= high - size:
            return False
        start, end = self.lead + offset, self.lead + offset + size
        return end > len(self.fresh) or 255 in self.fresh[start:end]

    def describe(self, offset: int) -> str:
        """The part at an offset, as C would name it."""
        path, rest, _ = self.type.scalar_at(offset) if self.type else ("", offset, None)
        if self.kind == "buffer" and not path and (self.type is None or not self.type.size):
            return f"{self.title} at byte {offset}"
        if self.kind == "buffer" and not path.startswith("["):
            path = f"[0]{path}"
        return f"{self.title}{path}" + (f" at byte {rest}" if rest else "")

    def put(self, index: int, size: int, value: Number) -> None:
        if type(value) is not int:
            value, unknown = parts(value)
            if unknown and self.unknown is None:
                self.unknown = bytearray(len(self.data))
        else:
            unknown = 0
        self.data[index : index + size] = value.to_bytes(size, "little")
        if self.unknown is not None:
            self.unknown[index : index + size] = unknown.to_bytes(size, "little")

    def get(self, index: int, size: int) -> Number:
        unknown = self.padding_at(index, size) if self.padding else 0
        if self.unknown is not None:
            unknown |= int.from_bytes(self.unknown[index : index + size], "little")
        return partly(int.from_bytes(self.data[index : index + size], "little"), unknown)


def vague_nan(value: Number, width: int) -> Number:
    """A float as the source may rely on it: of a NaN, the sign and the payload are open."""
    form = FORMATS.get(width)
    if form is None or type(value) is not int or not form.is_nan(value):
        return value
    return partly(form.nan(0), form.sign | form.quiet - 1)


class SourceMemory:
    def __init__(self, subject: Subject, chooser: Chooser, layout: int) -> None:
        self.subject, self.chooser, self.scenario = subject, chooser, chooser.scenario
        self.pages: dict[int, Region] = {}
        self.named: dict[str, Region] = {}  # globals and buffers
        self.layout = layout
        low, high = _ZONES[layout % len(_ZONES)]
        lift = subject.high and (0x7A11_0000_0000, 0x3355_0000_0000, 0)[layout % len(_ZONES)]
        self.zone = low + lift, high + lift
        self._cursor = 0
        self._rng = random.Random(layout)
        self._statics: dict[str, int] = {}
        self._spans: dict[int, str] = {}  # those in use, with the name of a static that is there
        self._serial = 0
        self.has_choices = False  # another layout might make a difference

    def place(self, size: int, align: int) -> int:
        """An unused private address. Layouts differ in zone, order and excess alignment."""
        if size > LARGEST_OBJECT or align > GAP:
            raise Inconclusive(f"an object of {size} bytes is too large to run with")
        self.has_choices = True
        span = (size // GAP + 2 + (align > PAGE)) * GAP
        room = self.zone[1] - self.zone[0]
        for _ in range(room // span):
            self._cursor = self._cursor + span if self._cursor + span <= room else span
            is_falling = self.layout & 1
            start = (
                self.zone[1] - self._cursor if is_falling else self.zone[0] + self._cursor - span
            )
            if not any(at in self._spans for at in range(start, start + span, GAP)):
                self._spans.update(dict.fromkeys(range(start, start + span, GAP), ""))
                skew = (0x400, 0x400 + align)[self.layout] if self.layout < 2 else 0
                skew = skew or self._rng.randrange(0x100, 8 * PAGE) & ~0xF00 | 0x400
                return start + -(-skew // align) * align
        raise Inconclusive("the run needs more memory than it can have")

    def vacate(self, address: int, size: int) -> None:
        for page in range(address >> PAGE_BITS, (address + size >> PAGE_BITS) + 1):
            self.pages.pop(page, None)
        start = address - address % GAP
        for at in range(start, start + (size // GAP + 2) * GAP, GAP):
            self._spans.pop(at, None)

    def create(
        self, kind: str, title: str, address: int, size: int, type: CType | None = None
    ) -> Region:
        """A new object with indeterminate contents."""
        self._serial += 1
        region = Region(
            f"{title}#{self._serial}", title, kind, address, bytearray(size), size, type
        )
        region.unknown = bytearray(b"\xff" * size)
        region.padding = type.element.padding if type else b""
        region.is_opaque = kind == "variadic"
        self._map(region)
        return region

    def _map(self, region: Region) -> None:
        first, last = region.base >> PAGE_BITS, region.base + len(region.data) >> PAGE_BITS
        for page in range(first, last + 1):
            self.pages[page] = region

    def address(self, name: str) -> int:
        if not self.subject.is_private(name):
            return self.subject.shared_address(name)
        if name not in self._statics:
            data = self.subject.source.data[name]
            address = self._statics[name] = self.place(data.size or 0, data.align)
            for at in range(address - address % GAP, address + (data.size or 0) + 1, GAP):
                self._spans[at] = name
        return self._statics[name]

    def private_regions(self) -> list[Region]:
        """The locals, blocks and statics that have been given an address."""
        data = self.subject.source.data
        statics = [self.region(name) for name in list(self._statics) if _is_plain(data[name])]
        return [region for region in {*self.pages.values(), *statics} if not region.is_shared]

    def resolve(self, value: Input) -> int:
        if not isinstance(value, Pointer):
            return value
        buffer = self.scenario.buffers.get(value.target)
        if buffer is None:
            return self.address(value.target) + value.offset
        region = self.region(value.target)
        region.low, region.high = min(region.low, value.offset), max(region.high, value.offset)
        return self.subject.buffer_address(buffer) + value.offset

    def at(self, address: int) -> Region | None:
        """The object that an address is in or near."""
        region = self.pages.get(address >> PAGE_BITS)
        if region is not None:
            return region
        name = self._spans.get(address - address % GAP)
        name = name or self.subject.owners.get(address // GAP)
        if name is None or name not in self.subject.source.data:
            name = f"buffer {(address - self.subject.high - BUFFERS) // BUFFER_SPACING}"
            if name not in self.scenario.buffers:
                return None
        return self.region(name)

    def region(self, name: str) -> Region:
        if name not in self.named:
            if name in self.scenario.buffers:
                self.named[name] = self._buffer(name)
            else:
                self._global(self.subject.source.data[name])
        return self.named[name]

    def _buffer(self, name: str) -> Region:
        buffer = self.scenario.buffers[name]
        base = self.subject.buffer_address(buffer) - LEAD
        type = array_of(buffer.type) if buffer.type else None
        region = Region(name, buffer.title, "buffer", base, bytearray(), 0, type, lead=LEAD)
        region.fresh, region.high = bytearray(), buffer.readable
        region.padding = buffer.type.padding if buffer.type else b""
        self._grow(region, LEAD + 64)
        return region

    def _global(self, data: Data) -> None:
        if (data.size or 0) > LARGEST_OBJECT:
            raise Inconclusive(f"{data.title or data.name} is too large to run with")
        defined = self.subject.machine.data.get(data.name)
        is_fixed = not data.public or (defined and not defined.writable)
        if is_fixed and not _is_plain(data):
            raise Inconclusive(f"the initial value of {data.title or data.name} is not known")
        type, size = self.subject.facts.global_type(data.name), data.size or 0
        kind = "static" if self.subject.is_private(data.name) else "global"
        contents = bytearray((data.contents or b"").ljust(size, b"\0"))
        title = _LITERAL if data.anonymous else data.title or data.name
        region = Region(data.name, title, kind, self.address(data.name), contents, size, type)
        region.name, region.writable = data.name, data.writable
        region.padding = type.element.padding if type else b""
        self.named[data.name] = region
        is_open = kind == "global" and data.writable and not self.scenario.style.is_pristine
        if data.contents is None or (is_open and not (type and type.has_const)):
            region.data, region.fresh = bytearray(), bytearray()
            self._grow(region, size)
            return
        for offset, length in data.unspecified:
            region.put(offset, length, partly(0, (1 << 8 * length) - 1))
        for offset, value in data.relocations:
            region.put(offset, value.width // 8, evaluate(value, self.address))
            region.slots.add(offset)
        self._map(region)

    def variadic_area(self, skew: int) -> Region:
        """The arguments that the caller left on the stack, as many as the source cares to read."""
        region = self.create("variadic", "the variadic arguments", self.place(PAGE, 64) + skew, 0)
        region.fresh, region.unknown = bytearray(), None
        self._grow(region, PAGE // 2)
        return region

    def _grow(self, region: Region, size: int) -> None:
        assert region.fresh is not None
        more = size - len(region.data)
        unchosen = filler(len(region.data), more)
        region.data += unchosen
        region.initial += unchosen
        region.fresh += b"\xff" * more
        if region.unknown is not None:
            region.unknown += bytes(more)
        region.size = size
        self._map(region)

    def locate(self, address: int, size: int, where: Where = NOWHERE) -> Region:
        """The live object that holds these bytes."""
        region = self.at(address)
        if region is None:
            near_null = address < PAGE
            raise Failed("a null pointer is used" if near_null else "an access to no object", where)
        if not region.is_alive:
            raise Failed(f"{region.title} is used after its life has ended", where)
        index = address - region.base
        if index >= 0 and index + size <= region.size:
            return region
        if region.kind in ("buffer", "variadic") or (
            region.kind == "global" and not self.subject.source.data[region.key].size
        ):
            limit = _LONGEST_BUFFER if region.kind == "buffer" else LARGEST_OBJECT // 16
            if (
                region.kind == "variadic"
                or region.fresh is None
                or index < 0
                or index + size > limit
            ):
                raise Inconclusive(f"the run reaches far from {region.title}", where)
            self._grow(region, min(2 * (index + size) - region.lead, limit))
            return region
        if region.fresh is not None and region.type is None and index >= 0:
            # Another file may define it with more elements in a trailing array.
            raise Inconclusive(f"an access beyond the declared size of {region.title}", where)
        raise Failed(f"an access outside {region.title}", where)

    def touch(
        self, region: Region, index: int, size: int, type: AccessType | None, procedure: str
    ) -> None:
        """Make a buffer hold an access, with all that the compiler may infer to be around it."""
        before, after = self.subject.facts.enclosing(type, procedure)
        offset = index - region.lead
        low, high = offset - before, offset + max(size, after)
        element = region.type.element if region.type and not region.type.is_flexible else None
        step = region.type.target.size if element and region.type and region.type.target else 1
        if step:
            low, high = low - low % step, high + -high % step
        if region.type and region.type.is_flexible:
            high = max(high, region.type.size)
        region.low, region.high = min(region.low, low), max(region.high, high)

    def choose(self, region: Region, index: int, size: int, type: AccessType | None) -> None:
        """Give the bytes that are about to be read their initial value, if they have none yet."""
        assert region.fresh is not None
        fresh = int.from_bytes(region.fresh[index : index + size], "little")
        if not fresh:
            return
        offset = index - region.lead
        _, rest, scalar = region.type.scalar_at(offset) if region.type else ("", 0, None)
        need = need_for(None if rest else scalar, size, _kind_of(type, size))
        if size > self.subject.pointer_size and need.kind in ("bytes", "unknown"):
            self.choose_all(region, index, size)
            return
        if need.kind == "pointer" and fresh != (1 << 8 * size) - 1:
            need = Need("bytes", 8 * size)
        number = self.resolve(self.chooser.get(("cell", region.key, offset, size), need))
        for array in (region.data, region.initial):
            old = int.from_bytes(array[index : index + size], "little")
            array[index : index + size] = (old & ~fresh | number & fresh).to_bytes(size, "little")
        region.fresh[index : index + size] = bytes(size)
        if need.kind == "float" and (vague := vague_nan(number, need.width)) is not number:
            region.put(index, need.width // 8, vague)

    def choose_spare(self) -> None:
        """After the run, make inputs of the places that the machine code is known to read."""
        for name, offset, size in self.scenario.spare:
            with suppress(Inconclusive):
                is_known = name in self.named or name in self.subject.source.data
                if is_known and (region := self.region(name)).is_unchosen(offset, size):
                    self._grow(region, max(region.lead + offset + size, len(region.data)))
                    self.choose_all(region, region.lead + offset, size)

    def choose_all(self, region: Region, index: int, size: int) -> None:
        assert region.fresh is not None
        end = index + size
        if region.fresh.count(255, index, end) > 4 * PAGE:
            region.fresh[index:end] = bytes(size)  # the filler will do
        while (index := region.fresh.find(255, index, end)) >= 0:
            _, rest, scalar = (
                region.type.scalar_at(index - region.lead) if region.type else ("", 0, None)
            )
            length = scalar.size if scalar and not rest else self.subject.pointer_size
            length = min(length, end - index)
            is_whole = scalar is not None and not rest and scalar.size == length
            self.choose(region, index, length if is_whole else min(length, 4), None)


def _is_plain(data: Data) -> bool:
    # Compilers word `__PRETTY_FUNCTION__` in their own ways.
    return data.contents is not None and "__PRETTY_FUNCTION__" not in data.name


def _kind_of(type: AccessType | None, size: int) -> str:
    if type is None:
        return "unknown"
    if "pointer" in type.scalar or (type.scalar[:1] == "p" and type.scalar[1:2].isdigit()):
        return "pointer"
    if _FLOAT_TAGS.get(type.scalar) == 8 * size:
        return "float"
    return "bool" if type.scalar == "_Bool" else "integer"


def callee_name(memory: SourceMemory, address: int) -> str | None:
    """The procedure at an address: one with a name, or one that an input points to."""
    if address in memory.subject.code_names:
        return memory.subject.code_names[address]
    region = memory.at(address)
    if region is None or region.kind != "buffer" or address != region.base + region.lead:
        return None
    return f"(*{region.title})" if region.low == region.high else None
