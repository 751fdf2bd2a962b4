"""Limits on the time and memory of a process group."""

import os
import select
import signal
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

MEGABYTE = 1 << 20

# Memory is sampled, not capped with setrlimit: compilers built with sanitizers reserve terabytes
# of address space, and solvers answer a failed allocation with an abort that names no cause.
_SAMPLE_SECONDS = 0.2


class LimitExceeded(Exception):
    """The message completes a sentence about the process: "ran for over 5 s"."""


@dataclass(frozen=True, slots=True)
class Limits:
    seconds: float
    megabytes: int


class Meter:
    """Waits on a process group's pipes, and raises when the group passes its limits."""

    def __init__(self, group: int, limits: Limits, spent: float = 0) -> None:
        self._group = group
        self._limits = limits
        self._deadline = time.monotonic() + limits.seconds - spent
        self._next_sample = time.monotonic() + _SAMPLE_SECONDS

    def wait(self, descriptors: Collection[int], at_most: float = _SAMPLE_SECONDS) -> list[int]:
        """Return those that are readable or closed; none, if `at_most` seconds pass first."""
        now = time.monotonic()
        if now >= self._deadline:
            raise LimitExceeded(f"ran for over {self._limits.seconds:g} s")
        if now >= self._next_sample:
            self._next_sample = now + _SAMPLE_SECONDS
            if _resident_bytes(self._group) > self._limits.megabytes * MEGABYTE:
                raise LimitExceeded(f"used over {self._limits.megabytes} MB of memory")
        poll = select.poll()
        for descriptor in descriptors:
            poll.register(descriptor, select.POLLIN)
        return [ready for ready, _ in poll.poll(1000 * min(at_most, self._deadline - now))]


def describe_status(status: int) -> str:
    """Words for an exit status as `subprocess` gives it."""
    if status >= 0:
        return f"exited with status {status}"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


def _resident_bytes(group: int) -> int:
    pages = 0
    for name in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):  # it has just ended
            if os.getpgid(int(name)) == group:
                with open(f"/proc/{name}/statm", "rb") as file:
                    pages += int(file.read().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE")
