"""The table of all suites, as the manual shows it."""

from collections.abc import Sequence
from pathlib import Path

from .builds import BenchmarkError
from .tables import Row, Table, cell, grid

START, END = "<!-- suites -->", "<!-- end -->"


class Page:
    """A Markdown file, of which the part between two marks is ours."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._around()

    def _around(self) -> tuple[str, str]:
        before, _, rest = self._path.read_text().partition(START)
        _, found, after = rest.partition(END)
        if not found:
            raise BenchmarkError(f"{self._path} has no part from {START} to {END}")
        return before, after

    def fill(self, tables: Sequence[Table], setting: str) -> None:
        rows = [_shown(row) for table in tables for row in table.rows]
        faults = sum(len(table.faults) for table in tables)
        summary = f"Measured on {setting}. False alarms and errors: {faults}."
        before, after = self._around()
        self._path.write_text(f"{before}{START}\n\n{grid(rows)}\n\n{summary}\n\n{END}{after}")


def _shown(row: Row) -> Row:
    suite, _, rest = str(row["suite"]).partition(", ")
    build, _, part = rest.partition(": ")
    return {
        "Suite": suite,
        "Build": build,
        "Part": part or "all",
        "Limit, s": row["limit s"],
        "Proved": f"{row['proved']} of {row['procedures']}",
        "%": cell(row["proved %"]),
        "Median, s": row["median s"],
        "95th, s": row["95th s"],
        "Peak, MB": row["peak MB"],
        "Times compiling": round(float(row["times compiling"] or 0)),
        "The paper, on other hardware": row["paper"],
    }
