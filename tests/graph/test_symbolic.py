"""Symbolic runs and merged memories, against plain runs.

A run's stops exclude each other and leave nothing out. The checker rests on this for (MutexA) on
the machine's side, for (MutexC) on the source's, and for both kinds of coverage.
"""

import itertools
import random
from dataclasses import replace

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.graph.flow import Flow
from dynamo_engine.graph.regions import ANYWHERE, Region, Regions, choose, stored
from dynamo_engine.graph.simplify import simplify
from dynamo_engine.graph.symbolic import Bounds, Duty, Run, State, Touch
from dynamo_engine.smt.facts import Facts
from dynamo_engine.smt.solvers import Solvers
from support.graphs import INPUTS, Memory, random_graph, trace

MEMORY = t.memory_symbol("small memory")
X, Y = INPUTS


class PlainRun(Run):
    def check(self, state, condition, check):
        self.note(state, Duty("", t.implies(state.guard, condition), check.reason, check.where))

    def locate(self, state, touch):
        return [replace(touch, region=ANYWHERE)]


def events_of(run, stop, model):
    events = []
    for note in run.notes_of(stop.state):
        if isinstance(note, Duty) and not model.value(note.condition):
            return [*events, ("fault",)]
        if isinstance(note, Touch) and model.value(note.guard):
            address, value = model.value(note.address), model.value(note.value)
            events.append(("store", address, value) if note.writes else ("load", address))
    if stop.kind == "exit":
        (result,) = run.flow.graph.blocks[stop.label].exit.values
        events.append(("return", model.value(t.substitute(result, stop.state.values))))
    return events


@pytest.mark.parametrize("paths", [0, 4], ids=["merged", "apart"])
def test_each_input_leads_to_exactly_one_stop_which_does_what_a_plain_run_does(paths):
    returns = 0
    for seed in range(120):
        graph = simplify(random_graph(seed, calls=False), "s.t.")
        regions = Regions([Region(ANYWHERE, "unknown", escapes=True)])
        run = PlainRun(Flow(graph), regions, Facts(Solvers(600)), "#1", effort="none")
        bounds = Bounds(turns=2, blocks=25, paths=paths)
        stops = run.run(graph.entry, State({}, {ANYWHERE: MEMORY}), bounds)
        for inputs in itertools.product((0, 1, 2, 3, 200), repeat=2):
            model = Memory(dict(zip(INPUTS, inputs)))
            (stop,) = [stop for stop in stops if model.value(stop.state.guard)]
            found, expected = events_of(run, stop, model), trace(graph, inputs, steps=30)
            assert found == (expected[: len(found)] if stop.kind == "limit" else expected), seed
            returns += stop.kind == "exit"
    assert returns > 300


def written(rng, memory, store):
    for _ in range(rng.randrange(5)):
        address = rng.choice(INPUTS) + rng.randrange(2)
        if rng.random() < 0.15:
            memory = t.copy(memory, address, X & 3, MEMORY, Y + 9)
        else:
            value = t.const(rng.getrandbits(16), rng.choice((8, 16)))
            memory = store(memory, address, value, rng.choice((t.TRUE, t.TRUE, t.ult(X, Y))))
    return memory


def contents(memory):
    models = (Memory({X: x, Y: y}) for x, y in itertools.product(range(3), repeat=2))
    return [model.value(t.load(memory, t.const(0, 8), 6)) for model in models]


def test_merged_memories_hold_what_the_chosen_one_does():
    for seed in range(300):
        rng = random.Random(seed)
        past = written(rng, MEMORY, t.store)
        first, second = (written(rng, past, rng.choice((t.store, stored))) for _ in range(2))
        merged = choose(t.eq(X, 1), first, second)
        assert contents(merged) == contents(t.ite(t.eq(X, 1), first, second)), seed


def test_leaving_out_a_hidden_write_changes_nothing():
    shorter = 0
    for seed in range(300):
        full, short = (written(random.Random(seed), MEMORY, store) for store in (t.store, stored))
        assert contents(full) == contents(short), seed
        shorter += full is not short
    assert shorter > 20


def test_an_unknown_pointer_reaches_only_what_escapes_and_can_change():
    regions = Regions(
        [
            Region(ANYWHERE, "unknown", escapes=True),
            Region(g.OUTSIDE, "unknown", escapes=True),
            Region("public", "global", escapes=True),
            Region("private", "global"),
            Region("table", "constant", escapes=True),
            Region("leaked", "frame", escapes=True),
            Region("kept", "frame"),
        ]
    )
    assert regions.overlapping[ANYWHERE] == [ANYWHERE, g.OUTSIDE, "public", "leaked"]
    assert regions.overlapping[g.OUTSIDE] == [ANYWHERE, g.OUTSIDE, "public"]
    assert regions.overlapping["leaked"] == [ANYWHERE, "leaked"]
