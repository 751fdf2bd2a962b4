"""What memory a procedure of the file may read and write, its callees included."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from ..errors import Unsupported
from ..graph.model import Call, Unmodelled
from ..graph.signature import addressed_name
from . import library
from .effects import Effects
from .ir import Module
from .pointers import ANYWHERE, PointsTo, touches
from .statics import is_weak

EVERYTHING = "<everything>"


@dataclass(frozen=True)
class Footprint:
    """Globals by name. `ANYWHERE` stands for all that a pointer may reach, and `EVERYTHING` for
    the statics too.
    """

    touched: frozenset[str] = frozenset()
    written: frozenset[str] = frozenset()
    callees: frozenset[str] = frozenset()


class Footprints:
    def __init__(
        self, module: Module, analyse: Callable[[str], PointsTo], effects: Effects
    ) -> None:
        self._module, self._analyse = module, analyse
        self._readers, self._leaves = effects.readers, effects.leaves
        self._own = cache(self._find)

    def of(self, name: str) -> Footprint | None:
        """None if a call may do anything, or has effects other than on memory."""
        names, parts = [name], []
        for each in names:
            if (part := self._own(each)) is None:
                return None
            parts.append(part)
            names += sorted(part.callees.difference(names))
        touched = frozenset().union(*(part.touched for part in parts))
        return Footprint(touched, frozenset().union(*(part.written for part in parts)))

    def _is_promising(self, name: str) -> bool:
        is_known = name.startswith("llvm.") or name in self._readers or library.has_model(name)
        return is_known or self._module.defines(name)

    def _find(self, name: str) -> Footprint | None:
        module = self._module
        if name in self._readers:
            return Footprint(frozenset([ANYWHERE if name in self._leaves else EVERYTHING]))
        if name not in module.body_texts or not module.defines(name):
            return None
        if not all(map(self._is_promising, module.mentions[name][0])):
            return None
        try:
            return None if is_weak(module.prototypes[name].attributes) else self._scan(name)
        except Unsupported:
            return None

    def _scan(self, name: str) -> Footprint | None:
        points_to = self._analyse(name)
        draft, touched, written, callees = points_to.draft, set(), set(), set()
        for block in draft.blocks.values():
            if isinstance(block.exit, Unmodelled):
                return None
            if isinstance(block.exit, Call):
                if (callee := addressed_name(block.exit.callee)) is None:
                    return None
                callees.add(callee)
            for touch in (touch for step in block.steps for touch in touches(step)):
                if touch.volatile:
                    return None
                objects = points_to.of(touch.address).objects - draft.locals.keys()
                named = {each if each in self._module.variables else ANYWHERE for each in objects}
                touched |= named
                written |= named if touch.writes else set()
        return Footprint(frozenset(touched), frozenset(written), frozenset(callees))
