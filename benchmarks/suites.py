"""The suites of correct compilations: which files, which builds, and the goal of each."""

import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from . import corpus
from .builds import CASES, EXAMPLES, TARGET_FLAGS, BenchmarkError, Build
from .runs import Item, Job, Options, run_all
from .tables import Table, grid, summarize

COMPILERS = ("gcc", "clang-14", "clang-22")
PAPER_NOTE = "Figures from the paper were measured on other hardware, with other compiler versions."
# Its compilations are wrong on purpose, so refuting them is no false alarm.
KNOWN_FAILURES = EXAMPLES / "miscompiled"


@dataclass(frozen=True)
class View:
    """One row of figures, over some of a measurement's procedures."""

    goal: str = ""
    name: str = ""
    keep: Callable[[Item], bool] = lambda item: True
    paper: str = ""


@dataclass(frozen=True)
class Measurement:
    files: str
    build: Build
    views: tuple[View, ...] = (View(),)
    sample: int | None = None
    limit: float = 60  # seconds for one procedure, unless the user gives a timeout
    levels: str = ""  # more levels, whose procedures count in the same row
    drops_rejected: bool = False  # the files that the compiler itself rejects do not count

    @property
    def builds(self) -> list[Build]:
        return [self.build, *(replace(self.build, level=level) for level in self.levels)]

    def __str__(self) -> str:
        levels = " -O".join([self.build.level, *self.levels])
        return f"{self.files}, {replace(self.build, level=levels)}"


def example_files(folder: str) -> list[Path]:
    found = (EXAMPLES / folder).rglob("*.c")
    return [source for source in found if KNOWN_FAILURES not in source.parents]


FOLDERS: dict[str, Callable[[], Iterable[Path]]] = {
    "examples": partial(example_files, "."),
    "locals": partial(example_files, "locals"),
    "patterns": partial(example_files, "locals/patterns"),
    "vector": partial(example_files, "vector"),
    "correct": lambda: (CASES / "correct").glob("*.c"),
}


def files_of(name: str) -> list[Path]:
    """The C files of a named set, a corpus, a folder, or just the one file."""
    if name in FOLDERS:
        return list(FOLDERS[name]())
    path = corpus.fetch(name) if name in corpus.MAKERS else Path(name)
    if not path.exists():
        known = ", ".join([*FOLDERS, *corpus.MAKERS])
        raise BenchmarkError(f"{name} is not a file, a folder or one of {known}")
    return list(path.glob("*.c")) if path.is_dir() else [path]


def measure_suite(title: str, measurements: Sequence[Measurement], options: Options) -> Table:
    table = Table(title)
    for measurement in measurements:
        label = str(measurement)
        if options.only not in label:
            continue
        if not measurement.build.installed:
            table.notes.append(f"{label} was left out: {measurement.build.compiler} is missing.")
            continue
        limit = measurement.limit if options.has_own_limits else options.timeout
        every = files_of(measurement.files)
        sources = options.choose(every, measurement.sample)
        jobs = [Job(source, build) for build in measurement.builds for source in sources]
        runs = run_all(jobs, replace(options, timeout=limit), label)
        if measurement.drops_rejected:
            rejected = [run.job.source for run in runs if not run.compiles]
            table.notes += [f"{label}: the compiler rejects {file.name}." for file in rejected]
            sources = [source for source in sources if source not in rejected]
            runs = [run for run in runs if run.compiles]
        for run in runs:
            for item in run.items:
                table.record(item, str(run.job.build))
        sample = f"{len(sources)} files" * (len(sources) < len(every))
        for view in measurement.views:
            name = ": ".join(filter(None, [label, ", ".join(filter(None, [sample, view.name]))]))
            figures = {"limit s": f"{limit:g}", **summarize(runs, view.keep)}
            table.rows.append({"suite": name, **figures, "goal": view.goal, "paper": view.paper})
            # In case the run is cut short.
            print(grid(table.rows[-1:]), file=sys.stderr, flush=True)
    if any(row["paper"] for row in table.rows):
        table.notes.append(PAPER_NOTE)
    return table


LOOP_FREE = View("median under 0.2 s", "loop-free", lambda item: not item.shape.has_loop)
PATTERN_VIEWS = (
    View(
        "all; median 1 s; under 1 GB",
        "the 18",
        lambda item: item.procedure != "vil4",
        "45 of 54 over three compilers",
    ),
    View("5 s", "vil4", lambda item: item.procedure == "vil4", "6,617 s"),
)
NOT_VECTORIZED = View("95%", "not vectorized", lambda item: not item.shape.vectorized)
VECTORIZED = View("70%", "vectorized", lambda item: item.shape.vectorized)
TSVC_VIEWS = (View("80%; median 2 s", paper="23 chosen kernels; median 219 s"), VECTORIZED)
TSVC_SAMPLE_VIEWS = (View("within 10 points of the whole"), VECTORIZED)
TORTURE_SAMPLE_VIEWS = (View("within 5 points of the whole"),)
# Clang makes errors of its warnings about C from before 1999, such as an undeclared `abort`.
CLANG_FOR_OLD_C = Build("clang-22", "2", cflags="-Wno-everything")
MAIN_ONLY = View("90%; median 3 s", "main", lambda item: item.procedure == "main")

SUITES: dict[str, list[Measurement]] = {
    "examples": [
        Measurement(
            "examples",
            Build(compiler, "3", target),
            (View("all" if compiler == "gcc" else "95%"), LOOP_FREE),
            limit=20,
        )
        for compiler in COMPILERS
        for target in TARGET_FLAGS
    ],
    "patterns": [
        Measurement("patterns", Build(compiler, "3", "i386", modular=True), PATTERN_VIEWS)
        for compiler in COMPILERS
    ],
    "locals": [
        Measurement(
            "locals", Build(compiler, "0", target), (NOT_VECTORIZED,), limit=10, levels="12s"
        )
        for compiler in COMPILERS
        for target in TARGET_FLAGS
    ],
    "tsvc": [
        *(
            Measurement("tsvc-int", Build(compiler, cflags="-msse4.2"), TSVC_VIEWS, limit=6)
            for compiler in ("gcc", "clang-14")
        ),
        *(
            Measurement("tsvc-int", build, TSVC_SAMPLE_VIEWS, sample=40, limit=6)
            for build in (
                Build("gcc", "3", "i386", "-msse4.2"),
                Build("gcc", cflags="-mavx2"),
                Build("clang-22", cflags="-msse4.2"),
            )
        ),
        Measurement(
            "tsvc-float", Build("gcc"), (View("70%"), replace(VECTORIZED, goal="")), limit=4
        ),
    ],
    "bzip2": [
        Measurement(
            "bzip2",
            Build("clang-14", "1", "i386", modular=True),
            (View("90%; median 0.5 s; all proofs 600 s", paper="60 of 72"),),
            limit=30,
        ),
        Measurement(
            "bzip2",
            Build("clang-14", "2", "i386", modular=True),
            (View("85%; median 0.5 s; all proofs 600 s", paper="54 of 72"),),
            limit=30,
        ),
        Measurement("bzip2", Build("gcc", "2"), (View("75%; one of over 500 instructions; 2 GB"),)),
    ],
    "torture": [
        Measurement("torture", Build("gcc", "2"), (View("90%; at most 4% unsupported"),), limit=3),
        *(
            Measurement("torture", build, TORTURE_SAMPLE_VIEWS, 200, limit=3, drops_rejected=True)
            for build in (Build("gcc", "3", "i386"), CLANG_FOR_OLD_C, Build("gcc", "0"))
        ),
    ],
    "csmith": [
        Measurement("csmith", build, (MAIN_ONLY,), limit=20)
        for build in (Build("gcc", "2"), Build("clang-22", "3"))
    ],
    "correct": [
        Measurement("correct", Build(compiler, "2", target), (View("70%"),), limit=4)
        for compiler in ("gcc", "clang-22")
        for target in TARGET_FLAGS
    ],
}
