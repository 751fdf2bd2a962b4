"""Values and types as the C text of a driver."""

from __future__ import annotations

from collections.abc import Sequence

from ..graph.signature import Signature, Value

_FLOATS = {16: "_Float16", 32: "float", 64: "double", 80: "long double", 128: "__float128"}
_INTEGERS = {8: "char", 16: "short", 32: "int", 64: "long long", 128: "__int128"}
_SAFE = frozenset(b" !#$&'()+,-.:;<=>@[]^_{|}~")


def quoted(data: bytes | bytearray | str) -> str:
    """A string literal, in which nothing can end a comment or be read as a trigraph."""
    raw = data.encode(errors="replace") if isinstance(data, str) else bytes(data)
    is_text = isinstance(data, str)
    spelled = [
        chr(byte)
        if is_text and byte < 128 and (chr(byte).isalnum() or byte in _SAFE)
        else f"\\{byte:03o}"
        for byte in raw
    ]
    step = 100 if is_text else 24
    lines = ["".join(spelled[at : at + step]) for at in range(0, len(raw), step)]
    return "\n      ".join(f'"{line}"' for line in lines or [""])


def bytes_of(value: int, size: int) -> str:
    return quoted((value & (1 << 8 * size) - 1).to_bytes(size, "little"))


def size_of(value: Value) -> int:
    return -(-value.width // 8)


class Types:
    """C types that the ABI passes just as it does the values of a signature."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}

    def definitions(self) -> list[str]:
        return [f"typedef {text.replace('@', name)};" for text, name in self._names.items()]

    def _named(self, text: str) -> str:
        return self._names.setdefault(text, f"type{len(self._names)}")

    def in_memory(self, size: int, align: int) -> str:
        # A misaligned member keeps even a small structure out of registers.
        members = f"char a; short b; char c[{size - 3}];" if size >= 3 else f"char a[{size}];"
        return self._named(
            f"struct __attribute__((packed, aligned({max(align, 1)}))) {{ {members} }} @"
        )

    def of(self, value: Value) -> str:
        if value.kind == "pointer":
            return "pointer"
        if value.kind == "float":
            return _FLOATS[value.width]
        if value.kind == "memory":
            return self.in_memory(size_of(value), value.align)
        if value.kind == "vector":
            wide = f"char @ __attribute__((vector_size({size_of(value)})))"
            return self._named(wide) if value.width > 64 else "double"
        if value.width == 1:
            return "_Bool"
        name = _INTEGERS[min(width for width in _INTEGERS if width >= value.width)]
        is_signed = value.extension == "sign" or (value.is_signed and not value.extension)
        return f"{'signed' if is_signed else 'unsigned'} {name}"

    def result(self, signature: Signature, hidden_size: int) -> str:
        if any(value.returns_structure for value in signature.parameters):
            return self.in_memory(max(hidden_size, 3), 1)
        if len(signature.results) < 2:
            return self.of(signature.results[0]) if signature.results else "void"
        if signature.results[0].width == 80:
            return "_Complex long double"
        members = (
            f"{self.of(v)} part{at} __attribute__((aligned(8)));"
            for at, v in enumerate(signature.results)
        )
        return self._named(f"struct {{ {' '.join(members)} }} @")


def result_offsets(results: Sequence[Value]) -> list[int]:
    return [at * (16 if results[0].width == 80 else 8) for at in range(len(results))]


def visible(signature: Signature) -> list[int]:
    """The positions of the parameters that C code names."""
    return [at for at, value in enumerate(signature.parameters) if not value.returns_structure]
