"""A hash of everything that a verdict depends on."""

from __future__ import annotations

import hashlib

from .program import Program


def fingerprint(program: Program, name: str | None) -> str:
    return hashlib.sha256(program.compilation.ir.encode() + program.compilation.object).hexdigest()
