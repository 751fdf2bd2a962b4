"""Which pointers a procedure of the file only borrows: it neither keeps nor returns them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from ..errors import Unsupported
from ..graph.model import Call, Unmodelled
from ..graph.signature import Signature, addressed_name, argument
from .draft import Draft
from .ir import Module
from .pointers import PointsTo
from .signatures import signature_of
from .statics import is_public, is_weak


class Borrowing:
    """With `interposable`, another library may replace any public procedure."""

    def __init__(
        self, module: Module, draft_of: Callable[[str], Draft], interposable: bool
    ) -> None:
        self._module, self._draft_of, self._interposable = module, draft_of, interposable
        self._known: dict[str, frozenset[int]] = {}

    def lending(self, draft: Draft) -> dict[str, frozenset[int]]:
        """For the blocks that end in a call, the arguments that are only lent."""
        found = dict(draft.lending)
        for label, block in draft.blocks.items():
            if not isinstance(call := block.exit, Call):
                continue
            name = addressed_name(call.callee) or ""
            with suppress(Unsupported):
                if self._is_final(name) and call.forms[0].signature == self._signature(name):
                    found[label] = self._borrowed(name)
        return found

    def _signature(self, name: str) -> Signature:
        return signature_of(self._module.prototypes[name])

    def _is_final(self, name: str) -> bool:
        if name not in self._module.body_texts or not self._module.defines(name):
            return False
        attributes = self._module.prototypes[name].attributes
        return not is_weak(attributes) and not (self._interposable and is_public(attributes))

    def _borrowed(self, name: str) -> frozenset[int]:
        if name not in self._known:
            self._known[name] = frozenset()  # A recursive call is taken to keep them all.
            self._known[name] = self._find(name)
        return self._known[name]

    def _find(self, name: str) -> frozenset[int]:
        parameters = enumerate(self._signature(name).parameters)
        pointers = {f"<{n}>": n for n, value in parameters if value.kind == "pointer"}
        if not pointers:
            return frozenset()
        draft = self._draft_of(name)
        if any(isinstance(block.exit, Unmodelled) for block in draft.blocks.values()):
            return frozenset()
        # As roots of their own, the parameters can be followed like objects.
        roots = {root: argument(n, draft.pointer_width) for root, n in pointers.items()}
        points_to = PointsTo(replace(draft, restricted=roots, lending=self.lending(draft)))
        kept = {root for block in draft.blocks.values() for root in points_to.leaked_by(block)}
        return frozenset(n for root, n in pointers.items() if root not in kept)
