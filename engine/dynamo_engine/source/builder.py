"""The state of lowering: where statements go, and what each IR value is."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field

from .. import terms as t
from ..errors import Unsupported
from ..graph.model import NOWHERE, PLAIN, Access, Assign, Check, Exit, Havoc, Load, Where, jump
from ..graph.signature import Signature, addressed_name
from ..terms import Term
from . import constants
from .draft import Draft, DraftBlock, Step
from .ir import Module
from .statics import Statics
from .syntax import Body, Instruction, Operand, Prototype
from .types import Type

# Lowers a procedure's body in place, given its name and arguments, and returns its results.
Inliner = Callable[["Builder", str, Sequence[Term]], tuple[Term, ...]]


@dataclass(frozen=True, slots=True)
class Caller:
    """A call whose callee is being lowered in its place."""

    callee: str
    signature: Signature
    arguments: Sequence[Term]
    ignores_result: bool


@dataclass(eq=False)
class Builder:
    """Appends to one block of a draft at a time."""

    module: Module
    statics: Statics
    draft: Draft
    inliner: Inliner
    inline: Collection[str] = ()
    machine_calls: Collection[str] | None = None
    scalar_volatiles_only: bool = False  # bit-fields and whole structures are read like any others
    where: Where = NOWHERE
    active: list[str] = field(default_factory=list)  # the procedures being lowered, outermost first
    instructions: int = 0  # in all the bodies lowered so far
    # The values of plain variables, as far as the current block has read or written them.
    known: dict[Term, Term] = field(default_factory=dict)
    callers: list[Caller] = field(default_factory=list)  # of the callees being inlined
    block: DraftBlock = field(init=False)

    @property
    def pointer_width(self) -> int:
        return self.draft.pointer_width

    @property
    def is_open(self) -> bool:
        return self.block.exit is None

    def new_block(self, label: str, order: tuple[int, ...]) -> DraftBlock:
        block = self.draft.blocks[label] = DraftBlock(label, order)
        return block

    def sequel(self) -> DraftBlock:
        """A new block that continues the current IR block."""
        number = len(self.draft.blocks)
        stem = self.block.label.partition("+")[0]
        return self.new_block(f"{stem}+{number}", (*self.block.order[:-1], number))

    def enter(self, block: DraftBlock) -> None:
        self.block = block
        self.known.clear()

    def emit(self, step: Step) -> None:
        self.block.steps.append(step)

    def close(self, exit: Exit) -> None:
        self.block.exit = exit

    def jump(self, block: DraftBlock) -> None:
        self.close(jump(block.label, self.where))

    def require(self, condition: Term, reason: str) -> None:
        if condition is not t.TRUE:
            self.emit(Check(condition, reason, self.where))

    def assign(self, target: Term, value: Term) -> Term:
        self.emit(Assign((target,), (value,), self.where))
        return target

    def temporary(self, type: Type, hint: str = "t") -> Term:
        return self.draft.variable(hint, type.width, type.kind == "pointer")

    def havoc(self, width: int) -> Term:
        target = self.draft.variable("any", width)
        self.emit(Havoc(target, self.where))
        return target

    def load(self, address: Term, width: int, access: Access = PLAIN) -> Term:
        """Load something that is no pointer."""
        target = self.draft.variable("t", width)
        self.emit(Load(target, address, access, self.where))
        return target

    def expose(self, pointer: Term) -> Term:
        """Turn a pointer into an integer, from which anything may derive a pointer again."""
        if pointer.is_const:
            return pointer
        return self.assign(self.draft.variable("t", pointer.width), pointer)

    def probe(self, value: Term, null_test: bool = False) -> Term:
        """Keep a fact about pointers from which no pointer can be derived."""
        if value.is_const:
            return value
        target = self.draft.variable("t", value.width)
        self.draft.probes[target] = "null" if null_test else "address"
        return self.assign(target, value)

    def constant(self, operand: Operand) -> Term:
        if operand.value == "poison" and operand.kind == "undef" and operand.type.kind != "vector":
            raise Unsupported("an operation on constants that is undefined, such as 1 / 0")
        term = constants.evaluate(operand, self.module, self.havoc)
        is_numeric = not any(map(addressed_name, t.symbols_of(term)))
        if is_numeric or constants.is_plain_address(operand):
            return term
        return self.expose(term)


@dataclass(eq=False)
class Frame:
    """One activation of a procedure: the one being lifted, or an inlined callee."""

    builder: Builder
    prototype: Prototype
    body: Body
    values: dict[str, tuple[Term, ...]] = field(default_factory=dict)
    # The variable for each `alloca` that is only read and written whole.
    plain: dict[str, Term] = field(default_factory=dict)
    # The value of each plain variable whose only assignment is of a constant or a fixed address.
    settled: dict[Term, Term] = field(default_factory=dict)
    locals: dict[str, str] = field(default_factory=dict)  # the local for each other one
    save_area: Term | None = None  # of a variadic procedure on x86-64

    def parts(self, operand: Operand) -> tuple[Term, ...]:
        """One term for each leaf of the operand's type."""
        if operand.kind != "local":
            return tuple(map(self.builder.constant, constants.leaves(operand)))
        if operand.value not in self.values:
            raise Unsupported(f"the IR value %{operand.value}, used before it is defined")
        return self.values[operand.value]

    def value(self, operand: Operand) -> Term:
        if operand.kind == "bits":
            return t.const(operand.value, operand.type.width)
        return self.parts(operand)[0]

    def operands(self, instruction: Instruction) -> list[Term]:
        return [self.value(operand) for operand in instruction.operands]

    def users(self, instruction: Instruction) -> list[Instruction]:
        return self.body.users.get(instruction.result, [])

    @property
    def caller(self) -> Caller | None:
        """The call of the source that this frame stands for, if it is inlined."""
        latest = self.builder.callers[-1] if self.builder.callers else None
        return latest if latest and latest.callee == self.prototype.name else None

    def is_unused(self, instruction: Instruction) -> bool:
        is_ignored = self.caller is not None and self.caller.ignores_result
        is_ignored &= "nonnull" not in self.prototype.attributes
        return all(is_ignored and user.opcode == "ret" for user in self.users(instruction))

    def definition(self, operand: Operand) -> Instruction | None:
        return self.body.definitions.get(operand.value) if operand.kind == "local" else None

    def declared(self, address: str) -> dict[str, str]:
        """The debug information of the C variable at an IR address, if it has any."""
        nodes = self.body.declarations.get(address)
        return self.builder.module.metadata.fields(nodes and nodes[0])
