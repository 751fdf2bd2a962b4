"""Inputs that may show a difference, from the goals that could not be proved."""

from __future__ import annotations

from ..proof.program import Program
from ..proof.requirements import Rejection
from ..smt.solvers import Solvers
from ..terms import Model


def hints_for(
    program: Program, procedure: str, failures: list[Rejection], solvers: Solvers
) -> list[Model]:
    return [failure.sample for failure in failures if failure.sample is not None]
