"""A runtime's limits on steps and time."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from ..graph.interpret import Runtime
from ..graph.interpret_values import OutOfFuel
from ..graph.model import Where

DEEPEST_CALL = 1500
_SLICE = 2000  # steps between looks at the clock


class Metered(Runtime):
    def __init__(self, limit: int, deadline: float) -> None:
        self.limit, self.deadline = limit, deadline
        self.fuel = self._granted = min(limit, _SLICE)

    @property
    def steps(self) -> int:
        return self._granted - self.fuel

    def refuel(self, where: Where, variables: Mapping[str, Any]) -> None:
        if self.steps > self.limit or time.monotonic() > self.deadline:
            raise OutOfFuel("the run is too long", where)
        self.fuel += _SLICE
        self._granted += _SLICE

    def spend(self, size: int, where: Where) -> None:
        """Pay for an operation on `size` bytes."""
        self.fuel -= size // 8
        while self.fuel < 0:
            Metered.refuel(self, where, {})
