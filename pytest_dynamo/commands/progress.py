"""Shows on standard error that a long run is alive."""

import os
import shutil
import sys
import time

from ..wording import printable

_LOG_INTERVAL_SECONDS = 10


class Progress:
    """On a terminal, one line that is redrawn. In a log, a line now and then."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._started = self._last_logged = time.monotonic()

    def show(self, activity: str, done: int, total: int) -> None:
        now = time.monotonic()
        line = printable(f"[{done}/{total}, {now - self._started:.0f} s] {activity}")
        if self._terminal:
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{line[:width]}", end="", file=sys.stderr, flush=True)
        elif now - self._last_logged >= _LOG_INTERVAL_SECONDS:
            self._last_logged = now
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
