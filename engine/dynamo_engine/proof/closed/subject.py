"""What all the runs of one program share."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

from ...graph.data import Data
from ...graph.interpret import Program as Code
from ...graph.interpret_values import Inconclusive
from ...graph.model import Where
from ...source.ir import mentions
from ...source.statics import is_public
from ..program import Program
from .code import compile_exactly

MAIN = "main"


class Subject:
    def __init__(self, program: Program) -> None:
        self.program, self.source, self.machine = program, program.source, program.machine
        self.width = program.source.pointer_width
        # Statics whose ordinary accesses are noted, since they also have volatile ones.
        self.watched: set[str] = set()
        self.source_code: dict[str, Code] = {}
        self.machine_code: dict[str, Code] = {}
        self._x87_results: dict[Where, int] = {}

    def source_procedure(self, name: str) -> Code:
        if name not in self.source_code:
            self.source_code[name] = compile_exactly(self.source.lift_for_running(name))
        return self.source_code[name]

    def machine_procedure(self, name: str) -> Code:
        if name not in self.machine_code:
            graph = self.machine.lift_whole(self.source, name, self._guess_x87_results)
            self.machine_code[name] = compile_exactly(graph)
        return self.machine_code[name]

    def _guess_x87_results(self, callee: str | None, where: Where) -> int:
        procedure = self.source.procedures.get((callee or "").partition(".")[0])
        floats = [v for v in procedure.signature.results if v.kind == "float"] if procedure else []
        return self._x87_results.get(where, sum(self.width == 32 or v.width == 80 for v in floats))

    def correct_x87_results(self, where: Where, count: int) -> bool:
        """Have a call lifted again with another guess. False if it has been corrected before."""
        if where in self._x87_results:
            return False
        self._x87_results[where] = count
        self.machine_code.pop(where.procedure, None)
        return True

    @cached_property
    def public_objects(self) -> list[str]:
        """The public variables that the file defines, and that a run may change."""
        variables = self.source.module.variables
        names = (name for name in variables if is_public(variables[name].attributes))
        return [
            data.name
            for data in map(self.source.outline, names)
            if data.writable and variables[data.name].initializer is not None
            if not data.name.startswith("llvm.")
        ]

    @cached_property
    def lasting_statics(self) -> dict[str, Data]:
        """The homes of the statics that other files can still reach through this file's code."""
        module = self.source.module
        pending = [
            name
            for name, procedure in self.source.procedures.items()
            if name != MAIN and (procedure.public or procedure.address_taken)
        ]
        reached = set(pending)
        while pending:
            name = pending.pop()
            if name in module.body_texts:
                called, used = module.mentions[name]
            else:
                called, used = mentions(module.global_texts.get(name, ""))
            pending += (fresh := (called.keys() | used) - reached)
            reached |= fresh
        statics = [
            data.name
            for data in map(self.source.outline, sorted(reached & module.variables.keys()))
            if data.writable and not data.public
        ]
        homes = self.program.linking.homes if statics else {}
        for name in statics:
            if name not in homes and self._may_be_reshaped(name, homes):
                raise Inconclusive(f"{name} outlasts main, and has another shape in the object")
        return {name: homes[name] for name in statics if name in homes and homes[name].writable}

    def _may_be_reshaped(self, name: str, homes: Mapping[str, Data]) -> bool:
        """Whether a machine variable that is nobody's home is named after a static."""
        title, taken = self.source.outline(name).title, {home.name for home in homes.values()}
        return any(
            data.writable and not data.public and title in data.name.split(".")
            for data in self.machine.data.values()
            if data.name not in taken
        )

    def holds_structures(self, name: str) -> bool:
        type = self.source.module.variables[name].type
        while type.kind == "array":
            type = type.members[0]
        return type.kind == "struct"

    def static_home(self, data: Data) -> Data | None:
        """The machine symbol that stands for a static."""
        namesake = self.machine.data.get(data.name)
        if namesake is not None and namesake.size == data.size and not data.owner:
            return namesake
        return self.program.linking.homes.get(data.name)
