"""Mend a sample without a solver, by changing one unknown for each condition that it breaks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from .. import terms as t
from ..terms import Term
from .integers import leaves
from .samples import Sample, is_pointer, mixed

LARGEST = 16  # leaves in a condition that is worth trying
MOST_LEAVES = 3  # that are tried for one condition


class _Trial(t.Model):
    """A sample with some leaves changed, and the others as they are."""

    def __init__(self, sample: Sample, changes: Mapping[Term, int]) -> None:
        self.sample, self._values, self.changed = sample, dict(changes), frozenset(changes)

    def _compute(self, term: Term) -> int:
        if self.changed.isdisjoint(leaves(term)):
            return self.sample.value(term)
        return super()._compute(term)


def _candidates(now: t.Model, condition: Term, leaf: Term, noise: int) -> Iterator[int]:
    """Values of `leaf` that might flip a comparison in `condition`."""
    value = now.value(leaf)
    tests = [
        term
        for term in t.walk(condition)
        if term.op in ("eq", "ult", "slt") and leaf in leaves(term)
    ]
    for test in tests[-3:]:
        difference = test.args[0] - test.args[1]
        gap = t.signed(now.value(difference), difference.width)
        slope = t.signed(dict(t.linear(difference)[0]).get(leaf, 0), difference.width)
        if abs(slope) > 1 and not is_pointer(leaf):
            yield from (value - gap // slope + slack for slack in (0, 1, -1, 64, -64))
        if abs(gap) < 1 << 16 or is_pointer(leaf) and test.op != "slt":
            spread = 0 if test.op == "eq" and gap else 1 + noise % 7
            for slack in dict.fromkeys((spread, -spread, 0, 1, -1)):
                yield from (value - gap + slack, value + gap + slack)
    yield from (0, 1, -value, value + 1, value & -4, value & -16, value | 1, value + 2, value + 3)


def _keeps(trial: t.Model, facts: list[Term]) -> bool:
    """A fact that one trial breaks tends to stop the next too, so it moves to the front."""
    for index, fact in enumerate(facts):
        if not trial.value(fact):
            facts.insert(0, facts.pop(index))
            return False
    return True


def nudges(
    sample: Sample, broken: Sequence[Term], by_leaf: Mapping[Term, Sequence[Term]]
) -> dict[Term, int]:
    """Changes that mend all of `broken` and no worse, as far as leaves show; or none."""
    changes: dict[Term, int] = {}
    for position, condition in enumerate(broken):
        if len(leaves(condition)) > LARGEST:
            return {}
        now = _Trial(sample, changes)
        if now.value(condition):
            continue
        inputs = [leaf for leaf in leaves(condition) if leaf.op in ("symbol", "load", "apply")]
        inputs.sort(key=lambda leaf: (is_pointer(leaf), -leaf.id))
        for leaf in inputs[:MOST_LEAVES]:
            others = [*broken[:position], *by_leaf.get(leaf, ())[::-1]]
            kept = (
                [other for other in others if leaf in leaves(other) and now.value(other)]
                if changes or position
                else others
            )
            kept = [other for other in kept if other not in broken[position:]]
            values = _candidates(now, condition, leaf, mixed(sample.seed, leaf.id))
            trials = (
                _Trial(sample, changes | {leaf: v})
                for v in dict.fromkeys(v & leaf.maximum for v in values)
            )
            found = next((x for x in trials if x.value(condition) and _keeps(x, kept)), None)
            if found is not None:
                changes[leaf] = found.value(leaf)
                break
        else:
            return {}
    return changes


def unaliased(sample: Sample, term: Term, memo: dict[Term, Term]) -> Term:
    """`term` with each load taken straight from where it gets its bytes in `sample`."""
    if not any(leaf.op == "load" and leaf.args[0].args for leaf in leaves(term)):
        return term
    changes = {leaf: _forwarded(sample, leaf, memo) for leaf in leaves(term) if leaf.op == "load"}
    return t.substitute(term, changes)


def _forwarded(sample: Sample, load: Term, memo: dict[Term, Term]) -> Term:
    if load not in memo:
        (memory, address), size, result = load.args, load.width // 8, None
        while result is None and memory.op in ("store", "copy", "ite"):
            before, start, content, *rest = memory.args
            if memory.op == "ite":
                memory = start if sample.value(before) else content
                continue
            gap = t.signed(sample.value(address - start), address.width)
            length = (
                sample.value(content)
                if memory.op == "copy"
                else content.width // 8 * sample.value(rest[0])
            )
            if memory.op == "store" and 0 <= gap <= length - size:
                result = unaliased(sample, t.extract(content, 8 * gap, load.width), memo)
            elif length and -size < gap < length:
                result = load
            memory = before
        memo[load] = result or t.load(memory, address, size)
    return memo[load]
