"""A flow-sensitive points-to analysis of a draft. It relies on the rules in `draft`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from .. import terms as t
from ..graph.model import OUTSIDE, Assign, Call, Copy, Exit, Fill, Load, Return, Store
from ..graph.signature import addressed_name
from ..terms import Term
from .draft import Draft, DraftBlock, Forget, Step

# No region has such a name.
ANYWHERE = "<anywhere>"  # the caller's memory, which is `OUTSIDE`, or any exposed object
NULL = "<null>"


class Pointer(NamedTuple):
    objects: frozenset[str]
    offset: int | None  # from the start of the object, if it is always the same

    @property
    def region(self) -> str | None:
        """The one object that an access through this pointer may touch."""
        objects = self.objects - {NULL} if NULL in self.objects else self.objects
        is_named = len(objects) == 1 and ANYWHERE not in objects and OUTSIDE not in objects
        return next(iter(objects)) if is_named else None

    def join(self, other: Pointer) -> Pointer:
        if self == other or not other.objects:
            return self
        if not self.objects:
            return other
        offset = self.offset if self.offset == other.offset else None
        return Pointer(self.objects | other.objects, offset)


# What an indeterminate pointer holds: no defined run uses it.
_NOTHING = Pointer(frozenset(), None)
_UNKNOWN = Pointer(frozenset([ANYWHERE]), None)
_NULL = Pointer(frozenset([NULL]), None)

_State = dict[Term, Pointer]


class PointsTo:
    """What each pointer term of a draft may point to, wherever the draft uses it."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self._origins: dict[Term, tuple[list[Term], int | None]] = {}
        roots = {local.address: name for name, local in draft.locals.items() if local.address}
        roots |= {address: name for name, (address, _) in draft.extents.items()}
        roots |= {value: name for name, value in draft.restricted.items()}
        self._values: _State = {given: Pointer(frozenset([OUTSIDE]), None) for given in draft.given}
        self._values |= {root: Pointer(frozenset([name]), 0) for root, name in roots.items()}
        self._solve()

    def of(self, term: Term) -> Pointer:
        """Only for terms that do not read a variable which is assigned more than once."""
        return self._evaluate(term, self._values)

    def objects_in(self, term: Term) -> frozenset[str]:
        """The objects whose address any term depends on."""
        return self.of(term).objects if self._origin(term)[0] else frozenset()

    def exposed_by(self, step: Step | Exit | None) -> Iterator[str]:
        """The objects whose address a statement lets out of the analysis's sight."""
        for term in self._outgoing(step):
            yield from self.objects_in(term)

    def leaked_by(self, block: DraftBlock) -> Iterator[str]:
        """The objects that a block exposes for longer than its call lasts."""
        for step in block.steps:
            yield from self.exposed_by(step)
        lent = self.draft.lending.get(block.label, frozenset())
        for position, term in enumerate(self._outgoing(block.exit), start=-1):  # the callee first
            if not (isinstance(block.exit, Call) and position in lent):
                yield from self.objects_in(term)

    def _outgoing(self, step: Step | Exit | None) -> list[Term]:
        if isinstance(step, Assign):
            kept, probes = self.draft.carriers, self.draft.probes
            pairs = zip(step.targets, step.values, strict=True)
            return [value for target, value in pairs if target not in kept and target not in probes]
        if isinstance(step, Store):
            return [step.value]
        if isinstance(step, Call):
            return [step.callee, *step.forms[0].arguments]
        return [*step.values] if isinstance(step, Return) else []

    def _origin(self, term: Term) -> tuple[list[Term], int | None]:
        """The carriers that a term mentions, and its constant distance from the only one."""
        if term not in self._origins:
            bases = [symbol for symbol in t.symbols_of(term) if self._is_carrier(symbol)]
            distance = None
            if len(bases) == 1 and bases[0].width == term.width:
                difference = term - bases[0]
                distance = t.signed(difference.value, term.width) if difference.is_const else None
            self._origins[term] = bases, distance
        return self._origins[term]

    def _is_carrier(self, symbol: Term) -> bool:
        if symbol in self.draft.carriers or symbol in self._values:
            return True
        name = addressed_name(symbol)
        if name is not None:
            self._values[symbol] = Pointer(frozenset([name]), 0)
        return name is not None

    def _evaluate(self, term: Term, state: _State) -> Pointer:
        bases, distance = self._origin(term)
        if not bases:
            return _NULL if term.is_const and not term.value else _UNKNOWN
        found = _NOTHING
        for base in bases:
            found = found.join(state.get(base) or self._values.get(base, _NOTHING))
        if distance == 0 or found.offset is None:
            return found
        return Pointer(found.objects, None if distance is None else found.offset + distance)

    def _definitions(self, block: DraftBlock) -> Iterator[tuple[Term, Term | Pointer]]:
        for step in block.steps:
            if isinstance(step, Assign):
                yield from zip(step.targets, step.values, strict=True)
            elif isinstance(step, Load):
                yield step.target, _UNKNOWN
            elif isinstance(step, Forget):
                yield step.variable, _NOTHING
        if isinstance(block.exit, Call):
            yield from ((result, _UNKNOWN) for result in block.exit.forms[0].results)

    def _solve(self) -> None:
        carriers, blocks = self.draft.carriers, self.draft.blocks
        effects = {
            label: [pair for pair in self._definitions(block) if pair[0] in carriers]
            for label, block in blocks.items()
        }
        counts = Counter(
            target for pairs in effects.values() for target, value in pairs if value is not _NOTHING
        )
        # Only variables with several definitions need a value for each place.
        varying = {target for target, count in counts.items() if count > 1}
        edges = {label: block.successors() for label, block in blocks.items()}
        states: dict[str, _State] = {label: {} for label in blocks}
        # What a variable holds anywhere, for the analysis's users and for single definitions.
        anywhere, changed = self._values, True
        while changed:
            changed = False
            for label in blocks:
                state = dict(states[label]) if effects[label] else states[label]
                for target, value in effects[label]:
                    found = (
                        value if isinstance(value, Pointer) else self._read(value, state, varying)
                    )
                    if target in varying:
                        state[target] = found
                    before = anywhere.get(target, _NOTHING)
                    if (after := before.join(found)) != before:
                        anywhere[target], changed = after, True
                for successor in edges[label]:
                    changed |= _merge(states[successor], state)

    def _read(self, term: Term, state: _State, varying: set[Term]) -> Pointer:
        if term in varying:
            return state.get(term, _NOTHING)
        return self.of(term)


def _merge(into: _State, state: _State) -> bool:
    changed = False
    for variable, pointer in state.items() - into.items():
        before = into.get(variable, _NOTHING)
        if (after := before.join(pointer)) != before:
            into[variable], changed = after, True
    return changed


class Touch(NamedTuple):
    """One range of memory that a statement reads or writes."""

    address: Term
    length: Term
    writes: bool
    volatile: bool


def touches(step: Step) -> list[Touch]:
    if isinstance(step, Load):
        length = step.address.like(step.target.width // 8)
        return [Touch(step.address, length, False, step.access.volatile)]
    if isinstance(step, Store):
        length = step.address.like(step.value.width // 8)
        return [Touch(step.address, length, True, step.access.volatile)]
    if isinstance(step, Fill):
        return [Touch(step.address, step.length, True, step.access.volatile)]
    if isinstance(step, Copy):
        return [
            Touch(step.address, step.length, True, step.access.volatile),
            Touch(step.origin, step.length, False, step.origin_access.volatile),
        ]
    return []
