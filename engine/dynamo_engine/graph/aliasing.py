"""Which accesses C's rules about types allow to touch the same bytes."""

from __future__ import annotations

import re

from .model import AccessType

# Clang's names for pointers: `p2 int` is `int **`, `any p2 pointer` is `void **`, and
# `any pointer` is `void *`.
_TYPED_POINTER = re.compile(r"p(\d+) ")
_ANY_POINTER = re.compile(r"any (?:p(\d+) )?pointer")


def may_alias(a: AccessType | None, b: AccessType | None) -> bool:
    """False only if a load of one type may not read what a store of the other wrote last.

    A store may give allocated memory a new type, so this says nothing about a store that follows.
    """
    if a is None or b is None:
        return True
    if a.scalar != b.scalar and not (_covers(a.scalar, b.scalar) or _covers(b.scalar, a.scalar)):
        return False
    if not a.path or not b.path:
        return True
    # A scalar is a direct member of one structure, which ends both paths. Further out, an array or
    # a union starts a new path, so only the structures that both name have to agree.
    first, second = dict(a.path), dict(b.path)
    common = first.keys() & second.keys()
    return a.path[-1] == b.path[-1] and all(first[name] == second[name] for name in common)


def _covers(general: str, special: str) -> bool:
    """Whether `general` is a pointer to void at some depth, which stands for `special` too."""
    wide = _ANY_POINTER.fullmatch(general)
    narrow = _ANY_POINTER.fullmatch(special) or _TYPED_POINTER.match(special)
    return wide is not None and narrow is not None and int(wide[1] or 1) <= int(narrow[1] or 1)
