"""Orders items so that workers finish together."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

T = TypeVar("T")

# Quicker items stay in file order, where neighbours share one parse of their file.
SLOW_SECONDS = 0.5


def longest_first(
    items: Sequence[T], name: Callable[[T], str], seconds: Mapping[str, float], workers: int
) -> list[T]:
    """`seconds` has the past timings of slow items."""
    ordered = sorted(items, key=lambda item: -seconds.get(name(item), 0))
    if not seconds or len(ordered) < 2 * workers:
        return ordered
    # xdist starts by dealing two neighbours to each worker, so pair a long item with a shorter one.
    longest, shorter = ordered[:workers], ordered[workers : 2 * workers][::-1]
    return [item for pair in zip(longest, shorter) for item in pair] + ordered[2 * workers :]
