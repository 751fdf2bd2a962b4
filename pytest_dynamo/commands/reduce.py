"""`dynamo reduce`: drives C-Vise.

Its test is that of `dynamo interesting`. Starting Python and the engine would take most of each
try, so the script that C-Vise runs only hands the candidate to a process that is up already.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

from dynamo_engine.checking.result import Request, Result
from dynamo_engine.errors import BadInput
from dynamo_engine.system import watchdog
from dynamo_engine.system.files import locked, write_atomically
from dynamo_engine.system.forks import Child
from dynamo_engine.toolchain.build import preprocess
from dynamo_engine.toolchain.compilation import Recipe
from dynamo_engine.toolchain.compilers import identify

from ..configuration import Configuration, parse_number
from ..plan import Case
from ..wording import headline, printable
from .common import configuration_of, workshop
from .interesting import is_wanted, kind_of, results

_CANDIDATE = "candidate.c"  # C-Vise puts names into shell commands, so the user's is kept out
_LINE_MARKER = re.compile(rb"^# \d+ .*\n", re.M)

# Most candidates are not refuted, and waiting for their proofs would only waste time.
_MIN_SECONDS = 2.0
_SLOWDOWN = 4

# Requests have one size, within PIPE_BUF, so that several judges can read from one pipe.
_REQUEST_BYTES = 1024
_SCRIPT = """#!/bin/sh
rm -f verdict && mkfifo verdict && exec 3<>verdict || exit 1
printf '%-{size}s' "$PWD" > {requests}
read -r status <&3
exit "$status"
"""


@dataclass(frozen=True, slots=True)
class _Judge:
    """Says whether a candidate is still refuted, and keeps the shortest one that is."""

    recipe: Recipe
    procedure: str
    kind: str
    request: Request
    configuration: Configuration
    best: Path

    def accepts(self, candidate: Path) -> bool:
        text = candidate.read_bytes()
        with workshop(self.configuration) as (units, checker):
            unit = units.get(replace(self.recipe, source=candidate))
            if self.procedure not in unit.procedures:
                return False
            if not is_wanted(checker.check(unit, self.procedure, self.request), self.kind):
                return False
        with locked(self.best.parent):
            if not self.best.exists() or _size(text) <= _size(self.best.read_bytes()):
                write_atomically(self.best, text)
        return True

    def serve(self, requests: Path) -> NoReturn:
        tempfile.tempdir = str(requests.parent)  # judges are killed, and cannot clean up
        pipe = os.open(requests, os.O_RDWR)
        while True:
            folder = Path(os.fsdecode(os.read(pipe, _REQUEST_BYTES).rstrip(b" ")))
            with suppress(OSError):  # C-Vise withdraws the candidates that it no longer needs
                verdict = os.open(folder / "verdict", os.O_WRONLY | os.O_NONBLOCK)
                status = b"1\n"
                try:
                    status = b"0\n" if self.accepts(folder / _CANDIDATE) else status
                finally:
                    with open(verdict, "wb", buffering=0) as file:
                        file.write(status)


def _size(text: bytes) -> int:
    """White space is free, so that a candidate which was only laid out replaces the one before."""
    return sum(map(len, text.split()))


def run(options: argparse.Namespace) -> int:
    if not (cvise := shutil.which("cvise")):
        raise BadInput("C-Vise is not installed; on Debian or Ubuntu: apt-get install cvise")
    time_limit = options.time_limit and parse_number(options.time_limit, "time-limit", whole=False)
    jobs = int(parse_number(options.jobs or str(len(os.sched_getaffinity(0))), "jobs", whole=True))
    file = Path(options.file)
    output = Path(options.output or file.with_name(f"{file.stem}.reduced.c"))
    configuration = configuration_of(options, no_cache=True)
    case, result = _refutation(file, options, configuration)
    print(headline(f"reducing {file}::{case.name}", result), flush=True)
    original = _starting_text(case, options.preprocess, configuration)
    with tempfile.TemporaryDirectory(prefix="dynamo-", ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        judge = _judge(case, result, configuration, folder / "best.c")
        (folder / _CANDIDATE).write_bytes(original)
        if not judge.accepts(folder / _CANDIDATE):
            raise BadInput(f"a copy of {file} is not refuted in the same way")
        try:
            status = _run_cvise(cvise, judge, folder, jobs, time_limit)
        finally:  # stopping early loses nothing
            best = judge.best.read_bytes()
            write_atomically(output, best)
            before, after = len(original.splitlines()), len(best.splitlines())
            print(printable(f"{output}: {after} lines, from {before}"))
    if status:
        raise BadInput(f"C-Vise exited with status {status}")
    return 0


def _refutation(
    file: Path, options: argparse.Namespace, configuration: Configuration
) -> tuple[Case, Result]:
    seen = []
    for case, result in results(file, options.procedure, configuration):
        if is_wanted(result, options.kind):
            if case.variant.recipe.assembly:
                raise BadInput("the machine code comes from an assembly file, not from the source")
            return case, result
        seen.append(headline(f"  {result.verdict} {case.name}", result))
    raise BadInput("\n".join([f"there is no such refutation in {file} to reduce", *seen]))


def _starting_text(case: Case, expand: bool, configuration: Configuration) -> bytes:
    recipe = case.variant.recipe
    if not expand:
        return recipe.locate(recipe.source).read_bytes()
    if recipe.machine_flags:
        raise BadInput("--preprocess would undo the machine flags")
    return _LINE_MARKER.sub(b"", preprocess(recipe, configuration.compile_limits))


def _judge(case: Case, result: Result, configuration: Configuration, best: Path) -> _Judge:
    """The build is fixed here, because the reducer deletes the comments that hold directives."""
    recipe, request = case.variant.recipe, case.variant.request
    headers = "-I" if identify(recipe.compiler).family == "other" else "-iquote"
    recipe = replace(
        recipe, flags=(*recipe.flags, headers, str(recipe.locate(recipe.source).parent))
    )
    seconds = min(request.timeout, max(_MIN_SECONDS, _SLOWDOWN * result.seconds))
    request = replace(request, timeout=seconds)
    return _Judge(recipe, case.procedure, kind_of(result), request, configuration, best)


def _run_cvise(cvise: str, judge: _Judge, folder: Path, jobs: int, seconds: float | None) -> int:
    requests, script = folder / "requests", folder / "interesting.sh"
    os.mkfifo(requests)
    script.write_text(_SCRIPT.format(size=_REQUEST_BYTES, requests=shlex.quote(str(requests))))
    script.chmod(0o700)
    with ExitStack() as stack:
        for _ in range(jobs):
            stack.enter_context(closing(Child(judge.serve))).tell(requests)
        process = subprocess.Popen(
            [cvise, "--tidy", "--skip-key-off", f"--n={jobs}", script, _CANDIDATE],
            cwd=folder,
            env={**os.environ, "TMPDIR": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # its log goes to standard error
            start_new_session=True,
        )
        stack.callback(process.wait)
        stack.callback(watchdog.kill, process.pid)
        watchdog.watch(process.pid)
        try:
            return process.wait(seconds)
        except subprocess.TimeoutExpired:
            return 0
