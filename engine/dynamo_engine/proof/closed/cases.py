"""The proof of a closed program: runs of both sides that together cover every case."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...errors import OutOfTime, Unsupported
from ...graph.interpret_values import Failed, Inconclusive, Stop
from ...machine.x86.abi import STACK_ALIGNMENT
from ..program import Program
from .machine_run import Case, MachineRun, Misguessed
from .source_run import SourceRun
from .subject import MAIN, Subject

MOST_RUNS = 64
_DEEPEST_PYTHON_STACK = 300_000
_RUNS_BEFORE_MAIN = (".init_array", ".preinit_array", ".ctors", ".init")
_RUNS_AFTER_MAIN = (".fini_array", ".dtors", ".fini")
_REALIGNMENT = re.compile(r"and [re]sp, (0x[0-9a-f]+|-\w+)")
_LARGEST_MODULUS = 256


@dataclass(frozen=True, slots=True)
class ClosedProof:
    source_steps: int
    machine_steps: int
    runs: int  # of the machine code
    events: int
    assumptions: tuple[str, ...]

    @property
    def reason(self) -> str:
        assuming = f", assuming that {' and that '.join(self.assumptions)}"
        return f"followed from the initial data to its end{assuming * bool(self.assumptions)}"

    @property
    def statistics(self) -> dict[str, int]:
        return {
            "source_steps": self.source_steps,
            "machine_steps": self.machine_steps,
            "runs": self.runs,
        }

    @property
    def details(self) -> str:
        rows = {
            "source steps": self.source_steps,
            "machine steps": self.machine_steps,
            "cases": self.runs,
            "matching events": self.events,
        }
        return "\n".join(f"  {title:<19}{count:,}" for title, count in rows.items())


@dataclass(frozen=True, slots=True)
class NoClosedProof:
    reason: str
    is_undefined: bool = False  # the source is, whatever its input
    is_in_machine: bool = False  # the source could be followed, and the machine code not


def is_closed_entry(program: Program) -> bool:
    """Whether the file has a `main` that starts from the initial data, on both sides."""
    source, machine = program.source, program.machine
    if MAIN not in source.procedures or MAIN not in machine.procedures:
        return False
    hooks: tuple[str, ...] = _RUNS_BEFORE_MAIN
    if "llvm.global_dtors" not in source.module.global_texts:
        hooks += _RUNS_AFTER_MAIN
    return (
        program.starts_program(MAIN)
        and not source.has_constructors
        and not source.procedures[MAIN].weak
        and machine.procedures[MAIN].public
        and not source.module.assembly
        and not any(name.startswith(hooks) for name in machine.image.pieces)
    )


def is_part_of_main(program: Program, name: str) -> bool:
    """Whether every call of `name` that can ever happen is within the run of `main`."""
    if name not in program.source.procedures or not is_closed_entry(program):
        return False
    seen, pending = {name, MAIN}, [name] * (name != MAIN)
    while pending:
        procedure = program.source.procedures[pending.pop()]
        if procedure.public or procedure.address_taken:
            return False
        fresh = set(program.callers.get(procedure.name, ())) - seen
        seen |= fresh
        pending += fresh
    return True


def prove_closed(program: Program, deadline: float) -> ClosedProof | NoClosedProof:
    """Prove `main` with all its callees. `deadline` is on the clock of `time.monotonic`."""
    if not is_closed_entry(program):
        return NoClosedProof("the file has no main that starts from the initial data")
    cover = _Cover(Subject(program), deadline)
    try:
        return _with_deep_stack(cover.prove)
    except Stop as stop:
        place = f" ({stop.where})" if str(stop.where) else ""
        if cover.side == "source" and isinstance(stop, Failed):
            return NoClosedProof(f"the program is undefined: {stop.reason}{place}", True)
        reason = f"in the {cover.side}, {stop.reason}{place}"
        return NoClosedProof(reason, is_in_machine=cover.side != "source")
    except Unsupported as error:
        return NoClosedProof(str(error))
    except OutOfTime:
        return NoClosedProof(f"the {cover.side} runs for too long to follow")
    except RecursionError:
        return NoClosedProof(f"in the {cover.side}, calls are nested too deeply to follow")


def _with_deep_stack(work: Callable[[], ClosedProof]) -> ClosedProof:
    """Each call of the program is a few calls of Python, which take no room on the C stack."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST_PYTHON_STACK))
    try:
        return work()
    finally:
        sys.setrecursionlimit(limit)


# CPython keeps frames in small chunks, and maps and unmaps one whenever a call crosses into it. A
# frame of just over a power of two gets a chunk twice as large, with room for all that it calls.
_with_deep_stack.__code__ = _with_deep_stack.__code__.replace(co_stacksize=1 << 18)


class _Cover:
    def __init__(self, subject: Subject, deadline: float) -> None:
        self.subject, self.deadline = subject, deadline
        self.side = "source"
        self.runs = self.source_steps = self.machine_steps = 0
        self.assumptions: dict[str, None] = {}

    def prove(self) -> ClosedProof:
        """Each set of failing allocations is reached from the one that lacks its last member."""
        first = self._follow_source(frozenset())
        pending = [first]
        while pending:
            source = pending.pop()
            for number in self._follow_machine(source):
                try:
                    pending.append(self._follow_source(source.failures | {number}))
                except Failed:
                    # Up to that failure, the runs are those that have just been compared.
                    self.assumptions["no allocation fails where that would be undefined"] = None
                    self._count_run()
        counts = self.source_steps, self.machine_steps, self.runs, len(first.events)
        return ClosedProof(*counts, tuple(self.assumptions))

    def _count_run(self) -> None:
        self.runs += 1
        if self.runs > MOST_RUNS:
            raise Inconclusive(f"there are more than {MOST_RUNS} cases to follow")

    def _follow_source(self, failures: frozenset[int]) -> SourceRun:
        self.side = "source"
        run = SourceRun(self.subject, failures, self.deadline)
        run.follow()
        self.source_steps += run.steps
        if unwatched := {name for name, area in run.volatiles.areas.items() if not area.watched}:
            self.subject.watched |= unwatched
            return self._follow_source(failures)
        if run.uses_library:
            self.assumptions["the C library is standard"] = None
        if run.has_volatiles:
            self.assumptions["volatile objects keep the values last stored"] = None
        return run

    def _follow_machine(self, source: SourceRun) -> range:
        """Cover the machine's runs. Return the later allocations, which might also fail."""
        self.side = "machine code"
        modulus, made = _stack_modulus(self.subject), 0
        pending = [Case(modulus, residue) for residue in range(0, modulus, STACK_ALIGNMENT)]
        while pending:
            case = pending.pop()
            run = MachineRun(source, case)
            try:
                run.follow()
            except Misguessed:
                pending.append(case)
                continue
            self._count_run()
            self.machine_steps += run.steps
            if run.allocations and run.allocations != source.allocations:
                raise Inconclusive("its allocations are not the source's")
            made, taken = max(made, len(run.allocations)), tuple(run.choices.values())
            untried = range(len(case.choices), len(taken))
            pending += [replace(case, choices=(*taken[:number], False)) for number in untried]
        return range(max(source.failures, default=-1) + 1, made)


def _stack_modulus(subject: Subject) -> int:
    """The alignment to which the code rounds its stack pointer. A wrong guess loses the proof."""
    modulus = STACK_ALIGNMENT
    for procedure in subject.machine.procedures.values():
        for row in procedure.rows.values():
            if row.name == "and" and (match := _REALIGNMENT.fullmatch(f"and {row.operands}")):
                mask = int(match[1], 0)
                modulus = max(modulus, min(mask & -mask, _LARGEST_MODULUS))
    return modulus
