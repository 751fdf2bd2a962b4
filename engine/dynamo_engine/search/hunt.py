"""Inputs that may show a difference. They are guesses, which only a replay can confirm.

The sample of a failed goal is such an input if no loop lies on the way to that goal. Otherwise it
describes some iteration that no input may reach, so both sides are unrolled from the entry.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from .. import terms as t
from ..errors import OutOfTime, Unsupported
from ..graph import model as g
from ..graph.signature import argument
from ..graph.symbolic import Note, Stop
from ..proof.events import call_result
from ..proof.legs import Leg
from ..proof.pair import INITIAL_MEMORY, Pair, Problem
from ..proof.point import Point, join, serial_of
from ..proof.product import counter
from ..proof.program import Inlining, Program
from ..proof.requirements import Rejection
from ..proof.sides import SourceRun
from ..proof.walk import Ahead, Walk
from ..smt.facts import Facts
from ..smt.prover import doubt
from ..smt.samples import Sample
from ..smt.solvers import Solvers
from ..terms import TRUE, Model, Term
from .finder import Finder
from .placement import placements

BOUNDS = (1, 4, 18, 66)  # iterations: enough to pass the usual unrolling and vector widths
MOST_FINDS = 6  # for one bound
MOST_COUNTS = 4
LONGEST_COUNT = 1 << 22  # iterations that a replay can afford
FAIR_COUNT = 1 << 20
_EDGES_PER_CALL = 2  # one leads to it, and one past it


class Hint(Model):
    """A sample, in the names that a replay asks for."""

    def __init__(self, sample: Sample, calls: Iterable[int], given: dict[Term, int]) -> None:
        """`calls` has the serial number of each call, in order."""
        known = {name: value for name, value in sample.symbols.items() if not serial_of(name)}
        # What is read after a call or in a loop may well have been there from the start.
        later = {
            (INITIAL_MEMORY, address): byte
            for (memory, address), byte in sample.cells.items()
            if serial_of(memory)
        }
        super().__init__(known | given, later | sample.cells)
        self._sample, self._calls = sample, list(calls)

    def invent_symbol(self, term: Term) -> int:
        kind, *numbers = term.value.split(".")
        if kind == "result" and self._calls:
            serial = self._calls[min(int(numbers[0]), len(self._calls) - 1)]
            index = int(numbers[1])
            in_halves = call_result(index, serial, 32, False) in self._sample.symbols
            term = call_result(index, serial, term.width, in_halves and term.width == 64)
        return self._sample.value(term)

    def invent_bytes(self, memory: Term, address: int, size: int) -> int:
        return self._sample.invent_bytes(memory, address, size)


def hints_for(
    program: Program, procedure: str, failures: list[Rejection], solvers: Solvers
) -> Iterator[Model]:
    samples = dict.fromkeys(failure.sample for failure in failures if failure.sample is not None)
    yield from (Hint(sample, _calls_in(sample), {}) for sample in samples)
    long = list(_long_runs(program, procedure, [*samples, *reversed(solvers.refuting)]))
    with suppress(OutOfTime, Unsupported, Rejection):
        for sample in _unrolled(program, procedure, solvers):
            last = max(map(serial_of, sample.symbols), default=0)
            yield Hint(sample, range(_EDGES_PER_CALL, last + 1, _EDGES_PER_CALL), {})
    yield from long


def _calls_in(sample: Sample) -> list[int]:
    return sorted({serial_of(name) for name in sample.symbols if name.value.startswith("result.")})


def _long_runs(program: Program, procedure: str, samples: list[Sample]) -> Iterator[Hint]:
    """Samples keep their numbers small if they can, so a late iteration in one has a reason."""
    iterations = counter(program.source.pointer_width).value
    late: dict[int, Sample] = {}
    for sample in samples:
        for name, value in sample.symbols.items():
            if name.value.startswith(iterations) and value > BOUNDS[-1]:
                # What breaks that late may be a count cut to some width, which breaks earlier too.
                late.setdefault(value if value < LONGEST_COUNT else FAIR_COUNT, sample)
    parameters = enumerate(program.source.procedures[procedure].signature.parameters)
    integers = [argument(at, value.width) for at, value in parameters if value.kind == "integer"]
    likeliest = sorted(late, key=lambda count: (count == FAIR_COUNT, -count))
    for count, sample in ((count, late[count]) for count in likeliest[:MOST_COUNTS]):
        huge = [name for name in integers if sample.value(name) > LONGEST_COUNT]
        yield Hint(sample, _calls_in(sample), dict.fromkeys(huge, count + 2))


def _unrolled(program: Program, name: str, solvers: Solvers) -> Iterator[Sample]:
    """Samples in which a goal fails within a few iterations and calls from the entry."""
    reached = frozenset(program.source.procedures.keys() & program.source_calls(name)) - {name}
    inlining = Inlining(reached, reached.intersection(program.machine.procedures))
    problem = _as_first_called(program.problem(name, inlining))
    for placement in islice(placements(problem, lambda: program.machine.frame_hints(name)), 1):
        pair = Pair(problem, placement)
        for bound in BOUNDS:
            hunter = _Hunter(pair, solvers, bound)
            with suppress(OutOfTime, _Enough):
                hunter.check()
            yield from hunter.finds
            if not hunter.was_cut_short:
                return
            solvers.remaining()


def _as_first_called(problem: Problem) -> Problem:
    """A replay cannot choose what statics hold, and its callees need not write anything."""
    objects = {
        name: replace(data, contents=None) if data.public and data.writable else data
        for name, data in problem.objects.items()
    }
    callees = {
        block.exit.callee.value[1:]
        for block in problem.source.blocks.values()
        if isinstance(block.exit, g.Call) and block.exit.callee.op == "symbol"
    }
    return replace(problem, objects=objects, starts_program=True, readers=frozenset(callees))


class _Enough(Exception):
    """More samples from this walk would only repeat the first ones."""


class _Hunter(Finder):
    """A walk that follows every loop to a bound, drops longer paths, and notes what fails."""

    def __init__(self, pair: Pair, solvers: Solvers, bound: int) -> None:
        super().__init__(pair, solvers, bound)
        self.product.unrolled.update(pair.machine.loops, pair.source.loops)
        self.finds: list[Sample] = []
        self.was_cut_short = False

    def explore(self, start: Point, header: str | None) -> tuple[list[Point], list[Leg]]:
        """Only points after equally many calls are joined, so a serial number counts calls."""
        points = [start]
        for _ in range(self.unroll + len(self.pair.source.order)):
            following: dict[tuple[str, str], Point] = {}
            for leg in (leg for point in points for leg in self.legs(point)):
                self.was_cut_short |= leg.stop.kind == "limit"
                for point in self.follow(leg) if leg.stop.kind != "limit" else ():
                    key = point.machine_at, point.source_at
                    earlier = following.get(key)
                    following[key] = join(earlier, point, math.inf) if earlier else point
            points = list(following.values())
        self.was_cut_short |= bool(points)
        return [], []

    meet = Walk.meet

    def review(self, leg: Leg, run: SourceRun) -> None:
        """Paths stay merged."""

    def unmatched(
        self, leg: Leg, point: Point, stop: Stop, requirement: str, what: str, where: g.Where
    ) -> None:
        if stop.kind == "limit":
            self.was_cut_short = True
        elif requirement:
            self._try(point.facts, t.FALSE)

    def check_steps(self, leg: Leg, point: Point, notes: list[Note], ahead: Ahead | None) -> None:
        super().check_steps(leg, point, notes, ahead)
        Walk.check_steps(self, leg, point, notes, ahead)

    def require(
        self,
        requirement: str,
        point: Point,
        goal: Term,
        what: str,
        where: g.Where,
        ahead: Ahead | None = None,
    ) -> None:
        if goal is not TRUE:
            self._try(point.facts, goal)

    def _try(self, facts: Facts, goal: Term) -> None:
        found = doubt(facts, goal, self.solvers.remaining() / 3)
        if found and found.sample is not None and found.sample not in self.finds:
            self.finds.append(found.sample)
            if len(self.finds) >= MOST_FINDS:
                self.was_cut_short = True
                raise _Enough
