"""Rules that are easier to aim a wrong version at by themselves than through a whole proof."""

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph.symbolic import State
from dynamo_engine.proof import naming
from dynamo_engine.proof.point import Point
from dynamo_engine.proof.summaries import _extends
from dynamo_engine.smt.facts import Facts
from dynamo_engine.smt.solvers import Solvers
from support.plain_encoding import satisfiable

BEFORE, CONTENTS = t.memory_symbol("before"), t.memory_symbol("contents")
START, ORIGIN, DONE = (t.symbol(f"range.{name}", 32) for name in ("start", "origin", "done"))


@pytest.mark.parametrize(
    ("place", "taken", "is_right"), [(0, 0, True), (4, 0, False), (0, 4, False), (-1, -1, False)]
)
def test_one_more_store_makes_a_longer_range_only_at_its_end(place, taken, is_right):
    value = t.load(CONTENTS, ORIGIN + DONE + taken, 4)
    actual = t.store(t.copy(BEFORE, START, DONE, CONTENTS, ORIGIN), START + DONE + place, value)
    goal = _extends(actual, t.copy(BEFORE, START, DONE + 4, CONTENTS, ORIGIN))
    assert satisfiable(t.ult(DONE, 1000), ~goal) is (not is_right)


LIMIT, REGISTER = t.symbol("limit", 32), t.symbol("m.register", 32)
FIRST, SECOND, NAME = (t.symbol(f"count.{name}#1", 32) for name in ("first", "second", "name"))


def case(value, held, *known):
    machine = State({t.symbol("m.limit", 32): LIMIT, REGISTER: held}, {})
    facts = Facts(Solvers(600)).assuming(*known)
    return Point("", "", machine, State({}, {}), facts, {}), value


def test_what_is_claimed_of_a_named_counter_holds_on_each_way():
    near = [t.ult(FIRST, LIMIT), t.ult(LIMIT - FIRST, 4), t.eq((LIMIT - FIRST) & 1, 0)]
    far = [t.ule(SECOND, LIMIT), t.ult(LIMIT - SECOND, 20)]
    claims = list(naming._claims(NAME, [case(FIRST, FIRST, *near), case(SECOND, SECOND, *far)]))
    assert t.ule(NAME, LIMIT) in claims and t.ult(LIMIT - NAME, 32) in claims
    for value, known in ((FIRST, near), (SECOND, far)):
        assert all(satisfiable(*known, ~t.substitute(c, {NAME: value})) is False for c in claims)


def test_a_register_is_tied_to_a_counter_only_if_it_is_on_each_way():
    def tied(second):
        cases = [case(FIRST, FIRST * 4 + LIMIT), case(SECOND, second)]
        return next(naming._in_terms_of(NAME, REGISTER, cases), None)

    assert tied(SECOND * 4 + LIMIT) is NAME * 4 + LIMIT
    assert tied(SECOND * 4 + LIMIT + 1) is None
