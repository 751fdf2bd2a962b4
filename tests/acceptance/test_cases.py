"""Compilations whose truth is known: a wrong one is never proved, a right one never refuted."""

import json
import subprocess

import pytest

from benchmarks import cases
from benchmarks.builds import CASES, TARGET_FLAGS, Build
from benchmarks.runs import Job, check_in_process
from support.native import needs_compiler, needs_to_run

TIMEOUT = 60
GLANCE = 3  # seconds, for the tests that `unknown` passes
HOLDS = {"proved", "inlined"}
UNDECIDED = {"unknown", "unsupported"}


def each(jobs):
    def name(job):
        return f"{job.source.stem}-{job.build.compiler}-O{job.build.level}-{job.build.target}"

    return pytest.mark.parametrize("job", list(jobs), ids=name)


def wrong(jobs):
    return [job for job in jobs if job.wrong]


def right(jobs):
    return [job for job in jobs if not job.wrong]


@pytest.fixture
def verdicts(tmp_path):
    def check(job, timeout=TIMEOUT):
        needs_compiler(job.build.compiler)
        built = tmp_path / "built.o" if job.variant else None
        if built:
            job.compile(built)
        items = check_in_process(job, timeout, built)
        assert items
        assert not [item.reason for item in items if item.verdict == "error"]
        return {item.verdict for item in items}

    return check


@each(wrong(cases.miscompiled()))
def test_a_real_compiler_bug_is_refuted(job, verdicts, tmp_path):
    skip_if_mended(job, tmp_path)
    assert "refuted" in verdicts(job)


@each(wrong(cases.wrong_asm()))
def test_wrong_assembly_is_refuted(job, verdicts):
    assert "refuted" in verdicts(job)


@each(right(cases.wrong_asm()))
def test_mended_assembly_is_proved(job, verdicts):
    assert verdicts(job) <= HOLDS


@each(wrong(cases.wrong_c()))
def test_a_wrong_compilation_is_not_proved(job, verdicts):
    assert not verdicts(job, GLANCE) <= HOLDS


@each(right(cases.wrong_c()) + right(cases.miscompiled()))
def test_a_right_compilation_is_not_refuted(job, verdicts):
    assert verdicts(job, GLANCE) <= HOLDS | UNDECIDED


@each(
    Job(source, Build(compiler, level, target))
    for source in sorted((CASES / "correct").glob("*.c"))
    for compiler, level, target in [("gcc", "3", "x86_64"), ("clang-22", "2", "i386")]
)
def test_what_the_compiler_is_free_to_do_raises_no_alarm(job, verdicts):
    assert verdicts(job, GLANCE) <= HOLDS | UNDECIDED


def output(command, program):
    subprocess.run([*command, "-o", program], check=True, capture_output=True)
    done = subprocess.run([program], capture_output=True, timeout=TIMEOUT)
    return {"stdout": done.stdout.decode(errors="replace"), "exit": done.returncode}


def skip_if_mended(job, folder):
    """A distribution may patch its compiler, which is then right on the case."""
    needs_compiler(job.build.compiler)
    needs_to_run(job.build.target)
    listed = json.loads(job.source.with_name("cases.json").read_text())
    case = next(case for case in listed if case["file"] == job.source.name)
    job.compile(folder / "built.o")
    driver = [job.source.with_name(case["driver"])] if case.get("driver") else []
    command = ["gcc", TARGET_FLAGS[job.build.target], folder / "built.o", *driver, "-lm"]
    if output(command, folder / "program") == case["expected"]:
        pytest.skip(f"this {job.build.compiler} does not have the bug")


@each(wrong(cases.wrong_c()))
def test_each_wrong_source_differs_on_the_cpu(job, tmp_path):
    needs_to_run(job.build.target)
    command = [*job.build.command, "-DWITNESS", job.source]
    program = tmp_path / "program"
    assert output(command, program) != output([*command, "-DWRONG"], program)


@each(job for job in wrong(cases.wrong_asm()) if job.source.with_suffix(".driver.c").exists())
def test_wrong_assembly_differs_on_the_cpu_and_mended_assembly_does_not(job, tmp_path):
    needs_to_run(job.build.target)
    command = [*job.build.command, "-no-pie", job.source.with_suffix(".driver.c")]
    program = tmp_path / "program"
    expected = output([*command, job.source], program)
    assert output([*command, job.variant], program) == expected
    assert output([*command, job.variant, "-DWRONG"], program) != expected
