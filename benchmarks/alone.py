"""The prover by itself: the way to expose a false proof."""

import shlex
import time
from pathlib import Path

from dynamo_engine.proof.globals import compare_globals
from dynamo_engine.proof.program import Program
from dynamo_engine.search.strategies import Prover
from dynamo_engine.smt.solvers import Solvers
from dynamo_engine.toolchain.build import build as compile_both
from dynamo_engine.toolchain.compilation import Recipe
from dynamo_engine.validate import GLOBALS, Settings

from .runs import Item, Job


def prove_alone(
    job: Job, timeout: float, object_file: Path | None = None, procedure: str | None = None
) -> list[Item]:
    """Verdicts without the concrete runs that refute most wrong code before a proof is tried."""
    build = job.build
    flags = tuple(shlex.split(build.cflags))
    recipe = Recipe(
        job.source, build.compiler, build.level, build.target, flags, object=object_file
    )
    program = Program(compile_both(recipe))
    names = [name for name in program.source.procedures if name in program.machine.procedures]
    items = []
    for name in [procedure] if procedure else [*names, GLOBALS]:
        start = time.perf_counter()
        verdict, reason = _proof_verdict(program, name, timeout)
        items.append(Item(job.source.name, name, verdict, reason, time.perf_counter() - start))
    return items


def _proof_verdict(program: Program, name: str, timeout: float) -> tuple[str, str]:
    if name == GLOBALS:
        found = compare_globals(program.source, program.machine, program.linking)
        return found.verdict, found.reason
    prover = Prover(program, Solvers(timeout), Settings.unroll)
    try:
        if prover.prove(name) is not None or prover.prove_in_callers(name) is not None:
            return "proved", ""
    except Exception as error:  # One crash must not end a campaign.
        return "error", repr(error)
    return "unknown", str(next(iter([*prover.failures, *prover.unsupported]), "the time ran out"))
