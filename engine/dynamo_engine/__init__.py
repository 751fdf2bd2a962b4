"""The validator: proves that x86 machine code refines C source, or shows that it does not."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import BadInput

if TYPE_CHECKING:
    from .api import check
    from .checking.result import Result

__all__ = ["BadInput", "Result", "check"]

# Loaded on first use, so that importing one engine package does not import the others.
_HOMES = {"check": ".api", "Result": ".checking.result"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
