"""Where the System V ABIs put the parameters and results of a signature.

Signatures come after Clang's lowering, so structures are already split into the parts that travel
in registers, or are `memory` values.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

from ...errors import Unsupported
from ...graph.signature import Signature, Value
from .registers import AX, BP, BX, CX, DI, DX, SI, VectorRegister


@dataclass(frozen=True, slots=True)
class InRegisters:
    numbers: tuple[int, ...]  # general registers, least significant part first


@dataclass(frozen=True, slots=True)
class OnStack:
    offset: int  # from the first byte after the return address
    size: int  # with padding


@dataclass(frozen=True, slots=True)
class OnX87Stack:
    number: int


Location = InRegisters | VectorRegister | OnStack | OnX87Stack


@dataclass(frozen=True, slots=True)
class Abi:
    width: int
    argument_registers: tuple[int, ...]
    vector_arguments: int
    callee_saved: tuple[int, ...]
    red_zone: int
    # Of the i386 conventions for file-local procedures, whose it is.
    local: Literal["", "gcc", "clang"] = ""
    floats_in_vectors: bool = False

    @property
    def word(self) -> int:
        return self.width // 8


STACK_ALIGNMENT = 16
ABIS = {
    64: Abi(
        64,
        (DI, SI, DX, CX, 8, 9),
        8,
        (BX, BP, 12, 13, 14, 15),
        red_zone=128,
        floats_in_vectors=True,
    ),
    # Only `regparm` uses the argument registers.
    32: Abi(32, (AX, DX, CX), 3, (BX, BP, SI, DI), red_zone=0),
}
# GCC makes them `regparm(3)`, and Clang gives them LLVM's `fastcc`.
GCC_LOCAL = replace(ABIS[32], local="gcc")
CLANG_LOCAL = replace(ABIS[32], argument_registers=(CX, DX), local="clang")
CLANG_LOCAL_SSE = replace(CLANG_LOCAL, floats_in_vectors=True)


@dataclass(frozen=True, slots=True)
class Placement:
    parameters: tuple[Location, ...]
    results: tuple[Location, ...]
    stack_size: int
    integers_used: int
    vectors_used: int
    popped: int  # bytes of arguments that the callee removes
    structure_pointer: int | None  # which parameter comes back in the accumulator

    @property
    def x87_results(self) -> int:
        return sum(isinstance(location, OnX87Stack) for location in self.results)


def round_up(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple


@cache
def place(abi: Abi, signature: Signature) -> Placement:
    if signature.variadic:
        abi = ABIS[abi.width]
    locations: list[Location] = []
    integers = vectors = stack = 0
    for value in signature.parameters:
        words = round_up(value.width, abi.width) // abi.width
        if _takes_general_registers(abi, value) and (
            integers + words <= len(abi.argument_registers)
        ):
            locations.append(InRegisters(abi.argument_registers[integers : integers + words]))
            integers += words
        elif _takes_vector_register(abi, value, signature) and vectors < abi.vector_arguments:
            locations.append(_vector_register(vectors, value))
            vectors += 1
        else:
            if abi.local and _takes_general_registers(abi, value):
                if abi.local == "clang" and integers < len(abi.argument_registers):
                    raise Unsupported("an argument that is split between a register and the stack")
                integers = len(abi.argument_registers)
            stack = round_up(stack, _stack_alignment(abi, value))
            locations.append(OnStack(stack, words * abi.word))
            stack += words * abi.word
    hidden = [n for n, value in enumerate(signature.parameters) if value.returns_structure]
    pops = abi == ABIS[32] and any(isinstance(locations[n], OnStack) for n in hidden)
    return Placement(
        tuple(locations),
        _place_results(abi, signature.results),
        stack,
        integers,
        vectors,
        popped=abi.word if pops else 0,
        structure_pointer=hidden[0] if hidden else None,
    )


def _takes_general_registers(abi: Abi, value: Value) -> bool:
    if value.kind in ("integer", "pointer") and value.width > 2 * abi.width:
        raise Unsupported(f"a parameter that is an integer of {value.width} bits")
    if value.kind == "memory":
        return abi.local == "gcc"
    is_eligible = abi.width == 64 or value.in_register or bool(abi.local)
    return value.kind in ("integer", "pointer") and is_eligible


def _takes_vector_register(abi: Abi, value: Value, signature: Signature) -> bool:
    if abi.width == 64:
        return value.kind == "vector" or (value.kind == "float" and value.width != 80)
    if value.kind in ("float", "memory") and value.in_register:
        raise Unsupported(f"a {value.kind} parameter in a register on i386")
    is_fast_float = abi.floats_in_vectors and value.kind == "float" and value.width <= 64
    return is_fast_float or (value.kind == "vector" and not signature.variadic)


def _vector_register(number: int, value: Value) -> VectorRegister:
    if value.width > 256:
        raise Unsupported(f"a vector of {value.width} bits as a parameter or result")
    return VectorRegister(number, 256 if value.width > 128 else 128)


def _stack_alignment(abi: Abi, value: Value) -> int:
    if value.kind == "memory":
        return max(abi.word, value.align)
    if value.kind == "vector" and value.width >= 128:
        return value.width // 8
    if abi.local == "clang" and (value.kind, value.width) == ("float", 64):
        return 8
    is_wide = value.width > 64 if abi.width == 64 else value.width == 128
    return 16 if is_wide else abi.word


def _place_results(abi: Abi, results: tuple[Value, ...]) -> tuple[Location, ...]:
    locations: list[Location] = []
    integers = vectors = x87 = 0
    uses_x87 = not abi.floats_in_vectors
    for value in results:
        if value.kind in ("integer", "pointer"):
            words = round_up(value.width, abi.width) // abi.width
            locations.append(InRegisters((AX, DX)[integers : integers + words]))
            integers += words
        elif value.kind == "float" and (value.width == 80 or (uses_x87 and value.width < 80)):
            locations.append(OnX87Stack(x87))
            x87 += 1
        elif value.kind == "vector" or (value.kind == "float" and not uses_x87):
            locations.append(_vector_register(vectors, value))
            vectors += 1
        else:
            raise Unsupported(f"a {value.kind} result of {value.width} bits")
    if max(integers, vectors, x87) > 2:
        raise Unsupported("a result that needs more than two registers of one kind")
    return tuple(locations)
