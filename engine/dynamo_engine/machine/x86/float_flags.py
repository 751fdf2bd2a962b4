"""How SSE and the x87 report a comparison."""

from __future__ import annotations

from ...terms import FALSE, Term, floats
from .cpu import Cpu


def comparison_bits(a: Term, b: Term) -> tuple[Term, Term, Term]:
    """(below, unordered, equal). Unordered operands set all three."""
    unordered = floats.funordered(a, b)
    return ~floats.fle(b, a), unordered, floats.feq(a, b) | unordered


def set_comparison_flags(cpu: Cpu, a: Term, b: Term) -> None:
    below, unordered, equal = comparison_bits(a, b)
    cpu.set_flags(cf=below, pf=unordered, zf=equal, of=FALSE, sf=FALSE, af=FALSE)
