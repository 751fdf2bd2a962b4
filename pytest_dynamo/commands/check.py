"""`dynamo check`."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dynamo_engine.checking.checker import artifact_folder, is_artifact_folder
from dynamo_engine.checking.result import WHOLE_FILE
from dynamo_engine.checking.units import remove_abandoned_runs
from dynamo_engine.errors import BadInput

from ..compile_commands import C_SUFFIXES
from ..configuration import Configuration
from ..report import Row, source_text, write_reports
from ..wording import explanation, headline, printable, tally
from .common import chosen_cases, configuration_of, workshop
from .progress import Progress

PROVED, REFUTED, ERROR, UNDECIDED = 0, 1, 2, 3
BISECT_SKIP = 125


def run(options: argparse.Namespace) -> int:
    configuration = configuration_of(options)
    files = _files(options.files, configuration)
    if (options.object or options.asm) and len(files) != 1:
        raise BadInput("--object and --asm go with exactly one source file")
    remove_abandoned_runs()
    rows: list[Row] = []
    progress = Progress()
    try:
        skipped = _check(files, options, configuration, progress, rows)
    finally:
        progress.clear()
        write_reports(configuration, rows)  # after an interrupt too
    print(tally(row.result for row in rows) + f"; {skipped} skipped" * bool(skipped))
    verdicts = {row.result.verdict for row in rows}
    if "refuted" in verdicts:
        return REFUTED
    if verdicts <= {"proved", "inlined"} and not skipped:
        return PROVED
    return BISECT_SKIP if options.bisect else ERROR if "error" in verdicts else UNDECIDED


def _check(
    files: Sequence[Path],
    options: argparse.Namespace,
    configuration: Configuration,
    progress: Progress,
    rows: list[Row],
) -> int:
    """Add to `rows` as results come. Returns the number of items that directives skip."""
    with workshop(configuration) as (units, checker):
        work = []
        for done, file in enumerate(files):
            progress.show(f"building {file}", done, len(files))
            cases = chosen_cases(file, options.procedure, configuration, units)
            work += [(file, case) for case in cases]
        found = {case.procedure for _, case in work}
        for name in options.procedure or ():
            if name not in found and WHOLE_FILE not in found:
                raise BadInput(f"no file defines a procedure {name!r}")
        previous = None
        for done, (file, case) in enumerate(work):
            item = f"{file}::{case.name}"
            if case.variant.skip:
                progress.clear()
                print(printable(f"{'skipped':<12}{item}: {case.variant.skip}"))
                continue
            progress.show(f"checking {item}", done, len(work))
            folder = configuration.artifacts and artifact_folder(configuration.artifacts, item)
            request = replace(case.variant.request, artifacts=folder)
            result = replace(checker.check(case.unit, case.procedure, request), file=str(file))
            text = source_text(file) if configuration.html and file != previous else None
            previous = file
            rows.append(Row(item, result, source=text))
            progress.clear()
            settled = result.verdict in ("proved", "inlined")
            if not (settled and options.quiet):
                describe = headline if settled and not options.verbose else explanation
                print(describe(f"{result.verdict:<12}{item}", result), flush=True)
    return len(work) - len(rows)


def _files(names: Sequence[str], configuration: Configuration) -> list[Path]:
    database = configuration.compile_commands
    if not names and not database:
        raise BadInput("name a C file, a folder, or --compile-commands that lists a C file")
    files = [Path(os.path.relpath(path)) for path in database or () if not names]
    for path in map(Path, names):
        found = [path]
        if path.is_dir():
            found = sorted(p for p in path.rglob("*") if p.suffix in C_SUFFIXES and p.is_file())
            found = [p for p in found if p.parent == path or not is_artifact_folder(p.parent)]
        if database is not None:
            found = [file for file in found if file.resolve() in database]
        if not found:
            problem = "holds no C file" if database is None else "is not in the compile commands"
            raise BadInput(f"{path} {problem}")
        files += found
    return [*dict.fromkeys(files)]
