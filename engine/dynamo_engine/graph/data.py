"""Objects with static storage, as either side defines them."""

from __future__ import annotations

from dataclasses import dataclass

from ..terms import Term


@dataclass(frozen=True, slots=True)
class Data:
    """A source global, or a data symbol or whole section of an object file."""

    name: str
    # `address_of(name)`, or for a file-local machine symbol `address_of(section)` plus its offset.
    address: Term
    size: int | None  # None for a declaration of incomplete type
    align: int
    writable: bool  # false also for a source static that nothing in the file can change
    public: bool  # other files can name it
    # Initial bytes, possibly fewer than `size`: the rest are zero. None if it is defined elsewhere
    # or may be replaced at link time.
    contents: bytes | None = None
    # (offset, value) for the parts that depend on addresses; these override `contents`.
    relocations: tuple[tuple[int, Term], ...] = ()
    # Source only: (offset, length) of bytes that may start as anything, such as padding.
    unspecified: tuple[tuple[int, int], ...] = ()
    # Source only: it is public, or its address may reach a callee or an access with no region.
    escapes: bool = True
    # Source only: a literal, whose address need not differ from that of other constants.
    anonymous: bool = False
    volatile: bool = False  # source only: some procedure accesses it as volatile
    weak: bool = False  # if also undefined, its address may be null
    is_flat: bool = False  # a scalar or an array of them, other than characters
    thread_local: bool = False  # then `address` is that of the running thread's copy
    title: str = ""  # what the user calls it
    owner: str = ""  # the procedure that declares it, for a static local, if known
    line: int = 0  # of the declaration, if known
