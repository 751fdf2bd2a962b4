"""Try proposals until the checker accepts one."""

from __future__ import annotations

from ..proof.pair import Pair, Problem
from ..proof.requirements import Rejection
from ..proof.walk import Walk
from ..smt.solvers import Solvers
from .finder import Finder, Restart
from .placement import Hints, placements

MOST_ATTEMPTS = 12  # for one placement


def find_proof(
    problem: Problem,
    hints: Hints,
    solvers: Solvers,
    unroll: int,
    failures: list[Rejection],
    follow_loops: bool = False,
) -> Walk | None:
    """Return the checker that accepted a product graph, adding each refusal to `failures`.

    With `follow_loops`, machine loops are run to their end, as suits a program without inputs.
    """
    for placement in placements(problem, hints):
        try:
            pair = Pair(problem, placement)
        except Rejection as rejection:
            failures.append(rejection)
            continue
        finder = Finder(pair, solvers, 2 if follow_loops else unroll)
        if follow_loops:
            finder.product.unrolled.update(pair.machine.loops)
        # With nothing to choose, there is no need to look first.
        is_plain = not pair.machine.loops.keys() - finder.product.unrolled and not pair.volatile
        is_plain = is_plain and (follow_loops or not pair.source.loops)
        for attempt in range(MOST_ATTEMPTS + 2 * len(pair.machine.loops)):
            try:
                if attempt or not is_plain:
                    finder.active.clear()
                    finder.check()
                checker = Walk(pair, finder.product, solvers, finder.unroll)
                checker.check()
                return checker
            except Restart:
                continue
            except Rejection as rejection:
                if is_plain and not attempt and len(pair.regions) > 1:
                    continue
                failures.append(rejection)
                if not finder.reconsider(rejection):
                    break
    return None
