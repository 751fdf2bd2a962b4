"""Proofs as plain data, and their checking with no search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from .. import terms as t
from ..graph.model import NOWHERE, AccessType
from ..smt.solvers import Solvers
from ..terms import Term
from . import requirements as r
from .closed import NoClosedProof, is_part_of_main, prove_closed
from .frame import Offer
from .pair import Pair
from .product import Cell, Invariant, Move, Placement, Product, Summary
from .program import Inlining, Program
from .requirements import Rejection
from .walk import Walk

VERSION = 1
# The proof of a closed program involves no search, so there is nothing to save but its kind.
CLOSED = {"version": VERSION, "closed": True}
_RECORDS = {
    c.__name__: c
    for c in (AccessType, Cell, Inlining, Invariant, Move, Offer, Placement, Product, Summary)
}
_GROUPS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}


class _Writer:
    def __init__(self) -> None:
        self.terms: list[list[Any]] = []
        self._index: dict[Term, int] = {}

    def write(self, value: Any) -> Any:
        if isinstance(value, Term):
            return {"term": self._term(value)}
        if is_dataclass(value):
            return {
                type(value).__name__: {
                    f.name: self.write(getattr(value, f.name)) for f in fields(value)
                }
            }
        if isinstance(value, dict):
            return {"dict": [[self.write(key), self.write(item)] for key, item in value.items()]}
        if isinstance(value, set | frozenset):
            return {type(value).__name__: list(map(self.write, sorted(value, key=str)))}
        return {"tuple": list(map(self.write, value))} if isinstance(value, tuple) else value

    def _term(self, term: Term) -> int:
        if term not in self._index:
            args = [self._term(arg) for arg in term.args]
            value = term.value.hex() if term.op == "table" else term.value
            self._index[term] = len(self.terms)
            self.terms.append(
                [term.op, term.width, [value, term.zeros] if term.op == "symbol" else value, *args]
            )
        return self._index[term]


def _is_well_typed(op: str, width: int, widths: list[int], pointer: int) -> bool:
    """The builders of terms leave some of this to their callers."""
    memories = {
        "load": [0, pointer],
        "moved": [0, pointer],
        "copy": [0, pointer, pointer, 0, pointer],
        "store": [0, pointer, *widths[2:3], 1],
    }
    if op in memories:
        return widths == memories[op] and (op != "load" or width > 0 and not width % 8)
    if op == "filled":
        return widths in ([8], [16], [32], [64])
    return op == "ite" or all(each == width if op == "add" else each > 0 for each in widths)


def _read_terms(rows: list[list[Any]], pointer_width: int) -> list[Term]:
    terms: list[Term] = []
    for op, width, value, *args in rows:
        if not _is_well_typed(op, width, [terms[index].width for index in args], pointer_width):
            raise ValueError(f"the widths of a term {op!r} do not fit")
        if op == "symbol":
            terms.append(t.symbol(str(value[0]), width, 1 << value[1].bit_length()))
        elif op == "const":
            terms.append(t.const(value, width))
        elif op == "table":
            terms.append(t.table(bytes.fromhex(value)))
        else:
            terms.append(t.build(op, width, [terms[index] for index in args], value))
    return terms


def _read(value: Any, terms: list[Term]) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "term":
        return terms[content]
    if kind == "dict":
        return {_read(key, terms): _read(item, terms) for key, item in content}
    if kind in _GROUPS:
        return _GROUPS[kind](_read(item, terms) for item in content)
    return _RECORDS[kind](**{name: _read(item, terms) for name, item in content.items()})


def save(proofs: Sequence[tuple[str, Inlining, Walk]]) -> dict[str, Any]:
    writer = _Writer()
    parts = [
        writer.write((name, inlining, walk.product, walk.unroll)) for name, inlining, walk in proofs
    ]
    return {"version": VERSION, "terms": writer.terms, "proofs": parts}


def covers(
    program: Program, name: str, walks: Sequence[Walk], within: frozenset[str] = frozenset()
) -> bool:
    """Whether these accepted walks prove `name`: by itself, or as a part of all its callers."""
    if any(walk.pair.source.graph.name == name and not walk.callees & within for walk in walks):
        return True
    procedure = program.source.procedures[name]
    if procedure.public or procedure.address_taken or name in within:
        return False
    return all(
        covers(program, caller, walks, within | {name}) for caller in program.callers.get(name, ())
    )


def check(
    program: Program, procedure: str, saved: dict[str, Any], solvers: Solvers, local_alignment: int
) -> None:
    """Raise `Rejection` unless `saved` is a proof of `procedure`."""
    if saved == CLOSED:
        _check_closed(program, procedure, solvers.deadline)
        return
    try:
        if saved["version"] != VERSION:
            raise ValueError(f"its format has version {saved['version']}")
        pointer_width = 32 if program.compilation.target == "i386" else 64
        terms, walks = _read_terms(saved["terms"], pointer_width), []
        for part in saved["proofs"]:
            name, inlining, product, unroll = _read(part, terms)
            pair = Pair(program.problem(name, inlining, local_alignment), product.placement)
            walks.append(Walk(pair, product, solvers, unroll))
            walks[-1].check()
    except (LookupError, TypeError, ValueError, AttributeError, AssertionError) as error:
        raise Rejection(r.WELL_FORMEDNESS, f"the proof is malformed: {error!r}", NOWHERE) from None
    if not covers(program, procedure, walks):
        raise Rejection(r.COVERAGE_MACHINE, f"the proof is not one of {procedure}", NOWHERE)


def _check_closed(program: Program, procedure: str, deadline: float) -> None:
    if not is_part_of_main(program, procedure):
        raise Rejection(r.COVERAGE_MACHINE, f"the proof is not one of {procedure}", NOWHERE)
    found = prove_closed(program, deadline)
    if isinstance(found, NoClosedProof):
        raise Rejection(r.COVERAGE_MACHINE, found.reason, NOWHERE)
