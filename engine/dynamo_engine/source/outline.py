"""The IR of some procedures and of all that they name, without the numbering of the whole file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from ..graph.signature import addressed_name
from ..terms import split_offset
from ..toolchain.frontend import symbol_name
from . import library
from .ir import NAME
from .module import SourceModule

_TOKEN = re.compile(rf'[@%]{NAME}|"[^"]*"|[!#]\d+')
_LOCATION = re.compile(r"(?:, !dbg|, !srcloc|(?<=\)),) !(\d+)(?=[,)\n]|$)")
_PLACE_FIELD = re.compile(r"\b(?:line|column|scopeLine|file|unit): !?\d+")
_UNREAD_NODES = ("distinct !DICompileUnit", "!DIFile")


class Outline:
    """Literals, statics, types and metadata are numbered in the order in which they are met."""

    def __init__(self, source: SourceModule) -> None:
        self.source, self.module = source, source.module
        self.names: list[str] = []  # the globals met so far
        self.locations: list[str] = []  # the nodes that hold their lines
        self._labels: dict[str, str] = {}
        self._pending: list[str] = []

    def settings(self) -> object:
        """What bears on the meaning of every procedure."""
        module = self.module
        # Rewrites may call these in place of what the source wrote.
        own = [name for name in library.SIGNATURES[module.target] if name in module.prototypes]
        inline = [self.add(name) for name in own if name in module.inline_only]
        defined = [name for name in own if module.defines(name)]
        dialect = replace(module.dialect, headers=())
        return module.target, dialect, module.assembly, inline, defined

    def add(self, name: str) -> str:
        """Include a global, and return what the outline calls it."""
        data = self.source.data.get(name)
        return self._label(f"@{name}", is_numbered=data is not None and not data.public)

    def rest(self) -> Iterator[object]:
        """Describe all that has been met and not yet described."""
        while self._pending:
            key = self._pending.pop()
            yield self._labels[key]
            if key[0] == "@":
                self.names.append(key[1:])
                yield from self._global(key[1:])
            elif key[0] == "%":
                yield self._plain(self.module.type_texts[key])
            elif not (node := self.module.metadata.text_of(key[1:])).startswith(_UNREAD_NODES):
                self.locations.append(key[1:])
                yield self._plain(_PLACE_FIELD.sub("", node))

    def _label(self, key: str, is_numbered: bool = True) -> str:
        if key not in self._labels:
            self._labels[key] = f"{key[0]}<{len(self._labels)}>" if is_numbered else key
            self._pending.append(key)
        return self._labels[key]

    def _global(self, name: str) -> Iterator[object]:
        source, module = self.source, self.module
        for texts in (module.global_texts, module.head_texts, module.body_texts):
            self.locations += _LOCATION.findall(texts.get(name, ""))
            yield self._plain(_LOCATION.sub("", texts.get(name, "")))
        yield name in source.never_returning
        if name in source.procedures:
            yield source.procedures[name].address_taken
        if (data := source.data.get(name)) is not None:
            yield data.align, data.writable, data.escapes, data.volatile
            for _, value in data.relocations:
                if (target := addressed_name(split_offset(value)[0])) is not None:
                    yield self.add(target)
            if data.name in module.variables and module.variables[name].node:
                yield self._label(f"!{module.variables[name].node}")

    def _plain(self, text: str) -> str:
        return _TOKEN.sub(self._token, text)

    def _token(self, match: re.Match[str]) -> str:
        token = match[0]
        if token[0] == "@":
            return self.add(symbol_name(token[1:]))
        if token[0] == "#":
            return self.module.group_texts.get(token, token)
        return self._label(token) if token[0] == "!" or token in self.module.type_texts else token
