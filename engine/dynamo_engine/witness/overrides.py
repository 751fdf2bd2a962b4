"""Names of the C library to which a file gives a body or a symbol of its own.

A compiler may use either meaning at each call, so a run that meets one shows nothing.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from .library import is_reserved, is_standard

_LABEL = re.compile(rb'\)\s*(?:__asm__|__asm|asm)\s*\(((?:\s*"[^"\n]*")+)\s*\)\s*(?:[;,]|__attr)')
_DECLARATOR = re.compile(rb"(\w+)\s*\(")
_PRAGMA = re.compile(rb"^\s*#\s*pragma\s+redefine_extname\s+(\w+)\s+(\w+)", re.M)
# A compiler exchanges calls within each of these, and may then inline the file's body.
_FAMILIES = [
    re.compile(rf"@_*(?:{names})\w*\(")
    for names in (
        "v?f?printf|f?put[cs]|fwrite",
        "str|stp|mem|bcmp|v?sn?printf",
        "[mc]alloc|realloc",
    )
]
# Clang makes an intrinsic of a call to these; that of any other has the procedure's own name.
_INTRINSICS = {
    "mempcpy": "memcpy",
    "bcopy": "memmove",
    "bzero": "memset",
    "labs": "abs",
    "llabs": "abs",
    "fmin": "minnum",
    "fmax": "maxnum",
}


def renamed(preprocessed: bytes) -> str:
    """A library procedure whose symbol is changed to one that would get a stub, if there is one."""
    pairs = _PRAGMA.findall(preprocessed)
    for label in _LABEL.finditer(preprocessed):
        start = max(preprocessed.rfind(mark, 0, label.start()) for mark in (b";", b"}"))
        symbol = re.sub(rb'[\s"]', b"", label[1])
        names = _DECLARATOR.findall(preprocessed, start + 1, label.start())
        pairs += [(name, symbol) for name in names]
    texts = ((name.decode(), symbol.decode("ascii", "replace")) for name, symbol in pairs)
    return next(
        (name for name, symbol in texts if is_standard(name) and not is_reserved(symbol)), ""
    )


def bypassed(body: str, defined: Iterable[str]) -> str:
    """One of the `defined` procedures that a call in `body` may have been, or may become."""
    intrinsics = set(re.findall(r"@llvm\.(\w+)", body))
    for name in defined:
        stems = [name, name[:-1]] if name.endswith(("f", "l")) else [name]
        is_used = any(_INTRINSICS.get(stem, stem) in intrinsics for stem in stems)
        kin = (family for family in _FAMILIES if family.fullmatch(f"@{name}("))
        if (is_used or any(family.search(body) for family in kin)) and is_standard(name):
            return name
    return ""
