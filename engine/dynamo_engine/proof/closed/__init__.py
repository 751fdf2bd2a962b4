"""Proofs of closed programs, by following `main` on both sides. See docs/closed-programs.md."""

from .cases import ClosedProof, NoClosedProof, is_part_of_main, prove_closed
from .subject import MAIN

__all__ = ["MAIN", "ClosedProof", "NoClosedProof", "is_part_of_main", "prove_closed"]
