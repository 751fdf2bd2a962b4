"""Switches the plugin on: one part collects and checks, and one part reports.

Under xdist the first runs in the workers and the second in the controller.
"""

import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

import pytest

from dynamo_engine.checking.units import new_run_name, remove_abandoned_runs
from dynamo_engine.errors import BadInput
from dynamo_engine.toolchain.compilers import identify

from .baseline import read_baseline
from .collection import Briefing, Runner
from .configuration import Configuration
from .reporting import Reporter, past_timings

_BRIEFING = "dynamo_briefing"


def activate(config: pytest.Config, configuration: Configuration) -> None:
    config.addinivalue_line("markers", "dynamo: an item that validates a C procedure")
    sys.meta_path.insert(0, finder := _PlainImports())
    config.add_cleanup(lambda: sys.meta_path.remove(finder))
    if worker_input := getattr(config, "workerinput", None):
        briefing = Briefing(**json.loads(worker_input[_BRIEFING]))
    else:
        try:
            briefing = _prepare(config, configuration)
        except BadInput as error:
            raise pytest.UsageError(f"dynamo: {error}") from None
        config.pluginmanager.register(Reporter(config, configuration), "dynamo-reporter")
        config.pluginmanager.register(_Distribution(briefing), "dynamo-distribution")
    config.pluginmanager.register(Runner(config, configuration, briefing), "dynamo-runner")


class _PlainImports:
    """pytest rewrites the asserts of all that a plugin ships: seconds of work for the engine."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return PathFinder.find_spec(name, path) if name.startswith("dynamo_engine.") else None


class _Distribution:
    def __init__(self, briefing: Briefing) -> None:
        self._briefing = briefing

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: object) -> None:
        vars(node)["workerinput"][_BRIEFING] = json.dumps(asdict(self._briefing))


def _prepare(config: pytest.Config, configuration: Configuration) -> Briefing:
    workers = config.getoption("tx", None) or []
    if all("popen" in worker for worker in workers):  # other machines have their own compilers
        _require_a_compiler(configuration)
    if workers and config.getoption("maxschedchunk", None) is None:
        # Times vary a thousandfold, so a worker must not hoard a large share of the items.
        config.option.maxschedchunk = 2
    remove_abandoned_runs()
    proved = []
    if configuration.baseline:
        verdicts = read_baseline(configuration.baseline, configuration.update_baseline)
        proved = [item for item, verdict in verdicts.items() if verdict == "proved"]
    return Briefing(new_run_name(), proved, past_timings(config) if workers else {})


def _require_a_compiler(configuration: Configuration) -> None:
    """Stop at once if no compiler works. If some do, the others fail item by item."""
    problems = []
    for command in configuration.compilers:
        try:
            identify(command)
            return
        except BadInput as error:
            problems.append(str(error))
    if problems:
        raise BadInput("; ".join(problems))
