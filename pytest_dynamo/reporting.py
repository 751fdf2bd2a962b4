"""Receives results, and writes the summary, the reports, the baseline and the timings."""

import re
from collections.abc import Generator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from dynamo_engine.checking.checker import artifact_folder
from dynamo_engine.checking.result import WHOLE_FILE, Result
from dynamo_engine.errors import BadInput

from .baseline import split_id, update_baseline
from .collection import PARCEL
from .configuration import Configuration
from .plan import compiler_labels
from .report import Row, write_reports
from .scheduling import SLOW_SECONDS
from .transfer import Parcel, restore_files
from .wording import explanation, headline, printable, tally

_TIMINGS = "dynamo/timings"
_LABEL = re.compile(r"(.+)-O(.)-(x86_64|i386)(?:-\d+)?")
_SHOWN_UNKNOWN = 20


def past_timings(config: pytest.Config) -> dict[str, float]:
    stored = config.cache.get(_TIMINGS, {}) if hasattr(config, "cache") else {}
    if not isinstance(stored, dict):
        return {}
    return {item: seconds for item, seconds in stored.items() if isinstance(seconds, float)}


class Reporter:
    def __init__(self, config: pytest.Config, configuration: Configuration) -> None:
        self._config = config
        self._configuration = configuration
        self._rows: dict[str, Row] = {}
        self._siblings: dict[tuple[str, str], list[str]] = {}  # by file and label
        self._problems: list[str] = []

    def pytest_report_header(self) -> str:
        configuration = self._configuration
        compilers = ", ".join(configuration.compilers) or "the compile commands"
        choices = [*(f"-O{level}" for level in configuration.levels), *configuration.targets]
        return printable(f"dynamo: checking {' '.join([compilers, *choices])}")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        # The parcel can be large, and pytest keeps every report to the end.
        if packed := vars(report).pop(PARCEL, None):
            parcel = Parcel.unpack(packed)
            self._receive(report.nodeid, self._with_files(report.nodeid, parcel), parcel)

    @pytest.hookimpl(optionalhook=True)
    def pytest_handlecrashitem(self, crashitem: str) -> None:
        file, procedure, label = split_id(crashitem)
        if match := _LABEL.fullmatch(label):
            commands = {v: k for k, v in compiler_labels(self._configuration.compilers).items()}
            build = commands.get(match[1], match[1]), match[2], match[3]
            result = Result(file, procedure, *build, "error", "the worker died during the check")
            self._receive(crashitem, result, Parcel(result))

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(
        self, report: pytest.TestReport
    ) -> tuple[str, str, tuple[str, Mapping[str, bool]]] | None:
        row = self._rows.get(report.nodeid)
        if (
            row
            and hasattr(report, "wasxfail")
            and report.skipped
            and row.result.verdict == "unknown"
        ):
            return "xfailed", "?", ("UNKNOWN", {"yellow": True})
        return None

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if self._config.getoption("collectonly"):
            return
        for finish in (self._write_reports, self._write_baseline, self._write_timings):
            try:
                finish()
            except BadInput as error:
                self._problems.append(str(error))
        if self._problems and session.exitstatus == pytest.ExitCode.OK:
            session.exitstatus = pytest.ExitCode.USAGE_ERROR

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_terminal_summary(self, terminalreporter: Any) -> Generator[None, None, None]:
        yield
        rows = self._sorted_rows()
        for title, lines in self._sections(rows).items():
            if lines:
                terminalreporter.section(title)
                terminalreporter.line("\n".join(lines))
        for problem in dict.fromkeys(self._problems):
            terminalreporter.line(printable(f"dynamo: error: {problem}"), red=True)
        if rows:
            expected = [row.result for row in rows if row.expected]
            terminalreporter.line(tally([row.result for row in rows], expected), bold=True)

    def _sections(self, rows: list[Row]) -> dict[str, list[str]]:
        verbose = self._config.get_verbosity() > 0
        describe = explanation if verbose else headline
        unknown = [describe(r.id, r.result) for r in rows if r.result.verdict == "unknown"]
        if len(unknown) > _SHOWN_UNKNOWN and not verbose:
            unknown[_SHOWN_UNKNOWN:] = [f"and {len(unknown) - _SHOWN_UNKNOWN} more; -v lists all"]
        proofs = [row for row in rows if verbose and row.result.verdict == "proved"]
        known = [row for row in rows if row.expected and row.result.verdict == "refuted"]
        return {
            "proofs": [explanation(row.id, row.result) for row in proofs],
            "refuted, as expected": [explanation(row.id, row.result) + "\n" for row in known],
            "unknown": unknown,
        }

    def _with_files(self, item: str, parcel: Parcel) -> Result:
        """Write the artifacts that a worker sent."""
        root = self._configuration.artifacts
        if root is None or not self._config.pluginmanager.has_plugin("dsession"):
            return parcel.result
        folder = artifact_folder(root, item)
        try:
            restore_files(folder, parcel.files)
        except BadInput as error:
            self._problems.append(str(error))
            return replace(parcel.result, artifacts=None)
        return replace(parcel.result, artifacts=str(folder) if parcel.files else None)

    def _receive(self, item: str, result: Result, parcel: Parcel) -> None:
        self._rows[item] = Row(item, result, parcel.expected, parcel.source)
        if parcel.siblings is not None:
            self._siblings[result.file, split_id(item)[2]] = parcel.siblings
        self._config.hook.pytest_dynamo_result(result=result, nodeid=item, config=self._config)

    def _sorted_rows(self) -> list[Row]:
        """In an order that does not depend on which worker was quicker."""

        def place(row: Row) -> tuple[str, str, int, str]:
            return row.result.file, split_id(row.id)[2], row.result.line, row.id

        return sorted(self._rows.values(), key=place)

    def _write_reports(self) -> None:
        write_reports(self._configuration, self._sorted_rows())

    def _write_baseline(self) -> None:
        path = self._configuration.baseline
        if path and self._configuration.update_baseline:
            verdicts = {item: row.result.verdict for item, row in self._rows.items()}
            update_baseline(path, verdicts, self._is_gone)

    def _is_gone(self, item: str) -> bool:
        file, procedure, label = split_id(item)
        siblings = self._siblings.get((file, label))
        if siblings is None:
            return not Path(self._config.rootpath, file).exists()
        # A file that does not build says nothing about its procedures.
        return procedure not in siblings and WHOLE_FILE not in siblings

    def _write_timings(self) -> None:
        measured = {i: row.result.seconds for i, row in self._rows.items() if not row.result.cached}
        if measured and hasattr(self._config, "cache"):
            timings = past_timings(self._config) | measured
            slow = {item: seconds for item, seconds in timings.items() if seconds >= SLOW_SECONDS}
            self._config.cache.set(_TIMINGS, slow)
