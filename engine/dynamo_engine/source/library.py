"""Procedures of the C library and of libgcc that have an exact meaning with no loop.

Both sides replace calls to them by statements, so such a call is never an event.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial

from .. import terms as t
from ..graph.model import (
    PLAIN,
    Access,
    Assign,
    Check,
    Copy,
    Fill,
    Statement,
    Store,
    Where,
)
from ..graph.signature import Signature, Value
from ..terms import Term, floats
from . import operations

OVERLAP = "memcpy between ranges that overlap"

# A model takes the place and the arguments, and returns its statements and its results.
_Model = Callable[..., tuple[list[Statement], list[Term]]]


def copy_statements(
    address: Term,
    origin: Term,
    length: Term,
    where: Where,
    access: Access = PLAIN,
    origin_access: Access = PLAIN,
) -> list[Statement]:
    """`memcpy`. Compilers use it to assign a structure to itself, so equal ranges are allowed."""
    size: Term | int = length.value if length.is_const else length
    if size == 0:
        return []
    apart = t.eq(address, origin) | t.disjoint(address, size, origin, size)
    return [
        Check(apart, OVERLAP, where),
        Copy(address, origin, length, access, origin_access, where),
    ]


def count_sign_copies(value: Term) -> Term:
    return t.count_leading_zeros(value ^ t.ashr(value, value.width - 1)) - 1


def first_set(value: Term) -> Term:
    return t.ite(t.eq(value, 0), value.like(0), t.count_trailing_zeros(value) + 1)


def magnitude(value: Term) -> Term:
    return t.ite(t.slt(value, 0), -value, value)


def copy_sign(value: Term, sign: Term) -> Term:
    return t.concat(t.sign_bit(sign), t.extract(value, 0, value.width - 1))


def _pure(function: Callable[..., Term]) -> _Model:
    return lambda where, *arguments: ([], [function(*arguments)])


def _checked(function: Callable[..., Term]) -> _Model:
    """The model of a function whose first argument is an `operations.Require`."""

    def model(where: Where, *arguments: Term) -> tuple[list[Statement], list[Term]]:
        checks: list[Statement] = []

        def require(condition: Term, reason: str) -> None:
            checks.append(Check(condition, reason, where))

        return checks, [function(require, *arguments)]

    return model


def _divide_both(
    sign: str, where: Where, left: Term, right: Term, remainder: Term
) -> tuple[list[Statement], list[Term]]:
    checks, quotient = _checked(partial(operations.binary, f"{sign}div", ()))(where, left, right)
    rest = (t.srem if sign == "s" else t.urem)(left, right)
    return [*checks, Store(remainder, rest, where=where)], quotient


def _bit_count(count: Callable[[Term], Term], of_zero: bool) -> _Model:
    def compute(require: operations.Require, value: Term) -> Term:
        if not of_zero:
            require(t.ne(value, 0), "counting the zeros of zero")
        return t.resize(count(value), 32)

    return _checked(compute)


def _absolute(require: operations.Require, value: Term) -> Term:
    require(t.ne(value, 1 << (value.width - 1)), "signed overflow")
    return magnitude(value)


# Each model comes with its name and its types, as `spelt` reads them.
def _memory_models() -> Iterator[tuple[str, str, _Model]]:
    yield "memcpy", "pppz", lambda w, to, of, n: (copy_statements(to, of, n, w), [to])
    yield "mempcpy", "pppz", lambda w, to, of, n: (copy_statements(to, of, n, w), [to + n])
    yield "memmove", "pppz", lambda w, to, of, n: ([Copy(to, of, n, where=w)], [to])
    yield "bcopy", "vppz", lambda w, of, to, n: ([Copy(to, of, n, where=w)], [])
    yield "memset", "ppiz", lambda w, to, c, n: ([Fill(to, t.extract(c, 0, 8), n, where=w)], [to])
    yield "bzero", "vpz", lambda w, to, n: ([Fill(to, t.const(0, 8), n, where=w)], [])


def _integer_models() -> Iterator[tuple[str, str, _Model]]:
    for name, type in (("abs", "i"), ("labs", "z"), ("llabs", "l"), ("imaxabs", "l")):
        yield name, type * 2, _checked(_absolute)
    for name, type in (("ffs", "i"), ("ffsl", "z"), ("ffsll", "l")):
        yield name, f"i{type}", _bit_count(first_set, of_zero=True)
    for mode, type in (("si", "i"), ("di", "l"), ("ti", "q")):
        for name, opcode in (("div", "sdiv"), ("mod", "srem"), ("udiv", "udiv"), ("umod", "urem")):
            yield f"__{name}{mode}3", type * 3, _checked(partial(operations.binary, opcode, ()))
        yield f"__mul{mode}3", type * 3, _pure(t.mul)
        yield f"__divmod{mode}4", f"{type * 3}p", partial(_divide_both, "s")
        yield f"__udivmod{mode}4", f"{type * 3}p", partial(_divide_both, "u")
        yield f"__bswap{mode}2", type * 2, _pure(t.byte_swap)
        for name, count, of_zero in _BIT_COUNTS:
            yield f"__{name}{mode}2", f"i{type}", _bit_count(count, of_zero)


_BIT_COUNTS: tuple[tuple[str, Callable[[Term], Term], bool], ...] = (
    ("popcount", t.count_ones, True),
    ("parity", lambda value: t.count_ones(value) & 1, True),
    ("ffs", first_set, True),
    ("clrsb", count_sign_copies, True),
    ("clz", t.count_leading_zeros, False),
    ("ctz", t.count_trailing_zeros, False),
)

# `rint` and `nearbyint` follow the rounding mode, which is taken to be the default one.
ROUNDINGS = {
    "floor": "down",
    "ceil": "up",
    "trunc": "zero",
    "rint": "nearest",
    "nearbyint": "nearest",
    "roundeven": "nearest",
}


def _float_models() -> Iterator[tuple[str, str, _Model]]:
    for suffix, mode, type, width in (
        ("f", "sf", "f", 32),
        ("", "df", "d", 64),
        ("l", "xf", "x", 80),
    ):
        yield f"fabs{suffix}", type * 2, _pure(floats.fabs)
        yield f"copysign{suffix}", type * 3, _pure(copy_sign)
        yield f"fma{suffix}", type * 4, _pure(floats.fma)
        for name, direction in ROUNDINGS.items():
            yield name + suffix, type * 2, _pure(partial(floats.fround, mode=direction))
        for size, integer, bits in (("di", "l", 64), ("ti", "q", 128)):
            for name, sign in (("", "s"), ("un", "u")):
                to_float = partial(operations.convert, f"{sign}itofp", width)
                yield f"__float{name}{size}{mode}", type + integer, _checked(to_float)
                truncate = partial(operations.truncate, width=bits, signed=sign == "s")
                yield f"__fix{name and 'uns'}{mode}{size}", integer + type, _pure(truncate)


_MODELS = {
    name: (spelling, model)
    for family in (_memory_models, _integer_models, _float_models)
    for name, spelling, model in family()
}

# libgcc's complex products and quotients. Their meaning is left open, but they have no effects.
_COMPLEX = frozenset(f"__{name}{mode}c3" for name in ("mul", "div") for mode in "sdx")

# Procedures that neither keep nor return a pointer that they are given.
BORROWERS = frozenset(
    {"strlen", "strnlen", "strcmp", "strncmp", "strcasecmp", "strncasecmp", "strspn", "strcspn"}
    | {"memcmp", "bcmp", "puts", "fputs", "fwrite", "atoi", "atol", "frexp", "modf"}
)

# Procedures with no model that compilers call in place of what the source wrote.
_INTRODUCED = {
    "puts": "ip",
    "putchar": "ii",
    "putc": "iip",
    "fputc": "iip",
    "fputs": "ipp",
    "fwrite": "zpzzp",
    "strlen": "zp",
    "strcpy": "ppp",
    "stpcpy": "ppp",
    "strchr": "ppi",
    "strcmp": "ipp",
    "strncmp": "ippz",
    "memchr": "ppiz",
    "memcmp": "ippz",
    "bcmp": "ippz",
    "malloc": "pz",
    "calloc": "pzz",
    "abort": "v",
    "__stack_chk_fail": "v",
    "__stack_chk_fail_local": "v",
}


@cache
def _values(pointer_width: int) -> dict[str, Value]:
    return {
        "p": Value("pointer", pointer_width),
        "z": Value("integer", pointer_width),
        **{letter: Value("integer", w) for letter, w in (("i", 32), ("l", 64), ("q", 128))},
        **{letter: Value("float", w) for letter, w in (("f", 32), ("d", 64), ("x", 80))},
    }


@cache
def spelt(spelling: str, pointer_width: int) -> Signature:
    """The signature with one letter for each type, the result first. `v` is void."""
    values = _values(pointer_width)
    results = () if spelling[0] == "v" else (values[spelling[0]],)
    return Signature(tuple(values[letter] for letter in spelling[1:]), results)


def _signatures(pointer_width: int) -> dict[str, Signature]:
    spellings = {**_INTRODUCED, **{name: entry[0] for name, entry in _MODELS.items()}}
    return {
        name: spelt(spelling, pointer_width)
        for name, spelling in spellings.items()
        if pointer_width == 64 or "q" not in spelling
    }


# For each target, the procedures that may be called although the source never names them.
SIGNATURES: Mapping[str, Mapping[str, Signature]] = {
    "x86_64": _signatures(64),
    "i386": _signatures(32),
}


def agrees(signature: Signature, standard: Signature) -> bool:
    """Whether a call has the standard types. It may have no prototype, or ignore the result."""
    return signature.parameters == standard.parameters and signature.results in (
        standard.results,
        (),
    )


def has_model(name: str) -> bool:
    return name in _MODELS or name in _COMPLEX


def model_call(
    name: str,
    signature: Signature,
    arguments: Sequence[Term],
    results: Sequence[Term],
    where: Where,
) -> list[Statement] | None:
    """The statements that replace a call and assign the variables `results`, if it has a model.

    The caller makes sure that the file does not define `name` itself.
    """
    if name in _COMPLEX and results:
        return model_constant_call(name, arguments, results, where)
    standards = (table[name] for table in SIGNATURES.values() if name in table)
    if name not in _MODELS or not any(agrees(signature, standard) for standard in standards):
        return None
    statements, values = _MODELS[name][1](where, *arguments)
    kept = [s for s in statements if not (isinstance(s, Check) and s.condition is t.TRUE)]
    return [*kept, Assign(tuple(results), tuple(values), where)] if results else kept


def model_checked_call(
    name: str,
    signature: Signature,
    arguments: Sequence[Term],
    results: Sequence[Term],
    where: Where,
) -> list[Statement] | None:
    """Machine only: `__memcpy_chk` and its like are the plain procedure, and must not abort."""
    plain = name.removeprefix("__").removesuffix("_chk")
    is_checked = name == f"__{plain}_chk" and plain.startswith("mem") and len(arguments) == 4
    if not is_checked or arguments[2].width != arguments[3].width:
        return None
    shorter = Signature(signature.parameters[:3], signature.results)
    statements = model_call(plain, shorter, arguments[:3], results, where)
    fits = Check(t.ule(arguments[2], arguments[3]), f"{name} aborts the program", where)
    return None if statements is None else [fits, *statements]


def model_constant_call(
    name: str, arguments: Sequence[Term], results: Sequence[Term], where: Where
) -> list[Statement]:
    """Replace a call to a procedure whose results depend on nothing but its arguments."""
    suffixes = [""] if len(results) == 1 else [f".{index}" for index in range(len(results))]
    values = tuple(
        t.apply(f"const.{name}{suffix}", result.width, *arguments)
        for suffix, result in zip(suffixes, results, strict=True)
    )
    return [Assign(tuple(results), values, where)] if results else []
