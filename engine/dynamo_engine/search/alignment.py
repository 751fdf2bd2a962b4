"""Which source block, and how many arrivals at it, correspond to a machine loop's header."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from ..graph.flow import Flow
from ..graph.model import Copy, Fill
from ..graph.symbolic import Bounds, State
from ..proof.pair import Pair
from ..proof.point import Point
from ..proof.sides import MachineRun
from ..proof.walk import Walk
from ..smt.facts import Facts
from ..smt.samples import Sample
from ..terms import Term, signed
from .trial import Trace, Trial, Visit

FIRST_BLOCKS = 70  # a loop whose second iteration takes longer to reach is left to the solver
VISITS = 4  # of the machine's header, in one trial
MACHINE_BLOCKS = 160
LOW = (1 << 32) - 1


@dataclass(frozen=True)
class Alignment:
    block: str
    count: int  # arrivals at `block` on the way into the loop
    unroll: int  # and in each iteration of the machine


def _run_both(walk: Walk, point: Point, header: str, sample: Sample) -> Trial:
    """Run until the machine has been at `header` a few times, and the source at least as far."""
    pair, summaries = walk.pair, walk.product.summaries
    trial = Trial(pair, point.machine, point.source, sample, summaries)
    looping = {
        label for label, nest in pair.source.nest.items() if nest and nest[-1] not in summaries
    }

    def machine() -> Trace:
        runner = trial.start(False, pair.machine.graph, point.machine_at, {header})
        trace = runner.run(FIRST_BLOCKS, VISITS)
        return runner.run(MACHINE_BLOCKS, VISITS) if len(trace.visits) in (0, 2, 3) else trace

    if pair.bottom is not None:
        machine()  # To learn where it puts dynamic locals.
    source = trial.start(True, pair.source.graph, point.source_at, looping)
    source.run(FIRST_BLOCKS // 2)
    ours = machine()
    last = ours.visits[-1] if ours.visits else None
    accesses = ours.accesses[: last.time] if last else []
    lanes = sum(access.size for access in accesses if access.size >= 16)
    wanted = (
        30
        + 4 * (last.blocks if last else 0)
        + 2 * len(accesses)
        + 100 * (len(ours.visits) > 1 and not accesses)
    )
    # Each element of a vector takes the source a few blocks, shared by all the arrays of the loop.
    step = min((access.size for access in source.trace.accesses), default=4)
    arrays = max(len({access.address >> 10 for access in accesses if access.size >= 16}), 1)
    if (
        source.trace.blocks < (wanted := min(2500, wanted + 8 * lanes // step // arrays))
        and not source.trace.ended
    ):
        source.run(wanted)
        if any(
            access.size * 8 == pair.width and access.value >> 24 for access in source.trace.accesses
        ):
            machine()  # It follows pointers, which the source is better at making up.
    return trial


def trials(walk: Walk, point: Point, header: str, facts: Facts, arrival: State) -> list[Trial]:
    """A few trials from `point`, first those where the loop at `header` goes round most often."""

    def rounds(trial: Trial) -> int:
        return sum(not visit.has_left for visit in trial.traces[False].visits)

    found: list[Trial] = []
    for sample in facts.samples(3)[:4]:
        found.append(_run_both(walk, point, header, sample))
        is_long = rounds(found[-1]) == 1 and not found[-1].traces[False].ended
        if is_long or sum(rounds(trial) >= 3 for trial in found) >= 2:
            break
    else:
        found += [
            _run_both(walk, point, header, s) for s in _iterating(walk.pair, facts, header, arrival)
        ]
    return sorted((trial for trial in found if rounds(trial)), key=lambda trial: -rounds(trial))


def _iterating(pair: Pair, facts: Facts, header: str, arrival: State) -> list[Sample]:
    """Samples in which the machine goes round its loop, from the solver."""
    run = MachineRun(
        pair.machine, pair.regions, facts, "trial", pair=pair, hints=lambda _: None, effort="none"
    )
    for count in (2, 1):
        for stop in run.run(
            header, arrival, Bounds((header,), count, turns=count, blocks=20 * count)
        ):
            if stop.kind == "cut" and (found := facts.assuming(stop.state.guard).samples(2)):
                return found[:2]
    return []


def _first_times(trace: Trace, every_byte: bool) -> dict[tuple[int, int | None], int]:
    """When each byte is first read, and when it is first given each of its values."""
    times: dict[tuple[int, int | None], int] = {}
    for time, access in enumerate(trace.accesses):
        for offset in range(min(access.size, 256) if every_byte else 1):
            value = access.value >> 8 * offset & 255 if access.writes else None
            times.setdefault((access.address + offset, value), time)
    return times


def _sequences(visits: list[Visit], names: frozenset[Term]) -> set[tuple[int, ...]]:
    """The values that each changing variable takes, as far as 32 bits tell."""
    present = [name for name in names if all(name in visit.values for visit in visits)]
    found = {tuple(visit.values[name] & LOW for visit in visits) for name in present}
    return {values for values in found if len(set(values)) > 1 or len(values) == 1}


def _steps(values: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(signed((b - a) & LOW, 32) for a, b in pairwise(values))


def _lines(flow: Flow, labels: frozenset[str]) -> set[int]:
    blocks = [flow.graph.blocks[label] for label in labels]
    return {item.where.line for block in blocks for item in (*block.statements, block.exit)} - {0}


class _Evidence:
    """What one trial says."""

    def __init__(self, pair: Pair, point: Point, header: str, trial: Trial) -> None:
        self.pair, self.point, self.header = pair, point, header
        self.source, machine = trial.traces[True], trial.traces[False]
        self.heads = [visit for visit in machine.visits if not visit.has_left]
        self.changing = pair.machine.changed_in(header) & pair.machine.live[header]
        self.visits: dict[str, list[Visit]] = {}
        for visit in self.source.visits:
            self.visits.setdefault(visit.label, []).append(visit)
        ours, starts = _first_times(machine, True), [visit.time for visit in self.heads]
        # For each place that both touch: when the source first does, and the machine iteration.
        self.firsts = [
            (time, bisect_right(starts, ours[key]), 1 if key[1] is None else 3)
            for key, time in _first_times(self.source, False).items()
            if key in ours
        ]

    def candidates(self, block: str, most: int) -> Iterator[Alignment]:
        visits = self.visits[block]
        times = [visit.time for visit in visits]
        early = sum(not visit.calls for visit in visits)
        begins = [
            bisect_right(times, min(found))
            for iteration in (1, 2, 3)
            if (found := [time for time, index, _ in self.firsts if index == iteration])
        ]
        firsts = {0, 1, *(begin - step for begin in begins[:1] for step in (0, 1))}
        unrolls = {1, *(b - a for a, b in pairwise(begins))}
        theirs = _sequences(visits[:3], self.pair.source.live[block])
        ours = _sequences(self.heads[:3], self.changing)
        has_calls = self.heads[-1].calls > self.heads[0].calls  # Those tell the unrolling.
        for step in {abs(s) for values in ours for s in _steps(values)[:1] if not has_calls}:
            units = {abs(s) for values in theirs for s in _steps(values)[:1]}
            unrolls |= {
                step // unit
                for unit in units
                if unit and not step % unit and step // unit in (2, 3, 4, 8, 16, 32)
            }
        # A peeled start shows in the values that the machine begins with.
        held = {
            value & LOW for name, value in self.heads[0].values.items() if name in self.changing
        }
        firsts |= {i for i, visit in enumerate(visits[:9]) if i in held}
        shift = block != self.point.source_at  # The start itself is no arrival.
        for first in sorted(firsts):
            for unroll in sorted(unrolls):
                if 0 <= first < early and 1 <= unroll <= most:
                    yield Alignment(block, first + shift, unroll)

    def score(self, alignment: Alignment) -> float:
        block, unroll = alignment.block, alignment.unroll
        chosen = self.visits[block][alignment.count - (block != self.point.source_at) :: unroll]
        chosen, heads = chosen[: len(self.heads)], self.heads[: len(chosen)]
        score = -0.05 * alignment.count - 0.02 * unroll
        if len(heads) < len(self.heads):
            score -= 20 if self.source.ended else 1.5 * (len(self.heads) - len(heads))
        score -= 20 * any(a.calls != b.calls for a, b in zip(chosen, heads, strict=True))
        times = [visit.time for visit in chosen]
        weights = [
            (weight, bisect_right(times, time) != min(index, len(times)))
            for time, index, weight in self.firsts
        ]
        wrong = sum(weight for weight, differs in weights if differs)
        score -= 1.5 * bool(wrong) + 10 * wrong / max(sum(weight for weight, _ in weights), 1)
        theirs = _sequences(chosen, self.pair.source.live[block])
        steps = set(map(_steps, theirs))
        scaled = {tuple(s * scale for s in step) for step in steps for scale in (-1, 2, 4, 8)}
        for values in _sequences(heads, self.changing):
            step = _steps(values)
            weight = 1 if len(set(step)) <= 1 else 2
            if len(values) == 1:
                score += (1.2 if values[0] > 2 else 0.3) * (values in theirs)
                continue
            score += weight * (
                1.2 if values in theirs else 0.8 if step in steps else 0.4 * (step in scaled)
            )
        return score


def alignments(
    walk: Walk,
    point: Point,
    header: str,
    facts: Facts,
    arrival: State,
    most: int,
    favourite: str | None,
) -> list[Alignment]:
    """The likeliest ways to pair the arrival at `header` from `point`, best first."""
    pair = walk.pair
    found = [
        _Evidence(pair, point, header, trial)
        for trial in trials(walk, point, header, facts, arrival)
    ]
    found = [evidence for evidence in found if evidence.heads]
    if not found:
        return []
    lines = _lines(pair.machine, pair.machine.loops[header])
    scores: Counter[Alignment] = Counter()
    for block in found[0].visits:
        loop = pair.source.nest[block][-1]
        theirs = _lines(pair.source, pair.source.loops[loop])
        bonus = 3 * len(lines & theirs) / max(len(lines | theirs), 1)
        bonus += (
            0.3 * (block == loop) + 1.0 * (block == favourite) - 0.001 * pair.source.order[block]
        )
        bonus += is_switch(pair.machine, header) and is_switch(pair.source, block)
        bonus -= 4 * (not _is_on_every_cycle(pair.source, block))
        bonus -= 10 * any(v.width == 1 for v in pair.source.live[block] - pair.source.live[loop])
        for alignment in found[0].candidates(block, most):
            each = [e.score(alignment) if block in e.visits else -20 for e in found[:3]]
            scores[alignment] = bonus + sum(each) / len(each)  # type: ignore[assignment]
    ranked = [alignment for alignment, _ in scores.most_common()]
    # The second choice is the plainest one, as the runners-up tend to share the first one's flaw.
    plain = [a for a in ranked[1:] if a.block in pair.source.loops and a.count <= 1]
    still = [a for a in ranked[1:] if a.block == point.source_at == ranked[0].block and not a.count]
    return list(dict.fromkeys([*ranked[:1], *still[:1], *plain[:1], *ranked]))


def is_unrelated(pair: Pair, header: str, block: str) -> bool:
    """Whether the debug information says that a machine loop has nothing of a source loop."""
    ours = _lines(pair.machine, pair.machine.loops[header])
    return bool(ours) and not ours & _lines(
        pair.source, pair.source.loops[pair.source.nest[block][-1]]
    )


def matching_loop(pair: Pair, header: str, block: str) -> str:
    """The innermost source loop around `block` that has all it shares with a machine loop."""
    ours, flow = _lines(pair.machine, pair.machine.loops[header]), pair.source
    shared = [ours & _lines(flow, flow.loops[loop]) for loop in flow.nest[block]]
    fitting = [
        loop for loop, lines in zip(flow.nest[block], shared, strict=True) if lines == shared[0]
    ]
    return fitting[-1] if any(shared) else ""


def by_lines(pair: Pair, header: str, options: list[str]) -> str | None:
    """The first of the source loops that have most lines in common with a machine loop."""
    ours = _lines(pair.machine, pair.machine.loops[header])

    def likeness(label: str) -> float:
        theirs = _lines(pair.source, pair.source.loops[label])
        return len(ours & theirs) / max(len(ours | theirs), 1)

    return max(filter(likeness, options) if ours else options, key=likeness, default=None)


def vanished(pair: Pair) -> Iterator[str]:
    """Source loops that store, and that have no line in common with any machine loop."""
    kept = set().union(*[_lines(pair.machine, body) for body in pair.machine.loops.values()])
    statements = [item for block in pair.machine.graph.blocks.values() for item in block.statements]
    transfers = {item.where.line for item in statements if isinstance(item, Copy | Fill)}
    for header, body in pair.source.loops.items():
        lines = _lines(pair.source, body)
        if lines & transfers and not lines & kept:
            yield header


def is_switch(flow: Flow, block: str) -> bool:
    """Whether a block leads straight to a choice between many."""
    for _ in range(3):
        if len(flow.edges[block]) != 1:
            break
        (block,) = flow.edges[block]
    return len(flow.edges[block]) > 2


def _is_on_every_cycle(flow: Flow, block: str) -> bool:
    """Whether each iteration of the innermost loop around `block` passes through it."""
    header = flow.nest[block][-1]
    seen, pending = {block, header}, [header] * (block != header)
    while pending:
        for target in flow.edges[pending.pop()]:
            if target == header:
                return False
            if target not in seen and target in flow.loops[header]:
                seen.add(target)
                pending.append(target)
    return True
