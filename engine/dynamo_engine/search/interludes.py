"""Concrete runs in the pauses of a slow proof, so that wrong code does not wait for it to fail."""

from __future__ import annotations

import time

from ..witness import Refutation, Refuter

FIRST_PAUSE = 0.6  # seconds; most proofs are done by then
SPACING = 3  # between the ages at which pauses come; each lasts its age over this


class Refuted(Exception):
    def __init__(self, refutation: Refutation) -> None:
        self.refutation = refutation


class Interludes:
    """Call it often. In all, it runs for about `allowance` seconds at most."""

    def __init__(self, refuter: Refuter, allowance: float) -> None:
        self._refuter, self._allowance = refuter, allowance
        self._start, self._due = time.monotonic(), FIRST_PAUSE

    def __call__(self) -> None:
        age = time.monotonic() - self._start
        if age < self._due or self._allowance <= 0:
            return
        found = self._refuter.run(min(age / SPACING, self._allowance))
        if isinstance(found, Refutation):
            raise Refuted(found)
        self._allowance -= time.monotonic() - self._start - age
        self._due = SPACING * age
