"""The x87 floating-point stack.

Compilers change the control word only to choose how `fistp` and `frndint` round. Those two obey
it; any other rounding is modelled only with the control word that the ABI starts with.
Of the status word, only the outcome of the latest x87 instruction is known.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from .... import terms as t
from ....terms import Term, floats
from ....terms.softfloat import FORMATS, ROUNDING_MODES
from ..cpu import Cpu
from ..float_flags import comparison_bits, set_comparison_flags
from ..instruction import Instruction
from ..registers import X87_CONTROL, X87_DEFAULT_CONTROL, X87_STATUS, X87Register
from ..registry import Semantics, instruction

_TOP, _SECOND = X87Register(0), X87Register(1)
_EXTENDED = FORMATS[80]
_ZERO = t.const(0, 80)


def _x87(*mnemonics: str) -> Callable[[Semantics], Semantics]:
    """Register an instruction that leaves the status word unknown, unless it sets it."""

    def register(function: Semantics) -> Semantics:
        def semantics(cpu: Cpu, insn: Instruction) -> None:
            cpu.set(X87_STATUS, None)
            function(cpu, insn)

        instruction(*mnemonics)(semantics)
        return function

    return register


def _operand(cpu: Cpu, insn: Instruction, is_integer: bool = False) -> Term:
    value = cpu.read(insn.operands[-1] if insn.operands else _SECOND)
    return floats.from_signed(value, 80) if is_integer else floats.fconvert(value, 80)


def _require_default_rounding(cpu: Cpu) -> None:
    precision_and_mode = t.extract(cpu.get(X87_CONTROL), 8, 4)
    is_default = t.eq(precision_and_mode, X87_DEFAULT_CONTROL >> 8)
    cpu.require(is_default, "x87 rounding under a changed control word")


def _by_rounding_mode(cpu: Cpu, result: Callable[[str], Term]) -> Term:
    field = t.extract(cpu.get(X87_CONTROL), 10, 2)
    chosen = result(ROUNDING_MODES[3])
    for number in (2, 1, 0):
        chosen = t.ite(t.eq(field, number), result(ROUNDING_MODES[number]), chosen)
    return chosen


def _pop_if(cpu: Cpu, pops: bool) -> None:
    if pops:
        cpu.x87_pop()


# Loads and stores


@_x87("fld", "fild")
def load(cpu: Cpu, insn: Instruction) -> None:
    cpu.x87_push(_operand(cpu, insn, is_integer=insn.mnemonic == "fild"))


_CONSTANTS = {
    "fldz": 0,
    "fld1": _EXTENDED.one,
    "fldpi": 0x4000_C90FDAA22168C235,
    "fldl2t": 0x4000_D49A784BCD1B8AFE,
    "fldl2e": 0x3FFF_B8AA3B295C17F0BC,
    "fldlg2": 0x3FFD_9A209A84FBCFF799,
    "fldln2": 0x3FFE_B17217F7D1CF79AC,
}


@_x87(*_CONSTANTS)
def load_constant(cpu: Cpu, insn: Instruction) -> None:
    if insn.mnemonic not in ("fldz", "fld1"):
        _require_default_rounding(cpu)
    cpu.x87_push(t.const(_CONSTANTS[insn.mnemonic], 80))


@_x87("fst", "fstp")
def store(cpu: Cpu, insn: Instruction) -> None:
    if insn.destination.width < 80:
        _require_default_rounding(cpu)
    cpu.write(insn.destination, floats.fconvert(cpu.read(_TOP), insn.destination.width))
    _pop_if(cpu, insn.mnemonic == "fstp")


@_x87("fist", "fistp", "fisttp")
def store_integer(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(_TOP)

    def rounded(mode: str) -> Term:
        return floats.to_signed(floats.fround(value, mode), insn.destination.width)

    truncates = insn.mnemonic == "fisttp"
    cpu.write(insn.destination, rounded("zero") if truncates else _by_rounding_mode(cpu, rounded))
    _pop_if(cpu, insn.mnemonic != "fist")


@_x87("fxch")
def exchange(cpu: Cpu, insn: Instruction) -> None:
    other = insn.operands[-1]
    top, value = cpu.read(_TOP), cpu.read(other)
    cpu.write(_TOP, value)
    cpu.write(other, top)


_MOVE_CONDITIONS = {
    "fcmovb": "b", "fcmove": "e", "fcmovbe": "be", "fcmovu": "p",
    "fcmovnb": "ae", "fcmovne": "ne", "fcmovnbe": "a", "fcmovnu": "np",
}  # fmt: skip


@_x87(*_MOVE_CONDITIONS)
def move_if(cpu: Cpu, insn: Instruction) -> None:
    condition = cpu.condition(_MOVE_CONDITIONS[insn.mnemonic])
    cpu.write(_TOP, t.ite(condition, _operand(cpu, insn), cpu.read(_TOP)))


# Arithmetic

_OPERATIONS: dict[str, Callable[[Term, Term], Term]] = {
    "add": floats.fadd,
    "mul": floats.fmul,
    "sub": floats.fsub,
    "div": floats.fdiv,
    "subr": lambda a, b: floats.fsub(b, a),
    "divr": lambda a, b: floats.fdiv(b, a),
}
# Mnemonic -> (operation, whether the operand is an integer, whether it pops).
_ARITHMETIC = {
    f"{prefix}{stem}{suffix}": (operation, prefix == "fi", suffix == "p")
    for stem, operation in _OPERATIONS.items()
    for prefix, suffix in (("f", ""), ("f", "p"), ("fi", ""))
}


@_x87(*_ARITHMETIC)
def arithmetic(cpu: Cpu, insn: Instruction) -> None:
    operation, is_integer, pops = _ARITHMETIC[insn.mnemonic]
    _require_default_rounding(cpu)
    # The operand that goes without saying is st(0): the source if it is popped, else the target.
    target = insn.destination if pops or len(insn.operands) == 2 else _TOP
    other = cpu.read(_TOP) if pops else _operand(cpu, insn, is_integer)
    cpu.write(target, operation(cpu.read(target), other))
    _pop_if(cpu, pops)


@_x87("fchs", "fabs")
def change_sign(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(_TOP, (floats.fneg if insn.mnemonic == "fchs" else floats.fabs)(cpu.read(_TOP)))


@_x87("fsqrt")
def square_root(cpu: Cpu, insn: Instruction) -> None:
    _require_default_rounding(cpu)
    cpu.write(_TOP, floats.fsqrt(cpu.read(_TOP)))


@_x87("frndint")
def round_to_whole(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(_TOP, _by_rounding_mode(cpu, partial(floats.fround, cpu.read(_TOP))))


# Comparisons


@_x87("fcomi", "fucomi", "fcompi", "fucompi")
def compare_to_flags(cpu: Cpu, insn: Instruction) -> None:
    set_comparison_flags(cpu, cpu.read(_TOP), _operand(cpu, insn))
    _pop_if(cpu, insn.mnemonic.endswith("pi"))


def _set_status(cpu: Cpu, c0: Term, c1: Term, c2: Term, c3: Term) -> None:
    rest = cpu.havoc(12)
    pieces = t.extract(rest, 11, 1), c3, t.extract(rest, 8, 3), c2, c1, c0, t.extract(rest, 0, 8)
    cpu.set(X87_STATUS, t.concat(*pieces))


@_x87("fcom", "fcomp", "fcompp", "fucom", "fucomp", "fucompp", "ficom", "ficomp", "ftst")
def compare_to_status(cpu: Cpu, insn: Instruction) -> None:
    name = insn.mnemonic
    other = _ZERO if name == "ftst" else _operand(cpu, insn, is_integer=name.startswith("fi"))
    below, unordered, equal = comparison_bits(cpu.read(_TOP), other)
    _set_status(cpu, below, t.FALSE, unordered, equal)
    for _ in range(name.count("p")):
        cpu.x87_pop()


@_x87("fxam")
def examine(cpu: Cpu, insn: Instruction) -> None:
    value = cpu.read(_TOP)
    exponent, leading = t.extract(value, 64, 15), t.extract(value, 63, 1)
    is_tiny, is_special = t.eq(exponent, 0), t.eq(exponent, _EXTENDED.top_exponent) & leading
    is_nan = is_special & t.ne(t.extract(value, 0, 63), 0)
    # C2 is set for subnormal, normal and infinite values.
    has_magnitude = t.ite(is_tiny, t.ne(t.extract(value, 0, 64), 0), leading & ~is_nan)
    _set_status(cpu, is_special, t.sign_bit(value), has_magnitude, is_tiny)


# Control


@instruction("fnstsw")
def store_status(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, cpu.get(X87_STATUS))


@_x87("fnstcw")
def store_control(cpu: Cpu, insn: Instruction) -> None:
    cpu.write(insn.destination, cpu.get(X87_CONTROL))


@_x87("fldcw")
def load_control(cpu: Cpu, insn: Instruction) -> None:
    word = cpu.read(insn.destination, 16)
    cpu.require(t.eq(t.extract(word, 0, 6), 0x3F), "unmasking an x87 exception")
    # The reserved bits always read the same.
    cpu.set(X87_CONTROL, t.concat(t.const(0, 3), t.extract(word, 8, 5), t.const(0x7F, 8)))


@_x87("wait", "fnop")
def wait(cpu: Cpu, insn: Instruction) -> None:
    """No exception is ever pending, since all are masked."""
