"""Compilations whose truth is known: each wrong one, beside a right one of the same source."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from .builds import CASES, TARGET_FLAGS, Build
from .runs import Item, Job, Options, run_all
from .tables import Table, percent, summarize

# Without SSE nothing is vectorized, so on i386 this one is right either way.
ONLY_WRONG_ON_X86_64 = {"no_overlap_check"}
WORST_FIRST = ("refuted", "error", "unknown", "unsupported", "proved", "inlined")


def wrong_c() -> Iterator[Job]:
    for source in sorted((CASES / "wrong_c").glob("*.c")):
        for target in ["x86_64"] if source.stem in ONLY_WRONG_ON_X86_64 else TARGET_FLAGS:
            for wrong in (True, False):
                yield Job(source, Build("gcc", "3", target), wrong, variant=source)


def wrong_asm() -> Iterator[Job]:
    for assembly in sorted((CASES / "wrong_asm").glob("*.S")):
        name, target, _ = assembly.name.split(".")
        for wrong in (True, False):
            yield Job(assembly.with_name(f"{name}.c"), Build("gcc", "2", target), wrong, assembly)


def miscompiled() -> Iterator[Job]:
    folder = CASES / "miscompiled"
    for case in json.loads((folder / "cases.json").read_text()):
        build = Build(case["compiler"], case["opt"], case["target"], case["cflags"])
        yield Job(folder / case["file"], build, wrong=True)
        yield Job(folder / case["file"], replace(build, compiler=case["good_compiler"]))


GROUPS: dict[str, tuple[Callable[[], Iterator[Job]], str]] = {
    "wrong_c": (wrong_c, "95% refuted; 90% proved"),
    "wrong_asm": (wrong_asm, "all refuted; all proved"),
    "miscompiled": (miscompiled, "all refuted; 80% proved"),
}


def deciding_item(items: Sequence[Item]) -> Item:
    """The item that speaks for a whole file: a file is proved only if nothing in it is worse."""
    return min(items, key=lambda item: WORST_FIRST.index(item.verdict))


def measure_cases(options: Options) -> Table:
    table = Table("Compilations whose truth is known")
    for group, (find_jobs, goal) in GROUPS.items():
        jobs = [job for job in find_jobs() if options.only in f"{group}/{job.source.name}"]
        missing = {job.build.compiler for job in jobs if not job.build.installed}
        table.notes += [f"Cases that need {name} were left out." for name in sorted(missing)]
        chosen = options.choose({job.source for job in jobs})
        jobs = [job for job in jobs if job.source in chosen and job.build.installed]
        if not jobs:
            continue
        runs = run_all(jobs, options, group)
        wrong: Counter[str] = Counter()
        for run in runs:
            items = (deciding_item(run.items),) if run.job.wrong else run.items
            for item in items:
                table.record(item, str(run.job.build) + " wrong" * run.job.wrong, run.job.wrong)
                wrong[item.verdict] += run.job.wrong
        table.rows.append(
            {
                "suite": group,
                "wrong builds": wrong.total(),
                "refuted": wrong["refuted"],
                "refuted %": percent(wrong["refuted"], wrong.total()),
                **summarize([run for run in runs if not run.job.wrong]),
                "goal": goal,
            }
        )
    return table
