"""Hash-consed bit-vector and memory expressions that normalize as they are built.

Equal structure is equal identity, so compare terms with `is`. A condition is a term of width 1,
and a memory is a term of width 0. Every operation is total and has its SMT-LIB meaning.
`+ - * & | ^ ~` and unary `-` work on terms, and take plain integers on either side.
"""

import sys

from .arithmetic import add, linear, mul, neg, scale, sdiv, split_offset, srem, sub, udiv, urem
from .bits import (
    ashr,
    byte_swap,
    concat,
    count_leading_zeros,
    count_ones,
    count_trailing_zeros,
    extract,
    join_lanes,
    lanes,
    lshr,
    resize,
    rotate_left,
    rotate_right,
    sext,
    shl,
    sign_bit,
    zext,
)
from .bitwise import and_, not_, or_, xor
from .choice import ite, smax, smin, umax, umin
from .compare import eq, ne, sle, slt, ule, ult
from .core import FALSE, TRUE, Term, apply, const, mask, signed, symbol
from .evaluate import Model
from .logic import all_of, any_of, conjuncts, implies, is_disjunction, tests_in
from .memory import (
    copy,
    disjoint,
    distance,
    filled,
    load,
    memory_symbol,
    moved,
    store,
    table,
    within,
)
from .show import show
from .traverse import build, rebuild, substitute, symbols_of, walk

__all__ = [
    "FALSE",
    "TRUE",
    "Model",
    "Term",
    "add",
    "all_of",
    "and_",
    "any_of",
    "apply",
    "ashr",
    "build",
    "byte_swap",
    "concat",
    "conjuncts",
    "const",
    "copy",
    "count_leading_zeros",
    "count_ones",
    "count_trailing_zeros",
    "disjoint",
    "distance",
    "eq",
    "extract",
    "filled",
    "implies",
    "is_disjunction",
    "ite",
    "join_lanes",
    "lanes",
    "linear",
    "load",
    "lshr",
    "mask",
    "memory_symbol",
    "moved",
    "mul",
    "ne",
    "neg",
    "not_",
    "or_",
    "rebuild",
    "resize",
    "rotate_left",
    "rotate_right",
    "scale",
    "sdiv",
    "sext",
    "shl",
    "show",
    "sign_bit",
    "signed",
    "sle",
    "slt",
    "smax",
    "smin",
    "split_offset",
    "srem",
    "store",
    "sub",
    "substitute",
    "symbol",
    "symbols_of",
    "table",
    "tests_in",
    "udiv",
    "ule",
    "ult",
    "umax",
    "umin",
    "urem",
    "walk",
    "within",
    "xor",
    "zext",
]

# Terms are traversed recursively, and an unrolled loop makes them thousands of levels deep.
sys.setrecursionlimit(max(sys.getrecursionlimit(), 20_000))
