"""The command line. It exits 1 on a false proof, false alarm or error, and 2 if it cannot run."""

import argparse
import json
import os
import platform
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from . import corpus, evidence, scaling, workflow
from .builds import BenchmarkError, Build
from .cases import measure_cases
from .hunting import hunt
from .mutation import campaign
from .page import Page
from .runs import Options
from .suites import SUITES, Measurement, measure_suite
from .tables import Table

SUITE_TITLES = {
    "examples": "The example suite at -O3",
    "patterns": "The paper's patterns of local memory",
    "locals": "Local memory with no added flags",
    "tsvc": "TSVC's vectorization kernels",
    "bzip2": "bzip2",
    "torture": "GCC's torture tests",
    "csmith": "Csmith programs",
    "correct": "Correct compilations that invite a false alarm",
}
FIGURES: dict[str, tuple[str, Callable[[Options], Table]]] = {
    **{
        name: (title, partial(measure_suite, title, SUITES[name]))
        for name, title in SUITE_TITLES.items()
    },
    "cases": ("Wrong compilations, and the right ones beside them", measure_cases),
    "scaling": ("Time for 1 to 10 arrays, and for 2 to 20 loops", scaling.measure_scaling),
    "twins": ("Vector kernels with local arrays against global ones", scaling.measure_twins),
    "workflow": ("The cache, -n 2, collection and start-up", workflow.measure_workflow),
    "gcc-folder": ("GCC's whole folder, directives and all", workflow.measure_gcc_folder),
    "reproducers": ("Run the reproducers of real bugs on the CPU", evidence.measure_reproducers),
    "reduce": ("Reduce a bug buried in unrelated code", evidence.measure_reduction),
}


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    add = common.add_argument
    add("--sample", type=positive, metavar="N", help="take at most N files for each row")
    add("--seed", type=int, default=0, help="chooses the sample, mutants or programs")
    add("--timeout", type=float, metavar="S", help="for one procedure; default: the suite's, or 60")
    add("--jobs", type=positive, default=os.cpu_count(), metavar="N", help="default: all cores")
    add("--only", default="", metavar="TEXT", help="only the rows or cases with TEXT in their name")
    add("--json", type=Path, metavar="PATH", help="write the figures here too")
    add("-v", "--verbose", action="store_true", help="list each undecided procedure")
    builds = argparse.ArgumentParser(add_help=False)
    builds.add_argument("--build", action="append", default=[], metavar="CC:LEVEL:TARGET[:FLAGS]")

    main = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, _) in FIGURES.items():
        commands.add_parser(name, parents=[common], help=summary)
    commands.add_parser("all", parents=[common], help="All of the above")
    suites = commands.add_parser("suites", parents=[common], help="The first eight, in one table")
    suites.add_argument("--page", type=Path, metavar="PATH", help="put the table into this page")

    files = commands.add_parser("files", parents=[common, builds], help="Any files, on any builds")
    files.add_argument("sets", nargs="+", metavar="SET", help="a file, a folder or a corpus")
    files.add_argument("--modular", action="store_true")

    mutants = commands.add_parser("mutants", parents=[common, builds], help="A mutation campaign")
    mutants.add_argument("sets", nargs="*", default=campaign.DEFAULT_SETS, metavar="SET")
    mutants.add_argument("--wanted", type=positive, default=campaign.Plan.wanted, metavar="N")
    mutants.add_argument("--per-procedure", type=positive, default=campaign.Plan.per_procedure)
    mutants.add_argument("--save", type=Path, metavar="DIR", help="keep the mutants not refuted")
    mutants.add_argument("--alone", action="store_true", help="the prover with no concrete runs")

    hunting = commands.add_parser("hunt", parents=[common, builds], help="Look for compiler bugs")
    hunting.add_argument("--minutes", type=float, default=30, help="for each job; default: 30")
    hunting.add_argument("--save", type=Path, required=True, metavar="DIR", help="for refutations")

    fetching = commands.add_parser("corpus", help="Fetch a corpus and print its folder")
    fetching.add_argument("name", choices=corpus.MAKERS)
    return main


def tables(arguments: argparse.Namespace) -> Iterator[Table]:
    choice = arguments.jobs, arguments.sample, arguments.seed, arguments.only
    options = Options(arguments.timeout or Options.timeout, *choice, not arguments.timeout)
    modular = getattr(arguments, "modular", False)
    builds = [Build.parse(text, modular) for text in getattr(arguments, "build", [])]
    if missing := [build.compiler for build in builds if not build.installed]:
        raise BenchmarkError(f"{missing[0]} is not installed")
    if arguments.command == "files":
        builds = builds or [Build(modular=modular)]
        measurements = [Measurement(name, build) for name in arguments.sets for build in builds]
        yield measure_suite("Files", measurements, options)
    elif arguments.command == "mutants":
        sizes = arguments.wanted, arguments.per_procedure, campaign.Plan.per_file
        chosen = builds or campaign.DEFAULT_BUILDS
        plan = campaign.Plan(*sizes, arguments.sets, chosen, arguments.save, arguments.alone)
        yield campaign.run_campaign(plan, options)
    elif arguments.command == "hunt":
        builds = builds or list(hunt.DEFAULT_BUILDS)
        yield hunt.run_hunt(builds, arguments.minutes, arguments.save, options)
    else:
        groups = {"all": list(FIGURES), "suites": list(SUITES)}
        for name in groups.get(arguments.command, [arguments.command]):
            yield FIGURES[name][1](options)


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main(words: Sequence[str]) -> int:
    arguments = parser().parse_args(words)
    done: list[Table] = []
    try:
        if arguments.command == "corpus":
            print(corpus.fetch(arguments.name))
            return 0
        path = getattr(arguments, "page", None)
        page = path and Page(path)  # first, so that a wrong path costs no hour
        for table in tables(arguments):
            done.append(table)
            print(table.markdown(arguments.verbose), end="\n\n", flush=True)
            if arguments.json:
                report = {"command": words, "hardware": hardware(), "tables": list(map(vars, done))}
                arguments.json.write_text(json.dumps(report, indent=1) + "\n")
        if page:
            page.fill(done, f"{hardware()}, checking {arguments.jobs} files at a time")
    except (BenchmarkError, OSError) as error:
        print(f"benchmarks: {error}", file=sys.stderr)
        return 2
    print(f"Measured on {hardware()}.")
    return int(any(table.faults for table in done))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
