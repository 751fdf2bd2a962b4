"""A compiled file, from which the problem of proving one procedure is drawn."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

from .. import terms as t
from ..errors import Unsupported
from ..graph import purity
from ..graph.flow import Flow, reverse_postorder
from ..graph.model import Graph
from ..graph.precision import read_as
from ..graph.recursion import loop_tail_calls
from ..graph.rewrite import terms_read
from ..graph.simplify import simplify
from ..machine.module import MachineModule
from ..source.effects import Effects
from ..source.footprints import Footprint
from ..source.ir import Lazy
from ..source.module import SourceModule
from ..source.reshaping import reshape, resolve_aliases
from ..source.trimming import trim
from ..toolchain.compilation import Compilation
from ..toolchain.frontend import dialect_of
from .linking import Linking, link
from .pair import Problem


@dataclass(frozen=True)
class Inlining:
    """The callees whose bodies take the place of their calls, on each side. Any choice is sound."""

    source: frozenset[str] = frozenset()
    machine: frozenset[str] = frozenset()
    tail_calls: bool = False  # the source's calls of itself become a loop
    reading: str = ""  # of floating-point arithmetic; see `Program.readings`
    fewer_calls: bool = False  # the source does without the pure calls and stores that it can


class Program:
    def __init__(self, compilation: Compilation) -> None:
        self.compilation = compilation
        pic = [flag for flag in compilation.flags if flag.lower().lstrip("-fno") in ("pic", "pie")]
        self.is_shared = is_shared = bool(pic) and pic[-1] in ("-fpic", "-fPIC")
        self.machine = MachineModule(compilation.object, compilation.target, is_shared)
        ir = compilation.ir if is_shared else resolve_aliases(compilation.ir)
        if dialect_of(ir).family == "clang" and dialect_of(ir).level != "0":
            ir = reshape(ir, compilation.target, self.machine.data)
            ir = trim(ir, compilation.target, self.machine.procedures)
        self.source = SourceModule(ir, compilation.target, is_shared)

    @cached_property
    def linking(self) -> Linking:
        return link(self.source, self.machine)

    def source_calls(self, name: str, inlined: frozenset[str] | None = None) -> Counter[str]:
        """The direct calls of a procedure and of those inlined in it, by default all it reaches."""
        return _calls(self.source.procedures, name, inlined)

    def machine_calls(self, name: str, inlined: frozenset[str] | None = None) -> Counter[str]:
        if inlined is not None:  # Clones have no signature, so they are always inlined.
            inlined |= self.machine.procedures.keys() - self.source.call_signatures.keys()
        return _calls(self.machine.procedures, name, inlined)

    @cached_property
    def callers(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name, procedure in self.source.procedures.items():
            for callee in procedure.callees:
                found.setdefault(callee, []).append(name)
        return found

    def starts_program(self, name: str) -> bool:
        """Whether nothing runs before `name`, as far as this file can tell."""
        procedure = self.source.procedures[name]
        is_entry = name == "main" and procedure.public and not procedure.address_taken
        return (
            is_entry
            and name not in self.callers
            and "@llvm.global_ctors" not in self.compilation.ir
        )

    @cached_property
    def readings(self) -> list[str]:
        """The freedoms that the build has with floating-point arithmetic, across statements too."""
        strict = ("-std=c", "-std=iso", "-ansi", "-fexcess-precision=standard", "-ffloat-store")
        if any(flag.startswith(strict) for flag in self.compilation.flags):
            return []
        x87 = ["accumulated", "extended"] * self.source.excess_precision
        return x87 + ["fused"] * self.source.contraction

    def _footprints(self, callees: Iterable[str | None]) -> dict[str, Footprint]:
        """Of the callees whose code is the one that runs. A proof assumes that they are right."""
        procedures, found = self.source.procedures, {}
        for name in procedures.keys() & set(callees):
            reached = procedures.keys() & {name, *self.source_calls(name)}
            if not (self.is_shared and any(procedures[each].public for each in reached)):
                if (footprint := self.source.footprints.of(name)) is not None:
                    found[name] = footprint
        return found

    def _call_lines(self, name: str, inlined: frozenset[str]) -> Mapping[str, set[int]]:
        """The callees of the machine code, each with the lines at which it seems to be called."""
        called = self.machine_calls(name, inlined)
        parts = [name, *(called.keys() & self.machine.procedures.keys())]
        return Lazy(called, partial(self.machine.lines_calling, parts))

    def problem(self, name: str, inlining: Inlining, local_alignment: int = 0) -> Problem:
        called, effects = self._call_lines(name, inlining.machine), self.source.effects
        source = self.source.lift(name, inlining.source, called)
        source = loop_tail_calls(source) if inlining.tail_calls else source
        if inlining.fewer_calls:
            source = purity.drop_unused(simplify(source, "s.p."), effects.readers)
            if "free" in effects.allocators:
                source = purity.drop_stores_before_free(source)
            allocators = _allocators(source, effects)
            source = purity.merge_repeated(source, effects.readers, allocators, effects.scanners)
        events = set(map(purity.callee_of, source.blocks.values()))
        loop_strlen = "strlen" in called.keys() - events and self.source.is_builtin("strlen")
        machine = self.machine.lift_against(self.source, name, inlining.machine, loop_strlen)
        layout = self.linking.for_procedure(name)
        source = simplify(layout.apply(source), "s.t.")
        if inlining.reading:
            if inlining.reading not in self.readings:
                raise Unsupported(f"the build does not allow {inlining.reading} arithmetic")
            source = read_as(source, inlining.reading)
        return Problem(
            source,
            simplify(layout.apply(machine), "m.t.", mark_stack=True),
            layout.objects,
            layout.homeless,
            self.starts_program(name),
            local_alignment,
            never_null=frozenset(self.source.procedures),
            readers=effects.readers,
            allocators=_allocators(source, effects),
            leaves=effects.leaves,
            footprints=self._footprints(events),
            titles={**source.titles, **machine.titles},
        )


def _allocators(source: Graph, effects: Effects) -> frozenset[str]:
    """The allocators whose calls may be taken to leave all of memory as it is.

    A new block's bytes are then what memory held there all along. Nothing has looked at them, so
    they stand for any contents, unless an earlier `free` gave them up without changing them.
    """
    flow, callees = Flow(source), {k: purity.callee_of(b) for k, b in source.blocks.items()}
    terms = (
        term
        for b in source.blocks.values()
        for item in (*b.statements, b.exit)
        for term in terms_read(item)
    )
    if any("errno" in str(part.value) for part in t.walk(*terms) if part.op in ("apply", "symbol")):
        return frozenset()
    frees = [label for label in flow.edges if callees[label] == "free"]
    later = {callees[label] for label in reverse_postorder(flow.edges, frees)}
    return effects.allocators - {"free"} if later & {"malloc", "calloc"} else effects.allocators


class _Caller(Protocol):
    @property
    def callees(self) -> Mapping[str, int]: ...


def _calls(
    procedures: Mapping[str, _Caller], name: str, inlined: frozenset[str] | None
) -> Counter[str]:
    found: Counter[str] = Counter()
    seen, pending = {name}, [name]
    while pending:
        for callee, count in procedures[pending.pop()].callees.items():
            found[callee] += count
            if (
                callee not in seen
                and callee in procedures
                and (inlined is None or callee in inlined)
            ):
                seen.add(callee)
                pending.append(callee)
    return found
