"""Counterexamples: make inputs, run both sides, and replay, shrink and explain a difference."""

from .report import NoDifference, Refutation
from .reproducer import write_reproducer
from .search import Refuter

__all__ = ["NoDifference", "Refutation", "Refuter", "write_reproducer"]
