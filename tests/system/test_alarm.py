import signal
import time
from contextlib import suppress

from dynamo_engine.system.alarm import abandoned_at


def test_endless_work_is_broken_off_even_if_it_handles_errors():
    cleaned = []
    with abandoned_at(time.monotonic(), lambda: cleaned.append(True)):
        while True:
            with suppress(Exception):
                time.sleep(1)
    assert cleaned == [True]


def test_work_that_ends_in_time_leaves_no_alarm_behind():
    cleaned, handler = [], signal.getsignal(signal.SIGALRM)
    with abandoned_at(time.monotonic() + 600, lambda: cleaned.append(True)):
        pass
    assert not cleaned and signal.getitimer(signal.ITIMER_REAL) == (0, 0)
    assert signal.getsignal(signal.SIGALRM) is handler
