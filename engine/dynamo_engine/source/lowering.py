"""Walk the blocks of a procedure, and of the callees inlined into it, to make a draft."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

from .. import terms as t
from ..errors import Unsupported
from ..graph.model import (
    Allocate,
    Branch,
    Copy,
    Release,
    RestoreStack,
    Return,
    SaveStack,
    Store,
    Unmodelled,
    Unreachable,
)
from ..graph.signature import address_of, argument
from ..terms import Term
from . import allocation, events, variadic
from .builder import Builder, Frame
from .calls import lower_call
from .constants import label_name
from .draft import Draft, DraftBlock
from .instructions import COMPUTATIONS, member
from .ir import Module
from .ordering import in_gcc_order
from .parser import CASTS
from .signatures import require_common_abi, require_common_types, signature_of
from .statics import Statics
from .syntax import Instruction

# The argument of `llvm.ubsantrap` numbers the check that failed.
_ARRAY_SIZE_CHECK = 24
_CHECKS = {
    16: "null is passed for a nonnull parameter",
    18: "an array index is out of bounds",
    20: "a shift count is out of range",
    _ARRAY_SIZE_CHECK: "the size of a variable-length array is not positive",
}

_STEPS: dict[str, Callable[[Frame, Instruction], tuple[Term, ...] | None]] = {
    "alloca": allocation.allocate,
    "load": allocation.load,
    "store": allocation.store,
    "call": lower_call,
    "extractvalue": member,
    "insertvalue": member,
}


def lower(
    module: Module,
    statics: Statics,
    name: str,
    inline: Collection[str] = (),
    machine_calls: Collection[str] | None = None,
    scalar_volatiles_only: bool = False,
) -> Draft:
    draft = Draft(module.pointer_width, {*module.global_texts, *module.prototypes})
    builder = Builder(module, statics, draft, _inline, inline, machine_calls, scalar_volatiles_only)
    activation = _Activation(builder, name, "", ())
    try:
        _receive_arguments(activation.frame)
    except Unsupported as error:
        builder.close(Unmodelled(str(error), builder.where))
    activation.run(lambda values: builder.close(Return(values, builder.where)))
    draft.tidy()
    return draft


def _receive_arguments(frame: Frame) -> None:
    builder, prototype = frame.builder, frame.prototype
    module, signature = builder.module, signature_of(prototype)
    require_common_abi(signature, prototype.attributes, module)
    require_common_types(prototype, module)
    if "naked" in prototype.attributes:
        raise Unsupported("a naked procedure")
    for index, parameter in enumerate(prototype.parameters):
        name, attributes = parameter.value, parameter.attributes
        value = argument(index, signature.parameters[index].width)
        frame.values[name] = (value,)
        if "byval" in attributes:
            builder.emit(Store(_parameter_local(frame, index), value, where=builder.where))
        elif "noalias" in attributes:
            builder.draft.restricted[builder.draft.region_name(name)] = value
        elif parameter.type.kind == "pointer":
            builder.draft.given.add(value)
        if "nonnull" in attributes:
            builder.require(t.ne(value, 0), f"the nonnull parameter {name} is null")
    if module.target == "x86_64" and variadic.VA_START in module.mentions[prototype.name][0]:
        variadic.save_registers(frame)


def _parameter_local(frame: Frame, index: int) -> Term:
    """Allocate the local for a structure that is passed by value, and return its address."""
    parameter = frame.prototype.parameters[index]
    type, align = parameter.attributes["byval"], parameter.attributes.get("align", 1)
    address = allocation.add_local(frame, parameter.value, type, align)
    frame.builder.emit(Allocate(frame.locals[parameter.value], where=frame.builder.where))
    return address


def _inline(builder: Builder, name: str, arguments: Sequence[Term]) -> tuple[Term, ...]:
    """Lower a callee in place. For a structure passed by value, the argument is its address."""
    caller, where, number = builder.block, builder.where, len(builder.draft.blocks)
    activation = _Activation(builder, name, f"{name}#{number}/", (*caller.order[:-1], number))
    entry, frame = builder.block, activation.frame
    builder.enter(caller)
    builder.where = where
    builder.jump(entry)
    sequel = builder.sequel()
    builder.enter(entry)
    builder.draft.inlined.add(name)

    mark = None
    if any(step.opcode == "alloca" and step.operands for step in frame.body.definitions.values()):
        mark = builder.draft.variable("mark", builder.pointer_width)
        builder.emit(SaveStack(mark, where))
    for index, (parameter, value) in enumerate(
        zip(frame.prototype.parameters, arguments, strict=False)
    ):
        frame.values[parameter.value] = (value,)
        if "byval" in parameter.attributes:
            size = value.like(parameter.attributes["byval"].size)
            builder.emit(Copy(_parameter_local(frame, index), value, size, where=where))
    results = events.new_results(builder, signature_of(frame.prototype))

    def leave(values: tuple[Term, ...]) -> None:
        for result, value in zip(results, values, strict=True):
            builder.assign(result, value)
        for local in frame.locals.values():
            builder.emit(Release(local, builder.where))
        if mark is not None:
            builder.emit(RestoreStack(mark, builder.where))
        builder.jump(sequel)

    activation.run(leave)
    builder.enter(sequel)
    builder.where = where
    return results


class _Activation:
    """The control flow of one frame. Making it enters its first block."""

    def __init__(self, builder: Builder, name: str, prefix: str, order: tuple[int, ...]) -> None:
        self.builder = builder
        self.frame = Frame(builder, builder.module.prototypes[name], builder.module.bodies[name])
        self.prefix, self.order = prefix, order
        self.positions = {label: index for index, label in enumerate(self.frame.body.blocks)}
        self.blocks: dict[str, DraftBlock] = {}
        self.pending: list[str] = []
        self.incoming: dict[Instruction, tuple[Term, ...]] = {}  # what edges assign, for each phi
        builder.instructions += self.frame.body.size
        builder.where = builder.module.metadata.where(self.frame.prototype.node, name)
        builder.enter(self.block(next(iter(self.positions))))

    def block(self, label: str) -> DraftBlock:
        if label not in self.blocks:
            order = (*self.order, self.positions[label], 0)
            self.blocks[label] = self.builder.new_block(self.prefix + label, order)
            self.pending.append(label)
        return self.blocks[label]

    def run(self, leave: Callable[[tuple[Term, ...]], None]) -> None:
        """Lower each block that can be reached. Its dominators come before it."""
        builder = self.builder
        builder.active.append(self.frame.prototype.name)
        while self.pending:
            label = self.pending.pop()
            builder.enter(self.blocks[label])
            try:
                if builder.is_open:
                    self.lower_block(label, leave)
            except Unsupported as error:
                builder.close(Unmodelled(str(error), builder.where))
        builder.active.pop()

    def joined(self, label: str) -> tuple[list[Instruction], str]:
        """A block with those that continue it past the front end's checks, and the last label."""
        body, builder = self.frame.body, self.builder
        steps = list(body.blocks[label])
        reorders = builder.machine_calls is not None and builder.module.dialect.family == "gcc"
        while (check := self.check_number(steps[-1])) is not None:
            # The size of an array is the one value that outlives the statement that computes it.
            reorders &= check != _ARRAY_SIZE_CHECK
            label = steps[-1].labels[0]
            steps += body.blocks[label]
        return (in_gcc_order(steps, body) if reorders else steps), label

    def lower_block(self, label: str, leave: Callable[[tuple[Term, ...]], None]) -> None:
        builder, frame = self.builder, self.frame
        early = self.early_step(label)
        (*steps, last), label = self.joined(label)
        if early:
            self.locate(early)
            steps = steps[2:]
            frame.values[early.result] = self.receive(early)
        for instruction in steps:
            self.locate(instruction)
            frame.values[instruction.result] = self.lower_step(instruction)
            if not builder.is_open:
                return
        self.locate(last)
        if last.opcode == "ret":
            leave(self.returned(last))
        elif last.opcode == "unreachable":
            builder.close(Unreachable("an unreachable point is reached", builder.where))
        elif last.opcode == "unknown":
            raise Unsupported(last.text)
        else:
            self.branch(label, last)

    def locate(self, instruction: Instruction) -> None:
        if node := instruction.metadata.get("dbg"):
            where = self.builder.module.metadata.where(node, self.frame.prototype.name)
            if where.line:
                self.builder.where = where

    def lower_step(self, instruction: Instruction) -> tuple[Term, ...]:
        opcode = instruction.opcode
        if opcode in COMPUTATIONS:
            return (COMPUTATIONS[opcode](self.frame, instruction),)
        if opcode == "phi":
            return self.receive(instruction)
        if opcode == "br" and (check := self.check_number(instruction)) is not None:
            if check != _ARRAY_SIZE_CHECK or self.is_size_used(instruction):
                self.builder.require(self.frame.value(instruction.operands[0]), _CHECKS[check])
            return ()
        if opcode not in _STEPS:
            raise Unsupported(instruction.text)
        is_default = opcode == "store" and not instruction.metadata
        if is_default and instruction.operands[1].value == "retval" and self.lacks_implicit_zero():
            return ()
        return _STEPS[opcode](self.frame, instruction) or ()

    def lacks_implicit_zero(self) -> bool:
        """Clang has `main` return 0 at its closing brace even before C99, and GCC does not."""
        return self.frame.prototype.name == "main" and not self.builder.module.dialect.main_is_zero

    def returned(self, instruction: Instruction) -> tuple[Term, ...]:
        if not instruction.operands:
            return ()
        values = self.frame.parts(instruction.operands[0])
        if self.lacks_implicit_zero() and "retval" not in self.frame.body.definitions:
            return tuple(self.builder.havoc(value.width) for value in values)
        if "nonnull" in self.frame.prototype.attributes:
            self.builder.require(t.ne(values[0], 0), "a returns_nonnull procedure returns null")
        return values

    def check_number(self, branch: Instruction) -> int | None:
        """Which of the front end's checks a branch makes, if any."""
        if "nosanitize" not in branch.metadata or len(branch.labels) != 2:
            return None
        trap = self.frame.body.blocks[branch.labels[1]][0]
        is_check = trap.callee == "llvm.ubsantrap" and trap.operands[0].value in _CHECKS
        return trap.operands[0].value if is_check else None

    def is_size_used(self, check: Instruction) -> bool:
        """Clang also checks the `n` of a parameter `a[n]`, which is a pointer and has no size."""
        frame = self.frame
        comparison = frame.definition(check.operands[0])
        size = comparison and frame.definition(comparison.operands[0])
        if size is None:
            return True
        users = (user for user in frame.users(size) if user is not comparison)
        return any(user.opcode not in CASTS or frame.users(user) for user in users)

    def branch(self, label: str, instruction: Instruction) -> None:
        builder, labels = self.builder, instruction.labels
        values = self.frame.operands(instruction)
        if instruction.opcode == "br":
            cases = [*zip([*values, t.TRUE], labels, strict=True)]
        elif instruction.opcode == "switch":
            tests = (t.eq(values[0], value) for value in values[1:])
            cases = [*zip(tests, labels[1:], strict=True), (t.TRUE, labels[0])]
        else:
            cases = self.computed_cases(values[0], labels)
        edges = []
        for condition, target in cases:
            if condition is not t.FALSE:
                edges.append((condition, target))
                if condition is t.TRUE:
                    break
        loop = instruction.metadata.get("llvm.loop")
        for target in dict.fromkeys(target for _, target in edges):
            self.send(label, target)
            is_back = self.positions[target] <= self.positions[label]
            may_assume_end = loop and is_back and builder.module.metadata.must_progress(loop)
            if may_assume_end and not self.has_side_entry(target):
                builder.draft.must_progress.add(self.prefix + target)
        *taken, default = [(condition, self.block(target).label) for condition, target in edges]
        builder.close(Branch(tuple(taken), default[1], builder.where))

    def has_side_entry(self, header: str) -> bool:
        """Whether a jump into a loop's body may start it again and again, each time to its end."""
        jumps = [
            (self.positions[label], self.positions[target])
            for label, instructions in self.frame.body.blocks.items()
            for target in instructions[-1].labels
        ]
        first = self.positions[header]
        last = max(origin for origin, target in jumps if target == first)
        return any(first < to <= last and not first <= origin <= last for origin, to in jumps)

    def computed_cases(self, pointer: Term, labels: Sequence[str]) -> list[tuple[Term, str]]:
        builder, name = self.builder, self.frame.prototype.name
        if not labels:
            raise Unsupported("a computed goto with no label to go to")
        cases = [
            (
                builder.probe(t.eq(pointer, address_of(label_name(name, label), pointer.width))),
                label,
            )
            for label in dict.fromkeys(labels)
        ]
        builder.require(t.any_of(test for test, _ in cases), "a computed goto misses every label")
        return [*cases[:-1], (t.TRUE, cases[-1][1])]

    def early_step(self, label: str) -> Instruction | None:
        """The read of `va_arg` that starts a block, which is moved into its predecessors.

        There the address is known to be in the register save area, or known not to be.
        """
        phi, *rest = self.frame.body.blocks[label][:2]
        if phi.opcode != "phi" or not phi.result.startswith("vaarg.addr"):
            return None
        is_read = rest[0].opcode == "load" or (rest[0].callee or "").startswith("llvm.memcpy")
        return rest[0] if is_read and self.frame.users(phi) == rest else None

    def send(self, origin: str, target: str) -> None:
        """Assign what the phis of `target` take from `origin`. Other edges never read it."""
        frame, early = self.frame, self.early_step(target)
        for phi in frame.body.blocks[target]:
            if phi.opcode != "phi":
                break
            values = frame.parts(phi.operands[phi.labels.index(origin)])
            if early:
                frame.values[phi.result] = values
                values = self.lower_step(early)
            for variable, value in zip(self.variables_of(early or phi), values, strict=True):
                self.builder.assign(variable, value)

    def variables_of(self, phi: Instruction) -> tuple[Term, ...]:
        if phi not in self.incoming:
            types = (type for _, type in phi.type.leaves())
            self.incoming[phi] = tuple(self.builder.temporary(type, "phi") for type in types)
        return self.incoming[phi]

    def receive(self, phi: Instruction) -> tuple[Term, ...]:
        pairs = zip(phi.type.leaves(), self.variables_of(phi), strict=True)
        builder = self.builder
        return tuple(builder.assign(builder.temporary(type), sent) for (_, type), sent in pairs)
