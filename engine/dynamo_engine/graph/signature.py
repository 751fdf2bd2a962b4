"""Procedure types after Clang's ABI lowering, and the input symbols that both sides share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from ..terms import Term, symbol


@dataclass(frozen=True, slots=True)
class Value:
    """A parameter or a result.

    A `memory` value is a structure passed on the stack, as one wide term. A `float` has 32, 64, 80
    or 128 bits. `_Bool` is an integer of 1 bit.
    """

    kind: Literal["integer", "pointer", "float", "vector", "memory"]
    width: int
    extension: Literal["", "sign", "zero"] = ""
    align: int = 0  # of a `memory` value
    returns_structure: bool = False  # the hidden pointer to the result
    in_register: bool = False  # `regparm`
    title: str = field(default="", compare=False)
    is_signed: bool = field(default=True, compare=False)  # how to print it


@dataclass(frozen=True, slots=True)
class Signature:
    """At a call, `parameters` includes the variadic arguments; at a definition it does not."""

    parameters: tuple[Value, ...] = ()
    results: tuple[Value, ...] = ()  # several, for a structure returned in registers
    variadic: bool = False


def argument(index: int, width: int) -> Term:
    return symbol(f"argument.{index}", width)


def address_of(name: str, pointer_width: int) -> Term:
    """The address of a global, procedure or section. Linking adds what is known of it."""
    return symbol(f"&{name}", pointer_width)


def addressed_name(term: Term) -> str | None:
    """The inverse of `address_of`."""
    return term.value[1:] if term.op == "symbol" and term.value.startswith("&") else None


def variadic_stack(pointer_width: int) -> Term:
    """The address of the first variadic argument that is passed in memory."""
    return symbol("variadic.stack", pointer_width)


def variadic_integer(index: int) -> Term:
    """Integer argument register number `index`, if the fixed parameters leave it free."""
    return symbol(f"variadic.integer.{index}", 64)


def variadic_vector(index: int) -> Term:
    """Vector argument register number `index`, if the fixed parameters leave it free."""
    return symbol(f"variadic.vector.{index}", 128)


# The caller's upper bound on the number of vector registers that hold arguments.
VARIADIC_VECTOR_COUNT = symbol("variadic.vectors", 8)
