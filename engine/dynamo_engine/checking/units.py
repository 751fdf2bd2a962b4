"""Built files, kept on disk so that the processes of one run build each file once."""

import fcntl
import os
import pickle
import re
import shlex
import shutil
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

from ..errors import BadInput, Unsupported
from ..system.cache import Cache
from ..system.files import digest, locked, take_lock, write_atomically
from ..system.forks import Crashed
from ..system.limits import Limits
from ..toolchain.build import COMPILE_LIMITS, CompileHook, build
from ..toolchain.compilation import Compilation, Recipe
from ..toolchain.frontend import defines_data, list_procedures, symbol_name
from .result import GLOBALS, WHOLE_FILE

MAX_PROCEDURE_LINES = 200_000  # of IR

_PREFIX = "dynamo-run-"
_ABANDONED_SECONDS = 60  # a younger folder's maker may not have locked it yet
_DEFINITION = re.compile(r'^define [^@\n]*@("[^"]*"|[-\w.$]+)\(', re.M)

Findings = dict[str, object]  # the fields of a Result that checking fills in


@dataclass(frozen=True, slots=True)
class Unit:
    """A built file, without its bulk."""

    recipe: Recipe
    procedures: Mapping[str, int]  # the line of each
    settled: Mapping[str, Findings] = field(default_factory=dict)  # these need no validator
    command: str = ""
    content: str = ""  # a hash of both sides
    stored: Path = Path()

    def compilation(self) -> Compilation:
        return cast(Compilation, pickle.loads(self.stored.read_bytes()))


def failure(error: Exception, who: str = "the validator") -> Findings:
    """The verdict that an exception stands for."""
    if isinstance(error, Crashed):
        return {"verdict": "error", "reason": f"{who} {error.reason}", "details": error.details}
    reason, _, details = str(error).partition("\n")
    verdict = "unsupported" if isinstance(error, Unsupported) else "error"
    return {"verdict": verdict, "reason": reason, "details": details}


def failed_unit(recipe: Recipe, error: Exception) -> Unit:
    return Unit(recipe, {WHOLE_FILE: 0}, {WHOLE_FILE: failure(error, "the front end")})


def new_run_name() -> str:
    return os.urandom(8).hex()


class Units:
    """The builds of one run. Processes on one machine share them by giving the same `run` name."""

    def __init__(
        self,
        cache: Cache | None,
        limits: Limits = COMPILE_LIMITS,
        hook: CompileHook | None = None,
        run: str | None = None,
    ) -> None:
        self._cache = cache
        self._limits = limits
        self._hook = hook
        self._folder = Path(tempfile.gettempdir(), _PREFIX + (run or new_run_name()))
        self._membership = _join(self._folder)

    def get(self, recipe: Recipe) -> Unit:
        return cast(Unit, self._get(recipe, wait=True))

    def get_unless_busy(self, recipe: Recipe) -> Unit | None:
        """Like `get`, but returns None if another process is building the file just now."""
        return self._get(recipe, wait=False)

    def close(self) -> None:
        """Leave the run. The last to leave removes the folder."""
        fcntl.flock(self._membership, fcntl.LOCK_UN)
        os.close(self._membership)
        _remove_if_unused(self._folder)

    def _get(self, recipe: Recipe, wait: bool) -> Unit | None:
        folder = self._folder / digest(recipe)[:32]
        summary = folder / "unit"
        if not summary.exists():
            folder.mkdir(exist_ok=True)
            with locked(folder, wait) as ours:
                if not ours:
                    return None
                if not summary.exists():
                    write_atomically(summary, pickle.dumps(self._build(recipe, folder)))
        return cast(Unit, pickle.loads(summary.read_bytes()))

    def _build(self, recipe: Recipe, folder: Path) -> Unit:
        try:
            compilation = build(recipe, self._limits, self._cache, self._hook, folder)
        except (BadInput, Unsupported, Crashed) as error:
            return failed_unit(recipe, error)
        procedures = dict(list_procedures(compilation.ir))
        if defines_data(compilation.ir):
            procedures[GLOBALS] = 0
        stored = folder / "compilation"
        stored.write_bytes(pickle.dumps(compilation))
        content = digest(compilation.ir, compilation.object, compilation.flags)
        command = shlex.join(compilation.command)
        return Unit(recipe, procedures, _oversized(compilation.ir), command, content, stored)


def remove_abandoned_runs() -> None:
    """Remove the builds that killed runs left behind."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            status = folder.lstat()
            if status.st_uid == os.geteuid() and status.st_mtime < time.time() - _ABANDONED_SECONDS:
                _remove_if_unused(folder)


def _join(folder: Path) -> int:
    """Make the folder if need be, and return a descriptor whose lock keeps it in place."""
    while True:
        folder.mkdir(mode=0o700, exist_ok=True)
        with suppress(FileNotFoundError):  # the last to leave may be removing it just now
            descriptor = os.open(folder, os.O_RDONLY | os.O_NOFOLLOW)
            if os.fstat(descriptor).st_uid != os.geteuid():
                raise BadInput(f"the temporary folder {folder} belongs to another user")
            fcntl.flock(descriptor, fcntl.LOCK_SH)
            if os.path.samestat(os.fstat(descriptor), folder.stat()):
                return descriptor
            os.close(descriptor)


def _remove_if_unused(folder: Path) -> None:
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        if take_lock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB):
            shutil.rmtree(folder, ignore_errors=True)
        os.close(descriptor)


def _oversized(ir: str) -> dict[str, Findings]:
    found = {}
    for definition in _DEFINITION.finditer(ir):
        lines = ir.count("\n", definition.end(), ir.find("\n}\n", definition.end()))
        if lines > MAX_PROCEDURE_LINES:
            reason = (
                f"the procedure has {lines:,} lines of IR; the limit is {MAX_PROCEDURE_LINES:,}"
            )
            found[symbol_name(definition[1])] = failure(Unsupported(reason))
    return found
