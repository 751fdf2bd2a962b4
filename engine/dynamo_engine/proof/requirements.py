"""The paper's requirements on a product graph, and the exception that says one is not met."""

from __future__ import annotations

from ..graph.model import Where
from ..smt.samples import Sample

# Structural. The first two hold by construction: see `walk.py`.
MUTEX_MACHINE = "MutexA"
MUTEX_SOURCE = "MutexC"
TERMINATION = "Termination"
SINGLE_IO = "SingleIO"
WELL_FORMEDNESS = "Well-formedness"
SAFETY = "Safety"
SIMILAR_SPEED = "Similar-speed"
# Semantic.
COVERAGE_MACHINE = "CoverageA"
COVERAGE_SOURCE = "CoverageC"
INDUCTIVE = "Inductive"
EQUIVALENCE = "Equivalence"
MAC = "MAC"
MEM_EQ = "MemEq"
# Optional: locals are aligned as strictly as the user asks.
ALIGNMENT = "Alignment"


class Rejection(Exception):
    """The product graph could not be shown to meet a requirement."""

    def __init__(
        self, requirement: str, what: str, where: Where, sample: Sample | None = None
    ) -> None:
        place = f" at {where}" if str(where) else ""
        if where.offset is not None and where.line:
            place += f" ({where.file}:{where.line})"
        super().__init__(f"({requirement}) {what}{place}")
        self.requirement, self.where, self.sample = requirement, where, sample
        self.loops: tuple[tuple[str, str], ...] = ()  # the loop heads passed on the way, in order
        self.overrun: str | None = None  # the source loop that did not end in time
