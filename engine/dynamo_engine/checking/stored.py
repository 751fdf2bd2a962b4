"""Which results are stored, under what keys, and when a stored one may be used.

A result is stored twice. The key of the whole file needs no parsing, and serves an unchanged run.
The key of the procedure's fingerprint survives changes to the rest of the file.
"""

from dataclasses import dataclass

from ..system.cache import Cache
from ..system.files import digest
from .result import VERDICTS, Request
from .units import Findings, Unit


@dataclass(frozen=True, slots=True)
class StoredResults:
    """The view that one check has of the cache."""

    cache: Cache
    unit: Unit
    procedure: str
    request: Request

    def get(self, content: str) -> Findings | None:
        request = self.request
        if request.artifacts:
            return None  # only a real check writes the files
        match self.cache.get(self._key(content)):
            case [{"verdict": verdict} as findings, place, float(timeout), int(memory)]:
                pass
            case _:
                return None
        # Any other answer quotes paths, lines or the command, which a fingerprint may leave out.
        placeless = verdict == "proved" and not request.explain and not request.listing
        more_effort = request.retry_unknown or request.timeout > timeout or request.memory > memory
        usable = placeless or place == self._place(content)
        if verdict not in VERDICTS or not usable or (verdict == "unknown" and more_effort):
            return None
        return {**findings, "cached": True}

    def put(self, content: str, findings: Findings) -> None:
        if findings["verdict"] != "error" and not self.request.artifacts:
            limits = float(self.request.timeout), self.request.memory
            self.cache.put(self._key(content), [findings, self._place(content), *limits])

    def _key(self, content: str) -> str:
        request = self.request
        options = request.unroll, request.local_alignment, request.explain, request.listing
        meaning = content.partition("/")[0]  # what follows matters only to `_place`
        return Cache.key("result", meaning, self.procedure, self.unit.recipe.target, options)

    def _place(self, content: str) -> str:
        unit = self.unit
        return digest(unit.recipe.source, unit.command, unit.procedures[self.procedure], content)
