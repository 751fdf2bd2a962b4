"""Whether refutations of real compiler bugs come with evidence that the CPU bears out."""

import tempfile
from dataclasses import replace
from pathlib import Path

from .builds import EXAMPLES, BenchmarkError
from .cases import deciding_item, miscompiled
from .runs import DYNAMO, Job, Options, build_arguments, measure, run
from .tables import Table

UNRELATED = ("arithmetic.c", "bits.c", "control_flow.c", "loops.c", "strings.c", "structs.c")


def real_bugs(options: Options) -> list[Job]:
    jobs = [job for job in miscompiled() if job.wrong and job.build.installed]
    chosen = options.choose(job.source for job in jobs if options.only in job.source.name)
    return [job for job in jobs if job.source in chosen]


def reproduce(job: Job, timeout: float) -> tuple[str, str]:
    """The file's verdict, and whether one of its reproducers shows a difference when run."""
    with tempfile.TemporaryDirectory() as scratch:
        verdict = deciding_item(run(job, timeout, [f"--artifacts={scratch}"]).items).verdict
        scripts = sorted(Path(scratch).rglob("reproduce.sh"))
        # A script exits with 0 if it sees no difference, and with 2 if it cannot build.
        shown = any(measure(["sh", script]).status not in (0, 2) for script in scripts)
    return verdict, "yes" if shown else "no" if scripts else "no reproducer"


def measure_reproducers(options: Options) -> Table:
    table = Table("Reproducers of real compiler bugs")
    for job in real_bugs(options):
        verdict, shown = reproduce(job, options.timeout)
        table.rows.append(
            {
                "case": job.source.name,
                "build": str(job.build),
                "verdict": verdict,
                "shown on the CPU": shown,
            }
        )
    return table


def measure_reduction(options: Options) -> Table:
    """Bury one real bug in the middle of unrelated code, and let `dynamo reduce` dig it out."""
    bugs = real_bugs(replace(options, sample=None))
    if not bugs:
        raise BenchmarkError("no case of a real bug matches and has its compiler installed")
    texts = [(EXAMPLES / name).read_text() for name in UNRELATED]
    texts.insert(len(texts) // 2, bugs[0].source.read_text())
    with tempfile.TemporaryDirectory() as scratch:
        buried, reduced = Path(scratch, "buried.c"), Path(scratch, "reduced.c")
        buried.write_text("\n".join(texts))
        flags = [*build_arguments(bugs[0].build), f"--timeout={options.timeout:g}"]
        cost = measure([*DYNAMO, "reduce", buried, *flags, f"-j{options.jobs}", "-o", reduced])
        if not reduced.exists():
            raise BenchmarkError(f"dynamo reduce wrote nothing:\n{cost.output[-2000:]}")
        verdict, shown = reproduce(replace(bugs[0], source=reduced), options.timeout)
        before, after = (len(file.read_text().splitlines()) for file in (buried, reduced))
    table = Table("Reducing a buried bug")
    table.rows.append(
        {
            "case": bugs[0].source.name,
            "lines before": before,
            "lines after": after,
            "seconds": cost.seconds,
            "verdict": verdict,
            "shown on the CPU": shown,
            "goal": "25 lines",
        }
    )
    return table
