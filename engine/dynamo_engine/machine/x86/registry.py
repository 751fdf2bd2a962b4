"""The table from mnemonics to the functions that give them meaning."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from ...errors import Unsupported
from .cpu import Cpu
from .instruction import Instruction

Semantics = Callable[[Cpu, Instruction], None]

_SEMANTICS: dict[str, Semantics] = {}


def instruction(*mnemonics: str) -> Callable[[Semantics], Semantics]:
    """Register a function for these mnemonics. It raises `Unsupported` for forms it cannot model.

    String instructions are registered with a prefix, as in "string movsd", because SSE reuses
    their names.
    """

    def register(function: Semantics) -> Semantics:
        for mnemonic in mnemonics:
            if _SEMANTICS.setdefault(mnemonic, function) is not function:
                raise ValueError(f"{mnemonic} is defined twice")
        return function

    return register


@cache
def known_instructions() -> dict[str, Semantics]:
    """Import every module of the `semantics` package, and return all that they registered."""
    package = import_module(f"{__package__}.semantics")
    for module in iter_modules(package.__path__):
        import_module(f"{package.__name__}.{module.name}")
    return _SEMANTICS


def execute(cpu: Cpu, insn: Instruction) -> None:
    """Give `cpu` the effects of an instruction that does not transfer control."""
    if insn.problem:
        raise Unsupported(insn.problem)
    semantics = known_instructions().get(insn.mnemonic)
    if semantics is None:
        raise Unsupported(f"the instruction `{insn.text}`")
    cpu.zeroes_upper_halves = insn.is_vex
    semantics(cpu, insn)
    cpu.commit()
