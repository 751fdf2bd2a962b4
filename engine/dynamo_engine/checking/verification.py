"""Checks a saved proof again, with no search."""

import time
from pathlib import Path

from ..system.forks import isolated
from ..toolchain.build import build
from .certificates import Certificate, hashes_of
from .host import FAILURES, findings_of, settings_for, stopped
from .result import Request
from .units import Findings

REJECTED = "rejected"

_MISMATCHES = {"source_ir": "another source", "object": "another object"}


def verify(
    certificate: Certificate, request: Request, solver: str | None, smtlib: Path | None
) -> Findings:
    """The verdict is "proved", "rejected", or one that says why the check did not finish."""
    if not certificate.intact:
        return {"verdict": REJECTED, "reason": "the certificate was changed after it was written"}

    def check() -> Findings:
        from ..validate import Validator

        settings = settings_for(request, request.timeout)
        validator, deadline = Validator(compilation), time.monotonic() + settings.timeout
        procedure, proof = certificate.procedure, certificate.proof
        outcome = validator.verify(procedure, proof, settings, solver, smtlib)
        rejected = outcome.verdict != "proved" and time.monotonic() < deadline
        return findings_of(outcome) | ({"verdict": REJECTED} if rejected else {})

    try:
        compilation = build(certificate.recipe)
        for side, found in hashes_of(compilation).items():
            if certificate.hashes.get(side) != found:
                return {
                    "verdict": REJECTED,
                    "reason": f"the certificate is for {_MISMATCHES[side]}",
                }
        return isolated(check, request.limits)
    except FAILURES as error:
        return stopped(error, request)
