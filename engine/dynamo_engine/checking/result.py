"""What to check, and what came of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from ..errors import BadInput
from ..system.limits import Limits

VERDICTS = ("proved", "refuted", "unknown", "unsupported", "inlined", "error")

GLOBALS = "<globals>"
WHOLE_FILE = "<file>"  # stands for all the procedures of a file that could not be built


@dataclass(frozen=True, slots=True)
class Request:
    """How one procedure is to be checked."""

    timeout: float = 60
    memory: int = 2048  # megabytes
    unroll: int = 64
    local_alignment: int = 0
    explain: bool = False
    listing: bool = False
    artifacts: Path | None = None  # a folder for this procedure alone
    retry_unknown: bool = False  # a stored `unknown` may be due to a busy machine

    def __post_init__(self) -> None:
        for name in ("timeout", "memory", "unroll"):
            if not 0 < getattr(self, name) < float("inf"):
                raise BadInput(f"{name} must be a positive number, not {getattr(self, name)}")
        if self.local_alignment < 0 or self.local_alignment.bit_count() > 1:
            raise BadInput(
                f"the local alignment must be a power of two, not {self.local_alignment}"
            )

    @property
    def limits(self) -> Limits:
        return Limits(self.timeout, self.memory)


@dataclass(frozen=True, slots=True)
class Result:
    """The verdict on one procedure of one build."""

    file: str
    procedure: str
    compiler: str
    opt: str
    target: str
    verdict: str
    reason: str = ""
    assumes: tuple[str, ...] = ()
    seconds: float = 0.0
    line: int = 0
    command: str = field(default="", repr=False)
    cached: bool = field(default=False, repr=False)
    artifacts: str | None = field(default=None, repr=False)
    details: str = field(default="", repr=False)  # the diff, the proof or the compiler's words
    counterexample: Mapping[str, Any] | None = field(default=None, repr=False, hash=False)
    proof: Mapping[str, Any] | None = field(default=None, repr=False, hash=False)
    statistics: Mapping[str, Any] = field(default_factory=dict, repr=False, hash=False)
    listing: tuple[tuple[int, str, int], ...] = field(default=(), repr=False)  # offset, text, line

    def to_json(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "Result":
        sequences = {
            "assumes": tuple(values.get("assumes", ())),
            "listing": tuple(map(tuple, values.get("listing", ()))),
        }
        return cls(**{**values, **sequences})
