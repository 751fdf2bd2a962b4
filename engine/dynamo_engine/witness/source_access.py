"""The source's loads and stores."""

from __future__ import annotations

from operator import index as determinate
from typing import TYPE_CHECKING

from ..graph import model
from ..graph.interpret_values import Failed, Number, partly, parts
from ..graph.model import Access, Where
from .audit import Audit
from .generate import Chooser
from .meter import Metered
from .regions import PAGE_BITS, Region, SourceMemory, vague_nan
from .trace import Trace

if TYPE_CHECKING:
    from .source_run import Frame

_FLOAT_TAGS = ("float", "double")


class SourceAccess(Metered):
    frame: Frame
    audit: Audit | None

    def __init__(self, chooser: Chooser, limit: int, deadline: float, layout: int) -> None:
        super().__init__(limit, deadline)
        self.subject = chooser.subject
        self.memory = SourceMemory(chooser.subject, chooser, layout)
        self.trace = Trace(self.memory)
        self.pages = self.memory.pages
        self.pointer_size = self.subject.pointer_size
        self.zone_start, self.zone_end = self.memory.zone

    def load(self, address: Number, size: int, site: model.Load) -> Number:
        region, how = self.pages.get(address >> PAGE_BITS), site.access
        if (
            region is None
            or not 0 <= address - region.base <= region.size - size
            or address & how.align - 1
            or region.fresh is not None
            or how.volatile
            or self.audit
        ):
            region = self._reach(address, size, False, how, site.where)
            if region.fresh is not None:
                self.memory.choose(region, address - region.base, size, how.type)
            if how.type and how.type.scalar in _FLOAT_TAGS:
                # A copy through the x87 makes a NaN quiet.
                return vague_nan(region.get(address - region.base, size), 8 * size)
        index = address - region.base
        if region.unknown is None and not region.padding:
            return int.from_bytes(region.data[index : index + size], "little")
        return region.get(index, size)

    def store(self, address: Number, size: int, value: Number, site: model.Store) -> None:
        region, how = self.pages.get(address >> PAGE_BITS), site.access
        if (
            region is None
            or not 0 <= address - region.base <= region.size - size
            or address & how.align - 1
            or region.fresh is not None
            or not region.writable
            or how.volatile
            or self.audit
        ):
            region = self._reach(address, size, True, how, site.where)
            if how.type and how.type.scalar in _FLOAT_TAGS:
                value = vague_nan(value, 8 * size)
        self._put(region, address - region.base, size, value)

    def _put(self, region: Region, index: int, size: int, value: Number) -> None:
        region.is_dirty = True
        region.put(index, size, value)
        if size == self.pointer_size:
            # A replay also looks for pointers to the result, which is not private.
            if type(value) is int and (
                self.zone_start <= value < self.zone_end or self._is_opaque(value)
            ):
                region.slots.add(index)
        elif size > self.pointer_size:
            region.slots.update(
                range(index, index + size - self.pointer_size + 1, self.pointer_size)[:64]
            )

    def _is_opaque(self, address: int) -> bool:
        region = self.pages.get(address >> PAGE_BITS) if self.audit else None
        return region is not None and region.is_opaque

    def write_bytes(self, address: int, size: int, value: Number, where: Where) -> None:
        """Store on behalf of the caller or a callee, which may use any type."""
        if not size:
            return
        region, index = self.require(address, size, where)
        if region.fresh is not None:
            region.fresh[index : index + size] = bytes(size)
        self._put(region, index, size, value)
        if self.audit:
            self.audit.forget(range(address, address + size))
            self.audit.affect(set(), set(range(address, address + size)))

    def require(self, address: int, size: int, where: Where) -> tuple[Region, int]:
        """The object that holds these bytes, and their index in it."""
        region = self.memory.locate(address, size, where)
        if region.kind == "buffer":
            self.memory.touch(region, address - region.base, size, None, "")
        return region, address - region.base

    def _reach(self, address: int, size: int, is_write: bool, how: Access, where: Where) -> Region:
        region = self.memory.locate(determinate(address), size, where)
        index = address - region.base
        if address & how.align - 1:
            raise Failed(f"a misaligned access to {region.title}", where)
        if is_write and not region.writable:
            raise Failed(f"a store to {region.title}, which is constant", where)
        if region.kind == "buffer":
            self.memory.touch(region, index, size, how.type, self.frame.graph.name)
            region.align = max(region.align, how.align)
        if is_write and region.fresh is not None:
            region.fresh[index : index + size] = bytes(size)
        if how.volatile and region.is_shared:
            # Compilers may split wider accesses, and differ on those to bit-fields.
            if how.type and size <= self.pointer_size:
                self.trace.volatile.append((address, size, is_write, where))
            else:
                self.trace.ordinary.update(range(address, address + size))
        if self.audit:
            self.audit.access(
                self.frame, region, range(address, address + size), is_write, how, where
            )
        return region

    def copy(self, address: Number, origin: Number, length: Number, site: model.Copy) -> None:
        size = determinate(length)
        if not size:
            return
        self.spend(size, site.where)
        source = self._reach(origin, size, False, site.origin_access, site.where)
        start = origin - source.base
        if source.fresh is not None:
            self.memory.choose_all(source, start, size)
        value = source.get(start, size)
        slots = [
            at - start for at in source.slots if start <= at <= start + size - self.pointer_size
        ]
        region = self._reach(address, size, True, site.access, site.where)
        region.is_dirty = True
        region.put(address - region.base, size, value)
        region.slots.update(address - region.base + at for at in slots)

    def fill(self, address: Number, pattern: Number, length: Number, site: model.Fill) -> None:
        size, period = determinate(length), site.pattern.width // 8
        if not size:
            return
        self.spend(size, site.where)
        region = self._reach(address, size, True, site.access, site.where)
        repeated = (
            part.to_bytes(period, "little") * (size // period + 1) for part in parts(pattern)
        )
        known, unknown = (int.from_bytes(each[:size], "little") for each in repeated)
        region.is_dirty = True
        region.put(address - region.base, size, partly(known, unknown))
