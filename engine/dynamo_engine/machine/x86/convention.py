"""What the ABI promises a procedure and asks of it, on entry, at calls and on return."""

from __future__ import annotations

from collections.abc import Sequence

from ... import terms as t
from ...graph.model import Access, Check, Stack
from ...graph.signature import (
    VARIADIC_VECTOR_COUNT,
    Signature,
    Value,
    argument,
    variadic_integer,
    variadic_stack,
    variadic_vector,
)
from ...terms import Term, floats
from .abi import Abi, InRegisters, Location, OnStack, OnX87Stack, Placement, place
from .cpu import Cpu
from .effects import BIT, Preserved
from .registers import (
    AX,
    GENERAL,
    SP,
    X87,
    X87_CONTROL,
    X87_DEFAULT_CONTROL,
    VectorRegister,
    X87Register,
    state_variables,
)

GHOST = Access(ghost=True)
# Both compilers widen narrow arguments this far, and Clang's callees rely on it.
_PROMOTED = 32


def _name(state: Term) -> str:
    return str(state.value).removeprefix("m.")


class Convention:
    """The ABI as it applies to one procedure, whose callers align the stack to `alignment`."""

    def __init__(self, abi: Abi, signature: Signature, alignment: int) -> None:
        self.abi, pointer_width = abi, abi.width
        self.signature = signature
        self.placement = place(abi, signature)
        self.pointer = GENERAL[pointer_width][SP]
        entry = t.symbol("stack", pointer_width, align=alignment) + (alignment - abi.word)
        self.stack = Stack(self.pointer, entry, abi.word + self.placement.stack_size, abi.red_zone)
        self.return_address = t.symbol("machine.return", pointer_width)
        saved = [GENERAL[pointer_width][number] for number in abi.callee_saved]
        self.saved = {
            state: t.symbol(f"machine.entry.{_name(state)}", abi.width) for state in saved
        }
        kept = {self.pointer, X87_CONTROL, *saved, *X87}
        self.caller_saved = [state for state in state_variables(abi.width) if state not in kept]
        self.titles = {state: _name(state) for state in state_variables(abi.width)}
        self.bindings: dict[Term, Term] = {}
        if signature.variadic:
            self.bindings[variadic_stack(pointer_width)] = entry + self.stack.owned

    # As the callee

    def enter(self, cpu: Cpu) -> None:
        cpu.set(self.pointer, self.stack.entry)
        self.clobber(cpu)
        cpu.set(X87_CONTROL, t.const(X87_DEFAULT_CONTROL, 16))
        for state, initial in self.saved.items():
            cpu.set(state, initial)
        cpu.flush()
        cpu.store(cpu.register(SP), self.return_address, GHOST)
        locations = self.placement.parameters
        for index, (value, at) in enumerate(zip(self.signature.parameters, locations, strict=True)):
            self._put(cpu, at, _promote(argument(index, value.width), value))
        if self.signature.variadic and self.abi.width == 64:
            self._put(cpu, InRegisters((AX,)), VARIADIC_VECTOR_COUNT)
            for index in range(self.placement.integers_used, len(self.abi.argument_registers)):
                cpu.set_register(self.abi.argument_registers[index], variadic_integer(index))
            for index in range(self.placement.vectors_used, self.abi.vector_arguments):
                cpu.write(VectorRegister(index, 128), variadic_vector(index))
        cpu.commit()

    def give_up_frame(self, cpu: Cpu) -> None:
        """Check what must hold both at `ret` and at a tail call."""
        pointer = cpu.register(SP)
        cpu.check(t.eq(pointer, self.stack.entry), "the stack pointer is not restored")
        target = cpu.load(pointer, self.abi.width)
        cpu.check(t.eq(target, self.return_address), "the return address is overwritten")
        for state, value in self.saved.items():
            _preserved(cpu, state, value, f"{_name(state)} is not restored")
        self.check_x87_control(cpu)

    def results(self, cpu: Cpu, popped: int) -> tuple[Term, ...] | str:
        """The values being returned, or how the return breaks the ABI whatever they are."""
        placement = self.placement
        if popped != placement.popped:
            return f"the return removes {popped} bytes of arguments, not {placement.popped}"
        if cpu.x87_depth != placement.x87_results:
            return f"the x87 stack holds {cpu.x87_depth} values, not {placement.x87_results}"
        if placement.structure_pointer is not None:
            pointer = argument(placement.structure_pointer, self.abi.width)
            cpu.check(t.eq(cpu.register(AX), pointer), "the result's address is not returned")
        values = []
        for value, at in zip(self.signature.results, placement.results, strict=True):
            if value.width == 1:
                high = t.extract(self._get(cpu, at, 8), 1, 7)
                cpu.check(t.eq(high, 0), "the _Bool result is neither 0 nor 1")
            values.append(self._get(cpu, at, value.width))
        return tuple(values)

    # As the caller

    def arguments(
        self, cpu: Cpu, signature: Signature, placement: Placement, start: Term
    ) -> tuple[tuple[Term, ...], list[Check]]:
        """The arguments of a call whose stack arguments begin at `start`, and the duties to it."""
        values, duties = [], []
        for index, value in enumerate(signature.parameters):
            width = _promoted_width(value)
            whole = self._get(cpu, placement.parameters[index], width, start)
            values.append(t.extract(whole, 0, value.width))
            if width != value.width:
                reason = f"argument {index + 1} is not extended to {width} bits"
                duties.append(Check(t.eq(whole, _promote(values[-1], value)), reason, cpu.where))
        if signature.variadic and self.abi.width == 64:
            count = cpu.register(AX, 8)
            is_bound = t.ule(count.like(placement.vectors_used), count) & t.ule(count, 8)
            reason = "al does not bound the number of vector registers that hold arguments"
            duties.append(Check(is_bound, reason, cpu.where))
        return tuple(values), duties

    def check_x87_control(self, cpu: Cpu) -> None:
        default = t.const(X87_DEFAULT_CONTROL, 16)
        _preserved(cpu, X87_CONTROL, default, "the x87 control word is not restored")

    def clobber(self, cpu: Cpu, written: int = -1) -> None:
        """Put garbage in the caller-saved variables, or in those that are in the mask `written`."""
        for state in self.caller_saved:
            if written & BIT[state]:
                cpu.set(state, None)

    def spoil(self, cpu: Cpu, start: Term, size: int) -> None:
        """Put garbage in memory that a callee was free to use."""
        if size:
            cpu.store(start, cpu.havoc(8 * size), GHOST)

    def spoil_arguments(self, cpu: Cpu, placement: Placement, start: Term) -> None:
        for at in placement.parameters:
            if isinstance(at, OnStack):
                self.spoil(cpu, start + at.offset, at.size)

    def receive(
        self, cpu: Cpu, placement: Placement, results: Sequence[Term], structure: Term | None
    ) -> None:
        """Put a callee's results where it leaves them."""
        cpu.x87_depth = placement.x87_results
        for result, at in zip(results, placement.results, strict=True):
            self._put(cpu, at, t.zext(result, 8) if result.width == 1 else result)
        if structure is not None:
            cpu.set_register(AX, structure)

    def _put(self, cpu: Cpu, location: Location, value: Term) -> None:
        """Write a value with garbage in the rest of its place."""

        def padded(width: int) -> Term:
            return t.concat(cpu.havoc(width - value.width), value) if width > value.width else value

        if isinstance(location, InRegisters):
            parts = t.lanes(padded(len(location.numbers) * self.abi.width), self.abi.width)
            for number, part in zip(location.numbers, parts, strict=True):
                cpu.set_register(number, part)
        elif isinstance(location, OnStack):
            if location.size:
                address = cpu.register(SP) + (self.abi.word + location.offset)
                cpu.store(address, padded(8 * location.size), GHOST)
        elif isinstance(location, OnX87Stack):
            cpu.write(X87Register(location.number), _convert(value, 80))
        else:
            cpu.write(location, padded(location.width))

    def _get(self, cpu: Cpu, location: Location, width: int, start: Term | None = None) -> Term:
        if isinstance(location, InRegisters):
            whole = t.join_lanes([cpu.register(number) for number in location.numbers])
        elif isinstance(location, OnStack):
            assert start is not None
            whole = cpu.load(start + location.offset, width + -width % 8, GHOST)
        elif isinstance(location, OnX87Stack):
            return _convert(cpu.read(X87Register(location.number)), width)
        else:
            whole = cpu.read(location)
        return t.extract(whole, 0, width)


def _convert(value: Term, width: int) -> Term:
    return value if value.width == width else floats.fconvert(value, width)


def _promoted_width(value: Value) -> int:
    return max(value.width, _PROMOTED) if value.extension else value.width


def _promote(term: Term, value: Value) -> Term:
    return t.resize(term, _promoted_width(value), signed=value.extension == "sign")


def _preserved(cpu: Cpu, state: Term, value: Term, reason: str) -> None:
    cpu.effects.append(Preserved(state, Check(t.eq(state, value), reason, cpu.where)))
