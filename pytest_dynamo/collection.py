"""Collects C files, and runs their items."""

from __future__ import annotations

import tempfile
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pytest

from dynamo_engine.checking.checker import Checker, artifact_folder, is_artifact_folder
from dynamo_engine.checking.result import WHOLE_FILE, Result
from dynamo_engine.checking.units import Unit, Units
from dynamo_engine.errors import BadInput
from dynamo_engine.toolchain.build import CompileStep
from dynamo_engine.toolchain.compilation import Recipe

from .baseline import split_id
from .compile_commands import C_SUFFIXES
from .configuration import Configuration
from .judgement import Judgement, judge
from .plan import Case, Plan
from .report import source_text
from .scheduling import longest_first
from .transfer import Files, Parcel, gather_files
from .wording import printable

PARCEL = "dynamo_parcel"  # the attribute of a test report


@dataclass(frozen=True, slots=True)
class Briefing:
    """What the controller tells its workers, which may share no file with it."""

    run: str
    proved: list[str]  # the ids that the baseline has as proved
    timings: dict[str, float]


class Runner:
    def __init__(
        self, config: pytest.Config, configuration: Configuration, briefing: Briefing
    ) -> None:
        self._config = config
        self._configuration = configuration
        self._briefing = briefing
        self._is_worker = hasattr(config, "workerinput")
        self._checker = Checker(configuration.cache)
        self._proved = set(briefing.proved)
        for file, _, label in map(split_id, briefing.proved):
            self._proved.add(f"{file}::{WHOLE_FILE}[{label}]")
        self._upcoming: deque[Path] = deque()
        self._sent: set[object] = set()
        # The controller joins too, which keeps the builds for a worker that replaces a dead one.
        cache, limits = configuration.cache, configuration.compile_limits
        self._units = Units(cache, limits, self._compile, briefing.run)
        config.add_cleanup(self._units.close)
        config.add_cleanup(self._checker.close)

    def pytest_ignore_collect(self, collection_path: Path) -> bool | None:
        return is_artifact_folder(collection_path) or None

    def pytest_collect_file(self, file_path: Path, parent: pytest.Collector) -> CFile | None:
        database = self._configuration.compile_commands
        if file_path.suffix not in C_SUFFIXES:
            return None
        if database is not None and file_path.resolve() not in database:
            return None
        if self._is_worker:
            self._upcoming.append(file_path)
        file = CFile.from_parent(parent, path=file_path, runner=self)
        if printable(file.nodeid) != file.nodeid:  # xdist and JUnit XML need valid Unicode
            names: dict[str, Any] = {"name": printable(file.name), "nodeid": printable(file.nodeid)}
            file = CFile.from_parent(parent, path=file_path, runner=self, **names)
        return file

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        if self._is_worker and self._briefing.timings:
            workers = vars(self._config)["workerinput"]["workercount"]
            slots = [index for index, item in enumerate(items) if isinstance(item, ProcedureItem)]
            ours = [items[index] for index in slots]  # other tests keep their order
            ordered = longest_first(ours, lambda it: it.nodeid, self._briefing.timings, workers)
            for index, item in zip(slots, ordered):
                items[index] = item

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if isinstance(item, ProcedureItem) and call.when == "call" and item.finished:
            (judgement, parcel), item.finished = item.finished, None
            setattr(report, PARCEL, parcel.pack())
            if judgement.outcome in ("skipped", "xfailed"):
                path, line, _ = item.reportinfo()
                report.outcome = "skipped"
                report.longrepr = (path, line + 1, judgement.message)
            if judgement.outcome == "xfailed":
                report.wasxfail = judgement.message
        return report

    def cases(self, path: Path) -> list[Case]:
        return self._plan(path).cases(self._unit)

    def run(self, item: ProcedureItem) -> tuple[Judgement, Parcel]:
        configuration, case = self._configuration, item.case
        was_proved = item.nodeid in self._proved
        result, files = self._check(item, retry_unknown=was_proved)
        file = split_id(item.nodeid)[0]
        result = replace(result, file=file)
        was_proved &= not configuration.update_baseline
        judgement = judge(result, case.variant.expect, configuration.strict, was_proved)
        source = siblings = None
        if configuration.html and self._first_time(file):
            source = source_text(item.path)
        if configuration.update_baseline and self._first_time((file, case.variant.label)):
            siblings = item.siblings
        return judgement, Parcel(result, judgement.expected, source, siblings, files)

    def _check(self, item: ProcedureItem, retry_unknown: bool) -> tuple[Result, Files]:
        case, root = item.case, self._configuration.artifacts
        folder = root and artifact_folder(root, item.nodeid)
        request = replace(case.variant.request, artifacts=folder, retry_unknown=retry_unknown)
        if not folder or not self._is_worker:
            return self._checker.check(case.unit, case.procedure, request), {}
        # A worker may be on another machine, so its files travel with the report.
        with tempfile.TemporaryDirectory(prefix="dynamo-") as scratch:
            local = Path(scratch, folder.name)
            result = self._checker.check(
                case.unit, case.procedure, replace(request, artifacts=local)
            )
            details = result.details.replace(str(local), str(folder))
            artifacts = result.artifacts and str(folder)
            return replace(result, details=details, artifacts=artifacts), gather_files(local)

    def _first_time(self, key: object) -> bool:
        new = key not in self._sent
        self._sent.add(key)
        return new

    def _plan(self, path: Path) -> Plan:
        directory = self._configuration.directory
        source = path.relative_to(directory) if path.is_relative_to(directory) else path
        return Plan(source, self._configuration)

    def _unit(self, recipe: Recipe) -> Unit:
        """Every worker collects every file. Rather than wait for another's build, work ahead."""
        while self._upcoming:
            if unit := self._units.get_unless_busy(recipe):
                return unit
            for variant in self._plan(self._upcoming.pop()).variants:
                if variant.needs_build:
                    self._units.get_unless_busy(variant.recipe)
        return self._units.get(recipe)

    def _compile(self, step: CompileStep) -> Path | None:
        session = self._config.pluginmanager.get_plugin("session")
        assert isinstance(session, pytest.Session)
        try:
            made = session.gethookproxy(step.source).pytest_dynamo_compile(
                step=step, config=self._config
            )
            return None if made is None else Path(made)
        except BadInput:
            raise
        except Exception as error:
            raise BadInput(
                f"pytest_dynamo_compile raised {type(error).__name__}: {error}"
            ) from None


class CFile(pytest.File):
    def __init__(self, *, runner: Runner, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.runner = runner

    def collect(self) -> Iterator[ProcedureItem]:
        cases = self.runner.cases(self.path)
        siblings: dict[str, list[str]] = {}
        for case in cases:
            procedures = siblings.setdefault(case.variant.label, [])
            procedures.append(case.procedure)
            yield ProcedureItem.from_parent(
                self, name=case.name, case=case, siblings=procedures, runner=self.runner
            )


class _Failed(Exception):
    """An item's failure, whose message says all that there is to say."""


class ProcedureItem(pytest.Item):
    def __init__(self, *, case: Case, siblings: list[str], runner: Runner, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.case = case
        self.siblings = siblings
        self.runner = runner
        self.finished: tuple[Judgement, Parcel] | None = None
        self.add_marker("dynamo")
        if case.variant.skip:
            self.add_marker(pytest.mark.skip(reason=printable(case.variant.skip)))

    def runtest(self) -> None:
        self.finished = judgement, parcel = self.runner.run(self)
        self.user_properties.append(("verdict", parcel.result.verdict))
        if judgement.outcome == "failed":
            raise _Failed(printable(judgement.message))

    def repr_failure(self, excinfo: pytest.ExceptionInfo[BaseException], style: Any = None) -> Any:
        if isinstance(excinfo.value, _Failed):
            return str(excinfo.value)
        return super().repr_failure(excinfo, style)

    def reportinfo(self) -> tuple[str, int, str]:
        line = self.case.unit.procedures[self.case.procedure]
        title = f"{self.name} in {split_id(self.nodeid)[0]}"
        return printable(str(self.path)), max(line - 1, 0), title
