"""Turns the procedures of built files into results."""

import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

from ..errors import BadInput
from ..system.cache import Cache
from ..system.files import digest
from ..system.forks import Child
from ..system.limits import Limits
from .host import FAILURES, VALIDATOR_MODULE, Host, preload, stopped
from .result import Request, Result
from .stored import StoredResults
from .units import Findings, Unit, failure

# Items of one file usually come together, but a scheduler may interleave a few files.
_KEPT_HOSTS = 3
# A host enforces the limits on its child. This much later, the host itself is taken to be stuck.
_HOST_GRACE_SECONDS = 60
_MIN_PARSE_SECONDS = 60


class Checker:
    """Whatever happens to the validator, `check` returns a result. Close it after use."""

    def __init__(self, cache: Cache | None) -> None:
        self._cache = cache
        self._hosts: dict[Path, Child] = {}  # the least recently used comes first
        self._unparsable: dict[Path, Findings] = {}

    def check(self, unit: Unit, procedure: str, request: Request) -> Result:
        findings = unit.settled.get(procedure)
        stored = self._cache and StoredResults(self._cache, unit, procedure, request)
        if findings is None and stored:
            findings = stored.get(unit.content)
        seconds = 0.0
        if findings is None:
            preload(_needed_modules)
            _needed_modules.clear()
            started = time.monotonic()
            findings = self._validate(unit, procedure, request)
            seconds = time.monotonic() - started
            if stored:
                stored.put(unit.content, findings)
        return make_result(unit, procedure, {**findings, "seconds": round(seconds, 4)})

    def close(self) -> None:
        while self._hosts:
            self._hosts.popitem()[1].close()

    def _validate(self, unit: Unit, procedure: str, request: Request) -> Findings:
        folder = request.artifacts
        try:
            if folder:
                empty_folder(folder)
        except BadInput as error:
            return failure(error)
        findings = self._unparsable.get(unit.stored) or self._ask(unit, procedure, request)
        if folder and any(folder.iterdir()):
            return {**findings, "artifacts": str(folder)}
        if folder:
            folder.rmdir()
        return findings

    def _ask(self, unit: Unit, procedure: str, request: Request) -> Findings:
        try:
            host = self._host(unit, request)
        except FAILURES as error:
            return self._unparsable.setdefault(unit.stored, stopped(error, request))
        try:
            limits = Limits(request.timeout + _HOST_GRACE_SECONDS, 2 * request.memory)
            findings, modules = host.ask((procedure, request), limits)
        except FAILURES as error:
            return stopped(error, request)
        _needed_modules.extend(modules)
        return dict(findings)

    def _host(self, unit: Unit, request: Request) -> Child:
        host = self._hosts.pop(unit.stored, None)
        if host is None or not host.alive:
            if len(self._hosts) >= _KEPT_HOSTS:
                self._hosts.pop(next(iter(self._hosts))).close()
            host = Child(Host(unit, self._cache).answer)
            try:
                limits = Limits(max(request.timeout, _MIN_PARSE_SECONDS), request.memory)
                _needed_modules.extend(host.ask(None, limits)[1])
            except BaseException:
                host.close()
                raise
        self._hosts[unit.stored] = host
        return host


# Modules that children had to import. This process imports them before it forks again.
_needed_modules = [VALIDATOR_MODULE]


def make_result(unit: Unit, procedure: str, findings: Findings) -> Result:
    recipe = unit.recipe
    return Result.from_json(
        {
            "file": str(recipe.source),
            "procedure": procedure,
            "compiler": recipe.compiler,
            "opt": recipe.opt,
            "target": recipe.target,
            "line": unit.procedures[procedure],
            "command": unit.command,
            **findings,
        }
    )


def artifact_folder(root: Path, item: str) -> Path:
    """A folder under `root` for one item, with a name that is safe in any shell."""
    readable = re.sub(r"[^A-Za-z0-9_.]+", "-", item)[-100:].strip("-.")
    return root / f"{readable}-{digest(item)[:8]}".lstrip("-")


def is_artifact_folder(path: Path) -> bool:
    """The C files in such a folder are a reproducer's, and no part of the user's suite."""
    return bool(re.search(r"-[0-9a-f]{8}$", path.name)) and (path / "reproduce.sh").exists()


def empty_folder(folder: Path) -> None:
    """Files from an earlier run would pass for evidence of this one."""
    try:
        with suppress(FileNotFoundError):
            shutil.rmtree(folder)
        folder.mkdir(parents=True)
    except OSError as error:
        raise BadInput(f"cannot make the folder {folder}: {error.strerror or error}") from None
