"""One compilation, prepared for running: compiled graphs, and addresses that both sides share."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import filterfalse
from typing import TYPE_CHECKING

from .. import terms as t
from ..errors import Unsupported
from ..graph.interpret import Program, compile_graph
from ..graph.interpret_values import Inconclusive
from ..graph.model import Allocate, Graph, Release
from ..graph.rewrite import terms_read
from ..graph.signature import addressed_name, variadic_stack
from .declarations import CType
from .facts import Facts
from .library import may_be_built_in
from .scenario import PAGE, Buffer

if TYPE_CHECKING:
    from ..machine.module import MachineModule
    from ..source.module import SourceModule

# Both sides see public globals, buffers and code at the same addresses. Objects lie far apart, so
# that a pointer which strays from its object hits no other: its value is its provenance.
SMALLEST_ADDRESS = 0x0100_0000
SECTIONS = 0x0800_0000
GLOBALS = 0x1000_0000
BUFFERS = 0x3000_0000
CODE = 0x5000_0000
BUFFER_SPACING = 0x20_0000
GAP = 16 * PAGE
LARGEST_OBJECT = 0x100_0000
# Added on a 64-bit target to what need not be near the code, so that truncation shows.
HIGH = 0x5A3C_0000_0000

_SMALL_PROGRAM = 400  # instructions

_NUMBER = re.compile(r"\bi(?:8|16|32|64) (-?\d+)|, (-?\d+)\b(?!\])")


@dataclass(frozen=True, eq=False)
class SourceProgram:
    program: Program
    allocated: frozenset[str]  # locals whose life starts at an `Allocate`
    scoped: frozenset[str]  # locals whose life ends where C says, and not just at the return


class Subject:
    def __init__(self, source: SourceModule, machine: MachineModule, preprocessed: bytes) -> None:
        self.source, self.machine = source, machine
        self.facts = Facts(source.module, preprocessed)
        self.pointer_width = source.module.pointer_width
        self.pointer_size = self.pointer_width // 8
        self.high = HIGH if self.pointer_width == 64 else 0
        self.source_program = cache(self._compile_source)
        self.audited_program = cache(self._compile_audited)
        self.machine_program = cache(self._compile_machine)
        self.callees = cache(self._callees)
        self.code_names: dict[int, str] = {}
        self._addresses: dict[str, int] = {}
        self._sections: dict[str, int] = {}
        self._next = {GLOBALS: GLOBALS, SECTIONS: SECTIONS}
        # The public global or section that owns each span of `GAP` bytes.
        self.owners: dict[int, str] = {}

    def is_private(self, name: str) -> bool:
        """Whether a source global has no address that the machine code must share."""
        data = self.source.data.get(name)
        return data is not None and not data.public

    def shared_address(self, name: str) -> int:
        if name not in self._addresses:
            found = [each[name] for each in (self.source.data, self.machine.data) if name in each]
            found = [data for data in found if data.public]
            if found:
                size = max(LARGEST_OBJECT // 16 if d.size is None else d.size for d in found)
                address = self._reserve(GLOBALS, name, size, max(data.align for data in found))
            else:
                address = CODE + len(self.code_names) * GAP
                self.code_names[address] = name
            self._addresses[name] = address
        return self._addresses[name]

    def machine_address(self, name: str) -> int:
        section = self.machine.sections.get(name)
        if section is None:
            return self.shared_address(name)
        if name not in self._sections:
            self._sections[name] = self._reserve(SECTIONS, name, section.size or 0, section.align)
        return self._sections[name]

    def buffer_address(self, buffer: Buffer) -> int:
        return self.high + BUFFERS + buffer.number * BUFFER_SPACING + GAP + buffer.skew

    def variadic_skew(self, name: str) -> int:
        """How far past a well aligned address the variadic arguments in memory start."""
        bindings = self.machine_program(name).graph.bindings
        return t.split_offset(bindings[variadic_stack(self.pointer_width)])[1] % 64

    def _reserve(self, zone: int, name: str, size: int, align: int) -> int:
        start = self._next[zone]
        end = start + (min(size, LARGEST_OBJECT) // GAP + 3) * GAP
        if end > (GLOBALS if zone == SECTIONS else BUFFERS) or align > GAP:
            raise Inconclusive("the file has more data than a run can hold")
        self._next[zone] = end
        self.owners.update(dict.fromkeys(range(start // GAP, end // GAP), name))
        # No better aligned than it has to be.
        return start + GAP + max(align, 1) % GAP

    @cached_property
    def open_globals(self) -> list[tuple[str, CType]]:
        """The variables that a caller can point to, with the types of their elements."""
        names = [name for name, data in self.source.data.items() if data.public and data.writable]
        types = ((name, self.facts.global_type(name)) for name in names)
        return [(name, type.element) for name, type in types if type and not type.has_const]

    @cached_property
    def has_state(self) -> bool:
        return any(data.writable and not data.public for data in self.source.data.values())

    @cached_property
    def entries(self) -> list[str]:
        """The procedures that another file can call."""
        procedures = self.source.procedures
        return [n for n in procedures if n in self.machine.procedures and procedures[n].public]

    def _callees(self, name: str) -> frozenset[str]:
        """The procedures of the file that a call of `name` may run, itself included."""
        module = self.source.module
        seen, pending = {name}, [name]
        while pending:
            called, used = module.mentions[pending.pop()]
            fresh = ((called.keys() | used) & module.body_texts.keys()) - seen
            seen |= fresh
            pending += fresh
        return frozenset(seen)

    def constants(self, name: str) -> tuple[list[int], list[int]]:
        """The numbers in both programs, and those that only one of them has."""
        sides = [
            set(_constants(self.source_program(name).program.graph)),
            set(_constants(self.machine_program(name).graph)),
        ]
        for callee in self.callees(name) - {name}:
            text = self.source.module.body_texts[callee]
            sides[0].update(int(a or b) for a, b in _NUMBER.findall(text))
        return sorted(sides[0] | sides[1]), sorted(sides[0] ^ sides[1])

    def _compile_source(self, name: str) -> SourceProgram:
        try:
            graph = self.source.lift(name)
        except Unsupported as error:
            raise Inconclusive(str(error)) from None
        statements = [each for block in graph.blocks.values() for each in block.statements]
        return SourceProgram(
            compile_graph(graph),
            frozenset(each.local for each in statements if isinstance(each, Allocate)),
            frozenset(each.local for each in statements if isinstance(each, Release)),
        )

    def _compile_audited(self, name: str) -> SourceProgram:
        plain = self.source_program(name)
        return replace(plain, program=compile_graph(plain.program.graph, watch_pointers=True))

    def keeps_convention(self, name: str) -> bool:
        """Whether a procedure of the machine code surely takes its arguments as the ABI says."""
        procedure = self.source.procedures.get(name)
        if procedure is None or procedure.signature.variadic:
            return False
        # GCC renames a procedure whose parameters it changes.
        is_usual = self.source.dialect.family == "gcc" and self.pointer_width == 64
        return procedure.public or procedure.address_taken or is_usual

    def _inlined(self, name: str) -> frozenset[str]:
        """The callees to lift in place: all if they are small, as that assumes nothing of them."""
        everything = frozenset(filterfalse(may_be_built_in, self.machine.procedures))
        if self.machine.expanded_size(name, everything) <= _SMALL_PROGRAM:
            return everything
        return frozenset(each for each in everything if not self.keeps_convention(each))

    def lifted_size(self, name: str) -> int:
        """About how many instructions must be lifted before `name` can start to run."""
        return self.machine.expanded_size(name, self._inlined(name))

    def _compile_machine(self, name: str) -> Program:
        try:
            graph = self.machine.lift_against(self.source, name, self._inlined(name))
        except Unsupported as error:
            raise Inconclusive(str(error)) from None
        return compile_graph(graph)


def evaluate(term: t.Term, address_of: Callable[[str], int]) -> int:
    """The value of a term over addresses, given a function from names to addresses."""
    values = {}
    for symbol in t.symbols_of(term):
        name = addressed_name(symbol)
        if name is None:
            raise Inconclusive(f"an initial value depends on {symbol.value}")
        values[symbol] = address_of(name)
    return t.Model(values).value(term)


def _constants(graph: Graph) -> Iterator[int]:
    items = (each for block in graph.blocks.values() for each in (*block.statements, block.exit))
    frame = graph.stack.pointer if graph.stack else None
    for term in t.walk(*(term for item in items for term in terms_read(item))):
        if term.is_const and 1 < term.width <= 64:
            yield t.signed(term.value, term.width)
        elif term.op == "add" and frame not in term.args:
            constant = t.signed(term.value[1], term.width)
            yield from (constant, -constant)
        elif term.op == "eq":
            yield from _solutions(term)


def _solutions(equation: t.Term) -> Iterator[int]:
    """The x for which `a * x + b == c`, if a is odd."""
    for side, other in (equation.args, equation.args[::-1]):
        if side.op == "add" and len(side.args) == 1 and other.is_const and side.value[0][0] & 1:
            inverse = pow(side.value[0][0], -1, 1 << side.width)
            yield t.signed((other.value - side.value[1]) * inverse & t.mask(side.width), side.width)
