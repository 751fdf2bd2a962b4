"""Break off work that does not look at the clock, such as lifting a huge procedure."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Late(BaseException):
    """No handler of ordinary errors may take this for one, and carry on."""


def _ring(*_: object) -> None:
    raise _Late


@contextmanager
def abandoned_at(deadline: float, clean_up: Callable[[], None]) -> Iterator[None]:
    """Leave the block at the deadline, and then discard what it may have left half done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGALRM, _ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, max(deadline - time.monotonic(), 0.001))
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    except _Late:
        clean_up()
    finally:
        signal.signal(signal.SIGALRM, earlier)
