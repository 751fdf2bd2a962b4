"""A slow proof makes room for concrete runs."""

import pytest

from dynamo_engine import validate
from dynamo_engine.search import interludes
from dynamo_engine.witness import NoDifference
from support.witness import pair

TEXT = """void f(int *a, int n) { for (int i = 0; i < n; i++) a[i] = i == 5 ? %d : i; }"""


def test_wrong_code_is_refuted_before_its_proof_has_failed(tmp_path, monkeypatch):
    def no_final_hunt(*_):
        pytest.fail("the proof ran to its end")

    validator = validate.Validator(pair(tmp_path, TEXT % 1, TEXT % 2).compilation)
    refuter = validator._refuter("f")
    answers = iter([lambda _: NoDifference(), lambda _, run=refuter.run: run(30)])
    monkeypatch.setattr(refuter, "run", lambda budget: next(answers)(budget))
    monkeypatch.setattr(validator, "_refuter", lambda _: refuter)
    monkeypatch.setattr(validate, "hints_for", no_final_hunt)
    monkeypatch.setattr(interludes, "FIRST_PAUSE", 0)
    assert validator.validate("f", validate.Settings()).verdict == "refuted"


def test_pauses_grow_rarer_and_stay_within_their_allowance(monkeypatch):
    class Clock:
        now, budgets = 0.0, []

        def monotonic(self):
            return self.now

        def run(self, budget):
            self.budgets.append(budget)
            self.now += budget
            return NoDifference()

    clock = Clock()
    monkeypatch.setattr(interludes, "time", clock)
    pause = interludes.Interludes(clock, allowance=2)
    while clock.now < 100:
        clock.now += 0.01
        pause()
    assert clock.budgets == pytest.approx([0.2, 0.6, 1.2], abs=0.02)
