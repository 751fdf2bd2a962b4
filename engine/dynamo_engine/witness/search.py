"""Look for a counterexample within a budget of time."""

from __future__ import annotations

import random
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from ..errors import Unsupported
from ..graph.interpret_values import Failed, OutOfFuel, Stop
from ..terms import Model, mask
from .generate import Chooser, largeness, random_style
from .hints import HintedChooser
from .meter import DEEPEST_CALL
from .report import NoDifference, Refutation, located
from .scenario import PAGE, Scenario
from .shrink import shrink
from .subject import Subject
from .trial import Trial, attempt, replay

if TYPE_CHECKING:
    from ..machine.module import MachineModule
    from ..proof.linking import Linking
    from ..source.module import SourceModule

_SHORT_RUN = 4000  # steps
_HINTED_RUN = 20 * _SHORT_RUN
# Iterations of a loop that are worth waiting for, without and with a constant that suggests them.
_LONG_COUNT = 1 << 18
_LONGEST_COUNT = 1 << 22
_UNLIMITED = 1 << 60
# Below this budget, a static procedure is left to the checks of its callers.
_QUICK_LOOK = 0.1
# One run settles a closed program, so it gets this long whatever the budget.
_LEAST_TIME_FOR_MAIN = 2.0
_KINDS_OF_GARBAGE = 8  # in registers and on the stack, with which such a run is repeated
# How much machine code is worth lifting and compiling for a search.
_FREE_INSTRUCTIONS = 300
_INSTRUCTIONS_A_SECOND = 8000
_LEAST_TIME_TO_REPLAY = 2.0
_TIME_TO_SHRINK = 0.5
# A search that has found nothing new for this many runs is over.
_PATIENCE = 4000

_SUBJECTS: WeakKeyDictionary[object, Subject] = WeakKeyDictionary()


class Refuter:
    """The search for one procedure's counterexample. Each `run` goes on from the last.

    The runs do not rely on `linking`: they learn where an object is when its address gets out. It
    only stands for the compilation, whose compiled graphs are kept for as long as it lives. The
    `preprocessed` text shows comma operators, without which more runs seem to depend on an order.
    """

    def __init__(
        self,
        source: SourceModule,
        machine: MachineModule,
        linking: Linking,
        procedure: str,
        seed: int = 0,
        preprocessed: bytes = b"",
    ) -> None:
        if linking not in _SUBJECTS:
            _SUBJECTS[linking] = Subject(source, machine, preprocessed)
        self._subject, self._procedure, self._seed = _SUBJECTS[linking], procedure, seed
        self._search: Search | None = None

    def run(self, budget: float, hints: Sequence[Model] = ()) -> Refutation | NoDifference:
        """Search for about `budget` seconds; replaying and shrinking a find may take more."""
        subject, procedure, started = self._subject, self._procedure, time.monotonic()
        if subject.facts.obstacle:
            return NoDifference(obstacle=subject.facts.obstacle)
        entries = [procedure]
        if procedure not in subject.entries:
            entries = [name for name in subject.entries if procedure in subject.callees(name)]
            if not entries or budget < _QUICK_LOOK:
                return NoDifference(obstacle=f"{procedure} can only be run through its callers")
        try:
            with _deep_recursion():
                seconds = max(budget, _LEAST_TIME_FOR_MAIN * (entries == ["main"]))
                affordable = _FREE_INSTRUCTIONS + _INSTRUCTIONS_A_SECOND * seconds
                entries = [name for name in entries if subject.lifted_size(name) <= affordable]
                if entries and (self._search is None or len(entries) > len(self._search.entries)):
                    self._search = Search(subject, procedure, entries, self._seed)
                if self._search is None:
                    return NoDifference(obstacle="the code is too large to run in the time given")
                return self._search.run(started, budget, hints)
        except Unsupported as error:
            return NoDifference(obstacle=str(error))
        except Stop as stop:
            return NoDifference(obstacle=located(stop.reason, stop.where))


@contextmanager
def _deep_recursion() -> Iterator[None]:
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(before + 8 * DEEPEST_CALL)
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


class Search:
    def __init__(self, subject: Subject, procedure: str, entries: list[str], seed: int) -> None:
        self.subject, self.procedure, self.entries = subject, procedure, entries
        self.rng = random.Random(seed)
        self.constants, self.odd_constants = subject.constants(entries[0])
        # Numbers that only one side has are the likeliest to be where the two part.
        self.constants += self.odd_constants
        self.budget = self.deadline = 0.0
        self.corpus: list[Trial] = []
        self.urgent: list[Scenario] = []
        self.long: list[Scenario] = []
        self.runs = self.defined = self.undefined = self.last_find = 0
        self.is_closed = False
        self.limit = _SHORT_RUN
        self.too_long = 0  # runs with small arguments that went past the limit
        self.demoted = ""
        self.slow: Counter[object] = Counter()
        self.stops: Counter[str] = Counter()
        self._paths: set[object] = set()

    def run(
        self, started: float, budget: float, hints: Sequence[Model]
    ) -> Refutation | NoDifference:
        self.budget, self.deadline = budget, max(started + budget, time.monotonic() + budget / 2)
        if hints:
            self.last_find = self.runs
        for tried, (chooser, limit) in enumerate(self._plans(hints), 1):
            is_first_main = self.entries == ["main"] and not self.runs
            grace = time.monotonic() + _LEAST_TIME_FOR_MAIN * is_first_main
            trial = attempt(chooser, limit, max(self.deadline, grace))
            if trial.difference and (found := self._confirm(trial)):
                return found
            self._learn(trial, limit)
            is_settled = self.is_closed and (tried >= _KINDS_OF_GARBAGE or not self.defined)
            if is_settled or time.monotonic() > self.deadline:
                break
            if self.runs > self.last_find + _PATIENCE and not self.long:
                break
        common = self.stops.most_common(1)[0][0] if self.stops else ""
        is_undefined = self.undefined == self.runs
        return NoDifference(
            self.runs,
            self.defined,
            self.demoted,
            common if is_undefined else "",
            "" if is_undefined or self.defined else common,
            self.is_closed,
        )

    def _plans(self, hints: Sequence[Model]) -> Iterator[tuple[Chooser, int]]:
        subject = self.subject
        hinted = list(map(self._hinted, hints if self.entries == [self.procedure] else ()))
        yield from (plan for plan in hinted if plan[1] <= 2 * _HINTED_RUN)
        late = [plan for plan in hinted if plan[1] > 2 * _HINTED_RUN]
        while True:
            limit = _UNLIMITED if self.entries == ["main"] else self.limit
            if late and self._is_time_for_long_runs():
                yield late.pop(0)
            if self.urgent:
                scenario = self.urgent.pop()
            elif self.long and self._is_time_for_long_runs():
                scenario, limit = self.long.pop(), _UNLIMITED
            elif self.corpus and self.rng.random() < 0.5:
                scenario = self._mutated(self.rng.choice(self.corpus))
            else:
                scenario = self._fresh()
            yield Chooser(subject, scenario, self.constants, +self.slow), limit

    def _hinted(self, model: Model) -> tuple[Chooser, int]:
        """A run that follows a model, with enough steps to count up to its arguments."""
        style = replace(random_style(self.rng, False), writing=0)
        scenario = Scenario((self.procedure,), replace(style, is_pristine=self.procedure == "main"))
        given = (v for name, v in model.symbols.items() if name.value.startswith("argument"))
        count = max((value for value in given if value < _LONGEST_COUNT), default=0)
        chooser = HintedChooser(self.subject, scenario, self.constants, model)
        return chooser, _HINTED_RUN + 64 * count

    def _is_time_for_long_runs(self) -> bool:
        is_stale = self.runs > self.last_find + _PATIENCE // 4
        return is_stale or self.deadline - time.monotonic() < 0.6 * self.budget

    def _fresh(self) -> Scenario:
        rng, subject = self.rng, self.subject
        calls = [rng.choice(self.entries)]
        if calls != ["main"] and subject.has_state and self.runs and rng.random() < 0.6:
            others = [name for name in subject.entries if name != "main"]
            pool = others if self.budget >= _QUICK_LOOK and rng.random() < 0.6 else calls[:]
            for _ in range(rng.randint(1, 3)):
                calls.insert(rng.randint(0, len(calls)), rng.choice(pool))
        return Scenario(tuple(calls), random_style(rng, calls == ["main"]))

    def _mutated(self, trial: Trial) -> Scenario:
        rng, scenario = self.rng, trial.scenario.copy()
        scenario.style = replace(scenario.style, seed=rng.getrandbits(32))
        if rng.random() < 0.3:
            scenario.style = random_style(rng, scenario.style.is_pristine)
            scenario.style = replace(scenario.style, is_pristine=trial.scenario.style.is_pristine)
            scenario.writes.clear()
        keys = list(trial.asked)
        direct = [key for key in keys if key[0] != "cell"]
        for _ in range(rng.choice((1, 1, 2, 4)) if keys else 0):
            key = rng.choice(direct if direct and rng.random() < 0.5 else keys)
            value, need = scenario.inputs.pop(key, None), trial.asked[key]
            if isinstance(value, int) and need.kind == "integer" and rng.random() < 0.5:
                step = rng.choice((1, -1, rng.randint(-16, 16), 1 << rng.randrange(need.width)))
                scenario.inputs[key] = value + step & mask(need.width)
        return scenario

    def _learn(self, trial: Trial, limit: int) -> None:
        self.runs += 1
        stop, machine = trial.stop, trial.machine
        if machine is not None and machine.stop is None and not trial.difference:
            self.defined += 1
        elif isinstance(trial.trace.stop, Failed):
            self.undefined += 1
        if stop is not None:
            self.stops[located(stop.reason, stop.where)] += 1
        if self.entries == ["main"] and not self._takes_input(trial):
            self.is_closed = True
            self.runs, self.defined = 1, min(self.defined, 1)
            self.undefined = int(isinstance(trial.trace.stop, Failed))
        if isinstance(trial.trace.stop, OutOfFuel) and limit < _UNLIMITED:
            self._note_long(trial)
            self.too_long += not any(_large_arguments(trial))
            # If few runs end in time, the procedure just is long.
            if self.too_long > 1 + self.defined:
                self.limit, self.too_long = min(4 * self.limit, _SHORT_RUN << 10), 0
        if stop is None or isinstance(stop, OutOfFuel):
            self.slow.update(dict.fromkeys(_large_arguments(trial), -1 if stop is None else 2))
        if machine is None:
            return
        sides = (trial.trace.seen, machine.seen)
        path = tuple(bytes(seen) for side in sides for seen in side.values())
        if path not in self._paths:
            self._paths.add(path)
            self.corpus.append(trial)
            self.last_find = self.runs
        for name, is_past_end in machine.overruns.items():
            if (path, name, is_past_end) not in self._paths:
                self._paths.add((path, name, is_past_end))
                self.urgent.append(_against_guard(trial, name, is_past_end))

    def _takes_input(self, trial: Trial) -> bool:
        """Whether another run of `main` could go another way."""
        read = {symbol.value for symbol in self.subject.source_program("main").program.inputs}
        is_used = (key[0] != "argument" or f"argument.{key[2]}" in read for key in trial.asked)
        return any(is_used) or any(event.kind == "call" for event in trial.trace.events)

    def _note_long(self, trial: Trial) -> None:
        """Keep a run that may only need more time: one that counts just past an odd constant."""
        counts = [
            value
            for key, value in trial.scenario.inputs.items()
            if key[0] == "argument" and isinstance(value, int) and value > _SHORT_RUN // 64
        ]
        largest = max(counts, default=0)
        is_odd = any(0 < largest - constant < 8 for constant in self.odd_constants)
        mark = "long", largest if is_odd else largest.bit_length()
        is_worthwhile = largest < (_LONGEST_COUNT if is_odd else _LONG_COUNT)
        if is_worthwhile and self.budget >= _QUICK_LOOK and mark not in self._paths:
            self._paths.add(mark)
            self.long.insert(len(self.long) if is_odd else 0, trial.scenario)

    def _counts(self, trial: Trial) -> bool:
        """Whether the procedure had run by the time of the trial's difference."""
        if trial.difference is None or self.procedure not in trial.trace.seen:
            return False
        finished = sum(e.kind == "return" for e in trial.trace.events[: trial.difference.event])
        calls = trial.scenario.calls
        if len(calls) == 1:
            return True
        return any(name in self.entries for name in calls[: finished + 1])

    def _confirm(self, candidate: Trial) -> Refutation | None:
        if not self._counts(candidate):
            return None
        subject = self.subject
        deadline = max(self.deadline, time.monotonic() + _LEAST_TIME_TO_REPLAY) + self.budget
        confirmed = replay(subject, candidate, self.constants, deadline)
        if confirmed.difference is None or not self._counts(confirmed):
            stop = confirmed.stop or Stop(
                "it rests on where objects lie, or on a result that C leaves open"
            )
            self.demoted = located(stop.reason, stop.where)
            return None
        kind, limit = confirmed.difference.kind, 2 * candidate.trace.steps + _SHORT_RUN
        end = time.monotonic() + _TIME_TO_SHRINK

        def test(scenario: Scenario) -> Trial | None:
            trial = attempt(Chooser(subject, scenario, self.constants), limit, end)
            is_same = trial.difference is not None and trial.difference.kind == kind
            return trial if is_same and self._counts(trial) else None

        if len(candidate.scenario.calls) > 1 and self._is_anothers(confirmed, limit, deadline):
            return None
        smaller = shrink(candidate, test, end)
        if smaller is not candidate:
            again = replay(subject, smaller, self.constants, deadline)
            confirmed = again if self._counts(again) else confirmed
        assert confirmed.difference is not None
        return Refutation(self.procedure, confirmed.difference, confirmed)

    def _is_anothers(self, trial: Trial, limit: int, deadline: float) -> bool:
        """Whether the calls differ even without those of this procedure."""
        scenario = trial.scenario
        kept = [at for at, name in enumerate(scenario.calls) if name not in self.entries]
        if not kept:
            return False
        others = scenario.with_calls(kept)
        return (
            attempt(Chooser(self.subject, others, self.constants), limit, deadline).difference
            is not None
        )


def _large_arguments(trial: Trial) -> Iterator[object]:
    for key, need in trial.asked.items():
        value = trial.scenario.inputs[key]
        if key[0] == "argument" and isinstance(value, int):
            yield from filter(None, [largeness(key, value, need.width)])


def _against_guard(trial: Trial, name: str, is_past_end: bool) -> Scenario:
    """Move a buffer so that an unmapped page comes as soon after it, or before it, as it can."""
    scenario, region = trial.scenario.copy(), trial.trace.memory.named[name]
    buffer = scenario.buffers[name]
    align = max(region.align, buffer.type.align if buffer.type else 1)
    skew = -region.high % PAGE if is_past_end else -region.low % PAGE + align - 1
    scenario.buffers[name] = replace(buffer, skew=skew - skew % align)
    return scenario
