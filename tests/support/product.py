"""Fixtures and helpers for the tests of the toolchain, the plugin and the command."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

# Imported here, because pytester forgets the modules that an in-process run imports first.
import dynamo_engine.api  # noqa: F401
import pytest_dynamo.page
import pytest_dynamo.session  # noqa: F401
from dynamo_engine.checking import checker
from dynamo_engine.system import cache
from pytest_dynamo.cli import main

from . import scripted_validator

TESTS = Path(__file__).parents[1]
INSTALL_SCRIPTED = (
    f"import sys\nsys.path.append({str(TESTS)!r})\n"
    "from support import scripted_validator\nscripted_validator.install()\n"
)


def needs(*tools):
    missing = [tool for tool in tools if not shutil.which(tool)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def procedures(*names):
    return "".join(f"int {name}(int x) {{ return x + 1; }}\n" for name in names)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Project:
    """A folder of C files, which is the current folder."""

    def __init__(self, request, path, monkeypatch):
        self.request = request
        self.monkeypatch = monkeypatch
        self.path = path
        self.is_scripted = False
        monkeypatch.setenv("DYNAMO_CACHE_DIR", str(self.path / ".results"))
        monkeypatch.setenv(scripted_validator.LOG, str(self.path / ".log"))
        monkeypatch.chdir(path)
        monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)
        monkeypatch.setenv("COLUMNS", "200")
        # Saving an engine file while the tests run would otherwise empty their caches.
        monkeypatch.setattr(cache, "engine_version", scripted_validator.engine_version)

    def script(self, **behaviours):
        """Use the scripted validator, in this process and in those that the helpers start."""
        self.is_scripted = True
        self.monkeypatch.setattr(checker, "_needed_modules", [])
        self.monkeypatch.setitem(sys.modules, scripted_validator.MODULE, scripted_validator)
        self.monkeypatch.setenv(scripted_validator.OVERRIDES, json.dumps(behaviours))
        return self

    def write(self, name, content):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def tool(self, name, script):
        path = self.write(name, f"#!/bin/sh\n{script}\n")
        path.chmod(0o755)
        return str(path)

    def pytest(self, *arguments, compiler="gcc"):
        """Run in this process. pytester forgets what is imported meanwhile, and the real engine
        cannot be imported twice, so this is for the scripted validator alone."""
        pytester = self.request.getfixturevalue("pytester")
        self.monkeypatch.chdir(self.path)
        return pytester.runpytest_inprocess(*self._pytest_arguments(arguments, compiler))

    def start_pytest(self, *arguments, compiler="gcc", conftest="", **keywords):
        self.write("conftest.py", INSTALL_SCRIPTED * self.is_scripted + conftest)
        command = [sys.executable, "-m", "pytest", *self._pytest_arguments(arguments, compiler)]
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, **output, **keywords)

    def pytest_process(self, *arguments, **keywords):
        process = self.start_pytest(*arguments, **keywords)
        lines = process.communicate(timeout=120)[0].splitlines()
        return pytest.RunResult(process.returncode, lines, [], 0)

    def dynamo(self, *arguments):
        return main([str(argument) for argument in arguments])

    def check(self, *arguments):
        return self.dynamo("check", "--json=report.json", *arguments)

    def results(self):
        return json.loads((self.path / "report.json").read_text())["results"]

    def verdicts(self):
        return {result["procedure"]: result["verdict"] for result in self.results()}

    def validated(self):
        """The procedures that reached the scripted validator since the last call."""
        log = self.path / ".log"
        names = log.read_text().split() if log.exists() else []
        log.unlink(missing_ok=True)
        return names

    def assert_nothing_is_left_running(self):
        pids = (self.path / "pids").read_text().split()
        wait_until(lambda: not any(map(is_running, pids)))

    @staticmethod
    def _pytest_arguments(arguments, compiler):
        named = [f"--dynamo-compiler={compiler}"] if compiler else []
        quick = ["-p", "no:hypothesispytest"]
        return [*named, *quick, "--dynamo-json=report.json", *map(os.fspath, arguments)]


@pytest.fixture
def project(request, tmp_path_factory, monkeypatch):
    return Project(request, tmp_path_factory.mktemp("project"), monkeypatch)


@pytest.fixture
def scripted(project):
    return project.script()
