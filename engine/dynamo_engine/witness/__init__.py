"""Counterexamples: make inputs, run both sides, and replay, shrink and explain a difference."""

from .report import NoDifference, Refutation
from .reproducer import write_reproducer
from .search import refute

__all__ = ["NoDifference", "Refutation", "refute", "write_reproducer"]
