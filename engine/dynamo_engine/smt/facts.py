"""What is known at a point of a proof, samples that satisfy it, and quick questions on it."""

from __future__ import annotations

import copy
import random
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import combinations, permutations
from typing import Any

from .. import terms as t
from ..terms import FALSE, TRUE, Term
from ..terms.core import node
from .integers import Range, is_leaf, leaves, translate
from .misses import Misses
from .nudging import nudges, unaliased
from .ranges import implied, narrowed, tamed
from .samples import Sample, is_pointer
from .solvers import UNSAT, Solvers

QUICK = 0.03
GLANCE = 0.008  # solver seconds for a question that is asked on the off chance
NEAREST = 48  # facts that a quick question takes into account
NEAREST_OBJECTS = 6
MOST_SAMPLES = 10
REPAIRS = 5
NUDGES = 3

JOINED = "joined."  # starts the name of a symbol that stands for a choice between merged paths

Span = tuple[Term, Term]  # a start and a length


class Facts:
    """A growing conjunction.

    *Side* facts, such as the absence of undefined behaviour, are many and seldom matter. A quick
    question uses only those that speak of nothing but what it has reached already.
    """

    def __init__(self, solvers: Solvers) -> None:
        self.solvers = solvers
        self.all: dict[Term, bool] = {}  # each fact, and whether it is a side fact
        self.known: dict[Term, Term] = {}  # terms, and simpler ones that are equal to them
        self.simplified: dict[Term, Term] = {}  # the same, but only until the next fact
        self.misses = Misses()
        self.places: tuple[Term, ...] = ()  # the latest indexed addresses of the source
        # For the memory at a loop's head: that on entry, and the types with which the loop writes.
        self.loop_memories: Mapping[Term, tuple[Term, frozenset[Any]]] = {}
        self.held: Mapping[Term, Term] = {}  # loads, and the older values that they still give
        self.names: Mapping[Term, Term] = {}  # symbols that were defined, and their values
        # By base address: the offsets of an object's start and end, and whether it is writable.
        self.objects: Mapping[Term, tuple[int, int, bool]] = {}
        self.ranges: dict[int, Range] = {}
        self.bases: tuple[Term, ...] = ()  # addresses that rewriting has met
        self.joins: frozenset[Term] = frozenset()  # the conditions that tell merged paths apart
        self.effort = GLANCE  # for each question that `follows` asks
        self.impossible = False
        self.by_words = False  # whether rewriting spells out the cases in which accesses overlap
        self._by_leaf: dict[Term, tuple[Term, ...]] = {}
        self._loads: dict[tuple[Term, Term], tuple[Term, ...]] = {}  # by memory and base address
        # Goals that did not follow, and how many facts there were about their leaves.
        self._open: dict[Term, tuple[int, float]] = {}
        self._samples: list[Sample] = []
        self._spares: list[Sample] = []  # samples that satisfied fewer facts
        self._unchecked: list[Term] = []
        self._barren = False  # no sample was found, and more facts will not make it easier

    def fork(self) -> Facts:
        other = copy.copy(self)
        other.all, other.known = dict(self.all), dict(self.known)
        other._by_leaf, other._unchecked = dict(self._by_leaf), list(self._unchecked)
        other.ranges, other._loads = dict(self.ranges), dict(self._loads)
        other._open = dict(self._open)
        other._samples, other.simplified = list(self._samples), {}
        return other

    def assuming(self, *conditions: Term) -> Facts:
        other = self.fork()
        for condition in conditions:
            other.assume(condition)
        return other

    def without(self, dropped: Collection[Term]) -> Facts:
        other = self.fork()
        for fact in dropped:
            del other.all[fact]
        for leaf in set().union(*map(leaves, dropped)):
            other._by_leaf[leaf] = tuple(fact for fact in self._by_leaf[leaf] if fact in other.all)
            if not other._by_leaf[leaf]:
                del other._by_leaf[leaf]
        other._unchecked = [fact for fact in self._unchecked if fact in other.all]
        other._barren = False
        return other

    def shared_with(self, other: Facts) -> Facts:
        """What both know. It has no samples."""
        both = self.without([fact for fact in self.all if fact not in other.all])
        both.all = {fact: side and other.all[fact] for fact, side in both.all.items()}
        both.known = dict(self.known.items() & other.known.items())
        either = {**self.loop_memories, **other.loop_memories}
        both.loop_memories = {
            k: v if self.loop_memories.get(k, v) == v else (k, frozenset([None]))
            for k, v in either.items()
        }
        both.held = dict(self.held.items() & other.held.items())
        both.names = dict(self.names.items() & other.names.items())
        both._loads = dict(self._loads.items() & other._loads.items())
        both.ranges = dict(self.ranges.items() & other.ranges.items())
        both.misses, both.joins, both.impossible = Misses(), self.joins | other.joins, False
        both.places = ()
        both.bases, both._open, both._samples, both._spares = (), {}, [], []
        lost = self.ranges.keys() & other.ranges.keys() - both.ranges.keys()
        for leaf in [leaf for leaf in both._by_leaf if leaf.id in lost]:
            for fact in both._by_leaf[leaf]:
                both._narrow(fact)
        return both

    def _narrow(self, fact: Term) -> None:
        for leaf, least, most in list(implied(fact, self.ranges)):
            if (found := narrowed(leaf, least, most, self.ranges)) is not None:
                self.ranges[leaf.id] = found

    def assume(self, condition: Term, side: bool = False) -> None:
        for fact in t.conjuncts(condition):
            if fact in self.all and (side or not self.all[fact]):
                continue
            if fact is FALSE or self.known.get(fact) is FALSE:
                self.impossible = True
            if fact not in self.all:
                self._link(fact)
                for leaf in leaves(fact):
                    self._by_leaf[leaf] = (*self._by_leaf.get(leaf, ()), fact)
                self._unchecked.append(fact)
                self._narrow(fact)
            self.all[fact] = side
            self.learn(fact)
            self.simplified = {}
            self._discharge(fact)

    def _discharge(self, fact: Term) -> None:
        """Draw the conclusions of the implications that `fact` is a premise of."""
        for other in self._by_leaf.get(min(leaves(fact), key=hash, default=fact), ()):
            if t.is_disjunction(other) and fact in other.args[0].args:
                left = [part for part in other.args[0].args if part not in self.all]
                if len(left) == 1:
                    self.assume(~left[0], self.all[other])

    def _link(self, term: Term) -> None:
        """Say of each new load in `term` how it relates to those that hold it or lie inside it."""
        for load in leaves(term):
            if load.op != "load" or load.width > 64:
                continue
            key = (load.args[0], t.split_offset(load.args[1])[0])
            siblings = self._loads.get(key, ())
            if load in siblings:
                continue
            self._loads[key] = (*siblings[-NEAREST:], load)
            for other in (other for other in siblings if other.width != load.width):
                narrow, wide = sorted((load, other), key=lambda each: each.width)
                low = 8 * (t.distance(narrow.args[1], wide.args[1]) or 0)
                if 0 <= low <= wide.width - narrow.width:
                    # Built raw, because the term layer knows it already and would fold it away.
                    link = node("eq", 1, (narrow, node("extract", narrow.width, (wide,), low)))
                    self.all[link] = False
                    for leaf in (narrow, wide):
                        self._by_leaf[leaf] = (*self._by_leaf.get(leaf, ()), link)

    def learn(self, fact: Term) -> None:
        """Remember a consequence of the facts for rewriting."""
        if not fact.is_const:
            self.known[fact], self.known[~fact] = TRUE, FALSE
        is_link = (
            fact.op == "eq" and fact.args[1].op == "extract" and fact.args[1].args[0].op == "load"
        )
        if (
            fact.op == "eq"
            and not is_link
            and (solved := _solved(fact))
            and solved[0] not in self.known
        ):
            if self.known.get(solved[1]) is not solved[0]:
                self.known[solved[0]] = solved[1]

    def pin(self, name: Term) -> None:
        """If an unknown has reached its upper bound, as a counter does at the end, replace it."""
        for fact in self._by_leaf.get(name, ()) if name not in self.known else ():
            test = fact.args[0] if fact.op == "not" else fact
            if test.op == "ult" and name not in leaves(test.args[test is fact]):
                # Both sides of a comparison may be narrowed, and x <= c is kept as x < c + 1.
                bound = t.resize(test.args[test is fact], name.width) - int(test is fact)
                if self.follows(t.eq(name, bound)):
                    self.all |= dict.fromkeys(self._by_leaf[name], True)
                    self.assume(t.eq(name, bound))
                    self.known[name] = bound
                    return

    def keep_apart(self, bases: Sequence[Term]) -> list[Term]:
        """Assume that these objects are disjoint, and return the facts. Constants may overlap."""
        found: list[Term] = []
        for one, other in combinations(bases, 2):
            (a, b, writable), (c, d, also) = self.objects[one], self.objects[other]
            if writable or also:
                found += t.conjuncts(t.disjoint(one + a, b - a, other + c, d - c))
        for fact in found:
            self.assume(fact, side=True)
        return found

    def define(self, name: Term, value: Term) -> None:
        """Let a fresh symbol stand for a value."""
        self._samples = [each.changed({name: each.value(value)}) for each in self.samples(0)]
        self.assume(t.eq(name, value), side=True)
        self.names = {**self.names, name: value}

    def adopt(self, samples: Iterable[Sample]) -> None:
        """Take these samples for ones that satisfy the facts."""
        self._samples, self._unchecked = list(samples), []

    def relevant(self, goals: Sequence[Term], everything: bool = False) -> list[Term]:
        """The facts that are connected to the goals through shared leaves, the nearest first."""
        reached = set().union(*map(leaves, goals))
        frontier, chosen, side = sorted(reached, key=hash), dict[Term, None](), dict[Term, None]()
        for leaf in frontier:
            for fact in reversed(self._by_leaf.get(leaf, ())):
                if self.joins and leaf not in _subjects(fact, self.joins):
                    continue
                if self.all[fact] and not everything:
                    side[fact] = None
                elif fact not in chosen and (everything or len(chosen) < NEAREST):
                    chosen[fact] = None
                    fresh = leaves(fact) - reached
                    reached |= fresh
                    frontier += sorted(fresh, key=hash)
        bases = [leaf for leaf in frontier if leaf in self.objects][:NEAREST_OBJECTS]
        side |= dict.fromkeys(fact for fact in self.keep_apart(bases) if fact not in chosen)
        near = [fact for fact in side if _subjects(fact, self.joins) <= reached]
        if not any(map(_places_pointer, (*goals, *chosen))):
            near = [fact for fact in near if not _places_pointer(fact)]
        return [*chosen, *near[: 2 * NEAREST]]

    def _unmerged(self, goal: Term) -> list[Term]:
        """The facts within two steps of a goal that hold on all of the merged paths alike."""
        reached, chosen = leaves(goal), dict[Term, None]()
        for _ in range(2):
            for leaf in sorted(reached, key=hash):
                for fact in self._by_leaf.get(leaf, ()):
                    if not self.all[fact] and not t.is_disjunction(fact):
                        chosen[fact] = None
            reached = reached.union(*map(leaves, chosen))
        return list(chosen)[-NEAREST:]

    def mentions(self, leaf: Term) -> bool:
        return leaf in self._by_leaf

    def constrains(self, leaf: Term) -> bool:
        """Whether a fact other than a side fact speaks of `leaf`."""
        return not all(self.all[fact] for fact in self._by_leaf.get(leaf, ()))

    def relates(self, first: Term, second: Term) -> bool:
        """False if two addresses rest on pointers that no fact ties together."""
        pointers = _pointers(first - second)
        return len(pointers) < 2 or all(
            pointer in self.objects
            and len(self.objects) > 1
            or any(pointer in _tied(fact) for fact in self._by_leaf.get(pointer, ()))
            for pointer in pointers
        )

    def tested_spans(self, first: Term, second: Term) -> Iterator[tuple[Span, Span]]:
        """The arrays around two addresses, if a fact compares each start with the other end."""
        pointers = [leaf for leaf in leaves(first - second) if is_pointer(leaf)]
        facts = {fact: None for pointer in pointers for fact in self._by_leaf.get(pointer, ())}
        stated = [fact for fact in facts if not self.all[fact] and is_overlap_test(fact)]
        tests = [test for fact in stated for test in pointer_orders(fact)]
        for (ours, their_end), (theirs, our_end) in permutations(dict.fromkeys(tests), 2):
            offsets = first - ours, our_end - ours, second - theirs, their_end - theirs
            if not any(is_pointer(leaf) for offset in offsets for leaf in leaves(offset)):
                yield (ours, offsets[1]), (theirs, offsets[3])

    def follows(self, goal: Term, seconds: float = 0) -> bool:
        """Whether `goal` follows by a quick argument. False means only that none was found."""
        goal, seconds = self.known.get(goal, goal), seconds or self.effort
        if goal is TRUE or self.impossible:
            return True
        if any(not sample.value(goal) for sample in self.samples()) or self.impossible:
            return self.impossible
        if translate(goal, self.ranges) is not True and not self._by_query(goal, seconds):
            return False
        if not goal.is_const:
            self.known[goal], self.known[~goal] = TRUE, FALSE
        return True

    def _by_query(self, goal: Term, seconds: float) -> bool:
        solvers, lemmas = self.solvers, self.solvers.lemmas
        if lemmas.prove(goal, self.all, self.ranges):
            return True
        self._link(goal)
        weight = sum(len(self._by_leaf.get(leaf, ())) for leaf in leaves(goal))
        if self._open.get(goal) == (weight, seconds) or time.monotonic() > solvers.patience:
            return False
        self._open[goal] = weight, seconds
        is_new = goal not in lemmas
        if is_new and self._samples and nudges(self._samples[-1], [~goal], self._by_leaf):
            return False
        wide = self.relevant([goal])
        close = [fact for fact in wide if leaves(fact) <= leaves(goal)]
        tries = [close] if len(wide) > len(close) + 6 and close else []
        if self.joins and any(x.value.startswith(JOINED) for x in t.symbols_of(goal)):
            tries.append(self._unmerged(goal))
        for facts in (*tries, wide):
            core = None if is_new else solvers.core(~goal, facts, self.ranges, seconds)
            if core is not None or solvers.integers([~goal, *facts], self.ranges, seconds) is UNSAT:
                lemmas.add(goal, facts, facts if core is None else core, self.ranges)
                return True
        return False

    def samples(self, wanted: int = 1) -> list[Sample]:
        """Assignments that satisfy every fact: `wanted` of them or more, if they can be found."""
        if self._unchecked:
            facts, self._unchecked = self._unchecked, []
            good = [sample for sample in self._samples if all(map(sample.value, facts))]
            lost = [sample for sample in self._samples if sample not in good]
            self._samples, self._spares = good, [*lost, *self._spares][:MOST_SAMPLES]
        failures = 0
        while len(self._samples) < wanted and not self._barren and not self.impossible:
            seeds = {sample.seed for sample in self._samples}
            spares = [spare for spare in self._spares if spare.seed not in seeds][failures:]
            unused = [seed for seed in range(4 * MOST_SAMPLES) if seed not in seeds]
            start = spares[0] if spares else Sample(unused[failures])
            if (found := self.repaired(start)) is not None:
                self._samples.append(found)
            else:
                failures += 1
                self._barren = failures >= 2 and not self._samples
                if failures >= 2:
                    break
        return self._samples

    def keep(self, sample: Sample) -> None:
        """Add a sample that is known to satisfy the facts."""
        self.samples(0)
        self._samples = [*self._samples[: MOST_SAMPLES - 1], sample]

    def satisfied_by(self, sample: Sample, extra: Sequence[Term] = ()) -> bool:
        return all(map(sample.value, extra)) and all(map(sample.value, self.all))

    def example(self, condition: Term, attempts: int = REPAIRS) -> Sample | None:
        """A sample in which `condition` holds, if a quick search finds one."""
        known = self.samples()
        found = next((sample for sample in known if sample.value(condition)), None)
        if found is None and not self.impossible:
            found = self.repaired(
                known[0] if known else Sample(0), t.conjuncts(condition), attempts
            )
            if found is not None:
                self.keep(found)
        return found

    def repaired(
        self, sample: Sample, extra: Sequence[Term] = (), attempts: int = REPAIRS
    ) -> Sample | None:
        """A sample close to this one that satisfies the facts and the `extra` conditions."""
        broken = [fact for fact in (*extra, *self.all) if not sample.value(fact)]
        memo: dict[Term, Term] = {}
        if any(unaliased(sample, fact, memo) is not fact for fact in broken):
            # Keep the sample's pattern of overlaps, so that loads become plain values.
            plain = Facts(self.solvers)
            for fact, side in self.all.items():
                plain.assume(unaliased(sample, fact, memo), side)
            wanted = [unaliased(sample, fact, memo) for fact in extra]
            found = plain._repaired(sample, wanted, min(attempts, 2))
            if found is not None and self.satisfied_by(found, extra):
                return found
            attempts = min(attempts, 2)
        return self._repaired(sample, extra, attempts)

    def _repaired(self, sample: Sample, extra: Sequence[Term], attempts: int) -> Sample | None:
        stubborn: list[Term] = []
        for _ in range(NUDGES):
            broken = [fact for fact in (*extra, *self.all) if not sample.value(fact)]
            if not broken:
                return sample
            if not (changes := nudges(sample, broken, self._by_leaf)):
                break
            sample = sample.changed(changes)
        for attempt in range(attempts):
            broken = [fact for fact in (*extra, *self.all) if not sample.value(fact)]
            if not broken:
                return sample
            if FALSE in broken:
                return None
            if (
                set(broken) <= set(stubborn) and attempts > 2
            ):  # The translation is too coarse for these.
                sample = self._shaken(sample, broken, attempt)
                continue
            stubborn += broken
            # Side facts seldom break, and cost much: they join in once they have.
            near = self.relevant([*stubborn, *extra], everything=attempt > 2)
            near = [fact for fact in near if attempt > 2 or not _is_apartness(fact)]
            conditions = [*stubborn, *extra, *near]
            # What comes first in this order is the last to change.
            unknowns = sorted(set().union(*map(leaves, conditions)), key=_reluctance)
            preferred = {leaf: sample.value(leaf) for leaf in unknowns}
            for ranges in (tamed(self.ranges, unknowns), self.ranges):
                answer = self.solvers.integers(conditions, ranges, 3 * QUICK, preferred)
                if answer.status == "sat":
                    break
            if answer.status != "sat":
                self.impossible |= answer is UNSAT and not extra
                return None
            changes = {k: v for k, v in answer.values.items() if preferred.get(k) != v}
            sample = sample.changed(changes)
        return sample if self.satisfied_by(sample, extra) else None

    def _shaken(self, sample: Sample, broken: list[Term], attempt: int) -> Sample:
        """Try luck, and then bit-vectors, on conditions that arithmetic cannot see into."""
        rng = random.Random(sample.seed + attempt)
        inputs = [term for term in t.walk(*broken) if term.op in ("symbol", "load") and term.width]
        plain = [term for term in inputs if not is_pointer(term)]
        for _ in range(6 if plain and attempt < 3 else 0):
            chosen = rng.sample(plain, min(len(plain), rng.randint(1, 3)))
            noise = {k: sample.invented(k, k.width, rng.getrandbits(40)) for k in chosen}
            trial = sample.changed({k: rng.choice((v, v, v, 0, 1)) for k, v in noise.items()})
            if all(map(trial.value, broken)):
                return trial
        pinned = [t.eq(term, sample.value(term)) for term in inputs if is_pointer(term)]
        conditions = [*broken, *self.relevant(broken), *(pinned if attempt < 3 else ())]
        return sample.changed(self.solvers.bitvectors(conditions, 3 * QUICK, exact=True).values)


@cache
def _subjects(fact: Term, joins: frozenset[Term]) -> frozenset[Term]:
    """The leaves that a fact is about, leaving aside on which merged path it holds."""
    if joins and t.is_disjunction(fact):
        parts = [part for part in fact.args[0].args if part not in _parts_of(joins)]
        if 0 < len(parts) < len(fact.args[0].args):
            return frozenset().union(*map(leaves, parts))
    return leaves(fact)


@cache
def _parts_of(conditions: frozenset[Term]) -> frozenset[Term]:
    return frozenset(part for condition in conditions for part in t.conjuncts(condition))


def _pointers(term: Term) -> list[Term]:
    return [atom for atom, _ in t.linear(term)[0] if is_pointer(atom)]


@cache
def _tied(condition: Term) -> frozenset[Term]:
    """The pointers that a condition compares with other pointers."""
    if condition.op in ("not", "and", "xor"):
        return frozenset().union(*map(_tied, condition.args))
    if condition.op not in ("eq", "ult", "slt", "extract"):
        return frozenset()
    found = [leaf for leaf in leaves(condition) if is_pointer(leaf)]
    return frozenset(found if len(found) > 1 else ())


@cache
def _places_pointer(condition: Term) -> bool:
    """Whether a condition says where a pointer lies, and not just how far it is from another."""
    if condition.op in ("not", "and", "xor", "or"):
        return any(map(_places_pointer, condition.args))
    sides = [condition.args[0] - condition.args[1]] if condition.op == "eq" else condition.args
    is_order = (
        condition.op in ("eq", "ult", "slt") or condition.op == "extract" and condition.value > 8
    )
    return is_order and any(
        sum(factor for atom, factor in t.linear(side)[0] if is_pointer(atom)) & t.mask(side.width)
        or any(
            atom.op != "load" and atom.args and any(map(is_pointer, leaves(atom)))
            for atom, _ in t.linear(side)[0]
            if side.width > 8
        )
        for side in sides
    )


def _is_apartness(fact: Term) -> bool:
    return bool(_tied(fact)) and not _places_pointer(fact) and not pointer_orders(fact)


def _reluctance(leaf: Term) -> tuple[int, int]:
    derived = leaf.op not in ("symbol", "load", "apply")
    return (0 if derived else 1 if is_pointer(leaf) else 2), leaf.id


def _solved(equation: Term) -> tuple[Term, Term] | None:
    """The newest unknown of an equation, and its value in terms of older ones."""
    difference = equation.args[0] - equation.args[1]
    pairs, _ = t.linear(difference)
    extended = [
        pair for pair in pairs if pair[0].op == "sext" and pair[0].args[0].op in ("add", "mul")
    ]
    if extended and len(pairs) > 1:  # No overflow: the extension of a result, from its operands'.
        atom, factor = max(extended, key=lambda pair: len(t.walk(pair[0])))
        value = atom - difference * factor
        if t.signed(factor, atom.width) in (1, -1) and atom not in t.walk(value) and leaves(value):
            if t.extract(value, 0, atom.args[0].width) is atom.args[0]:
                return atom, value
    newest = max(leaves(difference), key=hash)
    for atom, factor in pairs:
        if atom is newest and is_leaf(atom) and t.signed(factor, atom.width) in (1, -1):
            value = atom - difference * factor
            if atom.op in ("symbol", "load") and atom not in t.walk(value):
                return atom, value
    return None


@cache
def pointer_orders(condition: Term) -> tuple[tuple[Term, ...], ...]:
    """The sides of each test in a condition of which of two pointers comes first."""
    return tuple(
        test.args
        for test in t.walk(condition)
        if test.op == "ult" and all(any(map(is_pointer, t.symbols_of(side))) for side in test.args)
    )


def is_overlap_test(fact: Term) -> bool:
    both = fact.args[0].args if t.is_disjunction(fact) else ()
    return len(both) == 2 and all(part.op == "ult" for part in both)
