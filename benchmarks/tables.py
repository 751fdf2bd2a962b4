"""Figures, as Markdown for people and as JSON for programs."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from .runs import Item, Run

Row = dict[str, str | int | float | None]
SHOWN_CAUSES = 15


@dataclass
class Table:
    title: str
    rows: list[Row] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # false proofs, false alarms and errors
    notes: list[str] = field(default_factory=list)
    undecided: list[str] = field(default_factory=list)
    causes: Counter[str] = field(default_factory=Counter)

    def record(self, item: Item, setting: str, wrong: bool = False) -> None:
        """Keep a verdict that is not the right one, as a fault or as undecided."""
        line = f"{item.file}::{item.procedure} [{setting}] {item.reason}".strip()
        faults = {"proved": "false proof"} if wrong else {"refuted": "false alarm"}
        if fault := (faults | {"error": "error"}).get(item.verdict):
            self.faults.append(f"{fault}: {line}")
        elif item.verdict in ("unknown", "unsupported"):
            self.undecided.append(f"{item.verdict}: {line}")
            self.causes[f"{item.verdict}: {cause_of(item.reason)}"] += 1

    def markdown(self, verbose: bool = False) -> str:
        causes: list[Row] = [
            {"undecided": count, "cause": cause}
            for cause, count in self.causes.most_common(SHOWN_CAUSES)
        ]
        remarks = self.faults + self.notes + self.undecided * verbose
        listed = "\n".join(f"- {' '.join(remark.split())}" for remark in remarks)
        return "\n\n".join(
            filter(None, [f"## {self.title}", grid(self.rows), grid(causes), listed])
        )


def grid(rows: Sequence[Row]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row if row[key] not in ("", None)))
    if not columns:
        return ""
    lines = [columns, ["---"] * len(columns)]
    lines += [[cell(row.get(column)) for column in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def cell(value: str | float | None) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if value < 10 else f"{value:.1f}"
    return "" if value is None else str(value).replace("|", r"\|")


def cause_of(reason: str) -> str:
    """A reason without its places, names and numbers, so that like ones are counted together."""
    text = re.split(r"[;\n]", reason)[0]
    text = re.sub(r"[^\s(]+(\.[chi]:\d+(:\d+)?|\+0x[0-9a-f]+)", "PLACE", text)
    text = re.sub(r"\b(call (to|of)) \S+", r"\1 NAME", text)
    return re.sub(r"\b(0x[0-9a-f]+|\d+([,.]\d+)*)\b", "N", text)[:140]


def percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def median(values: Iterable[float]) -> float | None:
    listed = list(values)
    return float(statistics.median(listed)) if listed else None


def percentile_95(values: Iterable[float]) -> float | None:
    ordered = sorted(values)
    return float(ordered[math.ceil(0.95 * len(ordered)) - 1]) if ordered else None


def is_procedure(item: Item) -> bool:
    return item.verdict != "inlined" and item.procedure != "<globals>"


def summarize(runs: Sequence[Run], keep: Callable[[Item], bool] = is_procedure) -> Row:
    """Times are of proofs alone. Memory and the ratio are of the files that hold a kept item."""
    items = [item for run in runs for item in run.items if is_procedure(item) and keep(item)]
    runs = [run for run in runs if any(map(keep, run.items))]
    verdicts = Counter(item.verdict for item in items)
    proofs = [item for item in items if item.verdict == "proved"]
    return {
        "procedures": len(items),
        "proved": len(proofs),
        "proved %": percent(len(proofs), len(items)),
        "unsupported %": percent(verdicts["unsupported"], len(items)),
        "median s": median(item.seconds for item in proofs),
        "95th s": percentile_95(item.seconds for item in proofs),
        "all proofs s": float(sum(item.seconds for item in proofs)),
        "largest proof, instructions": max((item.shape.instructions for item in proofs), default=0),
        "peak MB": round(max((run.cost.megabytes for run in runs), default=0)),
        "times compiling": median(run.cost.seconds / run.compile_seconds for run in runs),
    }
