"""The ways to treat a procedure's calls within its file, and their order."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ..errors import OutOfTime, Unsupported
from ..proof.program import Inlining, Program
from ..proof.requirements import Rejection
from ..proof.walk import Walk
from ..smt.solvers import Solvers
from .driver import find_proof

LARGEST_FOLLOWED = 3000  # instructions of a whole program whose loops are run to the end
INSTRUCTIONS_A_SECOND = 500  # with more to do than this, no proof would end in time
# The instructions that show that the compiler took a freedom with floating-point arithmetic.
_X87 = r"\bfi?(add|sub|mul|div|sqrt)"
_SIGNS_OF_READINGS = (
    ("accumulated", rf"{_X87}.*\bj[a-z]+ "),  # with a jump after it, which may close a loop
    ("extended", _X87),
    ("accumulated", rf"({_X87}.*?){{4}}"),  # enough of them for a loop that was unrolled
    ("fused", r"\bvfn?m(add|sub)"),
)


@dataclass(frozen=True)
class Proof:
    procedure: str
    inlining: Inlining
    walk: Walk  # the checker that accepted it


@dataclass(frozen=True)
class Strategy:
    inlining: Inlining
    follow_loops: bool = False


@dataclass
class Prover:
    """Looks for the proofs of one item, and remembers what stood in the way."""

    program: Program
    solvers: Solvers
    unroll: int
    local_alignment: int = 0
    failures: list[Rejection] = field(default_factory=list)
    unsupported: list[Unsupported] = field(default_factory=list)
    timed_out: bool = False

    def _strategies(self, name: str, within: frozenset[str]) -> Iterator[Strategy]:
        program = self.program
        defined = program.source.procedures.keys()
        reached = frozenset(defined & program.source_calls(name).keys()) - {name}
        everything = Inlining(reached, reached.intersection(program.machine.procedures))
        size = program.machine.expanded_size(name, everything.machine)
        if program.starts_program(name) and size <= LARGEST_FOLLOWED:
            yield Strategy(everything, follow_loops=True)
        kept = frozenset(program.machine_calls(name, within)) - within
        plain = Inlining(reached - kept, within)
        code = (
            " ".join(text for _, text, _ in program.machine.listing(name))
            if program.readings
            else ""
        )
        for reading, sign in _SIGNS_OF_READINGS:
            if reading in program.readings and re.search(sign, code):
                yield Strategy(replace(plain, reading=reading))
        if (
            program.source_calls(name, plain.source)[name]
            > program.machine_calls(name, within)[name]
        ):
            yield Strategy(replace(plain, tail_calls=True))
        ours, theirs = program.machine_calls(name, within), program.source_calls(name, plain.source)
        spared = (program.source.effects.readers | {"free"}) & (ours | theirs).keys()
        fewer = Strategy(replace(plain, fewer_calls=True))
        if any(ours[callee] < theirs[callee] for callee in spared):
            yield fewer
        yield Strategy(plain)
        if spared and program.source.dialect.level != "0":
            yield fewer
        # A callee that was inlined at only some of its calls, or has a convention of its own.
        ours, theirs = (
            program.machine_calls(name, within),
            program.source_calls(name, reached - kept),
        )
        odd = {
            c
            for c in reached & kept
            if ours[c] != theirs[c] or not program.source.procedures[c].public
        }
        kept = frozenset(program.machine_calls(name, within | odd)) - within - odd
        yield Strategy(Inlining(reached - kept, within | odd))
        yield Strategy(everything)

    def prove(self, name: str, within: frozenset[str] = frozenset()) -> Proof | None:
        """Prove a procedure, with no call of those in `within` left as an event."""
        strategies = list(dict.fromkeys(self._strategies(name, within)))
        deadline = self.solvers.deadline
        for index, strategy in enumerate(strategies):
            share = (
                1.0
                if index == len(strategies) - 1
                else 0.35
                if strategy.follow_loops or strategy.inlining.reading
                else 0.85
            )
            failures = (
                [] if strategy.follow_loops and self.program.machine.procedures else self.failures
            )
            try:
                self.solvers.limit(share, deadline)
                size = self.program.machine.expanded_size(name, strategy.inlining.machine)
                if size > INSTRUCTIONS_A_SECOND * (self.solvers.remaining() + 2):
                    raise OutOfTime
                problem = self.program.problem(name, strategy.inlining, self.local_alignment)
                hints = lambda: self.program.machine.frame_hints(name)  # noqa: E731
                walk = find_proof(
                    problem, hints, self.solvers, self.unroll, failures, strategy.follow_loops
                )
            except Unsupported as error:
                self.unsupported.append(error)
            except OutOfTime:
                self.timed_out = True
            else:
                if walk is not None and not walk.callees & within:
                    return Proof(name, strategy.inlining, walk)
            finally:
                self.solvers.deadline = deadline
        return None

    def prove_in_callers(
        self, name: str, within: frozenset[str] = frozenset()
    ) -> list[Proof] | None:
        """Prove a static procedure as a part of each procedure that calls it."""
        program, within = self.program, within | {name}
        procedure = program.source.procedures[name]
        if procedure.public or procedure.address_taken or name in program.source_calls(name):
            return None
        proofs: list[Proof] = []
        for caller in program.callers.get(name, ()):
            proof = self.prove(caller, within) if caller in program.machine.procedures else None
            found = [proof] if proof else self.prove_in_callers(caller, within)
            if found is None:
                return None
            proofs += found
        return proofs
