"""Terms in Z3, node by node and with memories as arrays: a reference that shares no shortcut."""

import operator
from functools import cache, reduce

import z3

_BINARY = {
    "and": operator.and_, "or": operator.or_, "xor": operator.xor, "mul": operator.mul,
    "udiv": z3.UDiv, "urem": z3.URem, "sdiv": operator.truediv, "srem": z3.SRem,
    "shl": operator.lshift, "lshr": z3.LShR, "ashr": operator.rshift, "concat": z3.Concat,
    "umin": lambda a, b: z3.If(z3.ULT(a, b), a, b), "umax": lambda a, b: z3.If(z3.ULT(a, b), b, a),
    "smin": lambda a, b: z3.If(a < b, a, b), "smax": lambda a, b: z3.If(a < b, b, a),
}  # fmt: skip
_TESTS = {"eq": operator.eq, "ult": z3.ULT, "slt": operator.lt}


def _byte(memory, address):
    if memory.op == "symbol":
        return z3.Array(memory.value, address.sort(), z3.BitVecSort(8))[address]
    if memory.op == "moved":
        return _byte(memory.args[0], address - plain(memory.args[1]))
    before, start, *rest = memory.args
    gap, old = address - plain(start), _byte(before, address)
    if memory.op == "copy":
        return z3.If(z3.ULT(gap, plain(rest[0])), _byte(rest[1], plain(rest[2]) + gap), old)
    for index in range(rest[0].width // 8):
        new = z3.Extract(8 * index + 7, 8 * index, plain(rest[0]))
        old = z3.If(z3.And(plain(rest[1]) == 1, gap == index), new, old)
    return old


@cache
def plain(term):
    op, width = term.op, term.width
    if op == "const":
        return z3.BitVecVal(term.value, width)
    if op == "symbol":
        return z3.BitVec(f"{term.value}:{width}", width) & term.maximum
    if op == "load":
        places = [plain(term.args[1]) + index for index in reversed(range(width // 8))]
        return reduce(z3.Concat, [_byte(term.args[0], place) for place in places])
    args = [plain(arg) for arg in term.args]
    if op == "add":
        return sum(arg * factor for arg, factor in zip(args, term.value[0])) + term.value[1]
    if op == "not":
        return ~args[0]
    if op == "extract":
        return z3.Extract(term.value + width - 1, term.value, args[0])
    if op == "sext":
        return z3.SignExt(width - args[0].size(), args[0])
    if op == "ite":
        return z3.If(args[0] == 1, *args[1:])
    if op in _TESTS:
        return z3.If(_TESTS[op](*args), z3.BitVecVal(1, 1), z3.BitVecVal(0, 1))
    if op in _BINARY:
        return reduce(_BINARY[op], args)
    bits = [z3.Extract(index, index, args[0]) for index in range(width)]
    if op == "popcount":
        return sum(z3.ZeroExt(width - 1, bit) for bit in bits)
    count = z3.BitVecVal(width, width)
    for index, bit in reversed(list(enumerate(bits if op == "ctz" else bits[::-1]))):
        count = z3.If(bit == 1, z3.BitVecVal(index, width), count)
    return count


def satisfiable(*conditions, steps=2_000_000):
    """True, False, or None if Z3 does not find out within so many of its steps."""
    solver = z3.Solver()
    solver.set("rlimit", steps)
    solver.add(*[plain(condition) == 1 for condition in conditions])
    return {"sat": True, "unsat": False}.get(str(solver.check()))
