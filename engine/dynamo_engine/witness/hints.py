"""Inputs taken from a solver's model of a failed proof obligation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .. import terms as t
from ..graph.signature import addressed_name, argument
from .generate import Chooser, Need
from .scenario import PAGE, Input, Key, Pointer, Scenario

if TYPE_CHECKING:
    from .subject import Subject

# Pointers of a model that are closer than this are taken to point into one object.
_NEAR = 1024


class HintedChooser(Chooser):
    """Follows a model. Its addresses may be wild, so each cluster of them gets a new buffer."""

    def __init__(
        self, subject: Subject, scenario: Scenario, constants: Sequence[int], model: t.Model
    ) -> None:
        super().__init__(subject, scenario, constants)
        self.model = model
        self._origins = {
            name: model.value(term)
            for term in list(model.symbols)
            if (name := addressed_name(term) or "") in subject.source.data
        }

    def invent(self, key: Key, need: Need) -> Input:
        term = self._term(key, need.width)
        if term is None:
            return super().invent(key, need)
        value = self.model.value(term)
        if need.kind != "pointer":
            return value & 1 if need.kind == "bool" else value
        if not value and not need.is_nonnull:
            return 0
        return self._relocated(value, need)

    def _term(self, key: Key, width: int) -> t.Term | None:
        match key:
            case ("argument", call, int(index)) if call == len(self.scenario.calls) - 1:
                return argument(index, width)
            case ("result", call, index):
                return t.symbol(f"result.{call}.{index}", width)
            case ("variadic", _, str(name)):
                return t.symbol(name, width)
            case ("cell", str(name), int(offset), _) if name in self._origins and width % 8 == 0:
                address = t.const(self._origins[name] + offset, self.subject.pointer_width)
                return t.load(t.memory_symbol("memory"), address, width // 8)
        return None

    def _relocated(self, address: int, need: Need) -> Pointer:
        element = need.type.pointee() if need.type and need.type.pointee else None
        for name, origin in self._origins.items() if element and not need.is_exclusive else ():
            assert element is not None
            offset = address - origin
            if not self.subject.facts.has_inner_restrict and self._fits(name, offset, need):
                return Pointer(name, offset)
        pointer = self.new_buffer(need, address % PAGE)
        self._origins[pointer.target] = address
        return pointer

    def _fits(self, name: str, offset: int, need: Need) -> bool:
        assert need.type and need.type.pointee
        element, buffer = need.type.pointee(), self.scenario.buffers.get(name)
        if buffer is None:
            type = dict(self.subject.open_globals).get(name)
            is_inside = type is not None and 0 <= offset < (
                self.subject.source.data[name].size or 0
            )
        else:
            type, is_inside = buffer.type, abs(offset) < _NEAR and not buffer.is_exclusive
        if type is None or not is_inside or need.readable:
            return False
        is_whole = not offset or (element.size > 0 and offset % element.size == 0)
        return element.is_byte_like or (element.matches(type) and is_whole)
