"""What a call to a procedure of another file cannot do, by its declaration or by the C standard."""

from __future__ import annotations

from dataclasses import dataclass

from .. import terms as t
from ..graph.signature import Signature, addressed_name
from ..terms import Term
from . import library
from .builder import Builder
from .ir import Module

# The types of library procedures that write nothing, as `library.spelt` reads them.
READERS = {
    "strlen": "zp",
    "strnlen": "zpz",
    **dict.fromkeys(("strcmp", "strcasecmp"), "ipp"),
    **dict.fromkeys(("strncmp", "strncasecmp", "memcmp", "bcmp"), "ippz"),
    **dict.fromkeys(("strchr", "strrchr"), "ppi"),
    **dict.fromkeys(("strspn", "strcspn"), "zpp"),
    **dict.fromkeys(("strstr", "strpbrk"), "ppp"),
    "memchr": "ppiz",
}
ALLOCATORS = {"malloc": "pz", "calloc": "pzz", "free": "vp"}
_RETURN_FIRST = {"strcpy": "ppp", "strcat": "ppp", "strncpy": "pppz", "strncat": "pppz"}
_RETURN_FIRST |= {f"__{name}_chk": f"{spelling}z" for name, spelling in _RETURN_FIRST.items()}
# GCC knows without a declaration that these never call back into the file.
_LEAVES = {*READERS, *ALLOCATORS, *_RETURN_FIRST, "stpcpy", "realloc", "abort"}


@dataclass(frozen=True, slots=True)
class Effects:
    """External procedures, by what they leave alone."""

    readers: frozenset[str]  # write no memory, and always return
    scanners: frozenset[str]  # readers of nothing but the objects that their arguments point into
    allocators: frozenset[str]  # neither read nor write any object of the program but `errno`
    leaves: frozenset[str]  # reach no static whose address stays in the file


def effects_of(module: Module, signatures: dict[str, tuple[Signature, ...]]) -> Effects:
    def standard(table: dict[str, str]) -> set[str]:
        return {
            name
            for name, spelling in table.items()
            if all(is_standard(module, name, each, spelling) for each in signatures.get(name, ()))
            and module.is_builtin(name)
        }

    declared = {
        name: module.prototypes[name].attributes
        for name in signatures.keys() & module.prototypes.keys()
        if not module.defines(name)
    }
    pure = {
        name
        for name, attributes in declared.items()
        if attributes.get("memory") == "read" and "noreturn" not in attributes
    }
    # The C library declares `exit` a leaf, though it runs the handlers of `atexit`.
    leaves = {
        name
        for name, attributes in declared.items()
        if "nocallback" in attributes and "noreturn" not in attributes
    }
    return Effects(
        frozenset(pure | standard(READERS)),
        frozenset(standard(READERS)),
        frozenset(standard(ALLOCATORS)),
        frozenset(leaves | set(filter(module.is_builtin, _LEAVES))),
    )


def is_standard(module: Module, name: str, signature: Signature, spelling: str) -> bool:
    standard = library.spelt(spelling, module.pointer_width)
    return module.is_builtin(name) and library.agrees(signature, standard)


def assume_promises(
    builder: Builder, name: str, signature: Signature, arguments: list[Term], result: Term
) -> None:
    """Say what the library guarantees of a result. No run of a real library fails these checks."""
    spelling = READERS.get(name) or ALLOCATORS.get(name) or _RETURN_FIRST.get(name)
    if spelling is None or not is_standard(builder.module, name, signature, spelling):
        return
    largest = t.mask(result.width - 1)  # no object is larger than a pointer difference can be
    if name in _RETURN_FIRST:
        promise = t.eq(result, arguments[0])
    elif name in ("strlen", "strnlen"):
        promise = t.all_of([t.ult(result, largest - 1), *(t.ule(result, n) for n in arguments[1:])])
        base, offset = t.split_offset(arguments[0])
        size = builder.statics.size(addressed_name(base) or "")
        if name == "strlen" and size is not None and 0 <= offset < size:
            promise &= t.ult(result, size - offset)  # Or it has read past the object.
    elif name in ALLOCATORS:
        promise = t.eq(result & (result.width // 4 - 1), 0)
    else:
        return
    builder.require(promise, f"{name} breaks the C library's promise")
