"""Check generated procedures until the time is up, and keep every refutation."""

import itertools
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from ..builds import TARGET_FLAGS, Build
from ..runs import Item, Job, Options, check_in_process, run
from ..tables import Table, median
from .generator import generate

DEFAULT_BUILDS = tuple(
    Build(compiler, level, target)
    for compiler in ("gcc-12", "clang-22")
    for level in "23"
    for target in TARGET_FLAGS
)


def keep(job: Job, folder: Path, timeout: float) -> None:
    """Save the program with the command's own account of it, and any reproducer."""
    folder.mkdir(parents=True, exist_ok=True)
    source = folder / job.source.name
    source.write_text(job.source.read_text())
    again = run(Job(source, job.build), timeout, [f"--artifacts={folder}"])
    (folder / "output.txt").write_text(f"{job.build}\n\n{again.cost.output}")


def hunt_share(
    worker: int, builds: Sequence[Build], seconds: float, save: Path, options: Options
) -> list[tuple[Build, Item]]:
    """The workers take turns at the seeds, and the builds take turns at the programs."""
    deadline, found = time.monotonic() + seconds, []
    with tempfile.TemporaryDirectory() as scratch:
        for number in itertools.islice(itertools.count(), worker, options.sample, options.jobs):
            if time.monotonic() >= deadline:
                break
            seed = options.seed + number
            job = Job(Path(scratch, f"seed{seed}.c"), builds[number % len(builds)])
            job.source.write_text(generate(seed))
            for item in check_in_process(job, options.timeout, procedure="f"):
                found.append((job.build, item))
                if item.verdict in ("refuted", "error"):
                    keep(job, save / f"{item.verdict}-{job.source.stem}", options.timeout)
    return found


def run_hunt(builds: Sequence[Build], minutes: float, save: Path, options: Options) -> Table:
    table = Table("Generated procedures")
    work = partial(hunt_share, builds=builds, seconds=60 * minutes, save=save, options=options)
    with ProcessPoolExecutor(options.jobs) as pool:
        found = [pair for share in pool.map(work, range(options.jobs)) for pair in share]
    for build, item in found:
        if item.verdict == "refuted":
            # Either the compiler or the validator is wrong; the saved reproducer tells which.
            table.notes.append(f"Refuted, see {save}: {item.file} [{build}] {item.reason}")
        else:
            table.record(item, str(build))
    for build in builds:
        items = [item for used, item in found if used == build]
        verdicts = Counter(item.verdict for item in items)
        table.rows.append(
            {
                "build": str(build),
                "programs": len(items),
                **{key: verdicts[key] for key in ("proved", "refuted", "unknown", "unsupported")},
                "median s": median(item.seconds for item in items),
                "all s": float(sum(item.seconds for item in items)),
            }
        )
    return table
