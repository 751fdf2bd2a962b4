"""What a team feels when it runs pytest: the cache, parallel runs, collection and start-up."""

import json
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from . import corpus
from .builds import BenchmarkError, Build
from .runs import Cost, Job, Options, item_of, measure
from .suites import example_files, files_of
from .tables import Row, Table

PYTEST = (sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider")
START_UP_RUNS = 9
EDITED_FILE = """\
__attribute__((noinline)) unsigned edited(unsigned x) { return x * %d; }
unsigned caller(unsigned x) { return edited(x) + 1; }
unsigned bystander(unsigned x) { return x ^ 5; }
"""


def project(folder: Path, sources: Sequence[Path]) -> Path:
    """A folder of C files with no settings of ours, as a user's would be."""
    folder.mkdir()
    for number, source in enumerate(sources):
        shutil.copy(source, folder / f"{number}-{source.name}")
    return folder


def run_pytest(folder: Path, options: Options, *arguments: str) -> tuple[Cost, list[Any]]:
    """The cache lives beside the folder, so the first run in a scratch folder starts cold."""
    report = folder.parent / "report.json"
    report.unlink(missing_ok=True)
    flags = ["--dynamo-compiler=gcc", f"--dynamo-timeout={options.timeout:g}"]
    flags += [f"--dynamo-json={report}", f"--dynamo-cache-dir={folder.parent / 'cache'}"]
    cost = measure([*PYTEST, *flags, *arguments], folder)
    if cost.status not in (0, 1):
        raise BenchmarkError(f"pytest ended with status {cost.status}:\n{cost.output[-2000:]}")
    return cost, json.loads(report.read_text())["results"] if report.exists() else []


def figure(name: str, value: str | float, goal: str = "") -> Row:
    return {"figure": name, "value": value, "goal": goal}


def cache(scratch: Path, options: Options) -> Iterator[Row]:
    sources = options.choose(files_of("torture"), 200)
    folder = project(scratch / "suite", sources)
    (folder / "edited.c").write_text(EDITED_FILE % 3)
    start = time.perf_counter()
    for source in sources:
        with suppress(BenchmarkError):
            Job(source, Build("gcc", "2")).compile(scratch / "built.o")
    compiling = time.perf_counter() - start
    first, second = (run_pytest(folder, options, "-O2")[0].seconds for _ in range(2))
    (folder / "edited.c").write_text(EDITED_FILE % 5)
    results = run_pytest(folder, options, "-O2")[1]
    again = [
        result["procedure"]
        for result in results
        if not result["cached"] and result["procedure"] != "<file>"
    ]
    yield figure(f"first run of {len(sources)} torture files, s", first)
    yield figure("second run, % of the first", 100 * second / first, "15, or the next")
    yield figure("second run, times compiling", second / compiling, "1.5, or the last")
    yield figure("checked again after one edit", ", ".join(again), "edited, and at most caller")


def parallel(scratch: Path, options: Options) -> Iterator[Row]:
    folder = project(scratch / "suite", options.choose(example_files(".")))
    alone, paired = (
        run_pytest(folder, options, "-O3", "--dynamo-no-cache", "-n", workers)[0].seconds
        for workers in "02"
    )
    yield figure("the examples in one process, s", alone)
    yield figure("the examples with -n 2, s", paired, "60")
    yield figure("speed-up with -n 2", alone / paired, "1.7")


def collection(scratch: Path, options: Options) -> Iterator[Row]:
    sources = options.choose(example_files("."), 30)
    folders = [project(scratch / f"times{times}", sources * times) for times in (1, 10)]
    few, many = (
        run_pytest(folder, options, "--collect-only", "--dynamo-no-cache")[0] for folder in folders
    )
    yield figure("collecting ten times the files, times the time", many.seconds / few.seconds, "12")
    yield figure("the same, times the memory", many.megabytes / few.megabytes, "12")


def start_up(scratch: Path, options: Options) -> Iterator[Row]:
    (scratch / "test_nothing.py").write_text("def test_nothing():\n    pass\n")
    extra = statistics.median(
        measure(PYTEST, scratch).seconds - measure([*PYTEST, "-p", "no:dynamo"], scratch).seconds
        for _ in range(START_UP_RUNS)
    )
    yield figure("start-up added to a project that names no compiler, ms", 1000 * extra, "20")


PARTS: dict[str, Callable[[Path, Options], Iterator[Row]]] = {
    "cache": cache,
    "parallel": parallel,
    "collection": collection,
    "start-up": start_up,
}


def measure_workflow(options: Options) -> Table:
    table = Table("Running under pytest")
    for name, part in PARTS.items():
        if options.only in name:
            print(name, file=sys.stderr, flush=True)
            with tempfile.TemporaryDirectory() as scratch:
                table.rows += part(Path(scratch), options)
    return table


def measure_gcc_folder(options: Options) -> Table:
    """Run GCC's folder as it stands, with its directives and its subfolders."""
    table = Table(f"GCC's {corpus.TORTURE_FOLDER} under pytest")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "execute")
        shutil.copytree(corpus.fetch("gcc") / corpus.TORTURE_FOLDER, folder)
        chosen = map(str, options.choose(folder.glob("*.c"))) if options.sample else ()
        cost, results = run_pytest(folder, options, "-O2", "-n", str(options.jobs), *chosen)
    items = [item_of(result) for result in results]
    for item in items:
        table.record(item, "gcc -O2")
    verdicts = sorted(item.verdict for item in items)
    table.rows += [figure(verdict, verdicts.count(verdict)) for verdict in dict.fromkeys(verdicts)]
    table.rows.append(figure("seconds", cost.seconds))
    return table
