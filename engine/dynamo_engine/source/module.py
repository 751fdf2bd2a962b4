"""A C file as the rest of the engine sees it."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from ..errors import Unsupported
from ..graph.data import Data
from ..graph.model import Block, Graph, Statement, Unmodelled, Where
from ..graph.signature import Signature
from ..terms import Term
from ..toolchain.frontend import list_procedures
from . import definedness, fortify, heap, library
from .borrowing import Borrowing
from .draft import Draft
from .effects import Effects, effects_of
from .events import is_constant_function
from .footprints import Footprints
from .intrinsics import maths_name
from .ir import Lazy, Module
from .lowering import lower
from .parser import parse_instruction
from .pointers import PointsTo
from .promotion import promote
from .provenance import Escapes, annotate, find_escapes
from .signatures import call_signature, signature_of, titled_signature
from .statics import Statics, is_public, is_weak
from .syntax import Instruction
from .zeroing import merge_into_calloc

_FREQUENT_INTRINSICS = ("llvm.lifetime.", "llvm.ubsantrap", "llvm.mem")


@dataclass(frozen=True, slots=True)
class Procedure:
    """A procedure that the file defines."""

    name: str
    signature: Signature
    public: bool
    address_taken: bool  # by the file itself, or by the `used` or `constructor` attribute
    weak: bool
    callees: Mapping[str, int]  # how many direct calls it makes to each name
    where: Where


class SourceModule:
    """The procedures and data of one file of IR. Each is read when it is first asked for.

    `contraction` says that the build may round `a * b + c` once, and `excess_precision` that it may
    compute in a wider format. Lifted graphs do neither, so a difference in a floating-point result
    is no error while one of the two is set.
    """

    def __init__(self, ir: str, target: str, interposable: bool = False) -> None:
        self.module = Module(ir, target)
        self._statics = Statics(self.module, self._usage)
        self._analysed = Lazy(self.module.body_texts, lambda name: self._lower(name, (), None))
        self._escapes = Lazy(self.module.body_texts, self._find_escapes)
        self._borrowing = Borrowing(
            self.module, lambda name: self._analysed[name].draft, interposable
        )
        self.target = target
        self.pointer_width = self.module.pointer_width
        self.dialect = self.module.dialect
        self.contraction = self.dialect.contraction or "@llvm.fmuladd." in ir
        # If so, `main` does not start from the initial data.
        self.has_constructors = "llvm.global_ctors" in self.module.global_texts
        self.excess_precision = self.dialect.excess_precision

    @cached_property
    def procedures(self) -> Mapping[str, Procedure]:
        """The inline bodies that headers give to library procedures are not among them."""
        module = self.module
        own = dict(list_procedures(module.text)) if module.inline_only else {}
        names = [name for name in module.body_texts if module.defines(name) or name in own]
        return Lazy(names, self._describe)

    @property
    def data(self) -> Mapping[str, Data]:
        return self._statics.data

    def outline(self, name: str) -> Data:
        """`data[name]` without the costly analysis: it escapes, and is writable unless `const`."""
        return self._statics.outline(name)

    @property
    def labels(self) -> Mapping[str, tuple[str, str]]:
        """The (procedure, block) of each entry of `data` that is really the address of a label."""
        return self._statics.labels

    @cached_property
    def call_signatures(self) -> Mapping[str | None, tuple[Signature, ...]]:
        """Each signature that a name is called or declared with. None stands for indirect calls."""
        module = self.module
        found: dict[str | None, dict[Signature, None]] = {}
        for call in self._calls:
            name = call.callee
            if name is not None and name.startswith("llvm."):
                name = maths_name(call)
                if name is None:
                    continue
            with suppress(Unsupported):
                found.setdefault(name, {})[call_signature(call, module)] = None
        for name, signature in list(self._forwarded(found)):
            found.setdefault(name, {})[signature] = None
        for name in module.prototypes.keys() - found.keys():
            with suppress(Unsupported):
                if not name.startswith("llvm."):
                    found[name] = {signature_of(module.prototypes[name]): None}
        for name, signature in library.SIGNATURES[self.target].items():
            if not module.defines(name):
                found[name] = {signature: None} | found.get(name, {})
        return {name: tuple(signatures) for name, signatures in found.items() if signatures}

    @cached_property
    def constant_functions(self) -> frozenset[str]:
        """The external procedures whose calls become `terms.apply("const.NAME", ...)`."""
        module = self.module
        names = {name for name in module.prototypes if not name.startswith("llvm.")}
        maths = {maths_name(c) for c in self._calls if (c.callee or "").startswith("llvm.")}
        constant = {name for name in names if is_constant_function(name, module)}
        return frozenset(constant | {n for n in maths if n is not None and not module.defines(n)})

    @cached_property
    def never_returning(self) -> frozenset[str]:
        """The procedures that are declared not to return."""
        calls = self._calls
        return frozenset(c.callee for c in calls if c.callee and "noreturn" in c.attributes)

    @cached_property
    def effects(self) -> Effects:
        named = {name: each for name, each in self.call_signatures.items() if name is not None}
        return effects_of(self.module, named)

    @cached_property
    def footprints(self) -> Footprints:
        return Footprints(self.module, self._analysed.__getitem__, self.effects)

    def is_builtin(self, name: str) -> bool:
        """Whether the build lets the compiler give `name` the C library's meaning."""
        return self.module.is_builtin(name)

    def model_call(
        self,
        name: str,
        signature: Signature,
        arguments: Sequence[Term],
        results: Sequence[Term],
        where: Where,
    ) -> list[Statement] | None:
        """What `lift` puts in place of a call to `name`, or None if the call is an event.

        This is `library.model_call` for names that the file does not define, and also covers the
        `constant_functions`.
        """
        if self.module.defines(name):
            return None
        statements = library.model_call(name, signature, arguments, results, where)
        if statements is None and name in self.constant_functions:
            return library.model_constant_call(name, arguments, results, where)
        return statements

    def lift(
        self, name: str, inline: Collection[str] = (), machine_calls: Collection[str] | None = None
    ) -> Graph:
        """Return the graph of a procedure.

        Calls to the names in `inline` are replaced by their bodies, unless they are recursive,
        weak or use `va_start`. `machine_calls` holds the external names that the machine code
        calls; with it, calls to the C library are rewritten as the compiler seems to have.

        A volatile local whose address does not escape is an ordinary one: nothing can observe it.
        """
        points_to = self._lower(name, inline, machine_calls)
        draft = points_to.draft
        if machine_calls is not None and draft.locals and self.dialect.level != "0":
            draft.lending = self._borrowing.lending(draft)
        annotate(points_to, self._statics)
        merge_into_calloc(draft, self.module, machine_calls or ())
        if machine_calls is not None and self.dialect.level != "0":
            heap.assume_new(points_to, self.effects.allocators)
        return self._graph(name, draft)

    def lift_for_running(self, name: str) -> Graph:
        """`lift` with no inlining and few rewrites. Only accesses to whole scalars are volatile."""
        called = self.module.prototypes.keys()
        draft = lower(self.module, self._statics, name, (), called, scalar_volatiles_only=True)
        annotate(promote(draft, self._statics), self._statics)
        return self._graph(name, draft)

    def _graph(self, name: str, draft: Draft) -> Graph:
        procedure = self.procedures[name]
        statements = definedness.resolve(draft, procedure.where)
        blocks = {
            label: Block(statements[label], block.exit)
            for label, block in draft.blocks.items()
            if block.exit is not None
        }
        return Graph(
            name,
            procedure.signature,
            self.pointer_width,
            draft.entry.label,
            blocks,
            titles=draft.titles,
            locals=draft.locals,
            pointers=frozenset(draft.carriers),
            restricted=draft.restricted,
            must_progress=frozenset(draft.must_progress & blocks.keys()),
            inlined=frozenset(draft.inlined),
        )

    def _forwarded(
        self, called: Mapping[str | None, Collection[Signature]]
    ) -> Iterator[tuple[str, Signature]]:
        """The calls that are made by wrappers that pass their variadic arguments on."""
        module = self.module
        for wrapper in (name for name in called if name in module.body_texts):
            callees = module.mentions[wrapper or ""][0]
            for name in callees if fortify.PACK in callees else ():
                fixed = len(module.prototypes[wrapper or ""].parameters)
                for inner, outer in product(called.get(name, ()), called[wrapper]):
                    if inner.variadic and name != fortify.PACK:
                        yield name, fortify.unpacked(inner, outer, fixed)

    def _lower(
        self, name: str, inline: Collection[str], machine_calls: Collection[str] | None
    ) -> PointsTo:
        def lowered() -> PointsTo:
            draft = lower(self.module, self._statics, name, inline, machine_calls)
            return promote(draft, self._statics)

        points_to = lowered()
        if machine_calls is None or not {"malloc", "calloc"}.isdisjoint(machine_calls):
            return points_to
        blocks = heap.remove_allocations(points_to.draft, self.effects.allocators)
        if not blocks:
            return points_to
        points_to = promote(points_to.draft, self._statics)
        return points_to if heap.stay_unseen(points_to, blocks) else lowered()

    def _describe(self, name: str) -> Procedure:
        module = self.module
        prototype, called = module.prototypes[name], module.mentions[name][0]
        return Procedure(
            name,
            titled_signature(prototype, module),
            public=is_public(prototype.attributes),
            address_taken=name in module.used_by_code or name in module.used_by_data,
            weak=is_weak(prototype.attributes),
            callees={callee: n for callee, n in called.items() if not callee.startswith("llvm.")},
            where=module.metadata.where(prototype.node, name),
        )

    @cached_property
    def _calls(self) -> list[Instruction]:
        module = self.module
        lines = (
            line
            for text in module.body_texts.values()
            for line in text.split("\n")
            if " call " in line and not any(name in line for name in _FREQUENT_INTRINSICS)
        )
        parsed = (parse_instruction(line, module) for line in lines)
        return [c for c in parsed if c.opcode == "call" and c.operands[-1].kind != "asm"]

    def _usage(self, name: str) -> tuple[bool, bool]:
        """Whether the address of a file-local global escapes, and whether anything changes it."""
        module = self.module
        # The linker gathers a named section into an array that other files can walk.
        is_placed = "section" in module.variables[name].attributes
        if is_placed or name in module.used_by_data or name in module.assembly:
            return True, True
        changed = False
        for procedure in module.used_by_code.get(name, ()):
            direct = _direct_changes(name, module.body_texts[procedure])
            if direct is None:
                found = self._escapes[procedure]
                if found is None or name in found.escaped:
                    return True, True
                direct = name in found.changed
            changed |= direct
        return False, changed

    def _find_escapes(self, name: str) -> Escapes | None:
        """None if part of the procedure is not modelled, and so might do anything."""
        points_to = self._analysed[name]
        if any(isinstance(block.exit, Unmodelled) for block in points_to.draft.blocks.values()):
            return None
        return find_escapes(points_to)


def _direct_changes(name: str, text: str) -> bool | None:
    """Whether a body changes a global, if it only ever loads and stores it whole; else None."""
    mention = re.escape(f"@{name}")
    accesses = re.findall(rf"(load|store) (volatile )?[^@\n]*, ptr {mention}, align", text)
    if not accesses or len(accesses) != len(re.findall(rf"{mention}(?![-\w.$])", text)):
        return None
    return any(opcode == "store" or volatile for opcode, volatile in accesses)
