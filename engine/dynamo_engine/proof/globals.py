"""The `<globals>` item: the object file's data against the source's definitions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..graph.data import Data
from .linking import Linking, initial_bytes, place_of

if TYPE_CHECKING:
    from ..machine.module import MachineModule
    from ..source.module import SourceModule

_SHOWN_BYTES = 8
# The i386 ABI aligns no scalar to more than this, though Clang prefers 8 for the wide ones.
_I386_SCALAR_ALIGNMENT = 4


@dataclass(frozen=True, slots=True)
class Finding:
    name: str
    line: int
    what: str  # completes "the object ..."
    source: str
    machine: str
    is_certain: bool = True

    def __str__(self) -> str:
        line = f" (line {self.line})" if self.line else ""
        sides = f"  - source  {self.source}\n  + machine {self.machine}"
        return f"  {self.name}{line} {self.what}\n{sides}"


@dataclass(frozen=True, slots=True)
class GlobalsComparison:
    findings: tuple[Finding, ...]  # the certain ones first
    compared: int

    @property
    def verdict(self) -> str:
        if not self.findings:
            return "proved"
        return "refuted" if self.findings[0].is_certain else "unknown"

    @property
    def reason(self) -> str:
        return f"{self.findings[0].name} {self.findings[0].what}" if self.findings else ""

    @property
    def details(self) -> str:
        return "\n".join(map(str, self.findings))


def compare_globals(
    source: SourceModule, machine: MachineModule, linking: Linking
) -> GlobalsComparison:
    """Compare every object that the source defines.

    A static without a home needs no comparison of its own, as no proof may assume that the machine
    code has it. But no proof can use a reshaped one either, so that is left undecided.
    """
    findings: list[Finding] = []
    defined = [d for d in source.data.values() if d.contents is not None and not d.anonymous]
    for data in defined:
        if data.public:
            findings += _compare_public(data, machine.data.get(data.name), linking)
        elif data.writable and data.name not in linking.homes:
            findings += _reshaped(data, linking)
    for data in source.data.values():
        home = machine.data.get(data.name)
        if data.weak and data.contents is None and home is not None and home.contents is not None:
            findings.append(_finding(data, "is weak on one side only", "weak", "not weak", False))
    findings.sort(key=lambda finding: not finding.is_certain)
    return GlobalsComparison(tuple(findings), len(defined))


def _finding(data: Data, what: str, source: str, machine: str, is_certain: bool = True) -> Finding:
    return Finding(data.title or data.name, data.line, what, source, machine, is_certain)


def _compare_public(data: Data, home: Data | None, linking: Linking) -> Iterator[Finding]:
    if home is None or not home.public:
        yield _finding(data, "is missing", "defines it", "has no public symbol of that name")
        return
    if home.size != data.size:
        # Compilers differ on whether an initialized flexible array member ends in padding.
        yield _finding(
            data,
            "has a different size",
            f"{data.size} bytes",
            f"{home.size} bytes",
            (home.size or 0) < (data.size or 0) and not data.unspecified,
        )
    is_preference = data.address.width == 32 and data.align == 8
    if home.align < data.align and not (is_preference and home.align == _I386_SCALAR_ALIGNMENT):
        yield _finding(data, "is not aligned enough", f"{data.align}", f"{home.align}")
    elif home.align < data.align:
        yield _finding(data, "may not be aligned enough", f"{data.align}", f"{home.align}", False)
    if data.writable and not home.writable:
        yield _finding(data, "is read-only", "writable", "read-only")
    if data.thread_local != home.thread_local:
        ours, theirs = ["thread-local" if each.thread_local else "shared" for each in (data, home)]
        yield _finding(data, "has a different kind of storage", ours, theirs)
    if home.contents is None:
        yield _finding(data, "may be replaced at link time", "defines it", "leaves it open", False)
    elif offsets := linking.differing_offsets(data, home):
        pointers = {at for at, _ in data.relocations} & {at for at, _ in home.relocations}
        # A pointer to something without a home says nothing about what it points to.
        certain = [
            at for at in offsets if at not in pointers or _points_elsewhere(data, home, at, linking)
        ]
        first = (certain or offsets)[0]
        what = f"starts with different contents at byte {first}"
        yield _finding(data, what, _show(data, first), _show(home, first), bool(certain))


def _points_elsewhere(data: Data, home: Data, offset: int, linking: Linking) -> bool:
    """Whether two initial pointers, which linking could not make equal, surely differ."""
    ours, theirs = (place_of(dict(each.relocations)[offset]) for each in (data, home))
    if ours is None or theirs is None:
        return False
    target = linking.source.data.get(ours[0])
    if target is None:
        return False
    if target.public:
        return ours[0] == theirs[0] or (
            not target.weak and target.contents is not None and theirs[0] in linking.source.data
        )
    section = linking.machine.sections.get(theirs[0])
    if section is None or target.relocations or target.unspecified or not target.anonymous:
        return False
    size = max((target.size or 0) - ours[1], 0)
    return initial_bytes(target, ours[1], size) != initial_bytes(section, theirs[1], size)


def _reshaped(data: Data, linking: Linking) -> Iterator[Finding]:
    taken = {home.name for home in linking.homes.values()}
    for home in linking.namesakes(data):
        if home.name not in taken and home.writable:
            first = next(iter(linking.differing_offsets(data, home)), 0)
            ours, theirs = (
                f"{each.size} bytes aligned to {each.align}, with {_show(each, first)}"
                for each in (data, home)
            )
            yield _finding(data, "has another shape in the machine code", ours, theirs, False)
            return


def _show(data: Data, offset: int) -> str:
    pointer = dict(data.relocations).get(offset)
    if pointer is not None:
        return repr(pointer)
    size = max(min(_SHOWN_BYTES, (data.size or 0) - offset), 0)
    return initial_bytes(data, offset, size).hex(" ") or "nothing"
