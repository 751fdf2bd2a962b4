"""Goals that were proved, each with the few facts that it took. Many paths share those facts."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass

from ..terms import Term
from .integers import Box, Ranges, leaves

MOST_PROOFS = 8  # that are kept for one goal


@dataclass(frozen=True, slots=True)
class Lemma:
    premises: tuple[Term, ...]
    box: Box  # the ranges that the query took its leaves to have

    def applies(self, facts: Container[Term], ranges: Ranges) -> bool:
        return all(premise in facts for premise in self.premises) and all(
            leaf in ranges and least <= ranges[leaf][1] and ranges[leaf][2] <= most
            for leaf, least, most in self.box
        )


class Lemmas(dict[Term, list[Lemma]]):
    """By goal."""

    def add(self, goal: Term, given: Sequence[Term], used: Sequence[Term], ranges: Ranges) -> None:
        """Of the facts that a query was `given`, it `used` some; but it may have used any range."""
        mentioned = leaves(goal).union(*map(leaves, given))
        box = tuple(ranges[leaf.id] for leaf in mentioned if leaf.id in ranges)
        self[goal] = [Lemma(tuple(used), box), *self.get(goal, ())][:MOST_PROOFS]

    def prove(self, goal: Term, facts: Container[Term], ranges: Ranges) -> bool:
        return any(lemma.applies(facts, ranges) for lemma in self.get(goal, ()))
