"""The figures say what happened: shapes, shares, causes, and the exit status."""

import json

import pytest

from benchmarks.__main__ import main
from benchmarks.builds import EXAMPLES, Build
from benchmarks.cases import deciding_item
from benchmarks.disassembly import shapes
from benchmarks.runs import Cost, Item, Job, Options, Run
from benchmarks.suites import Measurement, measure_suite
from benchmarks.tables import Table, cause_of, summarize


@pytest.mark.parametrize(
    ("file", "procedure", "level", "has_loop", "vectorized"),
    [
        ("control_flow.c", "hex_value", "2", False, False),
        ("calls.c", "send_ping", "2", False, False),
        ("vector/straight_line.c", "add_quad", "3", False, False),
        ("vector/overlap.c", "add", "1", True, False),
        ("vector/floats.c", "to_float", "1", True, False),
        ("vector/overlap.c", "add", "3", True, True),
        ("vector/floats.c", "to_float", "3", True, True),
    ],
)
def test_loops_and_vector_loops_are_told_apart(
    tmp_path, file, procedure, level, has_loop, vectorized
):
    Job(EXAMPLES / file, Build("gcc", level)).compile(tmp_path / "built.o")
    shape = shapes(tmp_path / "built.o")[procedure]
    assert (shape.has_loop, shape.vectorized) == (has_loop, vectorized)


def test_shares_leave_out_inlined_procedures_and_globals_and_times_are_of_proofs():
    verdicts = [
        ("a", "proved", 1),
        ("b", "proved", 3),
        ("c", "unknown", 60),
        ("d", "unsupported", 0),
    ]
    verdicts += [("e", "inlined", 0), ("<globals>", "proved", 0)]
    items = tuple(Item("x.c", name, verdict, "", seconds) for name, verdict, seconds in verdicts)
    row = summarize([Run(None, items, Cost(64, 90, 3, ""), 0.5)])
    assert (row["procedures"], row["proved %"], row["unsupported %"]) == (4, 50, 25)
    assert (row["median s"], row["95th s"], row["times compiling"]) == (2, 3, 128)


@pytest.mark.parametrize(
    ("verdict", "wrong", "faults"),
    [
        ("proved", True, ["false proof"]),
        ("refuted", False, ["false alarm"]),
        ("error", True, ["error"]),
        ("proved", False, []),
        ("refuted", True, []),
        ("unknown", True, []),
    ],
)
def test_a_verdict_against_the_truth_is_a_fault(verdict, wrong, faults):
    table = Table("title")
    table.record(Item("x.c", "f", verdict), "gcc", wrong)
    assert [fault.split(":")[0] for fault in table.faults] == faults


def test_a_file_is_proved_only_if_nothing_in_it_is_undecided():
    items = [Item("x.c", "f", verdict) for verdict in ("inlined", "proved", "unknown")]
    assert deciding_item(items).verdict == "unknown"
    assert deciding_item(items[:2]).verdict == "proved"


def test_reasons_that_differ_only_in_places_and_numbers_share_a_cause():
    assert cause_of("the loop at a.c:3 after 64 tries") == cause_of(
        "the loop at b.c:17 after 2 tries"
    )
    assert cause_of("the instruction cpuid") != cause_of("the instruction rdtsc")


def test_the_command_prints_a_table_and_writes_the_same_figures_as_json(tmp_path, capsys):
    (tmp_path / "twice.c").write_text("unsigned twice(unsigned x) { return x + x; }")
    assert main(["files", str(tmp_path), "--build=gcc:2:i386", f"--json={tmp_path}/out.json"]) == 0
    assert "gcc -O2 i386 | 60 | 1 | 1 | 100.0 |" in capsys.readouterr().out
    assert json.loads((tmp_path / "out.json").read_text())["tables"][0]["rows"][0]["proved"] == 1


def test_the_table_of_suites_replaces_only_its_part_of_a_page(tmp_path, capsys):
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- suites -->\nstale\n<!-- end -->\nafter\n")
    assert main(["suites", "--only=correct, gcc -O2 i386", "--sample=1", f"--page={page}"]) == 0
    text = page.read_text()
    assert text.startswith("before\n") and text.endswith("after\n") and "stale" not in text
    assert "| correct | gcc -O2 i386 | 1 files |" in text
    page.write_text("no marks")
    assert main(["suites", f"--page={page}"]) == 2
    assert "<!-- suites -->" in capsys.readouterr().err and page.read_text() == "no marks"


def test_a_file_that_does_not_compile_fails_the_run(tmp_path, capsys):
    (tmp_path / "broken.c").write_text("int f(void) { return }")
    assert main(["files", str(tmp_path)]) == 1
    assert "error: broken.c" in capsys.readouterr().out


def test_a_suite_that_drops_the_files_that_its_compiler_rejects_names_them(tmp_path):
    (tmp_path / "broken.c").write_text("int f(void) { return }")
    (tmp_path / "whole.c").write_text("int f(void) { return 1; }")
    measurement = Measurement(str(tmp_path), Build("gcc"), drops_rejected=True)
    table = measure_suite("title", [measurement], Options())
    assert not table.faults and "rejects broken.c" in table.notes[0]
    assert (table.rows[0]["procedures"], table.rows[0]["proved"]) == (1, 1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["files", "examples", "--build=gcc:2"], "is not a build"),
        (["files", "examples", "--build=no-such-cc:2:i386"], "no-such-cc is not installed"),
        (["files", "no-such-set"], "no-such-set is not"),
    ],
)
def test_wrong_usage_names_its_cause(words, message, capsys):
    assert main(words) == 2
    assert message in capsys.readouterr().err
