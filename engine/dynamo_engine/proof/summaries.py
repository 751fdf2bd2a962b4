"""Loops that the source runs alone: those that the compiler replaced or deleted, and the
iterations that are bound to come, whose undefined behaviour the compiler may already rely on.
"""

from __future__ import annotations

from dataclasses import replace

from .. import terms as t
from ..graph import model as g
from ..graph.symbolic import WORLD, Bounds, Renewal, State, Stop, Touch
from ..smt.facts import Facts
from ..smt.prover import doubt
from ..smt.rewriting import simplify
from ..terms import FALSE, Term
from . import requirements as r
from .point import serial_of
from .product import Summary, at_entry, counter, view_of
from .requirements import Rejection
from .sides import SourceRun

SECONDS = 3.0  # for each goal


def _iteration(run: SourceRun, summary: Summary, entry: State, count: Term) -> State:
    """The state at the start of an iteration."""
    before = entry.values | {view_of(name, source=True): view for name, view in entry.views.items()}
    meaning = {at_entry(name): value for name, value in before.items()}
    meaning[counter(count.width)] = count
    now = before | {
        name: run.fresh("unknown", name.width) for name in sorted(summary.free, key=str)
    }
    now |= {name: t.substitute(term, meaning) for name, term in summary.values}
    views = {name: now[view_of(name, source=True)] for name in entry.views}
    return State({name: now[name] for name in entry.values}, views, entry.guard, entry.notes)


def _last(run: SourceRun, summary: Summary, entry: State) -> Term:
    """The number of the iteration to jump to."""
    terms = [term for _, term in summary.values] + [summary.last or FALSE]
    if any(serial_of(name) for term in terms for name in t.symbols_of(term)):
        raise Rejection(r.INDUCTIVE, "a summary speaks of values other than the loop's", g.NOWHERE)
    if not summary.free.isdisjoint(name for name, _ in summary.values):
        raise Rejection(r.INDUCTIVE, "a summary gives a value to what it leaves free", g.NOWHERE)
    if summary.last is None:
        return run.fresh("iterations", run.pair.width)
    meaning = {at_entry(name): value for name, value in entry.values.items()}
    meaning |= {at_entry(view_of(name, source=True)): view for name, view in entry.views.items()}
    return t.substitute(summary.last, meaning)


def _apart(run: SourceRun, start: str, facts: Facts, name: str) -> SourceRun:
    """A run of its own through the loop at `start`, with symbols of its own."""
    inner = {header: enter for header, enter in run.summaries.items() if header != start}
    tag = f".{name}.{run.fresh('loop', 1).value}"
    return replace(
        run,
        facts=facts,
        tag=tag,
        notes=[],
        conditions={},
        summaries=inner,
        machine=None,
        way=None,
        earlier=(),
    )


def _body(run: SourceRun, start: str) -> frozenset[str]:
    """The innermost loop around `start`."""
    return run.flow.loops[run.flow.nest[start][-1]] if run.flow.nest[start] else frozenset()


def _iterate(run: SourceRun, start: str, state: State) -> list[Stop]:
    """Run one iteration, up to `start` again or out of its loop."""
    body = _body(run, start)
    ends = {target for label in body for target in run.flow.edges[label]} - body | {start}
    return run.defined(run.run(start, state, Bounds(ends, 1, turns=8, blocks=400)))


def _extends(actual: Term, expected: Term) -> Term | None:
    """If `actual` is a range and one more store, what makes it the longer range `expected`."""
    if actual.op != "store" or expected.op != "copy" or actual.args[3] is not t.TRUE:
        return None
    shorter, address, value, _ = actual.args
    before, start, length, contents, origin = expected.args
    size = value.width // 8
    for gap, offset in ((0, length - size), (size, length.like(0))):  # Upwards, or downwards.
        if shorter is t.copy(before, start + gap, length - size, contents, origin + gap):
            is_next = t.eq(address, start + offset) & t.ule(length.like(size), length)
            return is_next & t.eq(value, t.load(contents, origin + offset, size))
    return None


def _check(
    start: str, summary: Summary, run: SourceRun, entry: State, last: Term, index: Term
) -> list[Touch]:
    """Prove a summary by induction, and return the accesses of the iteration `index`."""
    block = run.flow.graph.blocks[start]
    where = block.exit.where
    facts = run.facts.assuming(entry.guard)
    if summary.last is not None:
        facts.assume(t.ult(index, last))
    elif start not in run.flow.graph.must_progress:
        raise Rejection(r.SIMILAR_SPEED, "the source's loop may never end", where)
    trip = _apart(run, start, facts, "trip")

    def prove(goal: Term, what: str, stop: Stop | None = None) -> None:
        known = (
            run.facts.assuming(entry.guard) if stop is None else facts.assuming(stop.state.guard)
        )
        if found := doubt(known, goal, SECONDS):
            raise Rejection(r.INDUCTIVE, what, where, found.sample)

    def agree(actual: State, expected: State, stop: Stop | None) -> None:
        for name in run.flow.live[start] | set(filter(g.is_ghost, entry.values)):
            if name not in summary.free and name in entry.values:
                prove(
                    t.eq(actual.values[name], expected.values[name]),
                    f"{name} does not follow its summary",
                    stop,
                )
        for region, view in expected.views.items():
            if (
                view_of(region, source=True) not in summary.free
                and view is not actual.views[region]
            ):
                if (goal := _extends(actual.views[region], view)) is not None:
                    prove(goal, "memory does not follow the loop's summary", stop)
                    continue
                place = trip.fresh("address", last.width)
                same = t.eq(t.load(view, place, 1), t.load(actual.views[region], place, 1))
                prove(same, "memory does not follow the loop's summary", stop)

    agree(entry, _iteration(trip, summary, entry, last.like(0)), None)
    state = _iteration(trip, summary, entry, index)
    stops = _iterate(trip, start, state)
    loop = _body(run, start)
    for stop in stops:
        if stop.kind == "cut" and stop.label == start:
            agree(stop.state, _iteration(trip, summary, entry, index + 1), stop)
        elif summary.last is not None or stop.label in loop:
            prove(FALSE, "the source may leave its loop early", stop)
    touches = [note for note in trip.notes if isinstance(note, Touch)]
    return [replace(touch, address=simplify(facts, touch.address)) for touch in touches]


def summarized(header: str, summary: Summary, run: SourceRun, entry: State) -> State:
    """The state in the loop's last iteration. The caller drops the paths that go round again."""
    last, index = _last(run, summary, entry), run.fresh("index", run.pair.width)
    if WORLD in summary.free:
        raise Rejection(r.SINGLE_IO, "a loop with volatile accesses is skipped", g.NOWHERE)
    touches = _check(header, summary, run, entry, last, index)
    if summary.last is not None:  # The iteration before the last happens too, so it is defined.
        before = _apart(run, header, run.facts.assuming(entry.guard, t.ne(last, 0)), "before")
        _iterate(before, header, _iteration(before, summary, entry, last - 1))
        for fact, side in list(before.facts.all.items()):
            if fact not in run.facts.all:
                run.facts.assume(t.implies(entry.guard & t.ne(last, 0), fact), side)
    state = _iteration(run, summary, entry, last)
    for touch in touches:
        step = t.distance(t.substitute(touch.address, {index: index + 1}), touch.address) or 0
        first = t.substitute(touch.address, {index: index.like(0)})
        region = run.regions[touch.region]
        is_range = (
            touch.size.is_const
            and step == touch.size.value
            and first + index * step is touch.address
        )
        is_range = is_range and summary.last is not None and touch.guard is t.TRUE
        short = t.implies(entry.guard, t.ule(last, t.mask(last.width) // max(step, 1)))
        if is_range and not doubt(run.facts, short, SECONDS):
            run.note(
                state,
                replace(
                    touch,
                    guard=entry.guard,
                    address=first,
                    size=last * step,
                    value=None,
                    access=g.PLAIN,
                ),
            )
        elif touch.writes:
            start = region.address or last.like(0)
            size = last.like(-1 if region.size is None else region.size)
            run.note(state, Renewal(entry.guard, region.name, start, size))
    return state


def assume_horizon(start: str, summary: Summary, run: SourceRun, entry: State) -> None:
    """Add to the run's facts that the last iteration, which is bound to come, is defined."""
    entry = entry.restarted()
    if summary.last is None:
        raise Rejection(r.INDUCTIVE, "a horizon has no end", g.NOWHERE)
    if any(header in run.flow.nest[start] for header, _ in summary.inner):
        raise Rejection(r.INDUCTIVE, "a horizon skips a loop that it is in", g.NOWHERE)
    last = simplify(run.facts, _last(run, summary, entry))
    run.summaries = {**run.summaries, **dict(summary.inner)}
    _check(start, summary, run, entry, last, run.fresh("index", last.width))
    run.summaries, run.effort = {}, "quick"
    bounds = Bounds((start,), 2, turns=1, blocks=80, sure_turns=2)
    run.defined(run.run(start, _iteration(run, summary, entry, last), bounds))
