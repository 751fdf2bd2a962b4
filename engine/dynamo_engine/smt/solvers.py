"""Running Z3 and Bitwuzla on a list of conditions, within the time that is left."""

from __future__ import annotations

import math
import re
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal

import bitwuzla
from z3 import z3core

from ..errors import OutOfTime
from ..terms import Term, ule
from . import integers
from .bitvectors import Encoder
from .integers import Ranges
from .lemmas import Lemmas
from .samples import Sample

# Z3 counts its own steps, so that a small query has the same answer however busy the machine is.
STEPS_PER_SECOND = 2_000_000
# How many preferences to give up one by one, before giving up all that conflict at once.
CAREFUL_ROUNDS = 6


@dataclass(frozen=True)
class Answer:
    status: Literal["unsat", "sat", "unknown"]
    # For "sat", if asked for. It may rest on an abstraction, so evaluate it before believing it.
    values: Mapping[Term, int] = field(default_factory=dict)


UNSAT, SAT, UNKNOWN = Answer("unsat"), Answer("sat"), Answer("unknown")


@cache
def _z3_context() -> Any:
    context = z3core.Z3_mk_context(z3core.Z3_mk_config())
    start = "(set-option :produce-unsat-assumptions true)"
    z3core.Z3_eval_smtlib2_string(context, start + "(set-logic QF_LIA)(push)")
    return context


def restart_z3() -> None:
    """A query that was broken off may have left its assertions behind."""
    _z3_context.cache_clear()


def _z3(commands: str) -> str:
    return str(z3core.Z3_eval_smtlib2_string(_z3_context(), commands)).strip()


def _unsat_assumptions() -> list[int]:
    return list(map(int, re.findall(r"\d+", _z3("(get-unsat-assumptions)"))))


def _z3_bitvectors(script: str, seconds: float) -> str:
    context = z3core.Z3_mk_context(z3core.Z3_mk_config())
    try:
        limit = f"(set-option :timeout {int(seconds * 1000) + 1})"
        return str(z3core.Z3_eval_smtlib2_string(context, limit + script)).split()[0]
    finally:
        z3core.Z3_del_context(context)


class Solvers:
    """The solvers for one procedure, with its deadline and its record of answers.

    With `only` set to "z3", it answers the bit-vector queries too; with "bitwuzla", that confirms
    each integer query that supports a proof. With `folder`, each query that turns
    out unsatisfiable, and so supports a proof, is saved there as SMT-LIB.
    """

    def __init__(self, seconds: float, only: str | None = None, folder: Path | None = None) -> None:
        self.deadline = time.monotonic() + seconds
        self.patience = math.inf  # after this time, questions on the off chance are not asked
        self.pause: Callable[[], None] = lambda: None  # is called where no goal is under way
        self.only, self.folder = only, folder
        self.statistics: Counter[str] = Counter()
        self.refuting: deque[Sample] = deque(maxlen=256)  # the latest samples that broke a goal
        self.lemmas = Lemmas()
        self._answers: dict[tuple[object, ...], Answer] = {}
        self._impossible: set[frozenset[object]] = set()

    def limit(self, share: float, deadline: float) -> None:
        """Allow only a share of the time up to `deadline`."""
        now = time.monotonic()
        self.deadline = now + share * (deadline - now)

    def remaining(self) -> float:
        left = self.deadline - time.monotonic()
        if left <= 0:
            raise OutOfTime
        return left

    def _save(self, conditions: frozenset[object], script: str) -> None:
        self._impossible.add(conditions)
        if self.folder is not None:
            path = self.folder / f"obligation-{len(self._impossible):05}.smt2"
            path.write_text(script, encoding="utf-8")

    def integers(
        self,
        conditions: Sequence[Term],
        ranges: Ranges,
        seconds: float,
        preferred: Mapping[Term, int] | None = None,
    ) -> Answer:
        """Decide the integer translation, for leaves within their `ranges`.

        With `preferred`, a model comes back, in which leaves keep those values where they can. The
        later ones are given up first.
        """
        parts = [integers.translate(condition, ranges) for condition in conditions]
        if any(part is False for part in parts):
            return UNSAT
        key = frozenset([part for part in parts if part is not True])
        if key in self._impossible:
            return UNSAT
        if preferred is None and (key, seconds) in self._answers:
            return self._answers[key, seconds]
        self.statistics["integer queries"] += 1
        sums = {leaf: integers.leaf_sum(leaf, ranges) for leaf in preferred or ()}
        script = integers.script(key, sums.values())
        check = self._checker(seconds, 1 + 10 * seconds if preferred is None else 2 * seconds)
        try:
            _z3("(push)" + script)
            status = check("(check-sat)")
            answer = {"unsat": UNSAT, "sat": SAT}.get(status, UNKNOWN)
            self._answers[key, seconds] = answer
            if answer is UNSAT and self.only == "bitwuzla" and preferred is None:
                answer = self._answers[key, seconds] = self._confirmed(conditions, ranges)
            if answer is UNSAT:
                self._save(key, f"(set-logic QF_LIA)\n{script}\n(check-sat)\n")
            elif answer is SAT and preferred:
                answer = _preferring(preferred, sums, check)
        finally:
            _z3("(pop)")
        return answer

    def core(
        self, claim: Term, facts: Sequence[Term], ranges: Ranges, seconds: float
    ) -> list[Term] | None:
        """Some of the facts that contradict `claim` in the integer translation, if Z3 finds any."""
        root, *parts = (integers.translate(each, ranges) for each in (claim, *facts))
        if self.only or self.folder or isinstance(root, bool) or any(x is False for x in parts):
            return None
        named = {part: fact for part, fact in zip(parts, facts, strict=True) if part is not True}
        key = frozenset([root, *named])
        if key in self._impossible or (key, seconds) in self._answers:
            return None
        self.statistics["integer queries"] += 1
        check = self._checker(seconds, 1 + 10 * seconds)
        flags = "".join(f"(declare-const p{n} Bool)(assert (=> p{n} v{n}))" for n in named)
        try:
            _z3("(push)" + integers.script([root], named) + flags)
            status = check(f"(check-sat-assuming ({' '.join(f'p{n}' for n in named)}))")
            if status == "sat":
                self._answers[key, seconds] = SAT
            return [named[n] for n in _unsat_assumptions()] if status == "unsat" else None
        finally:
            _z3("(pop)")

    def _checker(self, seconds: float, longest: float) -> Callable[[str], str]:
        """What runs a command with steps for about `seconds`, and for `longest` at most."""
        limits = f"(set-option :rlimit {int(seconds * STEPS_PER_SECOND)})"
        limits += f"(set-option :timeout {int(1000 * min(self.remaining(), longest)) + 1})"
        relax = "(set-option :rlimit 0)(set-option :timeout 4294967295)"
        return lambda command: _z3(limits + command + relax)

    def _confirmed(self, conditions: Sequence[Term], ranges: Ranges) -> Answer:
        limits = []
        for leaf in set().union(*map(integers.leaves, conditions)):
            if leaf.id in ranges:
                _, least, most = ranges[leaf.id]
                limits.append(ule(leaf - least, most - least))
        return self.bitvectors([*conditions, *limits], self.remaining(), exact=True)

    def bitvectors(
        self,
        conditions: Sequence[Term],
        seconds: float,
        exact: bool,
        opaque: frozenset[Term] = frozenset(),
    ) -> Answer:
        """Decide the bit-vector encoding; see `Encoder` for the abstractions."""
        key = frozenset(conditions)
        if key in self._impossible:
            return UNSAT
        if (key, seconds, exact, opaque) in self._answers:
            return self._answers[key, seconds, exact, opaque]
        self.statistics["bit-vector queries"] += 1
        encoder, options = Encoder(exact, opaque), bitwuzla.Options()
        formulas = [encoder.holds(condition) for condition in conditions]
        allowed = max(min(seconds, self.remaining()), 0.001)
        options.set(bitwuzla.Option.PRODUCE_MODELS, True)
        options.set(bitwuzla.Option.TIME_LIMIT_PER, int(allowed * 1000) + 1)
        solver = bitwuzla.Bitwuzla(encoder.manager, options)
        solver.assert_formula(*formulas, *encoder.constraints)
        script = solver.print_formula() if self.folder or self.only == "z3" else ""
        if self.only == "z3":
            answer = UNSAT if _z3_bitvectors(script, allowed) == "unsat" else UNKNOWN
        elif (status := solver.check_sat()) == bitwuzla.Result.SAT:
            found = encoder.inputs.items()
            answer = Answer("sat", {k: int(solver.get_value(v).value(16), 16) for k, v in found})
        else:
            answer = UNSAT if status == bitwuzla.Result.UNSAT else UNKNOWN
        if answer is UNSAT:
            self._save(key, script)
        self._answers[key, seconds, exact, opaque] = answer
        return answer


def _preferring(
    preferred: Mapping[Term, int], sums: Mapping[Term, integers.Sum], check: Callable[[str], str]
) -> Answer:
    """A model of what Z3 holds now, which is satisfiable."""
    forms, kept, rounds, commands = list(map(str, sums.values())), set(), 0, []
    for index, (leaf, total) in enumerate(sums.items()):
        wish = total.least + (preferred[leaf] - total.least) % (1 << leaf.width)
        if wish <= total.most:
            kept.add(index)
            commands.append(
                f"(declare-const p{index} Bool)"
                f"(assert (=> p{index} (= {total} {integers.number(wish)})))"
            )
    _z3("".join(commands))
    while (status := check(f"(check-sat-assuming ({' '.join(f'p{i}' for i in kept)}))")) != "sat":
        if not kept:
            return UNKNOWN
        core = kept
        if status == "unsat":
            core = set(_unsat_assumptions()) or kept
        rounds += 1
        kept = kept - ({max(core)} if rounds <= CAREFUL_ROUNDS and status == "unsat" else core)
    values = dict(preferred)
    changed = [(leaf, forms[index]) for index, leaf in enumerate(preferred) if index not in kept]
    replies = _z3("".join(f"(eval {form} :completion true)" for _, form in changed)).split("\n")
    for (leaf, _), reply in zip(changed, replies, strict=False):
        values[leaf] = int(re.sub(r"[() ]", "", reply)) % (1 << leaf.width)
    return Answer("sat", values)
