"""Reproducers show the difference on the processor, and only for the wrong code."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest

from dynamo_engine.witness import Refutation, write_reproducer
from support.witness import load, pair

CASES = Path(__file__).parents[1] / "cases"
MISCOMPILED = json.loads((CASES / "miscompiled" / "cases.json").read_text())
# Between them, these use every part of a driver.
WRONG_C = [
    (CASES / "wrong_c" / f"{name}.c", target)
    for target, names in {
        "x86_64": "alloca_reused negative_zero read_past_end static_state store_sunk_past_call"
        " string_argument struct_return vararg_skipped vla_one_short",
        "i386": "aliased_arguments division_hoisted escape_through_integer struct_return"
        " vararg_skipped wrong_before_exit",
    }.items()
    for name in names.split()
]


def status(refutation, built, folder):
    assert isinstance(refutation, Refutation), refutation.reason
    script = write_reproducer(refutation, built.compilation, folder)
    finished = subprocess.run(["sh", script], capture_output=True, text=True, errors="replace")
    assert finished.returncode in (0, 1), finished.stderr
    return finished.returncode


@pytest.mark.parametrize(
    ("path", "target"), WRONG_C, ids=lambda value: getattr(value, "stem", value)
)
def test_a_wrong_variant_differs_on_the_processor_and_the_right_one_does_not(
    tmp_path, path, target
):
    wrong = load(path, opt="3", target=target, machine_flags=("-DWRONG",))
    refutation = wrong.refute()
    assert status(refutation, wrong, tmp_path / "wrong") == 1
    assert status(refutation, load(path, opt="3", target=target), tmp_path / "right") == 0


@pytest.mark.parametrize("case", MISCOMPILED, ids=lambda case: case["file"])
def test_a_real_compiler_bug_shows_on_the_processor(tmp_path, case):
    if not shutil.which(case["compiler"]):
        pytest.skip(f"needs {case['compiler']}")
    built = load(
        CASES / "miscompiled" / case["file"], case["compiler"], case["opt"], case["target"]
    )
    assert status(built.refute(case["procedure"]), built, tmp_path) == 1
    assert f"{case['compiler']} -O{case['opt']}" in (tmp_path / "report.md").read_text()


def right_and_wrong(folder, text):
    """The reproducer's status for `text` with 1 in it, against code with 1 and with 2."""
    wrong = pair(folder, text % 1, text % 2)
    refutation = wrong.refute()
    right = pair(folder, text % 1, text % 1)
    return status(refutation, right, folder / "right"), status(refutation, wrong, folder / "wrong")


def test_a_difference_that_only_a_handler_of_exit_can_see_shows(tmp_path):
    text = "void exit(int); int n; void f(void) { n = %d; exit(0); }"
    assert right_and_wrong(tmp_path, text) == (0, 1)


@pytest.mark.parametrize(
    "start",
    [
        "struct s { char a, gap[99]; int b; }; int f(struct s *p) { int a = p->a, *b = &p->b;",
        "int a, other; int f(void) { int *b = &other;",
    ],
)
def test_memory_that_only_the_wrong_code_reads_is_an_input_too(tmp_path, start):
    text = start + "return (%d == 2 || a == 1) && *b == 777 && a != 1; }"
    assert right_and_wrong(tmp_path, text) == (0, 1)


def test_the_program_may_use_the_drivers_own_names(tmp_path):
    text = """int step, expected_status, object0; void prepare(void), replay(void), stub0(void);
        void f(void) { prepare(); replay(); stub0(); step = expected_status + object0 + %d; }"""
    assert right_and_wrong(tmp_path, text) == (0, 1)


def test_the_report_says_when_no_run_can_show_the_error(tmp_path):
    built = pair(tmp_path, "void f(void) {}", assembly="inc r15\nret")
    write_reproducer(built.refute(), built.compilation, tmp_path / "out")
    assert "No run is sure to show it" in (tmp_path / "out" / "report.md").read_text()


def test_names_with_shell_and_c_syntax_stay_text(tmp_path):
    folder = tmp_path / "$(touch pwned) `x` */"[:-1]
    folder.mkdir()
    text = 'void g(const char *); void f(void) { g("*/ ``` \\" ??/ %s"); }'
    built = pair(folder, text % "a", text % "b")
    assert status(built.refute(), built, folder / "out") == 1
    assert not list(tmp_path.rglob("pwned"))
