"""Writes the results of a run to the files that the options name."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from dynamo_engine.checking.result import Result
from dynamo_engine.errors import BadInput, Unsupported
from dynamo_engine.system.files import write_atomically
from dynamo_engine.toolchain.build import MAX_SOURCE_BYTES, read_limited

from .configuration import Configuration

SCHEMA = 1


@dataclass(frozen=True, slots=True)
class Row:
    """A result, with what the run knows about it."""

    id: str
    result: Result
    expected: bool = False  # a directive announced this verdict, and it is not "proved"
    source: str | None = None  # the file's text, for the page; one row of each file has it


def write_reports(configuration: Configuration, rows: Sequence[Row]) -> None:
    writers: list[tuple[Path | None, Callable[[Sequence[Row]], str]]]
    writers = [(configuration.json, _json), (configuration.html, _html)]
    problems = []
    for path, render in writers:
        try:
            if path:
                write_atomically(path, render(rows).encode("utf-8", "backslashreplace"))
        except OSError as error:
            problems.append(f"cannot write {path}: {error.strerror}")
    if problems:
        raise BadInput("; ".join(problems))


def _json(rows: Sequence[Row]) -> str:
    lines = []
    for row in rows:
        fields = {**row.result.to_json(), "id": row.id, "expected": row.expected}
        del fields["listing"]
        lines.append("  " + json.dumps(fields))
    results = ",\n".join(lines)
    return f'{{"schema": {SCHEMA},\n "results": [\n{results}\n ]}}\n'


def _html(rows: Sequence[Row]) -> str:
    from .page import render_page

    return render_page(rows)


def source_text(path: Path) -> str:
    """The file as the page shows it. What is not UTF-8 is shown as Latin-1."""
    try:
        data = read_limited(path, MAX_SOURCE_BYTES, "the source")
    except (BadInput, Unsupported):
        return ""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")
