import json

import pytest

from dynamo_engine.errors import BadInput
from pytest_dynamo.baseline import read_baseline
from support.product import procedures

USE = ("--dynamo-baseline=baseline.json", "--dynamo-no-cache")
UPDATE = (*USE, "--dynamo-update-baseline")


def recorded(project):
    verdicts = read_baseline(project.path / "baseline.json")
    return {item.removesuffix("[gcc-O2-x86_64]"): verdict for item, verdict in verdicts.items()}


def test_a_lost_proof_fails_until_the_baseline_is_updated(scripted):
    scripted.write("a.c", procedures("f", "hard_g"))
    scripted.pytest(*UPDATE)
    assert recorded(scripted) == {"a.c::f": "proved", "a.c::hard_g": "unknown"}
    scripted.script(f="hard")
    run = scripted.pytest(*USE)
    run.assert_outcomes(failed=1, xfailed=1)
    run.stdout.fnmatch_lines(["unknown, but the baseline has it as proved"])
    assert scripted.pytest(*UPDATE).ret == 0
    assert recorded(scripted)["a.c::f"] == "unknown"


def test_a_file_that_becomes_unsupported_loses_its_proofs(scripted):
    scripted.write("a.c", procedures("f"))
    scripted.pytest(*UPDATE)
    scripted.pytest(*USE, "--dynamo-cflags=-ffast-math").assert_outcomes(failed=1)


def test_a_stored_unknown_does_not_fail_the_baseline_untried(scripted):
    scripted.write("a.c", procedures("f"))
    scripted.pytest(*UPDATE)
    scripted.script(f="hard").pytest()
    scripted.script().pytest(USE[0]).assert_outcomes(passed=1)


def test_an_update_keeps_what_was_left_out_and_drops_what_is_gone(scripted):
    scripted.write("a.c", procedures("f", "g", "removed"))
    gone = scripted.write("b.c", procedures("f"))
    scripted.pytest(*UPDATE)
    gone.unlink()
    scripted.write("a.c", procedures("f", "g"))
    scripted.pytest(*UPDATE, "a.c::f")
    assert recorded(scripted) == {"a.c::f": "proved", "a.c::g": "proved"}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("<<<<<<< HEAD", "not valid JSON"),
        ("[]", "not a baseline"),
        (json.dumps({"schema": 2, "verdicts": {}}), "schema 2"),
        (json.dumps({"schema": 1, "verdicts": {"a": ["proved"]}}), "unknown verdict"),
    ],
)
def test_a_damaged_baseline_is_an_error(scripted, content, words):
    with pytest.raises(BadInput, match=words):
        read_baseline(scripted.write("baseline.json", content))
