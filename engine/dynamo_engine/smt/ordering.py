"""Put the stores of one memory in the order of another's, where they do not overlap."""

from __future__ import annotations

from .. import terms as t
from ..terms import TRUE, Term
from .facts import QUICK, Facts
from .resolving import never_overlap

LONGEST_LOG = 64  # stores


def _log(memory: Term) -> list[Term]:
    """The latest stores, the last one first."""
    writes: list[Term] = []
    while memory.op == "store" and len(writes) < LONGEST_LOG:
        writes.append(memory)
        memory = memory.args[0]
    return writes


def _commute(facts: Facts, first: Term, second: Term) -> bool:
    places = [(write.args[1], write.args[2].width // 8) for write in (first, second)]
    apart, both = t.disjoint(*places[0], *places[1]), first.args[3] & second.args[3]
    if apart is TRUE or never_overlap(facts, places[0], places[1], both):
        return True
    return facts.relates(first.args[1], second.args[1]) and facts.follows(
        t.implies(both, apart), QUICK
    )


def ordered_like(facts: Facts, memory: Term, model: Term) -> Term:
    """The same memory, with as many of its latest stores in `model`'s order as can be."""
    wanted, left = _log(model), _log(memory)
    if not left or not (samples := facts.samples()):
        return memory

    def place(write: Term) -> tuple[int, ...]:
        return write.args[2].width, *(sample.value(write.args[1]) for sample in samples[:3])

    root, moved = left[-1].args[0], []
    for write in wanted:
        twins = [n for n, other in enumerate(left) if other.args[1] is write.args[1]]
        twins = twins or [n for n, other in enumerate(left) if place(other) == place(write)]
        if not twins or not all(_commute(facts, left[twins[0]], x) for x in left[: twins[0]]):
            break
        moved.append(left.pop(twins[0]))
    for write in reversed(moved + left):
        root = t.store(root, *write.args[1:])
    return root
