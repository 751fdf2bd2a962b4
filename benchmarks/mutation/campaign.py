"""Check the mutants that the CPU shows to be wrong: none may be proved."""

import itertools
import os
import random
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ..alone import prove_alone
from ..builds import BenchmarkError, Build, run_tool
from ..cases import deciding_item
from ..runs import Item, Job, Options, check_in_process
from ..suites import files_of
from ..tables import Row, Table, percent
from .mutants import KINDS, Mutant, mutants
from .oracle import Oracle, Untestable

DEFAULT_SETS = ("locals", "vector", "bzip2", "torture")
DEFAULT_BUILDS = (Build("gcc", "3", "x86_64"), Build("gcc", "3", "i386"))
# About half of all mutants are shown wrong; this bounds the search where hardly any can be.
TRIES_FOR_EACH = 4


@dataclass(frozen=True)
class Plan:
    wanted: int = 5000
    per_procedure: int = 12
    per_file: int = 36  # so that a large file, each of whose checks is slow, does not set the pace
    sets: Sequence[str] = DEFAULT_SETS
    builds: Sequence[Build] = DEFAULT_BUILDS
    save: Path | None = None
    alone: bool = False  # no concrete runs: nothing is refuted, and every mutant meets the prover


@dataclass(frozen=True)
class Finding:
    """A mutant that the CPU showed to be wrong, and the validator's verdict on it."""

    build: Build
    mutant: Mutant
    difference: str
    item: Item


@dataclass
class Harvest:
    findings: list[Finding] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)


def assemble(build: Build, assembly: str, object_file: Path) -> None:
    object_file.with_suffix(".s").write_text(assembly)
    run_tool(*build.command, "-c", object_file.with_suffix(".s"), "-o", object_file)


class Subject:
    """One compilation of one file, whose procedures are mutated in turn."""

    def __init__(self, job: Job, folder: Path, options: Options, alone: bool = False) -> None:
        self.job, self.options = job, options
        self.check = prove_alone if alone else partial(check_in_process, cache=True)
        self.original, self.mutated = folder / "original.o", folder / "mutant.o"
        self.assembly = run_tool(*job.build.command, "-S", job.source, "-o", "-")
        assemble(job.build, self.assembly, self.original)
        self.oracle = Oracle(job.source, job.build, self.original, folder)
        self.passed_over: Counter[str] = Counter()

    def verdict(self, object_file: Path, procedure: str | None = None) -> Item:
        timeout = self.options.timeout
        return deciding_item(self.check(self.job, timeout, object_file, procedure))

    def wrong_mutants(self, procedure: str, tries: int) -> Iterator[tuple[Mutant, str]]:
        """Each mutant stays in `self.mutated` until the next is asked for."""
        references = self.oracle.prepare(procedure, self.options.seed)
        if self.verdict(self.original, procedure).verdict != "proved":
            raise Untestable("it is not proved")
        chance = random.Random(f"{self.options.seed} {procedure} {self.job.build}")
        for mutant in itertools.islice(mutants(self.assembly, procedure, chance), tries):
            try:
                assemble(self.job.build, mutant.assembly, self.mutated)
                difference = self.oracle.difference(self.mutated, references)
            except BenchmarkError:
                self.passed_over["mutants that do not assemble, link or run"] += 1
                continue
            if difference:
                yield mutant, difference
            else:
                self.passed_over["mutants that the CPU did not show to be wrong"] += 1

    def findings(self, per_procedure: int) -> Iterator[Finding]:
        procedures = self.oracle.procedures
        random.Random(f"{self.options.seed} {self.job.build}").shuffle(procedures)
        for procedure in procedures:
            wrong = self.wrong_mutants(procedure, TRIES_FOR_EACH * per_procedure)
            try:
                for mutant, difference in itertools.islice(wrong, per_procedure):
                    item = self.verdict(self.mutated, procedure)
                    # Wrong data is the fault of <globals>, or of whichever callee reads it.
                    if mutant.kind == "data byte" and item.verdict != "refuted":
                        item = self.verdict(self.mutated)
                    yield Finding(self.job.build, mutant, difference, item)
            except Untestable as reason:
                self.passed_over[f"procedures where {reason}"] += 1


def harvest(job: Job, scratch: Path, plan: Plan, options: Options) -> Harvest:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        os.environ["DYNAMO_CACHE_DIR"] = folder  # The source is read once for all its mutants.
        findings: list[Finding] = []
        try:
            subject = Subject(job, Path(folder), options, plan.alone)
            most = min(plan.wanted, plan.per_file)
            findings += itertools.islice(subject.findings(plan.per_procedure), most)
        except BenchmarkError:
            return Harvest(findings, Counter(["files that the oracle cannot build"]))
        return Harvest(findings, subject.passed_over)


def schedule(plan: Plan, options: Options) -> list[Job]:
    """The sets take turns, so that a campaign of any size draws on all of them."""
    chance, queues = random.Random(options.seed), []
    for name in plan.sets:
        sources = options.choose(file for file in files_of(name) if options.only in file.name)
        jobs = [Job(source, build) for source in sources for build in plan.builds]
        queues.append(chance.sample(jobs, len(jobs)))
    return [job for turn in itertools.zip_longest(*queues) for job in turn if job]


def harvests(plan: Plan, options: Options) -> Iterator[Harvest]:
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(options.jobs) as pool:
        work = partial(harvest, scratch=Path(scratch), plan=plan, options=options)
        found = 0
        for part in pool.map(work, schedule(plan, options)):
            yield part
            if (found := found + len(part.findings)) >= plan.wanted:
                pool.shutdown(cancel_futures=True)
                break


def record(finding: Finding, number: int, plan: Plan, table: Table) -> None:
    """Put a mutant in the table, and keep it at once if its verdict is not the expected one."""
    item = finding.item
    setting = f"{finding.build}; {finding.mutant.change}; on the CPU, {finding.difference}"
    if item.verdict not in (("refuted", "unknown") if plan.alone else ("refuted",)):
        if plan.save:
            plan.save.mkdir(parents=True, exist_ok=True)
            name = f"{item.verdict}-{number}-{Path(item.file).stem}.{finding.build.target}.s"
            (plan.save / name).write_text(finding.mutant.assembly)
            setting += f"; saved as {plan.save / name}"
        print(f"{item.verdict}: {item.procedure} [{setting}] {item.reason}", file=sys.stderr)
    table.record(item, setting, wrong=True)


def tally(name: str, findings: Sequence[Finding], goal: str = "") -> Row:
    verdicts = Counter(finding.item.verdict for finding in findings)
    return {
        "mutants": name,
        "shown wrong": len(findings),
        **{key: verdicts[key] for key in ("proved", "unknown", "unsupported", "error", "refuted")},
        "refuted %": percent(verdicts["refuted"], len(findings)),
        "goal": goal,
    }


def run_campaign(plan: Plan, options: Options) -> Table:
    total, table = Harvest(), Table("Mutants that are wrong on the CPU")
    for part in harvests(plan, options):
        for finding in part.findings:
            record(finding, len(total.findings), plan, table)
            total.findings.append(finding)
        total.passed_over += part.passed_over
        verdicts = Counter(finding.item.verdict for finding in total.findings)
        print(f"{len(total.findings)} wrong mutants: {dict(verdicts)}", file=sys.stderr)
    for kind in KINDS:
        table.rows.append(tally(kind, [one for one in total.findings if one.mutant.kind == kind]))
    for build in plan.builds:
        table.rows.append(tally(str(build), [one for one in total.findings if one.build == build]))
    goal = "none proved" if plan.alone else "of 5,000, none proved and 95% refuted"
    table.rows.append(tally("all", total.findings, goal))
    table.notes += [f"Passed over: {count} {what}." for what, count in total.passed_over.items()]
    return table
