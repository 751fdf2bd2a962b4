import dataclasses
import os

import pytest

import dynamo_engine
from dynamo_engine import BadInput, check
from dynamo_engine.checking import units
from support.product import procedures


def verdicts(results):
    return {result.procedure: result.verdict for result in results}


def test_check_returns_a_frozen_result_for_each_procedure(scripted):
    scripted.write("a.c", procedures("f", "wrong_g") + "int data = 1;")
    first, second, data = check("a.c", compiler="gcc", opt="3", cflags="-m32")
    assert isinstance(first, dynamo_engine.Result)
    assert (first.file, first.compiler, first.opt, first.target) == ("a.c", "gcc", "3", "i386")
    assert (second.verdict, second.line, data.procedure) == ("refuted", 2, "<globals>")
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.verdict = "refuted"


def test_text_is_checked_like_a_file_and_each_procedure_in_a_process_of_its_own(scripted):
    f, g = check(source=procedures("f", "g"), unroll=5, local_alignment=16)
    assert (f.file, f.statistics["unroll"], f.statistics["local_alignment"]) == ("<source>", 5, 16)
    assert len({f.statistics["pid"], g.statistics["pid"], os.getpid()}) == 3


def test_a_crash_costs_one_procedure(scripted):
    crashed, raised, last = check(source=procedures("crash_f", "raise_g", "h"))
    assert (crashed.verdict, raised.verdict, last.verdict) == ("error", "error", "proved")
    assert "signal 11" in crashed.reason
    assert "KeyError" in raised.reason


def test_a_hang_costs_one_procedure_and_leaves_no_process(scripted):
    hung, last = check(source=procedures("hang_f", "g"), timeout=1)
    assert (hung.verdict, last.verdict) == ("unknown", "proved")
    assert "ran for over 1 s" in hung.reason
    scripted.assert_nothing_is_left_running()


def test_eating_memory_costs_one_procedure(scripted):
    hog, last = check(source=procedures("hog_f", "g"), memory=500)
    assert (hog.verdict, last.verdict) == ("unknown", "proved")
    assert "used over 500 MB" in hog.reason


def test_a_crash_while_parsing_does_not_reach_the_caller(scripted):
    assert verdicts(check(source=procedures("unparsable", "g"))) == {
        "unparsable": "error",
        "g": "error",
    }


def test_an_oversized_procedure_is_refused_alone(scripted, monkeypatch):
    monkeypatch.setattr(units, "MAX_PROCEDURE_LINES", 50)
    big = "void big(volatile int *p) {" + "*p = 1;" * 50 + "}\n"
    assert verdicts(check(source=big + procedures("f"))) == {"big": "unsupported", "f": "proved"}


def test_a_file_that_one_side_cannot_read_has_one_result(scripted):
    assert verdicts(check(source="int f( {")) == {"<file>": "error"}
    nested = "int f(void) { int g(void) { return 1; } return g(); }"
    assert verdicts(check(source=nested)) == {"<file>": "unsupported"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"opt": "7"}, "unknown optimization level"),
        ({"target": "arm"}, "unknown target"),
        ({"timeout": 0}, "positive"),
        ({"local_alignment": 3}, "power of two"),
        ({"procedure": "g"}, "no procedure 'g'"),
        ({"path": "a.c"}, "either a path or source"),
    ],
)
def test_a_wrong_argument_raises(scripted, options, words):
    with pytest.raises(BadInput, match=words):
        check(source=procedures("f"), **options)
