"""Objects with static storage: their layout and initial contents, and string constants."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import cached_property

from .. import terms as t
from ..errors import Unsupported
from ..graph.data import Data
from ..graph.signature import address_of, addressed_name
from ..terms import Term
from ..toolchain.frontend import symbol_name
from .constants import Image, image_of, label_name
from .ir import NAME, Lazy, Module, mentions
from .syntax import Attributes
from .types import Type

WEAK_LINKAGES = ("weak", "extern_weak", "linkonce", "weak_odr", "linkonce_odr")

_LABEL_ADDRESS = re.compile(rf"blockaddress\(@{NAME}, %{NAME}\)")
_VOLATILE_ADDRESS = re.compile(r" (?:load|store) volatile .*?, ptr (.*), align")

# Says of a file-local global whether its address escapes, and whether anything may write to it.
Usage = Callable[[str], tuple[bool, bool]]


def is_public(attributes: Attributes) -> bool:
    return not any(word in attributes for word in ("internal", "private", "available_externally"))


def is_weak(attributes: Attributes) -> bool:
    return any(word in attributes for word in WEAK_LINKAGES)


def required_alignment(type: Type, chosen: int, variable: str | None, module: Module) -> int:
    """Undo the extra alignment that Clang gives to objects, which another compiler need not."""
    if module.target == "x86_64":
        generous = chosen == 16 and type.is_aggregate
    else:
        generous = chosen == 8
    if not generous:
        return chosen
    return min(chosen, max(type.align, module.metadata.declared_alignment(variable)))


class Statics:
    def __init__(self, module: Module, usage: Usage) -> None:
        self._module = module
        self._usage = usage
        self._images = Lazy(module.variables, self._read_image)
        self._alignments = Lazy(module.variables, self._read_alignment)
        self._strings: dict[bytes, Term] = {}

    @cached_property
    def labels(self) -> Mapping[str, tuple[str, str]]:
        """The procedure and block of each label whose address is taken, by its name as data."""
        pairs = _LABEL_ADDRESS.findall(self._module.text)
        places = [(symbol_name(procedure), symbol_name(block)) for procedure, block in pairs]
        return {label_name(*place): place for place in places}

    @cached_property
    def data(self) -> Lazy[Data]:
        module = self._module

        def is_wanted(name: str) -> bool:
            # The bounds checks leave behind descriptions of types that nothing uses.
            is_private = " = private " in module.global_texts[name]
            return not is_private or name in module.used_by_code or name in module.used_by_data

        return Lazy([*filter(is_wanted, module.variables), *self.labels], self._describe)

    @cached_property
    def _volatile(self) -> set[str]:
        """The globals that are named in the address of a volatile access."""
        addresses = _VOLATILE_ADDRESS.findall(self._module.text)
        return mentions("\n".join(addresses))[1]

    def alignment(self, name: str) -> int | None:
        """The alignment of a global variable, or None for any other name."""
        return self._alignments.get(name)

    def size(self, name: str) -> int | None:
        """The size of a global variable that this file defines for good."""
        is_defined = name in self._module.variables and self._images[name] is not None
        return self._module.variables[name].type.size if is_defined else None

    def constant_bytes(self, address: Term, limit: int | None = None) -> bytes | None:
        """The bytes from `address` on, up to `limit`, if it is in a constant made of bytes only."""
        base, offset = t.split_offset(address)
        variable = self._module.variables.get(addressed_name(base) or "")
        if variable is None or "constant" not in variable.attributes:
            return None
        image = self._images[variable.name]
        if image is None or image.relocations or not 0 <= offset <= variable.type.size:
            return None
        end = variable.type.size if limit is None else min(variable.type.size, offset + limit)
        if any(start < end and offset < start + size for start, size in image.unspecified):
            return None
        return image.contents[offset:end].ljust(end - offset, b"\0")

    def string_at(self, address: Term) -> bytes | None:
        """The constant string at `address`, without its terminator."""
        text, terminator, _ = (self.constant_bytes(address) or b"").partition(b"\0")
        return text if terminator else None

    def new_string(self, text: bytes) -> Term:
        """The address of a literal that the source does not have."""
        if text not in self._strings:
            name = f".str.x{text.hex()}"
            address = self._strings[text] = address_of(name, self._module.pointer_width)
            literal = Data(
                name, address, len(text) + 1, 1, False, False, text + b"\0", anonymous=True
            )
            self.data.add(name, literal)
        return self._strings[text]

    def _read_image(self, name: str) -> Image | None:
        variable = self._module.variables[name]
        replaceable = is_weak(variable.attributes) or "common" in variable.attributes
        if variable.initializer is None or replaceable:
            return None
        try:
            return image_of(variable.initializer, self._module)
        except Unsupported:
            return None

    def _debug_node(self, name: str) -> str | None:
        return self._module.metadata.fields(self._module.variables[name].node).get("var")

    def _read_alignment(self, name: str) -> int:
        variable, module = self._module.variables[name], self._module
        chosen: int = variable.attributes.get("align", variable.type.align)
        # On x86-64 the ABI itself aligns large arrays, so other files may rely on it.
        if module.target == "x86_64" and is_public(variable.attributes):
            return chosen
        return required_alignment(variable.type, chosen, self._debug_node(name), module)

    def outline(self, name: str) -> Data:
        is_variable = name in self._module.variables
        return self._describe(name, analyse=False) if is_variable else self.data[name]

    def _describe(self, name: str, analyse: bool = True) -> Data:
        module = self._module
        address = address_of(name, module.pointer_width)
        if name in self.labels:
            procedure, block = self.labels[name]
            return Data(name, address, 1, 1, False, False, title=f"&&{block}", owner=procedure)
        variable, image = module.variables[name], self._images[name]
        attributes, node = variable.attributes, self._debug_node(name)
        public, anonymous = is_public(attributes), "private" in attributes
        is_open = public or anonymous or not analyse
        escapes, written = (True, True) if is_open else self._usage(name)
        declared = module.metadata.fields(node)
        incomplete = variable.initializer is None and _is_open_ended(variable.type)
        return Data(
            name,
            address,
            size=None if incomplete else variable.type.size,
            align=self._alignments[name],
            writable="constant" not in attributes and (escapes or written),
            public=public,
            contents=image.contents if image else None,
            relocations=image.relocations if image else (),
            unspecified=image.unspecified if image else (),
            escapes=escapes,
            anonymous=anonymous,
            volatile=name in self._volatile or module.metadata.is_volatile(declared.get("type")),
            weak=is_weak(attributes),
            is_flat=_is_flat(variable.type),
            thread_local="thread_local" in attributes,
            title=declared.get("name", name),
            owner=module.metadata.owner(node),
            line=int(declared.get("line", 0)),
        )


def _is_open_ended(type: Type) -> bool:
    """Whether an object declared with this type may be larger than the type."""
    return not type.size or (type.kind == "struct" and _is_open_ended(type.members[-1]))


def _is_flat(type: Type) -> bool:
    if type.kind == "array":
        return _is_flat(type.members[0])
    return type.kind in ("integer", "float", "pointer") and type.size > 1
