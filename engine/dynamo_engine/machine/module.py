"""An object file, as the rest of the engine sees it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

from ..errors import Unsupported
from ..graph.data import Data
from ..graph.model import Graph, Statement, Where
from ..graph.signature import Signature
from ..source.library import SIGNATURES, model_call, model_checked_call, model_constant_call
from ..source.module import SourceModule
from ..terms import Term
from .data import section_data, symbol_data
from .dwarf_lines import LineTable, debug_address
from .dwarf_variables import Variables, read_variables
from .elf import ObjectFile, Place
from .image import Image, load_image
from .layout import Layout
from .loops import expand_strlen, mark_strlen
from .outline import Outline
from .x86.callees import Callees, frame_size
from .x86.code import Code, Procedure
from .x86.lifter import Lifter, Surroundings
from .x86.whole import WholeLifter, X87Results, carried_state

# What the C library declares never to return.
NO_RETURN = frozenset({
    "abort", "exit", "_exit", "_Exit", "quick_exit", "__assert_fail", "__chk_fail", "longjmp",
    "_longjmp", "siglongjmp", "__longjmp_chk", "pthread_exit", "thrd_exit",
})  # fmt: skip


class MachineModule:
    """Raises `BadInput` for an object that is damaged or of the wrong kind.

    `interposable` says that the object is for a shared library (`-fPIC`), where another library
    may replace any procedure that is not hidden.
    """

    def __init__(self, object: bytes, target: str, interposable: bool = False) -> None:
        self.target = target
        self._file = ObjectFile(object, target)
        self.pointer_width = self._file.pointer_width
        self._layout = Layout(self._file)
        self._code = Code(self._layout, interposable)
        self._callees = Callees(self._code)
        self.procedures: Mapping[str, Procedure] = self._code.procedures

    @cached_property
    def sections(self) -> Mapping[str, Data]:
        """The sections that are loaded into memory and are not code."""
        loaded = (section for section in self._file.sections if section.is_data)
        return {section.name: section_data(self._layout, section) for section in loaded}

    @cached_property
    def data(self) -> Mapping[str, Data]:
        """The data symbols. Those that share a title have an `owner` and a `line`, given DWARF."""
        found = (symbol_data(self._layout, symbol, self.sections) for symbol in self._file.symbols)
        data = {item.name: item for item in found if item is not None}
        titles = Counter(item.title for item in data.values())
        for symbol in self._file.symbols:
            if symbol.name in data and titles[data[symbol.name].title] > 1:
                address = debug_address(Place(symbol.section, symbol.value))
                owner, line = self._variables.statics.get(address, ("", 0))
                data[symbol.name] = replace(data[symbol.name], owner=owner, line=line)
        return data

    def lift(
        self,
        name: str,
        signature: Signature,
        call_signatures: Mapping[str | None, Sequence[Signature]],
        inline: Collection[str] = (),
        pure: Collection[str] = (),
        no_return: Collection[str] | None = None,
        loop_strlen: bool = False,
    ) -> Graph:
        """The graph of a procedure that is called with `signature`.

        The callees in `inline` are lifted in place, and so are those of this object that have no
        signature, such as clones. Calls to those in `pure` are functions of their arguments. Calls
        to those in `no_return` must not return; by default these are the C library's. With
        `loop_strlen`, a call of `strlen` is a loop and no event.
        """
        if name not in self.procedures:
            raise Unsupported(f"the object file has no procedure {name}")
        if no_return is None:
            no_return = NO_RETURN - self.procedures.keys()
        model = partial(self._model, pure, loop_strlen)
        surroundings = Surroundings(call_signatures, inline, no_return, model)
        procedure, lines = self.procedures[name], self._lines.line_of
        graph = Lifter(procedure, signature, surroundings, self._callees, lines).graph()
        return expand_strlen(graph) if loop_strlen else graph

    def lift_against(
        self,
        source: SourceModule,
        name: str,
        inline: Collection[str] = (),
        loop_strlen: bool = False,
    ) -> Graph:
        """`lift`, with all that `source` says of the procedure and its callees."""
        signature, signatures = source.procedures[name].signature, source.call_signatures
        pure, no_return = source.constant_functions, source.never_returning
        return self.lift(name, signature, signatures, inline, pure, no_return, loop_strlen)

    def lift_whole(self, source: SourceModule, name: str, x87_results: X87Results) -> Graph:
        """The graph of a procedure over the processor's state, with no ABI at its boundary."""
        model = partial(self._model, source.constant_functions, False)
        surroundings = Surroundings(source.call_signatures, (), source.never_returning, model)
        return WholeLifter(
            self.procedures[name],
            surroundings,
            self._callees,
            self._lines.line_of,
            self.carried_state,
            x87_results,
        ).graph()

    @cached_property
    def carried_state(self) -> tuple[Term, ...]:
        """The registers that the graphs of `lift_whole` pass to each other."""
        return carried_state(self._code)

    @cached_property
    def image(self) -> Image:
        return load_image(self._layout, self.sections, self.data)

    def expanded_size(self, name: str, inlined: Collection[str]) -> int:
        """About how many instructions a procedure has, with these callees in place of its calls."""
        sizes: dict[str, int] = {}

        def size(each: str) -> int:
            if each not in sizes:
                procedure = self.procedures[each]
                sizes[each] = 0  # a recursive call stays a call
                calls = procedure.callees.items()
                inner = sum(count * size(callee) for callee, count in calls if callee in inlined)
                sizes[each] = procedure.instruction_count + inner
            return sizes[each]

        return size(name)

    def listing(self, name: str) -> list[tuple[int, str, int]]:
        """(offset, instruction, source line or 0) for each instruction of a procedure."""
        procedure = self.procedures[name]
        return [
            (procedure.offset_of(place), procedure.text(row), self._lines.line_of(place)[1])
            for place, row in procedure.rows.items()
        ]

    def lines_calling(self, procedures: Iterable[str], callee: str) -> set[int]:
        """Untrusted source lines at which these procedures mention a callee. 0 is unknown."""
        rows = (row for name in procedures for row in self.listing(name))
        return {line for _, text, line in rows if text.endswith(f" {callee}")} or {0}

    def outline(self) -> Outline:
        return Outline(self._callees)

    def frame_hints(self, name: str) -> list[tuple[str, int, int]]:
        """Untrusted (variable, line of its declaration, offset from `Stack.entry`), from DWARF."""
        word, size = self.pointer_width // 8, frame_size(self.procedures[name])
        bases = {"call frame": word, "frame pointer": -word}
        if size is not None:
            bases["stack pointer"] = -size
        return [
            (variable.name, variable.line, bases[variable.base] + variable.offset)
            for variable in self._variables.frames.get(name, ())
            if variable.base in bases
        ]

    @cached_property
    def _lines(self) -> LineTable:
        return LineTable(self._layout)

    @cached_property
    def _variables(self) -> Variables:
        return read_variables(self._layout)

    def _model(
        self,
        pure: Collection[str],
        loop_strlen: bool,
        name: str,
        signature: Signature,
        arguments: Sequence[Term],
        results: Sequence[Term],
        where: Where,
    ) -> Sequence[Statement] | None:
        if name in self.procedures:
            return None
        if loop_strlen and name == "strlen" and signature == SIGNATURES[self.target][name]:
            return mark_strlen(arguments[0], results[0], where)
        statements = model_call(name, signature, arguments, results, where)
        if statements is None:
            statements = model_checked_call(name, signature, arguments, results, where)
        if statements is None and name in pure:
            return model_constant_call(name, arguments, results, where)
        return statements
