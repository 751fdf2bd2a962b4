"""Unoptimized LLVM IR to graphs.

A procedure is parsed (`parser`, `ir`) and lowered to a draft with its callees inlined (`lowering`).
Then its locals become variables where they can (`promotion`), its accesses learn their regions
(`provenance`), and reads of unset variables become checks (`definedness`).
"""

from .module import Procedure, SourceModule

__all__ = ["Procedure", "SourceModule"]
