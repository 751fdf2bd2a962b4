"""The process that holds one parsed file, and forks a child for each of its procedures."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ..errors import BadInput, OutOfTime, Unsupported
from ..system.cache import Cache
from ..system.forks import Child, Crashed, isolated
from ..system.limits import LimitExceeded, Limits
from .certificates import save_certificate
from .result import Request
from .stored import StoredResults
from .units import Findings, Unit, failure

if TYPE_CHECKING:
    from ..validate import Outcome, Settings

VALIDATOR_MODULE = "dynamo_engine.validate"
FAILURES = (BadInput, Unsupported, OutOfTime, LimitExceeded, Crashed)

_LISTING_SECONDS = 10


def preload(modules: Iterable[str]) -> None:
    """Import what a child needed, so that later children inherit it. The child reports errors."""
    for name in modules:
        if name not in sys.modules:
            with suppress(Exception):
                import_module(name)


def findings_of(outcome: Outcome) -> Findings:
    names = ("verdict", "reason", "assumes", "details", "counterexample", "proof", "statistics")
    return {name: getattr(outcome, name) for name in names}


def stopped(error: Exception, request: Request) -> Findings:
    if isinstance(error, LimitExceeded):
        return {"verdict": "unknown", "reason": f"the check {error}, and was stopped"}
    if isinstance(error, OutOfTime):
        return {"verdict": "unknown", "reason": f"the check ran for over {request.timeout:g} s"}
    return failure(error)


def settings_for(request: Request, seconds: float) -> Settings:
    from ..validate import Settings

    return Settings(
        # The margin lets the validator say what stopped it, before the hard limit does.
        timeout=seconds - min(2.0, seconds / 10),
        unroll=request.unroll,
        local_alignment=request.local_alignment,
        artifacts=request.artifacts,
        explain=request.explain,
    )


class Host:
    """Lives in a child of the user's process, so that not even parsing can hang or crash that."""

    def __init__(self, unit: Unit, cache: Cache | None) -> None:
        self._unit = unit
        self._cache = cache
        self._inherited = set(sys.modules)
        self._needed: list[str] = []  # modules that a child imported

    def answer(self, message: tuple[str, Request] | None) -> tuple[Findings, list[str]]:
        """None asks for the file to be parsed. Also returns the modules newly imported for it."""
        if message is None:
            from ..validate import Validator

            self._compilation = self._unit.compilation()
            self._validator = Validator(self._compilation)
            return {}, self._new_modules()
        preload(self._needed)
        self._needed = []
        return self._check(*message), self._needed

    def _new_modules(self) -> list[str]:
        new = [name for name in sys.modules if name not in self._inherited]
        self._inherited.update(new)
        return new

    def _check(self, procedure: str, request: Request) -> Findings:
        deadline = time.monotonic() + request.timeout
        stored = self._cache and StoredResults(self._cache, self._unit, procedure, request)
        steps: dict[str, Callable[[], Any]] = {
            "fingerprint": lambda: self._validator.fingerprint(procedure),
            "validate": lambda: self._validate(procedure, request, deadline - time.monotonic()),
        }
        self._new_modules()
        child = Child(lambda step: steps[step]())
        fingerprint = None
        try:
            if stored and not request.artifacts:
                with suppress(Unsupported):  # validating says more about it
                    fingerprint = child.ask("fingerprint", request.limits)
                if fingerprint and (findings := stored.get(fingerprint)):
                    return findings
            spent = request.timeout - (deadline - time.monotonic())
            findings, self._needed = child.ask("validate", request.limits, spent)
        except FAILURES as error:
            findings = stopped(error, request)
        finally:
            child.close()
        assert findings is not None
        if request.listing:
            with suppress(*FAILURES):  # such as a procedure with no code
                limits = Limits(_LISTING_SECONDS, request.memory)
                findings["listing"] = isolated(lambda: self._validator.listing(procedure), limits)
        if stored and fingerprint:
            stored.put(fingerprint, findings)
        return findings

    def _validate(
        self, procedure: str, request: Request, seconds: float
    ) -> tuple[Findings, list[str]]:
        outcome = self._validator.validate(procedure, settings_for(request, seconds))
        if request.artifacts and outcome.verdict == "proved" and outcome.certificate is not None:
            save_certificate(self._compilation, procedure, request, outcome.certificate)
        return findings_of(outcome), self._new_modules()
