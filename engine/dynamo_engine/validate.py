"""One procedure's way to a verdict: run, prove, and failing that, hunt."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .errors import OutOfTime, Unsupported
from .proof import certificate
from .proof.closed import MAIN, ClosedProof, is_part_of_main, prove_closed
from .proof.explain import describe, render
from .proof.fingerprint import fingerprint
from .proof.globals import compare_globals
from .proof.program import Program
from .proof.requirements import Rejection
from .search.hunt import hints_for
from .search.interludes import Interludes, Refuted
from .search.strategies import Proof, Prover
from .smt.solvers import Solvers, restart_z3
from .system.alarm import abandoned_at
from .terms import Model
from .toolchain.compilation import Compilation
from .witness import Refutation, Refuter

GLOBALS = "<globals>"
FIRST_LOOK = 0.02  # seconds of concrete runs before any proof
INTERLUDE_SHARE = 0.1  # of the time, at most, for such runs in the pauses of a proof
HUNT_SHARE = 0.15  # of the time, kept for hunting after a proof has failed
LONGEST_HUNT = 4.0
CLOSED_SHARE = 0.3  # of the time, for following a closed program


@dataclass(frozen=True)
class Settings:
    timeout: float = 60
    unroll: int = 64
    local_alignment: int = 0
    artifacts: Path | None = None
    explain: bool = False


@dataclass(frozen=True)
class Outcome:
    verdict: str
    reason: str = ""
    assumes: tuple[str, ...] = ()
    details: str = ""
    counterexample: dict[str, Any] | None = None
    proof: dict[str, Any] | None = None
    statistics: dict[str, Any] = field(default_factory=dict)
    certificate: dict[str, Any] | None = None


class Validator:
    """Both sides of one file, parsed once."""

    def __init__(self, compilation: Compilation) -> None:
        self.program = Program(compilation)

    def fingerprint(self, procedure: str) -> str:
        return fingerprint(self.program, None if procedure == GLOBALS else procedure)

    def listing(self, procedure: str) -> list[tuple[int, str, int]]:
        return self.program.machine.listing(procedure)

    def validate(self, procedure: str, settings: Settings) -> Outcome:
        program = self.program
        if procedure == GLOBALS:
            found = compare_globals(program.source, program.machine, program.linking)
            return Outcome(found.verdict, found.reason, details=found.details)
        if procedure not in program.machine.procedures:
            if program.source.procedures[procedure].public:
                return Outcome("unknown", f"the object file has no code for {procedure}")
            return Outcome("inlined", "it has no code of its own, and is checked in its callers")
        try:
            return self._decide(procedure, settings)
        except Refuted as refuted:
            return self._refuted(refuted.refutation, settings)
        except Unsupported as error:
            return Outcome("unsupported", str(error))

    def _refuter(self, procedure: str) -> Refuter:
        program = self.program
        sides = program.source, program.machine, program.linking
        return Refuter(*sides, procedure, preprocessed=program.compilation.preprocessed)

    def _decide(self, procedure: str, settings: Settings) -> Outcome:
        deadline = time.monotonic() + settings.timeout
        obstacles: list[str] = []
        if procedure == MAIN and (outcome := self._follow(procedure, settings, obstacles)):
            return outcome
        program, refuter = self.program, self._refuter(procedure)
        runs = refuter.run(FIRST_LOOK)
        if isinstance(runs, Refutation):
            return self._refuted(runs, settings)
        if runs.is_closed and runs.undefined:
            return Outcome("unknown", runs.reason)
        if procedure != MAIN and (outcome := self._follow(procedure, settings, [])):
            return outcome
        reserve = min(HUNT_SHARE * settings.timeout, 2 * LONGEST_HUNT)
        solvers = Solvers(deadline - time.monotonic() - reserve)
        if not runs.is_closed:
            solvers.pause = Interludes(refuter, INTERLUDE_SHARE * settings.timeout)
        prover = Prover(program, solvers, settings.unroll, settings.local_alignment)
        proofs, failures, unsupported = None, prover.failures, prover.unsupported
        with abandoned_at(solvers.deadline + reserve / 4, self._start_afresh):
            proof = prover.prove(procedure)
            failures, unsupported = list(failures), list(unsupported)
            proofs = [proof] if proof else prover.prove_in_callers(procedure)
        statistics = dict(solvers.statistics)
        if proofs is not None:
            return self._proved(procedure, proofs, settings, statistics)
        solvers.deadline = min(deadline, time.monotonic() + reserve) - reserve / 2
        solvers.pause, hints = lambda: None, list[Model]()
        with abandoned_at(solvers.deadline + reserve / 8, self._start_afresh):
            hints += hints_for(self.program, procedure, failures, solvers)
        refuter = refuter if self.program is program else self._refuter(procedure)
        runs = refuter.run(min(LONGEST_HUNT, 0.8 * (deadline - time.monotonic())), hints)
        if isinstance(runs, Refutation):
            return self._refuted(runs, settings)
        if unsupported and not failures:
            return Outcome("unsupported", str(unsupported[0]), statistics=statistics)
        obstacle = [*obstacles, *failures, "the time ran out"][0]
        return Outcome("unknown", f"no proof: {obstacle}; {runs.reason}", statistics=statistics)

    def _start_afresh(self) -> None:
        restart_z3()
        self.program = Program(self.program.compilation)

    def _follow(self, procedure: str, settings: Settings, obstacles: list[str]) -> Outcome | None:
        """The verdict that a run of the whole program gives, if it gives one.

        Where the machine code stopped that run says more than where a product graph will fail.
        """
        if not is_part_of_main(self.program, procedure):
            return None
        found = prove_closed(self.program, time.monotonic() + CLOSED_SHARE * settings.timeout)
        if not isinstance(found, ClosedProof):
            obstacles += [found.reason] * found.is_in_machine
            is_final = found.is_undefined and procedure == MAIN
            return Outcome("unknown", found.reason) if is_final else None
        part = "" if procedure == MAIN else f"as a part of its callers: {MAIN}, which was "
        return Outcome(
            "proved",
            part + found.reason,
            details=found.details if settings.explain else "",
            statistics=found.statistics,
            certificate=certificate.CLOSED if settings.artifacts else None,
        )

    def _refuted(self, refutation: Refutation, settings: Settings) -> Outcome:
        if settings.artifacts is not None:
            from .witness.reproducer import write_reproducer

            write_reproducer(refutation, self.program.compilation, settings.artifacts)
        return Outcome(
            "refuted",
            refutation.reason,
            details=refutation.details,
            counterexample=refutation.as_json(),
        )

    def _proved(
        self, procedure: str, proofs: list[Proof], settings: Settings, statistics: dict[str, int]
    ) -> Outcome:
        walks = [proof.walk for proof in proofs]
        if walks and all(walk.is_vacuous for walk in walks):
            return Outcome(
                "unknown", "the source is undefined on every input", statistics=statistics
            )
        defined = self.program.source.procedures
        assumes = sorted({name for walk in walks for name in walk.callees if name in defined})
        reason = ""
        if [proof.procedure for proof in proofs] != [procedure]:
            callers = ", ".join(dict.fromkeys(proof.procedure for proof in proofs))
            reason = f"as a part of its callers: {callers}" if callers else "nothing calls it"
        graph = describe(walks[0]) if walks else None
        saved = [(proof.procedure, proof.inlining, proof.walk) for proof in proofs]
        return Outcome(
            "proved",
            reason,
            tuple(assumes),
            render(graph) if graph and settings.explain else "",
            proof=graph,
            statistics=statistics,
            certificate=certificate.save(saved) if settings.artifacts else None,
        )

    def verify(
        self,
        procedure: str,
        saved: dict[str, Any],
        settings: Settings,
        solver: str | None = None,
        smtlib_folder: Path | None = None,
    ) -> Outcome:
        """Check a saved proof again, with no search."""
        if smtlib_folder is not None:
            smtlib_folder.mkdir(parents=True, exist_ok=True)
        solvers = Solvers(settings.timeout, solver, smtlib_folder)
        try:
            certificate.check(self.program, procedure, saved, solvers, settings.local_alignment)
        except (Rejection, Unsupported) as error:
            return Outcome("unknown", str(error))
        except OutOfTime:
            return Outcome("unknown", "the time ran out")
        return Outcome("proved", statistics=dict(solvers.statistics))
