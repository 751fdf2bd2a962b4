"""States seen at a loop's head, as models of the symbols that invariants use."""

from __future__ import annotations

from collections.abc import Mapping

from .. import terms as t
from ..proof.loops import Loop
from ..proof.product import at_entry, view_of
from ..terms import Term
from .trial import Trial, Visit


class Row(t.Model):
    """`cells` gives the term for each cell's variable, and may grow.

    A loose row may break the conditions of its path, so it says nothing of inequalities.
    """

    def __init__(
        self,
        sample: t.Model,
        meaning: Mapping[Term, Term],
        cells: Mapping[Term, Term],
        is_loose: bool = False,
    ) -> None:
        super().__init__()
        self.is_loose = is_loose
        self.sample, self.meaning, self.cell_terms = sample, meaning, cells

    def invent_symbol(self, term: Term) -> int:
        if term in self.cell_terms:
            return self.value(self.cell_terms[term])
        return self.sample.value(self.meaning.get(term, term))

    def invent_result(self, name: str, width: int, arguments: tuple[int, ...]) -> int:
        known = self.sample.functions.get((name, width, arguments))
        return self.sample.invent_result(name, width, arguments) if known is None else known

    def read(self, memory: Term, address: int, size: int, pointer_width: int) -> int:
        return self.sample.read(self.meaning.get(memory, memory), address, size, pointer_width)


class TrialRow(Row):
    """The state after some iterations of a trial that began at the loop's entry."""

    def __init__(
        self, entry: Row, loop: Loop, trial: Trial, visits: tuple[Visit, Visit], iterations: int
    ) -> None:
        super().__init__(entry.sample, entry.meaning, entry.cell_terms)
        self.trial, self.visits = trial, visits
        for visit, names in zip(
            visits, (loop.machine_variables, loop.source_variables), strict=True
        ):
            self.symbols.update((name, visit.values[name]) for name in names)
        self.symbols[loop.counter] = iterations
        self._sides = {
            view_of(name, side): side for name in loop.pair.regions for side in (False, True)
        }

    def read(self, memory: Term, address: int, size: int, pointer_width: int) -> int:
        if memory not in self._sides:
            return super().read(memory, address, size, pointer_width)
        side = self._sides[memory]
        return self.trial.read(side, address, size, self.visits[side].time)


def on_entry(term: Term, changing: frozenset[Term] | set[Term]) -> Term:
    """`term` as it was when the loop was entered."""
    return t.substitute(term, {name: at_entry(name) for name in t.symbols_of(term) & changing})
