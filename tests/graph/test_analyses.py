"""The loop nest, live variables, simplification and tail recursion, against plain runs."""

import itertools
from dataclasses import replace

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.graph.flow import Flow
from dynamo_engine.graph.recursion import loop_tail_calls
from dynamo_engine.graph.simplify import simplify
from support.graphs import INPUTS, VARIABLES, call, graph_of, random_graph, trace

SOME_INPUTS = [(0, 0), (1, 3), (3, 2), (200, 1)]


def test_only_edges_to_the_header_of_a_surrounding_loop_go_back():
    loops = 0
    for seed in range(300):
        flow = Flow(random_graph(seed, size=8))
        loops += len(flow.loops)
        for label, targets in flow.edges.items():
            assert set(flow.nest[label]) == {h for h, body in flow.loops.items() if label in body}
            for target in targets:
                assert flow.order[target] > flow.order[label] or target in flow.nest[label], seed
    assert loops > 300


def test_a_loop_with_two_entries_is_cut_where_that_leaves_no_inner_loop():
    def fork(first, second):
        return g.Block((), g.Branch(((t.symbol("test", 1), first),), second))

    blocks = {"entry": fork("left", "right"), "step": fork("left", "right")}
    blocks |= {"left": fork("step", "end"), "right": fork("step", "end")}
    flow = Flow(graph_of(blocks | {"end": g.Block((), g.Return(()))}))
    assert flow.loops == {"step": {"left", "right", "step"}}


def test_variables_that_are_not_live_make_no_difference():
    for seed in range(150):
        graph = random_graph(seed)
        live = Flow(graph).live

        def spoil(label, values, live=live):
            values.update(dict.fromkeys(set(VARIABLES) - live[label], 99))

        for inputs in SOME_INPUTS:
            assert trace(graph, inputs, visit=spoil) == trace(graph, inputs), seed


def test_a_simplified_graph_does_the_same_and_assigns_once_in_each_block():
    for seed in range(200):
        graph = random_graph(seed)
        simple = simplify(graph, "s.t.")
        for inputs in SOME_INPUTS:
            assert trace(simple, inputs) == trace(graph, inputs), seed
        for block in simple.blocks.values():
            assert not any(isinstance(item, g.Assign) for item in block.statements[:-1])


def test_simplifying_keeps_an_unused_load_and_a_ghost():
    ghost = t.symbol("ghost.kept", 8)
    unused = g.Load(VARIABLES[0], INPUTS[0]), g.assign(ghost, INPUTS[1])
    graph = graph_of({"entry": g.Block(unused, g.Return((INPUTS[0],)))})
    load, assignment = simplify(graph, "s.t.").blocks["entry"].statements
    assert load.address is INPUTS[0] and assignment.targets == (ghost,)


N, M = INPUTS
RESULT = VARIABLES[0]


def recursive(returned, *after):
    return graph_of(
        {
            "entry": g.Block((), g.Branch(((t.eq(N, 0), "base"),), "step")),
            "base": g.Block((), g.Return((M + 1,))),
            "step": g.Block((g.Store(N, M),), call("f", (N - 1, M + N), RESULT, "after")),
            "after": g.Block(after, g.Return((returned,))),
        }
    )


@pytest.mark.parametrize(
    "returned", [RESULT, RESULT + N, RESULT * N, M - RESULT * 3, ~RESULT, M], ids=str
)
def test_a_call_whose_result_is_scaled_and_added_to_becomes_a_loop(returned):
    graph = recursive(returned)
    looped = loop_tail_calls(graph)
    assert Flow(looped).loops
    for inputs in itertools.product(range(6), (0, 77)):
        assert trace(looped, inputs) == trace(graph, inputs)


@pytest.mark.parametrize(
    "graph",
    [
        recursive(RESULT * RESULT),
        recursive(RESULT ^ N),
        recursive(t.lshr(RESULT, 1)),
        recursive(RESULT, g.Store(M, N)),
        replace(recursive(RESULT), locals={"x": g.Local("x", 1, 1, t.symbol("&x", 8), True)}),
    ],
    ids=["square", "exclusive or", "shift", "store afterwards", "local in memory"],
)
def test_any_other_call_stays(graph):
    assert loop_tail_calls(graph) is graph
