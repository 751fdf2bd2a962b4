"""Compare the machine's state with what the source shows at the same event."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ..graph.interpret_values import Inconclusive
from ..graph.model import NOWHERE, Where
from ..graph.signature import Value
from ..terms import mask
from ..terms.softfloat import FORMATS
from .machine_memory import Area, MachineMemory
from .regions import Region
from .show import show_number, show_scalar, show_value
from .trace import Event, Image, Link, Seen, last_writer


@dataclass(frozen=True, slots=True)
class Cell:
    """A part of an object, with what the source leaves in it."""

    key: str
    title: str
    offset: int
    size: int
    expected: Seen


@dataclass(frozen=True, slots=True)
class Difference:
    kind: str  # see docs/counterexamples.md
    reason: str
    source: str
    machine: str
    source_where: Where = NOWHERE
    machine_where: Where = NOWHERE
    event: int = 0  # how many events agreed
    subject: Cell | None = None


class Differs(Exception):
    def __init__(self, difference: Difference) -> None:
        super().__init__(difference.reason)
        self.difference = difference


def describe(event: Event) -> str:
    if event.kind == "call":
        return f"calls {event.name}"
    return {"return": "returns", "exit": "exits", "abort": "aborts", "trap": "traps"}[event.kind]


class Comparison:
    """Learns where the machine code keeps each object whose address gets out."""

    def __init__(self, machine: MachineMemory) -> None:
        self.machine, self.trace = machine, machine.trace
        self.homes: dict[str, int] = {}
        self.event = Event("", "", NOWHERE)
        self.where = NOWHERE
        self._visited: set[tuple[str, int]] = set()
        self._pending: list[tuple[Image, int, int]] = []
        self._passing: dict[str, int] = {}  # homes that need only last for this event
        self._volatile = 0, 0

    def differs(self, kind: str, reason: str, source: str, machine: str) -> Differs:
        places = self.event.where, self.where
        return Differs(Difference(kind, reason, source, machine, *places, self.machine.position))

    def check(self, event: Event, values: Sequence[int], where: Where) -> None:
        self.event, self.where = event, where
        self._visited, self._pending, self._passing = set(), [], {}
        for position, triple in enumerate(zip(event.types, event.values, values, strict=True)):
            self._check_value(position, *triple)
        self._check_volatile()
        if not event.shows_memory:
            return
        self._check_shared()
        for key, image in event.images.items():
            if key in self.homes:
                self._visit(image, self.homes[key], 0)
        for image, base, start in self._pending:  # which grows
            self._check_image(image, base, start)
        self._check_homes()

    def home(self, key: str) -> int | None:
        return self.homes.get(key, self._passing.get(key))

    def _check_value(self, position: int, type: Value, seen: Seen, actual: int) -> None:
        event = self.event
        if seen.link:
            if self._bind(seen.link, actual):
                return
            expected = self._show_link(seen.link)
        else:
            form = FORMATS.get(type.width) if type.kind == "float" else None
            if not (seen.known ^ actual) & ~seen.unknown:
                return
            if form and form.is_nan(seen.known) and form.is_nan(actual):
                return
            self._excuse_code(seen.known, actual)
            expected = show_value(seen.known, type, self.trace.memory)
            actual = actual if form else actual & ~seen.unknown
        got = show_value(actual, type, self.trace.memory)
        if event.kind == "call":
            reason = f"the machine code passes {event.name} a different value"
            ours, theirs = (f"passes {each} as argument {position + 1}" for each in (expected, got))
            raise self.differs("argument", reason, ours, theirs)
        verb = "returns" if event.kind == "return" else "exits with"
        part = f" in part {position + 1}" if len(event.types) > 1 else ""
        reason = f"the machine code {verb} a different value"
        raise self.differs("result", reason, f"{verb} {expected}{part}", f"{verb} {got}{part}")

    def _excuse_code(self, expected: int, actual: int) -> None:
        name = self.machine.subject.code_names.get(expected)
        procedure = self.machine.subject.source.procedures.get(name or "")
        if procedure and not procedure.public and self.machine.at(actual) is None and actual:
            raise Inconclusive(f"the machine code may have {name} under another name")

    def _show_link(self, link: Link) -> str:
        image = self.event.images.get(link.target)
        title = image.region.title if image else link.target
        return f"the address of {title}" + (f" plus {link.offset}" if link.offset else "")

    def _bind(self, link: Link, actual: int) -> bool:
        """Take a pointer as naming an object's home. Returns whether it can."""
        image = self.event.images.get(link.target)
        if image is None:
            return True
        base = actual ^ (link.disguise or 0) if link.offset is None else actual - link.offset
        region = image.region
        # Constants may be copied, merged, or cut off before the place that is pointed to.
        start = link.offset or 0 if region.is_constant else 0
        if (
            start < len(image.data)
            and self.machine.peek(base + start, len(image.data) - start) is None
        ):
            return False
        if not region.is_constant and image.data:
            homes = self.homes if region.is_lasting else self._passing
            if homes.setdefault(link.target, base) != base:
                return False
        self._visit(image, base, start)
        return True

    def _visit(self, image: Image, base: int, start: int) -> None:
        if (image.region.key, base + start) not in self._visited and start < len(image.data):
            self._visited.add((image.region.key, base + start))
            self._pending.append((image, base, start))

    def _check_image(self, image: Image, base: int, start: int) -> None:
        machine, region = self.machine, image.region
        if region.kind == "local" and machine.at(base + start) is machine.stack:
            if base + start < machine.pointer:
                raise self.differs(
                    "frame",
                    f"the machine code passes on {region.title} in stack that it has given up",
                    f"{describe(self.event)} while {region.title} is alive",
                    f"keeps it {machine.pointer - base} bytes below the stack pointer",
                )
            if base % region.align:
                reason = f"the machine code misaligns {region.title}"
                ours, theirs = f"aligns it to {region.align}", f"aligns it to {base & -base}"
                raise self.differs("frame", reason, ours, theirs)
        if region.kind == "heap" and machine.blocks.get(base, -1) < len(image.data):
            reason = "the machine code passes on memory that it has not allocated"
            size = machine.blocks.get(base, 0)
            raise self.differs("frame", reason, f"has {len(image.data)} bytes", f"has {size} bytes")
        actual = machine.peek(base + start, len(image.data) - start) or b""
        self._check_bytes(region, image, bytes(start) + actual, base, start, len(image.data))

    def _check_shared(self) -> None:
        machine, event = self.machine, self.event
        for image in event.images.values():
            if image.region.is_shared:
                machine.shared(image.region)
        for area in list(machine.areas.values()):
            region = area.region
            if region is None or region.key in event.hidden:
                continue
            if area.is_dirty or region.key in event.images:
                self._check_area(area, region, event.images.get(region.key))

    def _check_area(self, area: Area, region: Region, image: Image | None) -> None:
        """Outside the source's image of the object, nothing may have changed."""
        shift = region.base - area.base
        size = len(image.data) if image else 0
        low, high = max(shift, 0), max(min(shift + size, len(area.data)), shift, 0)
        if image and low < high:
            actual = bytes(low - shift) + area.data[low:high]
            self._check_bytes(region, image, actual, region.base, low - shift, high - shift)
        if area.data[:low] == area.before[:low] and area.data[high:] == area.before[high:]:
            return
        for at in (*range(min(low, len(area.data))), *range(high, len(area.data))):
            changed = area.data[at] ^ area.before[at]
            if changed and changed & ~region.padding_at(at - shift, 1):
                before, after = [
                    int.from_bytes(each[at : at + 16], "little")
                    for each in (area.before, area.data)
                ]
                raise self._wrong_memory(
                    region, at - shift, area.base + at, before, after, at - shift
                )

    def _check_bytes(
        self, region: Region, image: Image, actual: bytes, base: int, start: int, end: int
    ) -> None:
        size = self.machine.pointer_size
        expected, found = image.expected(), int.from_bytes(actual, "little")
        wrong = (expected ^ found) & ~image.unknown & mask(8 * end) >> 8 * start << 8 * start
        if wrong:
            index = ((wrong & -wrong).bit_length() - 1) // 8
            slot = 8 * (index - index % size)
            self._excuse_code(expected >> slot & mask(8 * size), found >> slot & mask(8 * size))
            expected, found = expected & ~image.unknown, found & ~image.unknown
            raise self._wrong_memory(region, index, base + index, expected, found, 0, image.unknown)
        for at, link in image.links.items():
            pointer = found >> 8 * at & mask(8 * size)
            if start <= at <= end - size and not self._bind(link, pointer):
                place = region.describe(at - region.lead)
                reason = f"the machine code leaves a different pointer in {place}"
                raise self.differs("memory", reason, self._show_link(link), hex(pointer))

    def _wrong_memory(
        self,
        region: Region,
        index: int,
        address: int,
        expected: int,
        actual: int,
        first: int,
        unknown: int = 0,
    ) -> Differs:
        """`expected` and `actual` hold the object's bytes from the index `first` on."""
        offset = index - region.lead
        _, rest, scalar = region.type.scalar_at(offset) if region.type else ("", 0, None)
        rest, size = (rest, scalar.size) if scalar and rest <= index - first else (0, 1)
        place, position = region.describe(offset - rest), self.machine.position
        ours, theirs = (
            each >> 8 * (index - rest - first) & mask(8 * size) for each in (expected, actual)
        )
        texts = [
            f"{place} = {show_scalar(each, size, scalar, self.trace.memory)}"
            for each in (ours, theirs)
        ]
        moment = "on return" if self.event.kind == "return" else f"at the call of {self.event.name}"
        stored = self.trace.writer(position, region.base + index)
        written = last_writer(self.machine.writers or {}, position, address)
        return Differs(
            Difference(
                "memory",
                f"the machine code leaves a different value in {place} {moment}",
                texts[0],
                texts[1],
                stored if stored != NOWHERE else self.event.where,
                written if written != NOWHERE else self.where,
                position,
                Cell(
                    region.key,
                    place,
                    offset - rest,
                    size,
                    Seen(ours, unknown >> 8 * (index - rest - first) & mask(8 * size)),
                ),
            )
        )

    def _check_homes(self) -> None:
        homes = {**self.homes, **self._passing}
        spans = sorted(
            (homes[key], len(image.data), key)
            for key, image in self.event.images.items()
            if key in homes
        )
        for (start, size, key), (after, _, other) in pairwise(spans):
            if start + size > after:
                first, second = (self.event.images[each].region.title for each in (key, other))
                raise self.differs(
                    "frame",
                    f"the machine code keeps {first} and {second} in overlapping memory",
                    f"{describe(self.event)} with two separate objects",
                    f"puts {second} {after - start} bytes into {first}, which has {size}",
                )

    def _check_volatile(self) -> None:
        """Operands may be read in any order, so reads are only counted."""
        machine, ordinary = self.machine, self.trace.ordinary
        expected = [
            each
            for each in self.trace.volatile[self._volatile[0] : self.event.volatile]
            if ordinary.isdisjoint(range(each[0], each[0] + each[1]))
        ]
        actual = machine.volatile[self._volatile[1] :]
        self._volatile = self.event.volatile, len(machine.volatile)
        if not expected and not actual:
            return
        watched = {each[0] for each in self.trace.volatile}
        if any(each[0] not in watched for each in actual):
            return
        if len(actual) < len(expected) and any(
            e[3].line in self.trace.library_lines for e in expected
        ):
            # What counts as an access is the implementation's to define, and GCC skips some.
            raise Inconclusive("a volatile operand of a folded library call is not read")
        ours, theirs = (Counter((each[0], each[2]) for each in side) for side in (expected, actual))
        for address, is_write in (ours - theirs) + (theirs - ours):
            region = self.trace.memory.at(address)
            place = region.describe(address - region.base - region.lead) if region else hex(address)
            verb = "writes" if is_write else "reads"
            counts = (side[address, is_write] for side in (ours, theirs))
            texts = (f"{verb} {place} {show_number(n, 64, False)} times" for n in counts)
            raise self.differs(
                "volatile", f"the machine code changes the volatile accesses to {place}", *texts
            )
        writes = [[each for each in side if each[2]] for side in (expected, actual)]
        lines = Counter(each[3].line for each in writes[0])
        for mine, other in zip(*writes, strict=True):
            if mine[0] != other[0] and lines[mine[3].line] == 1:
                reason = "the machine code reorders volatile stores"
                first, second = (f"writes to {each[0]:#x}" for each in (mine, other))
                raise Differs(
                    Difference(
                        "volatile", reason, first, second, mine[3], other[3], machine.position
                    )
                )
