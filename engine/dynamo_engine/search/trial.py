"""Short concrete runs of both sides from a sample of a product state, as evidence for guesses."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from .. import terms as t
from ..graph import model as g
from ..graph.interpret_terms import HELPERS, spell, variable
from ..graph.regions import ANYWHERE
from ..graph.signature import Signature
from ..graph.symbolic import State
from ..proof.frame import block_of
from ..proof.pair import Pair, alive, source_floor
from ..proof.product import Summary, at_entry, counter
from ..smt.samples import Sample, mixed, note_float, note_kind, note_pointer
from ..terms import Term
from ..terms.evaluate import MEANINGS

LONGEST_TRANSFER = 4096  # bytes; a longer copy ends the run


@dataclass(frozen=True, slots=True)
class Visit:
    """The start of a block."""

    label: str
    values: dict[Term, int]
    time: int  # the number of accesses so far
    calls: int
    blocks: int
    is_defined: bool
    has_left: bool  # the loop in which the run began


@dataclass(frozen=True, slots=True)
class Transfer:
    address: int
    size: int
    writes: bool
    value: int
    region: str | None
    calls: int


@dataclass
class Trace:
    visits: list[Visit] = field(default_factory=list)
    accesses: list[Transfer] = field(default_factory=list)
    calls: list[tuple[Signature, list[int]]] = field(default_factory=list)
    written: dict[int, list[tuple[int, int]]] = field(default_factory=dict)  # (time, byte)
    offered: dict[Term, list[int]] = field(default_factory=dict)  # blocks for dynamic locals
    blocks: int = 0
    ended: bool = False  # by itself, and not for lack of time


class _Stop(Exception):
    pass


class _Values(dict[Term, int]):
    """The variables of a run. Inputs come from the sample."""

    def __init__(self, values: Mapping[Term, int], sample: Sample) -> None:
        super().__init__(values)
        self.sample = sample

    def __missing__(self, name: Term) -> int:
        return self.setdefault(name, self.sample.value(name))

    def _compute(self, term: Term, *args: int) -> int:
        if term.op == "apply":
            return self.sample.invent_result(term.value, term.width, args) & t.mask(term.width)
        return MEANINGS[term.op](term, list(args)) & t.mask(term.width)

    def of(self, terms: tuple[Term, ...]) -> tuple[int, ...]:
        return _compiled(terms)(self, self._compute)

    def value(self, term: Term) -> int:
        return _compiled((term,))(self, self._compute)[0] if term.op != "symbol" else self[term]


@cache
def _compiled(terms: tuple[Term, ...]) -> Callable[..., tuple[int, ...]]:
    scope: dict[str, Any] = dict(HELPERS)
    lines: list[str] = []
    read: set[Term] = set()

    def name(thing: object) -> str:
        scope[key := f"o{len(scope)}"] = thing
        return key

    results = "".join(f"{text}," for text in spell(terms, lines, name, read, 0))
    fetches = [f"{variable(symbol)}=values[{name(symbol)}]" for symbol in read]
    exec(
        "\n ".join(["def evaluate(values,compute):", *fetches, *lines, f"return ({results})"]),
        scope,
    )
    return scope["evaluate"]  # type: ignore[no-any-return]


class Trial:
    """Run the source first: it decides what the memory held and what callees are passed."""

    def __init__(
        self,
        pair: Pair,
        machine: State,
        source: State,
        sample: Sample,
        summaries: Mapping[str, Summary] | None = None,
    ) -> None:
        self.pair, self.sample, self.summaries = pair, sample, summaries or {}
        self.states = {False: machine, True: source}
        self.traces = {False: Trace(), True: Trace()}
        self._regions: dict[int, str] = {}  # through which the source first reached each byte
        self._initial: dict[tuple[Term, int, int], int] = {}
        self._spans = [
            (sample.value(region.address), region.size, region.name)
            for region in pair.regions.values()
            if region.address is not None and region.size is not None
        ]
        self._spans.sort(key=lambda span: span[1])

    def _region_at(self, address: int) -> str:
        found = self._regions.get(address)
        inside = (name for start, size, name in self._spans if 0 <= address - start < size)
        return found or next(inside, g.OUTSIDE if g.OUTSIDE in self.pair.regions else ANYWHERE)

    def read(
        self, is_source: bool, address: int, size: int, time: int, like: Term | None = None
    ) -> int:
        """The contents of a side's memory after its first `time` accesses."""
        view, written = (
            self.states[is_source].views[self._region_at(address)],
            self.traces[is_source].written,
        )
        if (value := self._initial.get((view, address, size))) is None:
            value = self.sample.read_like(like, view, address, size, self.pair.width)
            self._initial[view, address, size] = value
        for index in range(size):
            for when, byte in reversed(written.get(address + index, ())):
                if when < time:
                    value = value & ~(255 << 8 * index) | byte << 8 * index
                    break
        return value

    def start(
        self, is_source: bool, graph: g.Graph, label: str, watched: Collection[str]
    ) -> Runner:
        """Begin a side's run afresh."""
        values = {
            name: self.sample.value(term) for name, term in self.states[is_source].values.items()
        }
        runner = Runner(self, is_source, _Values(values, self.sample), graph, label, watched)
        self.traces[is_source] = runner.trace
        return runner


class Runner:
    def __init__(
        self,
        trial: Trial,
        is_source: bool,
        values: _Values,
        graph: g.Graph,
        label: str,
        watched: Collection[str],
    ) -> None:
        self.trial, self.trace, self.is_source, self.values = trial, Trace(), is_source, values
        self.graph, self.label, self.watched = graph, label, watched
        self.body = None if is_source else next(map(trial.pair.machine.loops.get, watched), None)
        self.is_defined, self.has_left = True, False
        self.floor = source_floor(trial.pair.width)
        self.offered = {name: list(blocks) for name, blocks in trial.traces[False].offered.items()}
        self.wrap = t.mask(trial.pair.width)

    def run(self, most_blocks: int, most_visits: int = 1 << 30) -> Trace:
        """Go on until the run has this many blocks or visits in all."""
        trace, summaries = self.trace, self.trial.summaries if self.is_source else {}
        try:
            while trace.blocks < most_blocks and not trace.ended:
                label = self.label
                if label in self.watched:
                    time, calls = len(trace.accesses), len(trace.calls)
                    trace.visits.append(
                        Visit(
                            label,
                            dict(self.values),
                            time,
                            calls,
                            trace.blocks,
                            self.is_defined,
                            self.has_left,
                        )
                    )
                    if len(trace.visits) >= most_visits:
                        break
                trace.blocks += 1
                if label in summaries:
                    self.skip(summaries[label])
                self.label = self.block(self.graph.blocks[label])
                self.has_left |= bool(self.body and trace.visits and self.label not in self.body)
        except _Stop:
            trace.ended = True
        return trace

    def block(self, block: g.Block) -> str:
        values, value = self.values, self.values.value
        for statement in block.statements:
            if isinstance(statement, g.Assign):
                values.update(zip(statement.targets, values.of(statement.values), strict=True))
                for name in filter(g.is_ghost, statement.targets if self.trial.pair.bottom else ()):
                    if values[name]:
                        self.trace.offered.setdefault(name, []).append(values[name])
            elif isinstance(statement, g.Load):
                size = statement.target.width // 8
                values[statement.target] = self._read(
                    value(statement.address), size, statement.access, statement.target
                )
            elif isinstance(statement, g.Store):
                self._write(
                    value(statement.address),
                    statement.value.width // 8,
                    value(statement.value),
                    statement.access,
                )
            elif isinstance(statement, g.Check):
                self.is_defined &= bool(value(statement.condition))
            elif isinstance(statement, g.Havoc):
                values[statement.target] = (
                    mixed(statement.target.id, self.trace.blocks) & statement.target.maximum
                )
            elif isinstance(statement, g.Copy | g.Fill):
                self._transfer(statement, value)
            elif isinstance(statement, g.SaveStack):
                values[statement.target] = values.get(self.floor, 0)
            elif isinstance(statement, g.RestoreStack):
                values[self.floor] = value(statement.mark)
            elif isinstance(statement, g.Allocate) and statement.target is not None:
                offered = self.offered.get(block_of(statement.local, statement.target.width))
                self.is_defined &= bool(offered)
                start = offered.pop(0) if offered else 0x70000000 + (self.trace.blocks << 16)
                values[statement.target] = values[self.floor] = start
            elif isinstance(statement, g.Allocate | g.Release):
                values[alive(statement.local)] = isinstance(statement, g.Allocate)
        exit = block.exit
        if isinstance(exit, g.Branch):
            return next((label for test, label in exit.cases if value(test)), exit.default)
        if not isinstance(exit, g.Call):
            raise _Stop
        return self._call(exit, value)

    def skip(self, summary: Summary) -> None:
        """Go to the last iteration of a loop that the source runs alone, ignoring its stores."""
        self.is_defined = False
        before = {at_entry(name): value for name, value in self.values.items()}
        terms = [summary.last, *(term for name, term in summary.values if name.width)]
        if summary.last is None or any(term.op == "load" for term in t.walk(*filter(None, terms))):
            return
        sample, count = self.trial.sample, counter(self.trial.pair.width)
        before[count] = _Values(before, sample).value(summary.last)
        value = _Values(before, sample).value
        self.values.update((name, value(term)) for name, term in summary.values if name.width)

    def _call(self, call: g.Call, value: Callable[[Term], int]) -> str:
        index, model = len(self.trace.calls), self.trial.traces[True].calls
        wanted = model[index][0] if index < len(model) else None
        form = next((form for form in call.forms if form.signature == wanted), call.forms[0])
        self.trace.calls.append((form.signature, list(map(value, form.arguments))))
        sample = self.trial.sample
        for target, kind in zip(form.results, form.signature.results, strict=True):
            noise = mixed(sample.seed, index)
            self.values[target] = sample.invented(None, target.width, noise, kind.kind == "pointer")
        if form.next is None:
            raise _Stop
        return form.next

    def _note(self, address: int, size: int, writes: bool, value: int, access: g.Access) -> None:
        self.trace.accesses.append(
            Transfer(address, size, writes, value, access.region, len(self.trace.calls))
        )

    def _claim(self, address: int, size: int, access: g.Access) -> None:
        if self.is_source:
            region = self.trial.pair.regions[self.trial.pair.region_of(access)]
            if region.address is not None and region.size is not None:
                self.is_defined &= (
                    0 <= address - self.trial.sample.value(region.address) <= region.size - size
                )
            self.is_defined &= address >= 4096 and not address % min(access.align, 4)
            name = region.name if region.kind != "unknown" else self.trial._region_at(address)
            if name == g.OUTSIDE:
                name = region.name
            for index in range(size):
                self.trial._regions.setdefault(address + index, name)

    def _read(self, address: int, size: int, access: g.Access, like: Term | None = None) -> int:
        self._claim(address, size, access)
        found = self.trial.read(self.is_source, address, size, len(self.trace.accesses), like)
        self._note(address, size, False, found, access)
        return found

    def _write(self, address: int, size: int, value: int, access: g.Access) -> None:
        self._claim(address, size, access)
        time, written = len(self.trace.accesses), self.trace.written
        for index, byte in enumerate(value.to_bytes(size, "little")):
            written.setdefault((address + index) & self.wrap, []).append((time, byte))
        self._note(address, size, True, value, access)

    def _transfer(self, statement: g.Copy | g.Fill, value: Callable[[Term], int]) -> None:
        size = value(statement.length)
        if size > LONGEST_TRANSFER:
            self.is_defined = False
        elif size:
            if isinstance(statement, g.Copy):
                data = self._read(value(statement.origin), size, statement.origin_access)
            else:
                pattern = value(statement.pattern).to_bytes(statement.pattern.width // 8, "little")
                data = int.from_bytes((pattern * size)[:size], "little")
            self._write(value(statement.address), size, data, statement.access)


def note_kinds(graph: g.Graph) -> None:
    """Tell samples which loads give pointers and floating-point numbers."""
    for name in graph.titles:
        note_kind(name, name in graph.pointers)
    for block in graph.blocks.values():
        for load in block.statements:
            if isinstance(load, g.Load) and load.access.type is not None:
                scalar = load.access.type.scalar
                if scalar in ("float", "double"):
                    note_float(load.target)
                else:
                    note_kind(load.target, load.access.type.is_pointer)
            if isinstance(load, g.Load | g.Store):
                note_pointer(load.address)
