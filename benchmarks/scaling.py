"""How proof time grows with a procedure, and what a local array costs over a global one."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from .builds import Build
from .runs import Job, Options, run_all
from .suites import COMPILERS, files_of
from .tables import Table, is_procedure, median


def arrays_in_a_loop(count: int) -> str:
    names = [f"array{number}" for number in range(count)]
    return f"""\
int use({", ".join(["int *"] * count)}, unsigned);
int f(unsigned rounds) {{
  int score = 0;
  for (unsigned round = 1; round < rounds; round++) {{
    int {", ".join(f"{name}[3 * round]" for name in names)};
    score += use({", ".join(names)}, round);
  }}
  return score;
}}
"""


def loops_in_a_row(count: int) -> str:
    # The multiplications chain each iteration to the last, which keeps the loops scalar.
    loops = "".join(
        f"  for (int i = 0; i < count; i++) cells[i] = hash = hash * {2 * number + 3} + cells[i];\n"
        for number in range(count)
    )
    return f"unsigned f(unsigned *cells, int count, unsigned hash) {{\n{loops}  return hash;\n}}\n"


FAMILIES: dict[str, tuple[Callable[[int], str], Sequence[int]]] = {
    "variable-length arrays in a loop": (arrays_in_a_loop, range(1, 11)),
    "loops in a row": (loops_in_a_row, range(2, 21, 2)),
}


def measure_scaling(options: Options) -> Table:
    table = Table("Growth with the size of a procedure")
    build = Build("gcc", "3", "i386", modular=True)
    for family, (program, sizes) in FAMILIES.items():
        if options.only not in family:
            continue
        with tempfile.TemporaryDirectory() as scratch:
            sources = {size: Path(scratch, f"size{size}.c") for size in sizes[: options.sample]}
            for size, source in sources.items():
                source.write_text(program(size))
            runs = run_all([Job(source, build) for source in sources.values()], options, family)
        for size, run in zip(sources, runs, strict=True):
            for item in filter(is_procedure, run.items):
                table.record(item, family)
                table.rows.append(
                    {
                        "family": family,
                        "size": size,
                        "verdict": item.verdict,
                        "seconds": float(item.seconds),
                        "seconds each": item.seconds / size,
                        "peak MB": round(run.cost.megabytes),
                    }
                )
    table.notes.append(
        f"Built with {build}. Growth is linear where the seconds for each stay level."
    )
    return table


def measure_twins(options: Options) -> Table:
    """Compare each KERNEL_local of the vector examples with its KERNEL_global."""
    table = Table("Vector kernels with a local array, against their global twins")
    for build in (Build(compiler) for compiler in COMPILERS):
        if options.only not in str(build) or not build.installed:
            continue
        jobs = [Job(source, build) for source in options.choose(files_of("vector"))]
        runs = run_all(jobs, options, f"twins, {build}")
        items = {(item.file, item.procedure): item for run in runs for item in run.items}
        pairs = [
            (item, items[file, name.removesuffix("_local") + "_global"])
            for (file, name), item in items.items()
            if name.endswith("_local")
        ]
        for item in items.values():
            table.record(item, str(build))
        proved = [pair for pair in pairs if {item.verdict for item in pair} == {"proved"}]
        ratios = [local.seconds / twin.seconds for local, twin in proved]
        table.rows.append(
            {
                "build": str(build),
                "pairs": len(pairs),
                "local proved": sum(local.verdict == "proved" for local, _ in pairs),
                "global proved": sum(twin.verdict == "proved" for _, twin in pairs),
                "median ratio": median(ratios),
                "worst ratio": max(ratios, default=None),
                "goal": "all proved; 1.5",
                "paper": "2.5, on other hardware",
            }
        )
    return table
