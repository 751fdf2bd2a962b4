"""Runs Python code in forked children, so that a hang or a crash costs one answer."""

import faulthandler
import gc
import os
import pickle
import resource
import signal
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar, cast

from ..errors import BadInput, OutOfTime, Unsupported
from . import watchdog
from .limits import LimitExceeded, Limits, Meter, describe_status

T = TypeVar("T")


class Crashed(Exception):
    """The child died, or raised an exception that nobody expects. `details` has the traceback."""

    def __init__(self, reason: str, details: str = "") -> None:
        super().__init__(reason, details)
        self.reason = reason
        self.details = details


_PASSED_ON = (BadInput, Unsupported, OutOfTime, LimitExceeded, Crashed)
_HEADER_BYTES = 8


class Child:
    """A forked process that answers requests with `answer`, and keeps its state between them."""

    def __init__(self, answer: Callable[[Any], Any]) -> None:
        their_requests, self._requests = os.pipe()
        self._answers, their_answers = os.pipe()
        self._pid = os.fork()
        if self._pid == 0:
            os.close(self._requests)
            os.close(self._answers)
            _serve(answer, their_requests, their_answers)
        os.close(their_requests)
        os.close(their_answers)
        # The child does nothing before its first request, which comes after this.
        os.setpgid(self._pid, self._pid)
        watchdog.watch(self._pid)

    @property
    def alive(self) -> bool:
        return self._pid != 0

    def tell(self, request: object) -> None:
        """Set the child to work, with no limit, and want no answer."""
        _send(self._requests, request)

    def ask(self, request: object, limits: Limits, spent: float = 0) -> Any:
        """Return the answer, or raise what `answer` raised. Past a limit, the child is killed."""
        try:
            self.tell(request)
            succeeded, value = _receive(self._answers, Meter(self._pid, limits, spent))
        except EOFError:
            raise Crashed(describe_status(self.close())) from None
        except BaseException:
            self.close()
            raise
        if not succeeded:
            raise value
        return value

    def close(self) -> int:
        """End the child and all that it started. Returns its exit status."""
        if not self.alive:
            return 0
        pid, self._pid = self._pid, 0
        watchdog.kill(pid)
        os.close(self._requests)
        os.close(self._answers)
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def isolated(work: Callable[[], T], limits: Limits) -> T:
    """Return `work()`, computed in a child of its own."""
    child = Child(lambda _: work())
    try:
        return cast(T, child.ask(None, limits))
    finally:
        child.close()


def _serve(answer: Callable[[Any], Any], requests: int, answers: int) -> NoReturn:
    try:
        gc.freeze()  # a collection would touch, and so copy, every page shared with the parent
        faulthandler.disable()  # the parent reports the crash
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        while True:
            request = _receive(requests)
            try:
                _send(answers, (True, answer(request)))
            except _PASSED_ON as error:
                _send(answers, (False, error))
            except MemoryError:
                _send(answers, (False, LimitExceeded("ran out of memory")))
            except Exception as error:
                summary = f"{type(error).__name__}: {error}".partition("\n")[0][:300]
                _send(answers, (False, Crashed(f"raised {summary}", traceback.format_exc(-20))))
    finally:
        os._exit(1)  # never return into the parent's stack, or run its exit handlers


def _send(pipe: int, message: object) -> None:
    body = pickle.dumps(message)
    with suppress(BrokenPipeError), open(pipe, "wb", closefd=False) as file:
        file.write(len(body).to_bytes(_HEADER_BYTES) + body)


def _receive(pipe: int, meter: Meter | None = None) -> Any:
    def read(size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if meter is None or meter.wait([pipe]):
                chunk = os.read(pipe, min(size - len(data), 1 << 20))
                if not chunk:
                    raise EOFError
                data += chunk
        return data

    return pickle.loads(read(int.from_bytes(read(_HEADER_BYTES))))
