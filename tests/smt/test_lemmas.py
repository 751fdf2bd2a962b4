"""What was proved on one path serves another only if that has the same reasons."""

import random

import pytest

from dynamo_engine import terms as t
from dynamo_engine.smt.facts import Facts
from dynamo_engine.smt.lemmas import Lemma
from dynamo_engine.smt.solvers import Solvers

NAMES = [t.symbol(f"lemma.{name}", 32) for name in "abcd"]
A, B, C, D = NAMES


def test_a_goal_is_not_asked_again_once_its_few_premises_are_known():
    solvers, order = Solvers(600), (t.ult(A, B), t.ult(B, C))
    for other in (t.ne(A, D), t.ne(B, D), t.ne(C, D), t.ne(A + 1, D)):
        assert Facts(solvers).assuming(*order, other).follows(t.ult(A, C), 1)
    assert set(solvers.lemmas[t.ult(A, C)][0].premises) == set(order)
    assert len(solvers.lemmas[t.ult(A, C)]) == 2


def check_many_worlds():
    """No samples stand in the way, so only the lemmas and the solver judge."""
    solvers, rng, proved = Solvers(600), random.Random(0), 0
    tests = [t.ult(x, y) for x in NAMES for y in NAMES if x is not y]
    tests += [t.ult(x + 1, y) for x, y in zip(NAMES, NAMES[1:], strict=False)]
    tests += [t.ult(x, limit) for x in NAMES for limit in (3, 6)]
    for _ in range(150):
        model = t.Model({name: rng.choice((0, 1, 2, 4, 7, 2**32 - 1)) for name in NAMES})
        true = [test if model.value(test) else ~test for test in tests]
        facts = Facts(solvers).assuming(*rng.sample(true, 5))
        for goal in rng.sample(true, 4):
            proved += facts._by_query(goal, 1)
        assert not any(solvers.lemmas.prove(~goal, facts.all, facts.ranges) for goal in true)
    assert proved > 100


def test_lemmas_from_other_paths_never_give_a_false_goal():
    check_many_worlds()


@pytest.mark.parametrize("forgotten", ["premises", "box"])
def test_a_lemma_that_forgets_a_reason_is_caught(forgotten, monkeypatch):
    def applies(lemma, facts, ranges):
        parts = {"premises": lemma.premises, "box": lemma.box, forgotten: ()}
        return right(Lemma(**parts), facts, ranges)

    right = Lemma.applies
    monkeypatch.setattr(Lemma, "applies", applies)
    with pytest.raises(AssertionError):
        check_many_worlds()
