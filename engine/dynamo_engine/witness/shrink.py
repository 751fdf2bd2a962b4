"""Make a scenario simpler while it shows the same kind of difference."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from ..terms import mask, signed
from .scenario import Key, Scenario
from .trial import Trial

# Runs a scenario, and returns the trial if it still differs.
Test = Callable[[Scenario], Trial | None]


def shrink(trial: Trial, test: Test, deadline: float) -> Trial:
    def accept(scenario: Scenario) -> bool:
        nonlocal trial
        found = test(scenario) if time.monotonic() < deadline else None
        trial = found or trial
        return found is not None

    def set_to(key: Key, value: int) -> bool:
        return accept(trial.scenario.changed(key, value))

    for dropped in reversed(range(len(trial.scenario.calls))):
        if kept := [at for at in range(len(trial.scenario.calls)) if at != dropped]:
            accept(trial.scenario.with_calls(kept))
    for change in (_pristine, _without_writes):
        if (simpler := change(trial.scenario)) is not None:
            accept(simpler)
    for number in [number for number, writes in trial.scenario.writes.items() if writes]:
        simpler = trial.scenario.copy()
        simpler.writes[number] = ()
        accept(simpler)
    for key in [key for key in trial.asked if key[0] != "cell"]:
        if key in trial.asked and _is_number(trial, key):
            _shrink_number(trial, key, partial(set_to, key))
        elif key in trial.asked and trial.asked[key].kind in ("unknown", "float"):
            set_to(key, 0)
    for keys in _halvings([key for key in trial.asked if key[0] == "cell"]):
        keys = [key for key in keys if key in trial.asked and _is_number(trial, key, "float")]
        if time.monotonic() > deadline:
            break
        if keys:
            simpler = trial.scenario.copy()
            simpler.inputs.update(dict.fromkeys(keys, 0))
            accept(simpler)
    return trial


def _is_number(trial: Trial, key: Key, *kinds: str) -> bool:
    value = trial.scenario.inputs[key]
    is_integer = trial.asked[key].kind in ("integer", "bool", "bytes", "unknown", *kinds)
    return is_integer and isinstance(value, int) and value != 0


def _shrink_number(trial: Trial, key: Key, accept: Callable[[int], bool]) -> None:
    """Bisect towards zero, as if the inputs that fail were those beyond some threshold."""
    width, value = trial.asked[key].width, trial.scenario.inputs[key]
    assert isinstance(value, int)
    if accept(0) or accept(1) or width > 64:
        return
    passing, failing = 0, signed(value & mask(width), width)
    while abs(failing - passing) > 1:
        middle = (failing + passing) // 2
        if accept(middle & mask(width)):
            failing = middle
        else:
            passing = middle


def _halvings(keys: list[Key]) -> Iterator[list[Key]]:
    size = len(keys)
    while size:
        yield from (keys[start : start + size] for start in range(0, len(keys), size))
        size //= 2


def _pristine(scenario: Scenario) -> Scenario | None:
    if scenario.style.is_pristine:
        return None
    return replace(scenario.copy(), style=replace(scenario.style, is_pristine=True))


def _without_writes(scenario: Scenario) -> Scenario | None:
    if not any(scenario.writes.values()):
        return None
    style = replace(scenario.style, writing=0)
    return replace(scenario.copy(), style=style, writes=dict.fromkeys(scenario.writes, ()))
