"""The machine's memory: pages, with garbage wherever the ABI promises nothing."""

from __future__ import annotations

import random
from dataclasses import dataclass, field
from functools import cache

from ..graph import model
from ..graph.data import Data
from ..graph.interpret_values import Failed, Inconclusive
from ..graph.model import Where
from .meter import Metered
from .regions import PAGE_BITS, Region, filler
from .scenario import PAGE, Place
from .subject import GAP, LARGEST_OBJECT, Subject, evaluate
from .trace import Trace

STACK_TOP = 0xE000_0000
_HEAP = 0xB000_0000
_HEAP_END = 0xD000_0000
_LARGEST_STACK = 0x400_0000
_MOST_UNCHOSEN = 8
_SMALL_GLOBAL = 256  # bytes; reads of a larger one are not watched for unchosen inputs
_GARBAGE_PERIOD = 8191  # a prime, so that slots at round distances differ


@cache
def _garbage_block() -> bytes:
    return random.Random(1).randbytes(_GARBAGE_PERIOD)


class Fault(Failed):
    """The processor or the library would stop the program."""


@dataclass(eq=False, slots=True)
class Area:
    title: str
    base: int
    data: bytearray
    writable: bool = True
    # For an object that the source run has too: that object, and how the area started.
    region: Region | None = None
    before: bytes = b""
    is_dirty: bool = False
    is_plain: bool = True  # a load needs no more than a test of bounds
    watched: set[int] = field(default_factory=set)  # addresses of volatile accesses


class MachineMemory(Metered):
    def __init__(
        self, subject: Subject, trace: Trace, seed: int, limit: int, deadline: float
    ) -> None:
        super().__init__(limit, deadline)
        self.subject, self.trace = subject, trace
        self.pointer_size = subject.pointer_size
        self.rng = random.Random(seed)
        self.pages: dict[int, Area] = {}
        self.areas: dict[str, Area] = {}
        self._phase = self.rng.randrange(_GARBAGE_PERIOD)
        self._is_out_of_stack = False
        top = subject.high + STACK_TOP
        self.stack = Area("the stack", top, bytearray())
        self._extend_stack(top - 4 * PAGE)
        self.pointer = top
        self.red_zone = 0
        self.blocks: dict[int, int] = {}  # the sizes of allocated blocks
        self._heap = subject.high + _HEAP
        self.volatile: list[tuple[int, int, bool, Where]] = []
        # Buffers that were read outside what the source needs, and on which side.
        self.overruns: dict[str, bool] = {}
        self.unchosen: dict[Place, None] = {}  # inputs that it read and the source did not
        self.writers: dict[tuple[int, int], Where] | None = None
        self.position = 0  # how many events have been matched

    def garbage(self, address: int, size: int) -> bytes:
        start = (address + self._phase) % _GARBAGE_PERIOD
        block = _garbage_block()
        if start + size > _GARBAGE_PERIOD:
            block *= size // _GARBAGE_PERIOD + 2
        return block[start : start + size]

    def clobber(self, start: int, end: int) -> None:
        start = max(start, self.stack.base)
        if start < end <= self.stack.base + len(self.stack.data):
            self._phase += 97
            at = start - self.stack.base
            self.stack.data[at : at + end - start] = self.garbage(start, end - start)

    def move_stack(self, pointer: int) -> None:
        if pointer > self.pointer:
            self.clobber(self.pointer - self.red_zone, pointer - self.red_zone)
        elif pointer - PAGE < self.stack.base:
            self._extend_stack(pointer - 4 * PAGE)
        self.pointer = pointer

    def _extend_stack(self, low: int) -> None:
        low -= low % PAGE
        if self.subject.high + STACK_TOP - low > _LARGEST_STACK:
            # The pointer may be garbage, which a return shows with no further access.
            self.pages, self._is_out_of_stack = {}, True
            return
        stack = self.stack
        stack.data[:0] = self.garbage(low, stack.base - low)
        self.pages.update(dict.fromkeys(range(low >> PAGE_BITS, stack.base >> PAGE_BITS), stack))
        stack.base = low

    def load(self, address: int, size: int, site: model.Load) -> int:
        area = self.pages.get(address >> PAGE_BITS)
        if area is None or not area.is_plain or address - area.base + size > len(area.data):
            if site.access.ghost and self.peek(address, size) is None:
                return self.rng.getrandbits(8 * size)
            area = self._reach(address, size, False, site.where)
        elif area is self.stack and address < self.pointer - self.red_zone:
            self.clobber(address, min(address + size, self.pointer - self.red_zone))
        index = address - area.base
        return int.from_bytes(area.data[index : index + size], "little")

    def store(self, address: int, size: int, value: int, site: model.Store) -> None:
        area = self.pages.get(address >> PAGE_BITS)
        if (
            area is not self.stack
            or self.writers is not None
            or address - area.base + size > len(area.data)
        ):
            area = self._reach(address, size, True, site.where)
        index = address - area.base
        area.data[index : index + size] = value.to_bytes(size, "little")

    def copy(self, address: int, origin: int, length: int, site: model.Copy) -> None:
        if length:
            source = self._reach(origin, length, False, site.where)
            self.spend(length, site.where)
            start = origin - source.base
            self._write(address, source.data[start : start + length], site.where)

    def fill(self, address: int, pattern: int, length: int, site: model.Fill) -> None:
        if length:
            self._reach(address, length, False, site.where)
            self.spend(length, site.where)
            unit = pattern.to_bytes(site.pattern.width // 8, "little")
            self._write(address, (unit * (length // len(unit) + 1))[:length], site.where)

    def _write(self, address: int, data: bytes | bytearray, where: Where) -> None:
        area = self._reach(address, len(data), True, where)
        area.data[address - area.base : address - area.base + len(data)] = data

    def peek(self, address: int, size: int) -> bytes | None:
        area = self.at(address)
        if area is None or address - area.base + size > len(area.data):
            return None
        return bytes(area.data[address - area.base : address - area.base + size])

    def poke(self, address: int, data: bytes) -> bool:
        """Store for a callee. Returns whether the place can be written."""
        area = self.at(address)
        if area is None or not area.writable or address - area.base + len(data) > len(area.data):
            return False
        area.is_dirty = True
        area.data[address - area.base : address - area.base + len(data)] = data
        return True

    def _reach(self, address: int, size: int, is_write: bool, where: Where) -> Area:
        area = self.pages.get(address >> PAGE_BITS) or self.at(address)
        if area is None or address - area.base + size > len(area.data):
            raise Fault(self._describe_fault(address, size, is_write), where)
        if is_write:
            if not area.writable:
                raise Fault(f"it writes to {area.title}, which is read-only", where)
            area.is_dirty = True
            if self.writers is not None and size <= PAGE:
                for at in range(address, address + size):
                    self.writers[self.position, at] = where
        if not area.is_plain and area.region is not None:
            region = area.region
            if area.watched and not area.watched.isdisjoint(range(address, address + size)):
                self.volatile.append((address, size, is_write, where))
            offset = address - region.base - region.lead
            if region.kind == "buffer" and not region.low <= offset <= region.high - size:
                self.overruns.setdefault(region.key, offset + size > region.high)
            elif not is_write and len(self.unchosen) < _MOST_UNCHOSEN:
                if region.is_unchosen(offset, size):
                    self.unchosen[region.key, offset, size] = None
        return area

    def _describe_fault(self, address: int, size: int, is_write: bool) -> str:
        action = f"it {'writes' if is_write else 'reads'} {size} bytes"
        region = self.trace.memory.at(address)
        if region is None or region.kind != "buffer":
            return f"{action} at {address:#x}, where there is no object"
        offset = address - region.base - region.lead
        extent = (
            f"bytes {region.low} to {region.high - 1}" if region.high > region.low else "no bytes"
        )
        return f"{action} at offset {offset} of {region.title}, which has {extent}"

    def at(self, address: int) -> Area | None:
        if self._is_out_of_stack:
            raise Inconclusive("the machine code needs more stack than a run can have")
        page = address >> PAGE_BITS
        if page not in self.pages:
            name = self.subject.owners.get(address // GAP)
            region = (
                None if name in self.subject.machine.sections else self.trace.memory.at(address)
            )
            if region is not None and region.is_shared:
                self.shared(region)
            elif name is not None and name not in self.areas:
                self._own(name)
        return self.pages.get(page)

    def shared(self, region: Region) -> Area:
        """The machine's copy of an object that has the same address on both sides."""
        if region.key in self.areas:
            return self.areas[region.key]
        defined = self.subject.machine.data.get(region.key)
        if region.fresh is not None:
            contents = region.initial
        elif defined is not None and defined.contents is not None:
            contents = self._contents(defined)
        else:
            raise Inconclusive(f"the object file does not say how {region.title} starts")
        if region.kind == "buffer":
            origin = region.base + region.lead
            start, end = origin + region.low, origin + region.high
        else:
            start, end = region.base - PAGE, region.base + len(contents) + PAGE
        area = self._create(region.key, region.title, start, end, region.base, contents)
        area.writable = defined is None or defined.writable
        area.region, area.before = region, bytes(area.data)
        ordinary = self.trace.ordinary
        area.watched = {
            address
            for address, size, _, _ in self.trace.volatile
            if 0 <= address - area.base < len(area.data)
            and ordinary.isdisjoint(range(address, address + size))
        }
        is_open = region.fresh is not None and region.size <= _SMALL_GLOBAL
        area.is_plain = region.kind != "buffer" and not area.watched and not is_open
        return area

    def _own(self, name: str) -> None:
        machine = self.subject.machine
        data = machine.sections.get(name) or machine.data.get(name)
        if data is None or data.contents is None:
            raise Inconclusive(f"the contents of {name} are not known")
        address, contents = self.subject.machine_address(name), self._contents(data)
        end = address + len(contents) + PAGE
        self._create(name, name, address - PAGE, end, address, contents).writable = data.writable

    def _contents(self, data: Data) -> bytearray:
        if (data.size or 0) > LARGEST_OBJECT:
            raise Inconclusive(f"{data.name} is too large to run with")
        contents = bytearray((data.contents or b"").ljust(data.size or 0, b"\0"))
        for offset, value in data.relocations:
            number, size = evaluate(value, self.subject.machine_address), value.width // 8
            contents[offset : offset + size] = number.to_bytes(size, "little")
        return contents

    def _create(
        self, name: str, title: str, start: int, end: int, address: int, contents: bytearray
    ) -> Area:
        """Map the pages from `start` to `end`, with as much of `contents` as falls in them."""
        start, end = start - start % PAGE, end + -end % PAGE
        data = filler(start - address, end - start)
        low, high = max(start, address), min(end, address + len(contents))
        if low < high:
            data[low - start : high - start] = contents[low - address : high - address]
        area = self.areas[name] = Area(title, start, data)
        self.pages.update(dict.fromkeys(range(start >> PAGE_BITS, end >> PAGE_BITS), area))
        return area

    def allocate(self, size: int) -> int:
        address = self._heap + PAGE + 16
        self._heap += (size // PAGE + 4) * PAGE
        if size > LARGEST_OBJECT or self._heap > self.subject.high + _HEAP_END:
            raise Inconclusive("the machine code needs more memory than a run can have")
        contents = bytearray(self.garbage(address, size))
        self._create(
            f"block {address}", "the heap", address, address + size + 64, address, contents
        )
        self.blocks[address] = size
        return address

    def release(self, address: int, where: Where) -> int | None:
        size = self.blocks.pop(address, None)
        if size is not None:
            self.poke(address, self.garbage(address + 1, size))
        elif (region := self.trace.memory.at(address)) is None or region.kind != "buffer":
            raise Fault("it frees a pointer that is not an allocated block", where)
        return size

    def block_size(self, address: int) -> int | None:
        return self.blocks.get(address)
