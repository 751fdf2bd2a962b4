"""Give the source's objects their addresses in the object file.

C leaves the address of an object open, so any placement is sound as long as the objects that
must be distinct stay distinct, each starts with the right contents, and every procedure of the
file uses the same placement for objects whose identity or state matters. Names, lines and
references only choose among the sound placements.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from .. import terms as t
from ..graph.data import Data
from ..graph.model import Graph
from ..graph.rewrite import substitute_inputs
from ..graph.signature import address_of, addressed_name
from ..terms import Term

if TYPE_CHECKING:
    from ..machine.module import MachineModule
    from ..source.module import SourceModule

Place = tuple[str, int]  # a section or symbol, and an offset from it

# More equal runs of bytes than this are not worth comparing with what a procedure references.
_MOST_OCCURRENCES = 256


@dataclass(frozen=True, eq=False)
class Layout:
    """Where everything is, for one procedure. All terms in `objects` are final."""

    # From `address_of(x)` to its final term; to be substituted in both graphs.
    addresses: Mapping[Term, Term]
    # Source globals by name, and the machine's constant sections by theirs. A constant that has a
    # home lies inside its section, so constants may overlap; writable objects never do.
    objects: Mapping[str, Data]
    # Source objects that the machine code does not have. Each has an address symbol of its own.
    homeless: frozenset[str]

    def apply(self, graph: Graph) -> Graph:
        return substitute_inputs(graph, self.addresses)


def link(source: SourceModule, machine: MachineModule) -> Linking:
    return Linking(source, machine)


class Linking:
    """The placement that all procedures of a file share."""

    def __init__(self, source: SourceModule, machine: MachineModule) -> None:
        self.source, self.machine = source, machine
        # Source statics, with the machine symbols that are their homes.
        self.homes = self._match_names()
        # Literals that the initial value of another object points to.
        self._pinned: dict[str, Place] = {}
        self._drop_mismatches()

    def for_procedure(self, name: str) -> Layout:
        """Call this after lifting, which may add string constants to the source."""
        places = self._shared_places()
        wanted = self._references(name)
        movable = [d for d in self.source.data.values() if _is_movable(d) and d.name not in places]
        # Tables first: they decide which copy of a string is meant.
        for data in sorted(movable, key=lambda data: not data.relocations):
            if data.name not in places:
                places = self._place_constant(data, places, wanted) or places
        return self._layout(places)

    def differing_offsets(self, data: Data, home: Data) -> list[int]:
        """The offsets at which a source object does not start as a machine symbol does."""
        places = self._shared_places()
        expected, actual = dict(data.relocations), dict(home.relocations)
        pointers = [
            offset
            for offset in expected.keys() | actual.keys()
            if offset not in expected
            or offset not in actual
            or self._unify(expected[offset], actual[offset], places) is None
        ]
        return sorted({*pointers, *_differing_bytes(data, home, 0)})

    def namesakes(self, data: Data) -> list[Data]:
        """The file-local machine symbols whose names suggest that they stand for a static."""
        title = data.title or data.name
        spellings = re.compile(
            rf"(\.L)?({re.escape(data.name)}|({re.escape(data.owner)}\.)?{re.escape(title)}(\.\d+)?)"
        )
        return [
            home
            for home in self.machine.data.values()
            if not home.public and title in home.name and spellings.fullmatch(home.name)
        ]

    def _match_names(self) -> dict[str, Data]:
        statics = [
            data
            for data in self.source.data.values()
            if not data.public and not data.anonymous and data.contents is not None
        ]
        pairs = []
        for data in statics:
            used = self._references(data.owner) if data.owner else set()
            for home in self.namesakes(data):
                if home.size == data.size and _can_hold(home, 0, data):
                    is_used = any(_is_inside(place, home) for place in used)
                    # GCC numbers a file's static locals backwards.
                    number = home.name.rpartition(".")[2]
                    order = (data.line, -int(number) if number.isdecimal() else 0)
                    is_plain = home.name == data.name and not data.owner
                    rank = (not is_plain, not is_used, home.name != data.name, order)
                    pairs.append((rank, data.name, home.name))
        homes: dict[str, Data] = {}
        for _, name, home_name in sorted(pairs):
            home = self.machine.data[home_name]
            if name not in homes and not any(_overlap(home, other) for other in homes.values()):
                homes[name] = home
        return homes

    def _drop_mismatches(self) -> None:
        """Keep the homes whose pointers start right, given the homes that are kept."""
        while True:
            self._pinned = {}
            places = self._shared_places()
            wrong = []
            for data in self.source.data.values():
                home = (
                    self.machine.data.get(data.name) if data.public else self.homes.get(data.name)
                )
                if home is not None and data.relocations:
                    extended = self._unify_all(data, home, 0, places)
                    places = extended or places
                    if extended is None and not data.public:
                        wrong.append(data.name)
            if not wrong:
                self._pinned = {name: at for name, at in places.items() if name not in self.homes}
                return
            for name in wrong:
                del self.homes[name]

    def _shared_places(self) -> dict[str, Place]:
        places = {name: place_of(home.address) for name, home in self.homes.items()}
        return self._pinned | {name: place for name, place in places.items() if place}

    def _references(self, procedure: str) -> set[Place]:
        """What a machine procedure, its clones and its callees in the file refer to."""
        procedures = self.machine.procedures
        pending = [name for name in procedures if name.partition(".")[0] == procedure]
        seen = set(pending)
        while pending:
            fresh = (procedures[pending.pop()].callees.keys() & procedures.keys()) - seen
            seen |= fresh
            pending += fresh
        places = (place_of(term) for name in seen for term in procedures[name].references)
        return {place for place in places if place}

    def _unify(
        self, expected: Term, actual: Term, places: dict[str, Place]
    ) -> dict[str, Place] | None:
        """`places`, extended so that a source pointer equals a machine pointer, if that can be."""
        ours, theirs = place_of(expected), place_of(actual)
        if ours is None or theirs is None or expected.width != actual.width:
            return None
        (name, offset), (base, position) = ours, theirs
        data = self.source.data.get(name)
        if name in self.source.labels and not offset and name not in places:
            # A label may be anywhere, as long as a jump can tell it from the others.
            return None if theirs in places.values() else places | {name: theirs}
        if name in self.source.labels:
            return places if places.get(name) == (base, position - offset) else None
        if data is None or data.public or data.contents is None:
            return places if ours == theirs else None
        if name in places:
            return places if places[name] == (base, position - offset) else None
        section = self.machine.sections.get(base)
        if section is None or not _is_movable(data):
            return None
        return self._try_place(data, section, position - offset, places)

    def _unify_all(
        self, data: Data, holder: Data, start: int, places: dict[str, Place]
    ) -> dict[str, Place] | None:
        actual = dict(holder.relocations)
        for offset, value in data.relocations:
            extended = (
                self._unify(value, actual[start + offset], places)
                if start + offset in actual
                else None
            )
            if extended is None:
                return None
            places = extended
        return places

    def _try_place(
        self, data: Data, section: Data, start: int, places: dict[str, Place]
    ) -> dict[str, Place] | None:
        if section.writable or not _can_hold(section, start, data):
            return None
        return self._unify_all(data, section, start, places | {data.name: (section.name, start)})

    def _place_constant(
        self, data: Data, places: dict[str, Place], wanted: set[Place]
    ) -> dict[str, Place] | None:
        constant = {name: s for name, s in self.machine.sections.items() if not s.writable}
        equal = [(name, at) for name, s in constant.items() for at in _occurrences(data, s)]
        size = data.size or 0

        def is_unused(place: Place) -> bool:
            return not any(name == place[0] and 0 <= at - place[1] < size for name, at in wanted)

        exact = sorted(wanted) if data.relocations or data.unspecified else []
        ranked = sorted(equal, key=lambda place: (place not in wanted, is_unused(place)))
        for name, start in (*exact, *ranked):
            if name in constant and (
                placed := self._try_place(data, constant[name], start, places)
            ):
                return placed
        return None

    def _layout(self, places: Mapping[str, Place]) -> Layout:
        source, machine = self.source.data, self.machine
        addresses: dict[Term, Term] = {}
        public = (data for data in machine.data.values() if data.public and not data.weak)
        # What the object file says of an alignment is the truth, so it comes last.
        for data in (*source.values(), *public, *machine.sections.values()):
            plain = address_of(data.name, data.address.width)
            addresses[plain] = t.symbol(plain.value, plain.width, max(data.align, 1))
        for name, (base, offset) in places.items():
            width = source[name].address.width
            plain = address_of(base, width)
            addresses[address_of(name, width)] = addresses.get(plain, plain) + offset
        for index, name in enumerate(sorted(self.source.labels.keys() - places.keys())):
            width = source[name].address.width
            addresses[address_of(name, width)] = address_of(":labels", width) + index
        memo: dict[Term, Term] = {}

        def final(data: Data) -> Data:
            pointers = tuple((at, t.substitute(to, addresses, memo)) for at, to in data.relocations)
            address = t.substitute(data.address, addresses, memo)
            return replace(data, address=address, relocations=pointers)

        constant = {name: s for name, s in machine.sections.items() if not s.writable}
        return Layout(
            addresses,
            {name: final(data) for name, data in (*constant.items(), *source.items())},
            frozenset(
                name
                for name, data in source.items()
                if not data.public and data.contents is not None and name not in places
            ),
        )


def place_of(address: Term) -> Place | None:
    base, offset = t.split_offset(address)
    name = addressed_name(base)
    return None if name is None else (name, offset)


def initial_bytes(data: Data, start: int, size: int) -> bytes:
    return (data.contents or b"")[start : start + size].ljust(size, b"\0")


def _is_movable(data: Data) -> bool:
    """Whether any constant bytes will do as its home: nothing can tell it from an equal object."""
    is_constant = not data.writable and not data.public and not data.thread_local
    return is_constant and data.contents is not None and (data.anonymous or not data.escapes)


def _is_inside(place: Place, home: Data) -> bool:
    base, start = place_of(home.address) or ("", 0)
    return place[0] == base and 0 <= place[1] - start < max(home.size or 0, 1)


def _overlap(first: Data, second: Data) -> bool:
    here, there = place_of(first.address), place_of(second.address)
    return bool((here and _is_inside(here, second)) or (there and _is_inside(there, first)))


def _can_hold(holder: Data, start: int, data: Data) -> bool:
    """Whether `data` fits at `start` in `holder`, leaving aside where its pointers point."""
    size = data.size or 0
    pointers = {at - start for at, to in holder.relocations if -to.width // 8 < at - start < size}
    return (
        holder.contents is not None
        and 0 <= start <= (holder.size or 0) - size
        and holder.thread_local == data.thread_local
        and (holder.writable or not data.writable)
        and holder.align >= data.align
        and start % max(data.align, 1) == 0
        and pointers == {at for at, _ in data.relocations}
        and next(_differing_bytes(data, holder, start), None) is None
    )


def _differing_bytes(data: Data, holder: Data, start: int) -> Iterator[int]:
    stored = max(len(data.contents or b""), len(holder.contents or b"") - start)
    size = min(data.size or 0, stored)
    expected, actual = bytearray(initial_bytes(data, 0, size)), initial_bytes(holder, start, size)
    pointers = ((at, to.width // 8) for at, to in data.relocations)
    for at, length in (*data.unspecified, *pointers):
        expected[at : at + length] = actual[at : at + length]
    if expected != actual:
        yield from (at for at in range(size) if expected[at] != actual[at])


def _occurrences(data: Data, section: Data) -> Iterator[int]:
    """Offsets in a section at which a constant may start."""
    if data.relocations:
        first = data.relocations[0][0]
        yield from (at - first for at, _ in section.relocations[:_MOST_OCCURRENCES])
        return
    if (data.size or 0) > (section.size or 0):
        return
    needle = initial_bytes(data, 0, min([data.size or 0, *(at for at, _ in data.unspecified)]))
    contents = initial_bytes(section, 0, section.size or 0)
    at = -1
    for _ in range(_MOST_OCCURRENCES):
        at = contents.find(needle, at + 1)
        if at < 0:
            return
        yield at
