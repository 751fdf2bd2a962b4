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

VISITS = 5  # of the machine's header, in one trial
MACHINE_BLOCKS = 250
LOW = (1 << 32) - 1


@dataclass(frozen=True)
class Alignment:
    block: str
    count: int  # arrivals at `block` on the way into the loop
    unroll: int  # and in each iteration of the machine


def run_both(walk: Walk, point: Point, header: str, sample: Sample, unroll: int = 0) -> Trial:
    """Run until the machine has been at `header` a few times, and the source at least as far."""
    pair, summaries = walk.pair, walk.product.summaries
    trial = Trial(pair, point.machine, point.source, sample, summaries)
    looping = {
        label
        for label, around in pair.source.nest.items()
        if around and around[-1] not in summaries
    }

    def machine() -> Trace:
        return trial.run(
            False,
            pair.machine.graph,
            point.machine_at,
            {header},
            VISITS + (point.machine_at == header),
            MACHINE_BLOCKS,
        )

    def source(blocks: int) -> Trace:
        return trial.run(True, pair.source.graph, point.source_at, looping, blocks, blocks)

    if pair.bottom is not None:
        machine()  # To learn where it puts dynamic locals.
    first = source(60 + 30 * unroll)
    ours = machine()
    vector = sum(access.size for access in ours.accesses if access.size >= 16)
    wanted = min(
        2500, 5 * ours.blocks + 4 * len(ours.accesses) + 2 * vector + 100 * (not ours.accesses)
    )
    if not first.ended and first.blocks < wanted:
        source(wanted)
        machine()
    return trial


def iterating_samples(
    pair: Pair, facts: Facts, header: str, machine: State, serial: int
) -> list[Sample]:
    """Samples of a state at a loop's header, first those in which the loop goes round a few times."""
    samples = facts.samples(3)[:4]

    def rounds(sample: Sample) -> int:
        trace = Trial(pair, machine, machine, sample).run(
            False, pair.machine.graph, header, {header}, 4, 60
        )
        return 4 if not trace.ended else sum(not visit.has_left for visit in trace.visits)

    counts = {sample: rounds(sample) for sample in samples}
    samples = sorted(samples, key=lambda sample: -counts[sample])
    if sum(count >= 3 for count in counts.values()) >= 2:
        return samples
    ahead = facts.fork()
    run = MachineRun(
        pair.machine,
        pair.regions,
        ahead,
        f"t#{serial + 1}",
        pair=pair,
        hints=lambda _: None,
        effort="none",
    )
    for count in (3, 1):
        for stop in run.run(
            header, machine, Bounds((header,), count, turns=count, blocks=25 * count)
        ):
            if stop.kind == "cut" and (found := ahead.assuming(stop.state.guard).samples(2)):
                return [*found[:2], *samples[:2]]
    return samples


def _first_times(trace: Trace, every_byte: bool) -> dict[tuple[int, bool], int]:
    times: dict[tuple[int, bool], int] = {}
    for time, access in enumerate(trace.accesses):
        for offset in range(access.size if every_byte else 1):
            times.setdefault((access.address + offset, access.writes), time)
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
        self.heads = machine.visits[point.machine_at == header :]
        self.changing = pair.machine.changed_in(header) & pair.machine.live[header]
        self.visits: dict[str, list[Visit]] = {}
        for visit in self.source.visits:
            self.visits.setdefault(visit.label, []).append(visit)
        ours, starts = _first_times(machine, True), [visit.time for visit in self.heads]
        # For each place that both touch: when the source first does, and in which machine iteration.
        self.firsts = [
            (time, bisect_right(starts, ours[key]), 3 if key[1] else 1)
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
        for step in {abs(s) for values in ours for s in _steps(values)[:1]}:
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
    walk: Walk, point: Point, header: str, samples: list[Sample], most: int, favourite: str | None
) -> list[Alignment]:
    """The likeliest ways to pair the arrival at `header` from `point`, best first."""
    pair, found = walk.pair, list[_Evidence]()
    for sample in samples:
        evidence = _Evidence(pair, point, header, run_both(walk, point, header, sample))
        if evidence.heads:
            found.append(evidence)
            if len(evidence.heads) == VISITS and len(found) > 1:
                break
    if not found:
        return []
    found.sort(key=lambda evidence: -len(evidence.heads))
    lines = _lines(pair.machine, pair.machine.loops[header])
    scores: Counter[Alignment] = Counter()
    for block in found[0].visits:
        loop = pair.source.nest[block][-1]
        theirs = _lines(pair.source, pair.source.loops[loop])
        bonus = 3 * len(lines & theirs) / max(len(lines | theirs), 1)
        bonus += (
            0.3 * (block == loop) + 1.0 * (block == favourite) - 0.001 * pair.source.order[block]
        )
        bonus -= 2 * (not _is_on_every_cycle(pair.source, block))
        for alignment in found[0].candidates(block, most):
            each = [e.score(alignment) if block in e.visits else -20 for e in found[:3]]
            scores[alignment] = bonus + sum(each) / len(each)  # type: ignore[assignment]
    return [alignment for alignment, _ in scores.most_common()]


def is_unrelated(pair: Pair, header: str, block: str) -> bool:
    """Whether the debug information says that a machine loop has nothing of a source loop."""
    ours = _lines(pair.machine, pair.machine.loops[header])
    return bool(ours) and not ours & _lines(
        pair.source, pair.source.loops[pair.source.nest[block][-1]]
    )


def vanished(pair: Pair) -> Iterator[str]:
    """Source loops that store, and that have no line in common with any machine loop."""
    kept = set().union(*[_lines(pair.machine, body) for body in pair.machine.loops.values()])
    statements = [item for block in pair.machine.graph.blocks.values() for item in block.statements]
    transfers = {item.where.line for item in statements if isinstance(item, Copy | Fill)}
    for header, body in pair.source.loops.items():
        lines = _lines(pair.source, body)
        if lines & transfers and not lines & kept:
            yield header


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
