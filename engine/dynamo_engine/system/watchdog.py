"""Kills the process groups that this process started, even if it is itself killed outright.

A shell reads the current list of groups from a pipe. The pipe closes when this process ends, in
whatever way, and the shell then kills the last list that it read.
"""

import atexit
import os
import signal
import threading
from contextlib import suppress

_SCRIPT = 'while read -r line; do all=$line; done; for g in $all; do kill -s KILL -- "-$g"; done'


class _Watchdog:
    def __init__(self) -> None:
        self.groups: set[int] = set()
        self.lock = threading.Lock()
        self.pid = 0
        self.pipe = -1

    def publish(self) -> None:
        if not self.pid:
            self._start()
        with suppress(BrokenPipeError):
            os.write(self.pipe, " ".join(map(str, self.groups)).encode() + b"\n")

    def _start(self) -> None:
        reader, self.pipe = os.pipe()
        files = [
            (os.POSIX_SPAWN_DUP2, reader, 0),
            (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0),
            (os.POSIX_SPAWN_DUP2, 1, 2),
        ]
        # In a session of its own, it outlives a signal sent to our whole group.
        self.pid = os.posix_spawn(
            "/bin/sh", ["sh", "-c", _SCRIPT], {}, file_actions=files, setsid=True
        )
        os.close(reader)


_watchdog = _Watchdog()


def watch(group: int) -> None:
    with _watchdog.lock:
        _watchdog.groups.add(group)
        _watchdog.publish()


def kill(group: int) -> None:
    """Kill a watched group. Call this before reaping its leader, while the number is still ours."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)
    with _watchdog.lock:
        _watchdog.groups.discard(group)
        _watchdog.publish()


def _forget() -> None:
    global _watchdog
    if _watchdog.pid:
        os.close(_watchdog.pipe)
    _watchdog = _Watchdog()


@atexit.register
def _stop() -> None:
    pid = _watchdog.pid
    _forget()
    if pid:
        with suppress(ChildProcessError):
            os.waitpid(pid, 0)


# A forked child must not keep its parent's pipe open.
os.register_at_fork(after_in_child=_forget)
