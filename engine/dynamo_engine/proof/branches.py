"""Decide the source's branches from the way that the machine has taken."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from .. import terms as t
from ..smt.facts import Facts
from ..smt.integers import leaves
from ..smt.prover import Effort, settled, settled_like
from ..smt.resolving import Resolver, has_load, resolve
from ..terms import TRUE, Term

MOST_FRUITLESS = 3  # branches that stay open at some cost; after that, each gets a quick look only
FEW_QUERIES = 6


class Way:
    """The conditions of the machine's path, which are among the facts.

    Their loads are spelt anew as the source shows which writes they miss, and so come to look like
    the source's own conditions.
    """

    def __init__(self, facts: Facts, guard: Term, tests: Collection[Term]) -> None:
        self.facts, self._tests = facts, tests
        self._plain = [part for part in t.conjuncts(guard) if not has_load(part)]
        self.restated = [part for part in t.conjuncts(guard) if has_load(part)]
        self._older: set[Term] = set()
        self._known_then: object = None
        self._fruitless = 0

    @property
    def outdated(self) -> set[Term]:
        """Facts that say no more than the `restated` ones."""
        return self._older.difference(self.restated)

    def tests(self, load: Term) -> bool:
        """Whether some branch of the machine's run depends on a load."""
        return any(load in leaves(test) for test in self._tests)

    def restate(self) -> None:
        if self._known_then == (known := (self.facts.misses, self.facts.places)):
            return
        self._known_then, resolver = known, Resolver(self.facts, respell=True)
        for index, old in enumerate(self.restated):
            if (new := resolver.under(TRUE, old)) is not old:
                self.facts.assume(new)
                self.restated[index] = new
                self._older.add(old)

    def decide(self, guard: Term, condition: Term) -> Term:
        """A condition that is equal wherever `guard` holds, and constant if that can be shown."""
        facts = self.facts
        if has_load(condition) and condition not in facts.known:
            self.restate()
            condition = resolve(facts, condition, guard)
            if not condition.is_const and condition not in facts.known:
                condition = settled_like(facts, condition, self.restated)
        # Where the machine's paths were merged, the source's need not be told apart either.
        is_merged = any(condition in (test, ~test) for test in self._merged_tests())
        effort: Effort = "quick" if is_merged or self._fruitless >= MOST_FRUITLESS else "full"
        before = facts.solvers.statistics.total()
        found = settled(facts, guard, condition, effort)
        if not found.is_const and facts.solvers.statistics.total() > before + FEW_QUERIES:
            self._fruitless += 1
        return found

    def _merged_tests(self) -> Iterator[Term]:
        for part in (*self._plain, *self.restated):
            if t.is_disjunction(part):
                yield from t.tests_in(part)
