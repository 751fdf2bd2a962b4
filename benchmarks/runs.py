"""Check one file at a time, with a cold cache, and keep what it cost."""

import json
import os
import random
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import dynamo_engine
from pytest_dynamo import cli

from .builds import BenchmarkError, Build, run_tool
from .disassembly import Shape, shapes

DYNAMO = (sys.executable, "-m", "pytest_dynamo")
ENGINE_MODULES = (
    "pytest_dynamo.commands.check",
    "dynamo_engine.validate",
    "capstone",
    "elftools.dwarf.dwarfinfo",
)


@dataclass(frozen=True)
class Options:
    timeout: float = 60
    jobs: int = 1
    sample: int | None = None
    seed: int = 0
    only: str = ""
    has_own_limits: bool = False  # each suite has its own timeout

    def choose(self, sources: Iterable[Path], at_most: int | None = None) -> list[Path]:
        """A seeded sample, no larger than the user's or the measurement's own limit."""
        ordered = sorted(sources)
        size = min(len(ordered), self.sample or len(ordered), at_most or len(ordered))
        return sorted(random.Random(self.seed).sample(ordered, size))


@dataclass(frozen=True)
class Job:
    source: Path
    build: Build
    wrong: bool = False
    variant: Path | None = None  # built in place of `source`, with -DWRONG if `wrong`

    def compile(self, object_file: Path) -> None:
        flags = ["-DWRONG"] if self.variant and self.wrong else []
        run_tool(*self.build.command, *flags, "-c", self.variant or self.source, "-o", object_file)


@dataclass(frozen=True)
class Item:
    """One procedure's verdict."""

    file: str
    procedure: str
    verdict: str
    reason: str = ""
    seconds: float = 0
    shape: Shape = Shape()


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # of the largest single process, the compilers included
    status: int
    output: str


@dataclass(frozen=True)
class Run:
    job: Job
    items: tuple[Item, ...]
    cost: Cost
    compile_seconds: float
    compiles: bool = True


def item_of(result: Mapping[str, Any]) -> Item:
    verdict = (result[key] for key in ("procedure", "verdict", "reason", "seconds"))
    return Item(Path(result["file"]).name, *verdict)


def check_in_process(
    job: Job,
    timeout: float,
    object_file: Path | None = None,
    procedure: str | None = None,
    cache: bool = False,
) -> list[Item]:
    """For thousands of small checks, where starting the command would cost the most."""
    build = job.build
    results = dynamo_engine.check(
        job.source,
        compiler=build.compiler,
        opt=build.level,
        target=build.target,
        cflags=build.cflags,
        procedure=procedure,
        object=object_file,
        timeout=timeout,
        cache=cache,
    )
    return [item_of(result.to_json()) for result in results]


def _cost(start: Callable[[IO[bytes]], int]) -> Cost:
    """Of a process, which `start` makes with its output going to a file, and identifies."""
    with tempfile.TemporaryFile() as output:
        began = time.perf_counter()
        _, status, usage = os.wait4(start(output), 0)
        seconds = time.perf_counter() - began
        output.seek(0)
        text = output.read().decode(errors="replace")
    return Cost(seconds, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status), text)


def measure(command: Sequence[str | Path], folder: Path | None = None) -> Cost:
    def start(output: IO[bytes]) -> int:
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
        process.returncode = 0  # It is not Popen's to wait for.
        return process.pid

    return _cost(start)


def measure_dynamo(arguments: Sequence[str]) -> Cost:
    """Of the `dynamo` command in a fork, so with whatever modules this process has loaded."""

    def start(output: IO[bytes]) -> int:
        if child := os.fork():
            return child
        try:
            with open(output.fileno(), "w", closefd=False) as sys.stdout:
                sys.stderr = sys.stdout
                status = cli.main(arguments)
            os._exit(status)
        finally:
            os._exit(cli.USAGE_ERROR)

    return _cost(start)


def build_arguments(build: Build) -> list[str]:
    arguments = [f"--compiler={build.compiler}", f"-O{build.level}", f"--target={build.target}"]
    arguments += [f"--cflags={build.cflags}"] * bool(build.cflags)
    return arguments + ["--modular"] * build.modular


def run(job: Job, timeout: float, extra: Sequence[str] = ()) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        report, object_file = Path(scratch, "report.json"), Path(scratch, "built.o")
        start = time.perf_counter()
        try:
            job.compile(object_file)
        except BenchmarkError:
            # The check below reports a file that does not compile, in the compiler's words.
            object_file.unlink(missing_ok=True)
        compile_seconds = time.perf_counter() - start
        compiles = object_file.exists()
        shape = shapes(object_file) if compiles else {}
        command = ["check", str(job.source), *build_arguments(job.build), *extra]
        command += ["--no-cache", f"--timeout={timeout:g}", f"--json={report}"]
        cost = measure_dynamo(command + [f"--object={object_file}"] * bool(job.variant))
        if not report.exists():
            reason = f"dynamo {shlex.join(command)} wrote no report: {cost.output[-300:]}"
            return Run(job, (Item(job.source.name, "-", "error", reason),), cost, compile_seconds)
        items = tuple(
            replace(item_of(result), shape=shape.get(result["procedure"], Shape()))
            for result in json.loads(report.read_text())["results"]
        )
    return Run(job, items, cost, compile_seconds, compiles)


def load_engine() -> None:
    """Import all that checks need once, as a run of pytest does."""
    for name in ENGINE_MODULES:
        import_module(name)


def run_all(jobs: Sequence[Job], options: Options, label: str) -> list[Run]:
    print(f"{label}: {len(jobs)} files", file=sys.stderr, flush=True)
    with ProcessPoolExecutor(options.jobs, initializer=load_engine) as pool:
        return list(pool.map(partial(run, timeout=options.timeout), jobs))
