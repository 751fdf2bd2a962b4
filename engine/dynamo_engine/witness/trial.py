"""One scenario on both sides, and the replay that a difference must survive to count."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..graph.interpret_values import Stop
from .compare import Difference
from .generate import Chooser, Need
from .machine_run import MachineResult, run_machine
from .scenario import Key, Scenario
from .source_run import run_source
from .subject import Subject
from .trace import Trace, merge

# Layouts of locals, statics and the heap in which a source run is replayed.
_LAYOUTS = 4


@dataclass(frozen=True, slots=True)
class Trial:
    scenario: Scenario
    asked: Mapping[Key, Need]  # the inputs that the source run read
    trace: Trace
    machine: MachineResult | None  # None if the source run showed nothing

    @property
    def difference(self) -> Difference | None:
        return self.machine.difference if self.machine else None

    @property
    def stop(self) -> Stop | None:
        return (self.machine.stop if self.machine else None) or self.trace.stop


def attempt(chooser: Chooser, limit: int, deadline: float) -> Trial:
    """A quick run. A difference that it finds is only a candidate."""
    started = time.monotonic()
    trace = run_source(chooser, limit, deadline)
    if trace.stop is None:
        # A long source run that has ended is not to be wasted.
        deadline = max(deadline, 2 * time.monotonic() - started)
    trial = _against(chooser, trace, deadline, False)
    if trial.difference or not trial.machine or not trial.machine.unchosen:
        return trial
    # The machine code may depend on memory that the source did not read, as after `a && b`.
    chooser.scenario.spare = tuple(dict.fromkeys(chooser.scenario.spare + trial.machine.unchosen))
    trace.memory.choose_spare()
    return _against(chooser, trace, deadline, False)


def replay(subject: Subject, trial: Trial, constants: Sequence[int], deadline: float) -> Trial:
    """Run the source with every check on, in several layouts, and the machine code against that."""
    scenario, steps = trial.scenario, trial.trace.steps
    choosers = [Chooser(subject, scenario.copy(), constants) for _ in range(_LAYOUTS)]
    traces = []
    for layout, chooser in enumerate(choosers):
        traces.append(run_source(chooser, steps + 1, deadline, layout, layout == 0))
        if not traces[0].events or not traces[0].memory.has_choices:
            break
    return _against(choosers[0], merge(traces), deadline, True)


def _against(chooser: Chooser, trace: Trace, deadline: float, explain: bool) -> Trial:
    scenario, machine = chooser.scenario, None
    if trace.events:
        machine = run_machine(chooser.subject, trace, scenario.style.seed, deadline, explain)
    return Trial(scenario, chooser.asked, trace, machine)
