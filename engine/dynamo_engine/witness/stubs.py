"""What procedures of other files do: their results, and what they store."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from operator import index
from typing import TYPE_CHECKING

from ..graph.interpret_values import Inconclusive, Number
from ..graph.model import Where
from ..graph.signature import Signature
from ..terms import Term, mask
from ..terms.softfloat import FORMATS
from . import library
from .generate import Chooser, Need, need_for
from .regions import Region, vague_nan
from .scenario import Write
from .subject import SMALLEST_ADDRESS
from .trace import Event

if TYPE_CHECKING:
    from .source_run import SourceRun

# A larger object is filled with one pattern, if at all.
_MOST_SCALARS = 48


def answer(run: SourceRun, event: Event, arguments: Sequence[Number]) -> list[Number]:
    """Act as the callee in the source run, and note in `event` how to do so on the machine."""
    assert event.signature is not None
    chooser, memory = run.chooser, run.memory
    promises = run.facts.promises(event.name)
    visible = {key: image.region for key, image in event.images.items()}
    visible |= {key: region for key, region in memory.named.items() if region.is_shared}
    visible = {
        key: region
        for key, region in visible.items()
        if key not in event.hidden and _may_change(region) and not run.facts.has_inner_restrict
    }
    if event.number not in chooser.scenario.writes:
        chosen = (r for r in visible.values() if chooser.rng.random() < chooser.style.writing)
        invented = [write for region in chosen for write in _writes(chooser, region)]
        chooser.scenario.writes[event.number] = tuple(invented)
    writes = []
    for write in chooser.scenario.writes[event.number]:
        region = visible.get(write.target)
        if region is not None and region.lead + write.offset + write.size <= region.size:
            value = memory.resolve(write.value)
            run.write_bytes(
                region.base + region.lead + write.offset, write.size, value, event.where
            )
            writes.append((write, value))
    event.writes = writes
    for value, type in zip(arguments, event.types, strict=True):
        if type.returns_structure:
            event.structure = _structure(run, event, value)
    results = []
    for position, type in enumerate(event.signature.results):
        kind = "bytes" if type.kind == "vector" else type.kind
        need = Need(kind, type.width, type=promises.result, is_nonnull=promises.returns_nonnull)
        if type.kind == "pointer":
            # A declaration may promise that the result is new, or better aligned than its type.
            need = Need(kind, type.width, is_exclusive=True, is_nonnull=promises.returns_nonnull)
        results.append(memory.resolve(chooser.get(("result", event.number, position), need)))
    event.results = results
    return [
        vague_nan(value, type.width) if type.kind == "float" else value
        for value, type in zip(results, event.signature.results, strict=True)
    ]


def _structure(run: SourceRun, event: Event, address: int) -> bytes:
    promises = run.facts.promises(event.name)
    if promises.result is None or not promises.result_size:
        raise Inconclusive(f"the structure that {event.name} returns is not known", event.where)
    value = 0
    for offset, size, scalar in promises.result.scalars(promises.result_size):
        chosen = run.chooser.get(("result", event.number, "at", offset), need_for(scalar, size))
        value |= run.memory.resolve(chosen) << 8 * offset
    run.write_bytes(address, promises.result_size, value, event.where)
    return value.to_bytes(promises.result_size, "little")


def _may_change(region: Region) -> bool:
    if region.type and region.type.element.name == "__va_list_tag":
        return False  # only `va_arg` may change one, and only in its own way
    if not region.is_alive or region.kind == "buffer":
        return region.is_alive
    return not region.is_constant and not (region.type and region.type.has_const)


def _writes(chooser: Chooser, region: Region) -> Iterator[Write]:
    start, end = 0, region.size
    if region.kind == "buffer":
        start, end = max(region.low, 0), min(region.high, region.size - region.lead)
    if end <= start:
        return
    type = region.type
    scalar = type.element if type else None
    is_long = scalar is not None and scalar.kind == "integer" and end > _MOST_SCALARS * scalar.size
    if type is None or type.kind == "opaque" or is_long:
        if not region.slots and region.kind != "buffer":
            size = scalar.size if scalar and scalar.size else 4
            period = [chooser.datum(8 * size) for _ in range(chooser.rng.choice((1, 2, 2, 7)))]
            pattern = b"".join(value.to_bytes(size, "little") for value in period)
            whole = (pattern * (end // len(pattern) + 1))[:end]
            yield Write(region.key, 0, end, int.from_bytes(whole, "little"))
        return
    for count, (offset, size, part) in enumerate(type.scalars(end)):
        if count >= _MOST_SCALARS:
            return
        if part is not None and (part.kind != "pointer" or chooser.rng.random() < 0.3):
            value = chooser.invent(("write",), need_for(part, size))
            if part.kind != "float" or vague_nan(value, min(8 * size, 80)) is value:
                yield Write(region.key, offset, size, value)


def pure_result(
    name: str, signature: Signature, arguments: Sequence[Number], where: Where
) -> list[int]:
    """The results of a `pure` procedure, whose calls the compiler may add or drop."""
    is_in_memory = any(type.returns_structure for type in signature.parameters)
    if is_in_memory or any(type.kind == "pointer" for type in signature.results):
        raise Inconclusive(f"no stub can stand for {name}", where)
    digest = _digest(arguments)
    return [
        FORMATS[type.width].of_integer(digest)
        if type.kind == "float"
        else digest & mask(type.width)
        for type in signature.results
    ]


def constant_result(term: Term, arguments: Sequence[Number]) -> int:
    """The value of an uninterpreted function that stands for a `const` procedure."""
    kind, _, name = term.value.partition(".")
    if kind != "const" or library.is_reserved(name.partition(".")[0]):
        raise Inconclusive(f"{name or kind} is not modelled")
    return _digest(arguments) & mask(term.width)


def _digest(arguments: Sequence[Number]) -> int:
    """Large values are left out: they may be addresses, which differ between the two sides."""
    return (
        1 + sum(value for value in map(index, arguments) if value < SMALLEST_ADDRESS)
    ) * 37 & 255
