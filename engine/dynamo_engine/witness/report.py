"""The two answers of the search, and how a counterexample reads."""

from __future__ import annotations

import linecache
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import PurePath
from typing import Any

from ..graph.interpret import Program
from ..graph.model import Where
from .compare import Difference
from .scenario import Pointer
from .show import show_number, show_pointer, show_real, show_scalar, show_value
from .trial import Trial

_MOST_CELLS = 12
_MOST_ANSWERS = 6


@dataclass(frozen=True, slots=True)
class NoDifference:
    runs: int = 0
    defined: int = 0  # runs in which the source was defined, and the machine code agreed
    demoted: str = ""  # why a difference that was seen does not count
    undefined: str = ""  # if the source was undefined on every run: how, and on which line
    obstacle: str = ""  # if no run could be compared, and not for that reason: why
    is_closed: bool = False  # the one run there is read no input at all

    @property
    def reason(self) -> str:
        if self.undefined:
            every = (
                "the program is"
                if self.is_closed
                else f"on all {self.runs:,} inputs tried the source is"
            )
            return f"{every} undefined: {self.undefined}"
        if self.demoted:
            return f"a difference was seen, but {self.demoted}"
        if not self.defined:
            return f"no run could be compared: {self.obstacle or 'there was no time for one'}"
        return f"no difference in {self.defined:,} run{'s' * (self.defined > 1)}"


@dataclass(frozen=True)
class Refutation:
    """A replayed run in which the source is defined, and the machine code does something else."""

    procedure: str
    difference: Difference
    trial: Trial = field(repr=False)

    @property
    def kind(self) -> str:
        return self.difference.kind

    @property
    def reason(self) -> str:
        calls = self.trial.scenario.calls
        through = "" if self.procedure in calls else f", when called through {calls[-1]}"
        return self.difference.reason + through

    @property
    def details(self) -> str:
        difference = self.difference
        rows = [
            (difference.source, _place(difference.source_where), _line(difference.source_where)),
            (difference.machine, _place(difference.machine_where), difference.machine_where.text),
        ]
        widths = [min(max(len(row[column]) for row in rows), 48) for column in (0, 1)]
        sides = [
            f"{label} {what:<{widths[0]}}   {place:<{widths[1]}}   {text}".rstrip()
            for label, (what, place, text) in zip(("- source ", "+ machine"), rows, strict=True)
        ]
        inputs = [f"{label:<9} {text}" for label, text in self._inputs()]
        return "\n".join(f"  {line}" for line in (*inputs, *sides))

    def as_json(self) -> dict[str, Any]:
        difference, trace, machine = self.difference, self.trial.trace, self.trial.machine
        assert machine is not None
        subject = trace.memory.subject
        source_path = [
            where
            for name, seen in trace.seen.items()
            for where in _path(subject.source_program(name).program, seen)
        ]
        machine_path = [
            where
            for name, seen in machine.seen.items()
            for where in _path(subject.machine_program(name), seen)
        ]
        offsets = {w.offset for w in machine_path if w.procedure == self.procedure}
        return {
            "kind": self.kind,
            "reason": self.reason,
            "calls": list(self.trial.scenario.calls),
            "inputs": [{"kind": label, "text": text} for label, text in self._inputs()],
            "source": {"does": difference.source, "line": difference.source_where.line},
            "machine": {
                "does": difference.machine,
                "procedure": difference.machine_where.procedure,
                "offset": difference.machine_where.offset,
                "instruction": difference.machine_where.text,
            },
            "source_lines": sorted({where.line for where in source_path} - {0}),
            "machine_offsets": sorted(offset for offset in offsets if offset is not None),
        }

    def _inputs(self) -> Iterator[tuple[str, str]]:
        trace, scenario = self.trial.trace, self.trial.scenario
        memory = trace.memory
        for name, given in zip(scenario.calls, trace.inputs, strict=False):
            parameters = memory.subject.source.procedures[name].signature.parameters
            shown = [
                f"{type.title or f'argument {at + 1}'} = "
                + show_value(given[f"argument.{at}"], type, memory)
                for at, type in enumerate(parameters)
                if not type.returns_structure
            ]
            extra = [f"{given[key]:#x}" for key in sorted(given) if ".integer." in key]
            shown += [f"then in registers {' '.join(extra)}"] * bool(extra)
            if scenario.calls != (self.procedure,):
                yield "call", f"{name}({', '.join(shown)})"
            elif shown:
                yield "input", ", ".join(shown)
        yield from self._cells()
        answers = [e for e in trace.events[: self.difference.event] if e.kind == "call"]
        for event in answers[-_MOST_ANSWERS:]:
            assert event.signature is not None
            types = event.signature.results
            results = (
                show_value(v, type, memory) for v, type in zip(event.results, types, strict=True)
            )
            acts = [f"returns {', '.join(results)}".rstrip()]
            written = dict.fromkeys(
                (
                    event.images[w.target].region
                    if w.target in event.images
                    else memory.named[w.target]
                ).title
                for w, _ in event.writes
            )
            acts[:0] = [f"writes to {', '.join(written)}"] * bool(written)
            yield "callee", f"{event.name} {' and '.join(acts)}"
        if self.difference.event == len(trace.events) - 1 and trace.events[-1].kind == "call":
            yield "callee", f"{trace.events[-1].name} never returns"

    def _cells(self) -> Iterator[tuple[str, str]]:
        trial, memory = self.trial, self.trial.trace.memory
        regions = {**memory.named, **{r.key: r for r in trial.trace.variadic_areas.values()}}
        cells = sorted(key for key in trial.asked if key[0] == "cell" and key[1] in regions)
        for name, group in groupby(cells, lambda key: str(key[1])):
            keys, shown = list(group), []
            is_long = len(keys) > _MOST_CELLS
            listed = [key for key in keys if trial.scenario.inputs[key] != 0 or not is_long]
            for key in listed[:_MOST_CELLS]:
                value, need = trial.scenario.inputs[key], trial.asked[key]
                if isinstance(value, Pointer) or need.kind == "pointer":
                    text = show_pointer(memory.resolve(value), memory)
                elif need.kind == "float":
                    text = show_real(value, need.width)
                elif need.type is None and need.kind == "integer":
                    text = show_number(value, need.width, True)
                else:
                    text = show_scalar(value, need.width // 8, need.type, memory)
                shown.append(f"{regions[name].describe(int(key[2]))} = {text}")
            if len(listed) > _MOST_CELLS:
                shown.append(f"and {len(listed) - _MOST_CELLS} more")
            if len(listed) < len(keys):
                shown.append(f"{'the rest' if shown else 'all'} of {regions[name].title} = 0")
            yield "memory", ", ".join(shown)


def _path(program: Program, seen: bytearray) -> Iterator[Where]:
    for label, is_seen in zip(program.labels, seen, strict=True):
        if is_seen:
            block = program.graph.blocks[label]
            yield from (each.where for each in (*block.statements, block.exit))


def _place(where: Where) -> str:
    if where.offset is None and where.line:
        return f"{PurePath(where.file).name}:{where.line}"
    return str(where)


def _line(where: Where) -> str:
    return linecache.getline(where.file, where.line).strip()[:100]


def located(reason: str, where: Where) -> str:
    return f"{reason} at {_place(where)}" if _place(where) else reason
