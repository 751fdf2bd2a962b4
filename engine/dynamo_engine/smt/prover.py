"""Proving a goal from facts, by ever more costly means."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from .. import terms as t
from ..terms import FALSE, TRUE, Term
from .bitvectors import COSTLY
from .facts import QUICK, Facts
from .integers import leaves, translate
from .ordering import ordered_like
from .resolving import Resolver, has_load
from .rewriting import in_halves, simplify
from .samples import Sample
from .solvers import UNSAT, Answer

# What goes into deciding a branch. A glance asks only about what the samples suggest.
Effort = Literal["none", "glance", "quick", "full"]

DEEPEST_SPLIT = 12
MOST_RESTATED = 150  # of the latest facts
BRANCH_SECONDS = 0.3
_COMMUTATIVE = frozenset(("mul", "and", "or", "xor", "smin", "smax", "umin", "umax", "eq"))


@dataclass(frozen=True)
class Doubt:
    """A goal was not proved. If there is a `sample`, the facts hold in it and the goal does not."""

    sample: Sample | None = None


def doubt(facts: Facts, goal: Term, seconds: float) -> Doubt | None:
    """Return None if `goal` follows from the facts. About `seconds` are spent at most."""
    if facts.known.get(goal, goal) is TRUE or facts.impossible:
        return None
    solvers, deadline = facts.solvers, time.monotonic() + seconds
    outer, solvers.patience = solvers.patience, min(solvers.patience, deadline + seconds)
    try:
        found = _Attempt(deadline).prove(facts, goal, 0)
    finally:
        if time.monotonic() > solvers.patience:
            facts.simplified = {}  # It was cut short.
        solvers.patience = outer
    if found is None and not goal.is_const:
        facts.known[goal] = TRUE
    elif found is not None and found.sample is not None:
        if found.sample.value(goal) or not facts.satisfied_by(found.sample):
            return Doubt()
        facts.solvers.refuting.append(found.sample)
        if found.sample not in facts.samples(0):
            facts.keep(found.sample)
    return found


def plainly_equal(facts: Facts, left: Term, right: Term) -> bool:
    """Whether two terms, which may be memories, are equal part by part."""
    return _Attempt(time.monotonic() + BRANCH_SECONDS).equal(facts, left, right)


def settled(facts: Facts, guard: Term, condition: Term, effort: Effort) -> Term:
    """`TRUE` or `FALSE` if that is the condition's value wherever `guard` holds, or else itself."""
    condition = facts.known.get(condition, condition)
    if condition.is_const or effort == "none":
        return condition
    if not leaves(condition) <= leaves(guard):
        fresh = leaves(condition) - leaves(guard)
        is_free = any(not facts.constrains(leaf) for leaf in fresh)
        if is_free and (effort != "full" or _has_free_load(facts, fresh, guard)):
            known = translate(condition, facts.ranges)
            return condition if not isinstance(known, bool) else TRUE if known else FALSE
    seen = {sample.value(condition) for sample in facts.samples() if sample.value(guard)}
    if not seen and effort == "glance":
        return condition
    for value, literal in ((TRUE, condition), (FALSE, ~condition)):
        if 1 - value.value not in seen:
            goal = t.implies(guard, literal)
            if facts.follows(goal):
                return value
            if effort != "full":
                continue
            if facts.example(~goal, attempts=2) is None and not doubt(facts, goal, BRANCH_SECONDS):
                # With no sample, it may be that anything follows.
                facts.impossible |= not facts.samples() and not doubt(facts, FALSE, BRANCH_SECONDS)
                return value
    return condition


def settled_like(facts: Facts, condition: Term, literals: Sequence[Term]) -> Term:
    """`TRUE` or `FALSE` if a test is one of these facts, or its negation, in other words."""
    test = condition.args[0] if condition.op == "not" else condition
    for literal in literals:
        if leaves(literal) == leaves(test):
            for case in (condition, ~condition):
                if facts.solvers.integers([literal, ~case], facts.ranges, QUICK) is UNSAT:
                    facts.learn(case)
                    return facts.known[condition]
    for literal in literals if test.op in ("eq", "ult", "slt") else ():
        other = literal.args[0] if literal.op == "not" else literal
        if other.op == test.op and other.args[0].width == test.args[0].width and facts.samples():
            if _Attempt(time.monotonic() + BRANCH_SECONDS).congruent(facts, test, other):
                facts.learn(test if other is literal else ~test)
                return facts.known[condition]
    return condition


def _has_free_load(facts: Facts, unknowns: frozenset[Term], guard: Term) -> bool:
    """Whether one of the unknowns comes from memory, and nothing is known about it."""
    for leaf in unknowns:
        if leaf.op in ("load", "float") and not facts.constrains(leaf):
            simple = simplify(facts, leaf)
            parts = t.walk(simple) if simple.op == "float" else [simple]
            is_unknown = (
                simple.op == "float" or simple.op == "load" and simple.args[0].op == "symbol"
            )
            if is_unknown and not any(facts.constrains(p) or p in leaves(guard) for p in parts):
                return True
    return False


def _with_simple_leaves(facts: Facts, goal: Term, everything: bool) -> list[Term]:
    """The relevant facts, also in the forms in which simplified terms meet them."""
    samples = facts.samples(0)[:2]

    def looks(leaf: Term) -> tuple[object, ...]:
        return leaf.op == "load", leaf.width, *[sample.value(leaf) for sample in samples]

    wanted = {looks(leaf) for leaf in leaves(goal) if leaf.args}
    rich = facts.fork()
    for fact, side in list(facts.all.items())[-MOST_RESTATED:] if wanted else ():
        alike = [
            leaf for leaf in leaves(fact) - leaves(goal) if leaf.args and looks(leaf) in wanted
        ]
        changes = {leaf: simple for leaf in alike if (simple := simplify(facts, leaf)) is not leaf}
        if changes:
            rich.assume(t.substitute(fact, changes), side)
    return rich.relevant([goal], everything)


class _Attempt:
    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.tried: set[Term] = set()

    def left(self) -> float:
        return self.deadline - time.monotonic()

    def prove(self, facts: Facts, goal: Term, depth: int) -> Doubt | None:
        facts.solvers.remaining()
        if has_load(goal):
            goal = Resolver(facts, respell=True).under(TRUE, goal)
        if facts.known.get(goal, goal) is TRUE:
            return None
        for sample in facts.samples():
            if not sample.value(goal):
                return Doubt(sample)
        if facts.impossible:
            return None
        if not (goal.op == "eq" and any(leaf.args for leaf in leaves(goal))) and facts.follows(
            goal
        ):
            return None
        for part in t.conjuncts(simplify(facts, goal)):
            if (found := self._prove_part(facts, part, depth)) is not None:
                return found
        return None

    def _prove_part(self, facts: Facts, goal: Term, depth: int) -> Doubt | None:
        if facts.follows(goal):
            return None
        if t.is_disjunction(goal):  # An implication: assume its premises.
            *premises, last = sorted(goal.args[0].args, key=lambda part: len(t.walk(part)))
            if last.op == "not" and last.args[0].op in ("eq", "and"):
                return self.prove(facts.assuming(*premises), ~last, depth)
        if goal.op == "eq" and self.congruent(facts, *goal.args):
            return None
        if (sample := facts.example(~goal, attempts=0)) is not None:
            return Doubt(sample)
        joins = [condition for condition in _conditions(goal) if condition in facts.joins]
        if joins and depth < DEEPEST_SPLIT and self.left() > 0:
            return self._split(facts, goal, max(joins, key=hash), depth)
        if goal is not FALSE and self._by_bits(facts, goal, QUICK * 5):
            return None
        if not depth and (halved := in_halves(goal)) is not goal:
            if facts.solvers.bitvectors([~halved], 1.0, False) is UNSAT:
                return None
        if self.left() > 0 and (sample := facts.example(~goal, attempts=2)) is not None:
            return Doubt(sample)
        if self.left() < -BRANCH_SECONDS:
            return Doubt()
        nearby = [~goal, *(_with_simple_leaves(facts, goal, True) if goal.args else facts.all)]
        answer = facts.solvers.integers(nearby, facts.ranges, 10 * QUICK)
        if answer is UNSAT:
            return None
        if self.left() <= 0:
            return Doubt()
        if facts.effort < QUICK:  # Rewrite again, with more patience for each step.
            patient = facts.fork()
            patient.effort = 2 * QUICK
            if (simpler := simplify(patient, goal)) is not goal:
                return self.prove(patient, simpler, depth)
        if not facts.by_words and any(term.op in ("store", "copy") for term in t.walk(goal)):
            wordwise = facts.fork()
            wordwise.by_words = True
            if (spelt := simplify(wordwise, goal)) is not goal:
                conditions = [~spelt, *_with_simple_leaves(wordwise, spelt, False)]
                if facts.solvers.bitvectors(conditions, 0.3, False) is UNSAT:
                    return None
                return self.prove(wordwise, spelt, depth)
        if depth < DEEPEST_SPLIT and (conditions := _conditions(goal)):
            # Bit-level search is often quicker than splitting, so it gets a short turn first.
            if not depth and self._exactly(facts, nearby, min(0.3, self.left()))[0] is UNSAT:
                return None
            return self._split(facts, goal, min(conditions, key=hash), depth)
        return self._last_resort(facts, goal, nearby, answer)

    def _split(self, facts: Facts, goal: Term, condition: Term, depth: int) -> Doubt | None:
        for case in (condition, ~condition):
            if (found := self.prove(facts.assuming(case), goal, depth + 1)) is not None:
                return found
        return None

    def _last_resort(
        self, facts: Facts, goal: Term, nearby: list[Term], arithmetic: Answer
    ) -> Doubt | None:
        everything = [~goal, *facts.all]
        for share in (0.1, 0.45):
            seconds = round(max(self.left() * share, QUICK), 1) or QUICK
            if arithmetic.status == "unknown":
                arithmetic = facts.solvers.integers(nearby, facts.ranges, seconds / 2)
            if arithmetic is UNSAT or self._by_bits(facts, goal, seconds / 2):
                return None
            for conditions in (nearby, everything):
                answer, sample = self._exactly(facts, conditions, seconds)
                if answer is UNSAT:
                    return None
                if sample is not None:
                    return Doubt(sample)
                if answer.status == "unknown":
                    break
            else:
                break
        return Doubt()

    def _exactly(
        self, facts: Facts, conditions: list[Term], seconds: float
    ) -> tuple[Answer, Sample | None]:
        """Decide conditions whose first is the negated goal, and make any model a sample."""
        answer = facts.solvers.bitvectors(conditions, max(seconds, QUICK), exact=True)
        if answer.status != "sat":
            return answer, None
        start = next(iter(facts.samples(0)), Sample(0))
        return answer, facts.repaired(start.changed(answer.values), conditions[:1])

    def _by_bits(self, facts: Facts, goal: Term, seconds: float) -> bool:
        """Try bit-vectors on the goal with what its two sides share cut off, and few facts."""
        near = [fact for fact in facts.relevant([goal]) if t.symbols_of(fact) <= t.symbols_of(goal)]
        shared: frozenset[Term] = frozenset()
        if goal.op == "eq":
            both = set(t.walk(goal.args[0])).intersection(t.walk(goal.args[1]))
            shared = frozenset(term for term in both if term.op in COSTLY or term.op == "add")
        for opaque in dict.fromkeys((shared, frozenset())):
            answer = facts.solvers.bitvectors([~goal, *near], seconds, False, opaque)
            if answer.status != "sat":
                return answer is UNSAT
        return False

    def congruent(self, facts: Facts, left: Term, right: Term) -> bool:
        """Prove two terms equal by proving their corresponding parts equal."""
        pairs = _corresponding(left, right, facts.samples(3))
        return pairs is not None and all(self.equal(facts, a, b) for a, b in pairs)

    def equal(self, facts: Facts, left: Term, right: Term) -> bool:
        if left is right:
            return True
        if not left.width:
            right = ordered_like(facts, right, left)
            return left is right or self.congruent(facts, left, right)
        goal = t.eq(left, right)
        if facts.follows(goal):
            return True
        if goal in self.tried or self.left() <= 0:
            return False
        if any(not sample.value(goal) for sample in facts.samples()):
            return False
        if self.congruent(facts, left, right) or self._by_bits(facts, goal, QUICK * 5):
            facts.known[goal] = TRUE
            return True
        self.tried.add(goal)
        return False


def _conditions(goal: Term) -> list[Term]:
    """The conditions on which a value or a write in `goal` depends."""
    return [
        term.args[0] if term.op == "ite" else term.args[3]
        for term in t.walk(goal)
        if term.op == "ite" or term.op == "store" and term.args[3] is not TRUE
    ]


def _corresponding(
    left: Term, right: Term, samples: list[Sample]
) -> list[tuple[Term, Term]] | None:
    """Pairs of subterms whose equality makes `left` equal to `right`."""

    def fingerprint(term: Term) -> tuple[object, ...]:
        return (term.width, *[sample.value(term) for sample in samples if term.width])

    def matched(
        ours: list[tuple[Term, int]], theirs: list[tuple[Term, int]]
    ) -> list[tuple[Term, Term]] | None:
        pairs = []
        for item in [item for item in ours if item in theirs]:
            if item in theirs:
                ours.remove(item)
                theirs.remove(item)
        for term, factor in ours:
            twins = [o for o in theirs if o[1] == factor and fingerprint(o[0]) == fingerprint(term)]
            if not twins:
                return None
            twin = min(
                twins,
                key=lambda o: len(t.symbols_of(o[0]) ^ t.symbols_of(term)) + _unlike(o[0], term),
            )
            theirs.remove(twin)
            pairs.append((term, twin[0]))
        return None if theirs else pairs

    if "add" in (left.op, right.op):
        (ours, constant), (theirs, other) = t.linear(left), t.linear(right)
        return matched(list(ours), list(theirs)) if constant == other else None
    if "concat" in (left.op, right.op):
        return list(_pieces(left, right) if left.op == "concat" else _pieces(right, left))
    if (left.op, left.value, len(left.args)) != (right.op, right.value, len(right.args)):
        return None
    if not left.args:
        return None
    if left.op in _COMMUTATIVE or left.op == "float" and left.value in ("fadd", "fmul"):
        return matched([(arg, 1) for arg in left.args], [(arg, 1) for arg in right.args])
    pairs = list(zip(left.args, right.args, strict=True))
    if left.op == "ite" and fingerprint(left.args[0]) != fingerprint(right.args[0]):
        pairs = list(zip(left.args, (~right.args[0], right.args[2], right.args[1]), strict=True))
    return pairs if all(fingerprint(a) == fingerprint(b) for a, b in pairs) else None


def _unlike(first: Term, second: Term) -> int:
    return len(set(t.walk(first)).symmetric_difference(t.walk(second)))


def _pieces(joined: Term, other: Term) -> Iterator[tuple[Term, Term]]:
    start = joined.width
    for piece in joined.args:
        start -= piece.width
        yield piece, t.extract(other, start, piece.width)
