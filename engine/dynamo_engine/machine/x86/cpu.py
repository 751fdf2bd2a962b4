"""What the meaning of an instruction is written against."""

from __future__ import annotations

from collections.abc import Callable

from ... import terms as t
from ...errors import Unsupported
from ...graph.model import NOWHERE, PLAIN, Access, Check, Havoc, Load, Statement, Store, assign
from ...terms import Term
from ..addresses import stack_canary, thread_pointer
from .effects import BIT, Effect, Lazy, Reads, Requires, Update, mask_of
from .instruction import Immediate, Instruction, Memory, Operand
from .registers import (
    AF,
    CF,
    GENERAL,
    OF,
    PF,
    SF,
    SP,
    X87,
    XMM,
    YMM_HIGH,
    ZF,
    Register,
    VectorRegister,
    X87Register,
    variable,
)

_FLAGS = {"cf": CF, "pf": PF, "af": AF, "zf": ZF, "sf": SF, "of": OF}

_POSITIVE_CONDITIONS: dict[tuple[str, str], Callable[[Callable[[Term], Term]], Term]] = {
    ("o", "no"): lambda get: get(OF),
    ("b", "ae"): lambda get: get(CF),
    ("e", "ne"): lambda get: get(ZF),
    ("be", "a"): lambda get: get(CF) | get(ZF),
    ("s", "ns"): lambda get: get(SF),
    ("p", "np"): lambda get: get(PF),
    ("l", "ge"): lambda get: get(SF) ^ get(OF),
    ("le", "g"): lambda get: (get(SF) ^ get(OF)) | get(ZF),
}
# Condition code -> (the condition, whether to negate it).
CONDITIONS = {
    code: (condition, code == codes[1])
    for codes, condition in _POSITIVE_CONDITIONS.items()
    for code in codes
}

# Where glibc's thread control block keeps the stack protector's value.
_CANARY_OFFSET = {64: 0x28, 32: 0x14}


class Cpu:
    """Collects the effects of a run of instructions.

    Register writes take effect together when the instruction ends, so a term that was read stays
    right for the whole instruction, and a later read sees an earlier write. Get registers only
    through these methods: they record what is read, and writes that nothing reads are dropped.
    """

    def __init__(self, pointer_width: int, x87_depth: int = 0) -> None:
        self.pointer_width = pointer_width
        self.x87_depth = x87_depth
        self.where = NOWHERE
        self.zeroes_upper_halves = False  # true while executing a VEX instruction
        self.effects: list[Effect] = []
        self._general = GENERAL[pointer_width]
        self._pending: dict[Term, Lazy] = {}
        self._read = 0
        self._start = 0  # of this instruction's effects
        self._temporaries = 0

    # Operands

    def read(self, operand: Operand, width: int | None = None, align: int = 1) -> Term:
        """The operand's value. With a `width`: that many bits of memory, or a register's lowest.

        A memory operand faults unless its address is a multiple of `align`.
        """
        if isinstance(operand, Register):
            whole = self.get(self._general[operand.number])
            return t.extract(whole, operand.low, width or operand.width)
        if isinstance(operand, Memory):
            return self._read_memory(operand, width or operand.width, align)
        if isinstance(operand, Immediate):
            return t.resize(operand.value, width or operand.width, signed=True)
        if isinstance(operand, X87Register):
            return self.get(self._x87(operand.number))
        low = self.get(XMM[operand.number])
        if (width or operand.width) <= 128:
            return t.extract(low, 0, width or 128)
        return t.concat(self.get(YMM_HIGH[operand.number]), low)

    def read_operands(self, insn: Instruction) -> list[Term]:
        return [self.read(operand) for operand in insn.operands]

    def write(self, operand: Operand, value: Term, align: int = 1) -> None:
        """Write all of a register operand, or `value.width` bits of a memory operand.

        Writing an xmm register clears the rest of its ymm register in VEX instructions only.
        """
        if isinstance(operand, Memory):
            self.store(self._aligned_address(operand, align), value)
            return
        if isinstance(operand, Immediate) or value.width != operand.width:
            raise ValueError(f"cannot write {value.width} bits to {operand}")
        if isinstance(operand, Register):
            self._write_general(operand, value)
        elif isinstance(operand, X87Register):
            self.set(self._x87(operand.number), value)
        else:
            self.set(XMM[operand.number], t.extract(value, 0, 128))
            if value.width == 256:
                self.set(YMM_HIGH[operand.number], t.extract(value, 128, 128))
            elif self.zeroes_upper_halves:
                self.set(YMM_HIGH[operand.number], t.const(0, 128))

    def offset(self, operand: Memory, index: Term | None = None) -> Term:
        """The address without its segment, as `lea` gives it. A gather passes each `index`."""
        total, width = operand.displacement, self.pointer_width
        if operand.base is not None:
            total += self.get(self._general[operand.base.number])
            width = operand.base.width
        if isinstance(operand.index, Register):
            index = self.get(self._general[operand.index.number])
            width = operand.index.width
        elif isinstance(operand.index, VectorRegister) and index is None:
            raise Unsupported("a vector index")
        if index is not None:
            total += t.resize(index, self.pointer_width, signed=True) * operand.scale
        return t.zext(t.extract(total, 0, width), self.pointer_width)

    def address(self, operand: Memory, index: Term | None = None) -> Term:
        offset = self.offset(operand, index)
        return offset + thread_pointer(self.pointer_width) if operand.thread_relative else offset

    # Registers and flags

    def get(self, state: Term) -> Term:
        """The value of one of the variables in `registers`."""
        if state not in self._pending:
            self._read |= BIT[state]
            return state
        value = self._pending[state]
        if not isinstance(value, Term):
            value = self._pending[state] = self.havoc(state.width) if value is None else value()
        return value

    def set(self, state: Term, value: Lazy) -> None:
        """Give a variable a term, a function that builds one (without the `Cpu`), or garbage."""
        self._pending[state] = value

    def register(self, number: int, width: int | None = None) -> Term:
        return self.read(Register(number, width or self.pointer_width))

    def set_register(self, number: int, value: Term) -> None:
        self._write_general(Register(number, value.width), value)

    def flag(self, name: str) -> Term:
        return self.get(_FLAGS[name])

    def set_flags(self, **flags: Lazy) -> None:
        """Set flags by name, as in `set_flags(cf=FALSE, af=None)`. Others keep their values."""
        for name, value in flags.items():
            self._pending[_FLAGS[name]] = value

    def condition(self, code: str) -> Term:
        """The meaning of a suffix of `jcc`, such as "ge"."""
        condition, negated = CONDITIONS[code]
        return ~condition(self.get) if negated else condition(self.get)

    def x87_push(self, value: Term) -> None:
        if self.x87_depth == len(X87):
            raise Unsupported("overflow of the x87 stack")
        self.x87_depth += 1
        self.write(X87Register(0), value)

    def x87_pop(self) -> Term:
        value = self.read(X87Register(0))
        self.x87_depth -= 1
        return value

    # Memory and statements

    def load(self, address: Term, width: int, access: Access = PLAIN) -> Term:
        target = self.temporary(width)
        self.emit(Load(target, address, access, self.where))
        return target

    def store(self, address: Term, value: Term, access: Access = PLAIN) -> None:
        self.emit(Store(address, value, access, self.where))

    def push(self, value: Term) -> None:
        """Move the stack pointer, then store. Terms read before are stale afterwards."""
        pointer = self._general[SP]
        if self._pending or pointer in t.symbols_of(value):
            value = self.snapshot(value)
        self.set(pointer, self.get(pointer) - value.width // 8)
        self.flush()
        self.store(self.get(pointer), value)

    def pop(self, width: int) -> Term:
        pointer = self.register(SP)
        self.set_register(SP, pointer + width // 8)
        return self.load(pointer, width)

    def check(self, condition: Term, reason: str) -> None:
        """The instruction faults unless `condition` holds."""
        if condition is not t.TRUE:
            self.emit(Check(condition, reason, self.where))

    def require(self, condition: Term, reason: str) -> None:
        """The instruction is modelled only if `condition` holds; `reason` names the other case."""
        if condition is not t.TRUE:
            self.effects.append(Requires(condition, reason, self.where))

    def havoc(self, width: int) -> Term:
        """A value that the architecture leaves undefined."""
        target = self.temporary(width)
        self.emit(Havoc(target, self.where))
        return target

    def snapshot(self, value: Term) -> Term:
        """A variable that keeps `value` until the instruction ends."""
        target = self.temporary(value.width)
        self.emit(assign(target, value, self.where))
        return target

    def temporary(self, width: int) -> Term:
        self._temporaries += 1
        return variable(f"t{self._temporaries}.{width}", width)

    def emit(self, statement: Statement) -> None:
        self.effects.append(statement)

    def commit(self) -> None:
        """End the instruction."""
        self.flush()
        self._temporaries = 0

    def abandon(self) -> None:
        """Forget an instruction that turned out not to be supported."""
        del self.effects[self._start :]
        self._pending, self._read, self._temporaries = {}, 0, 0

    def flush(self) -> None:
        """Let the writes so far take effect. Temporaries stay, but other terms may go stale."""
        pointer, moved = self._general[SP], None
        if pointer in self._pending:
            moved = self.get(pointer)
            del self._pending[pointer]
            if not t.symbols_of(moved).isdisjoint(self._pending):
                moved = self.snapshot(moved)
        if self._read:
            self.effects.insert(self._start, Reads(self._read))
        if self._pending:
            self.effects.append(Update(self._pending, mask_of(self._pending), self.where))
        if moved is not None:
            self.emit(assign(pointer, moved, self.where))
        self._pending, self._read, self._start = {}, 0, len(self.effects)

    def _write_general(self, register: Register, value: Term) -> None:
        state = self._general[register.number]
        if register.width >= 32:
            self.set(state, t.zext(value, state.width))
            return
        old, top = self.get(state), register.low + register.width
        below = [t.extract(old, 0, register.low)] if register.low else []
        self.set(state, t.concat(t.extract(old, top, state.width - top), value, *below))

    def _x87(self, number: int) -> Term:
        if number >= self.x87_depth:
            raise Unsupported("use of an empty x87 register")
        return X87[self.x87_depth - 1 - number]

    def _aligned_address(self, operand: Memory, align: int) -> Term:
        address = self.address(operand)
        if align > 1:
            misalignment = t.extract(address, 0, align.bit_length() - 1)
            self.check(t.eq(misalignment, 0), f"the address is not a multiple of {align}")
        return address

    def _read_memory(self, operand: Memory, width: int, align: int) -> Term:
        if not width:
            raise Unsupported("a memory operand of unknown size")
        if operand.slot is not None and width <= self.pointer_width and align == 1:
            slot, contents = operand.slot
            self.check(t.eq(self.address(operand), slot), "the address is not that of the GOT slot")
            return t.extract(contents, 0, width)
        is_fixed = operand.base is None and operand.index is None and operand.displacement.is_const
        if operand.thread_relative and is_fixed:
            # The thread control block starts with its own address.
            if operand.displacement.value == 0 and width == self.pointer_width:
                return thread_pointer(width)
            if operand.displacement.value == _CANARY_OFFSET.get(width) and (
                width == self.pointer_width
            ):
                return stack_canary(width)
            raise Unsupported("a read of the thread control block")
        return self.load(self._aligned_address(operand, align), width)
