"""Runs a tool that may hang, flood its output or eat memory."""

import os
import resource
import shlex
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..errors import BadInput
from . import watchdog
from .limits import MEGABYTE, LimitExceeded, Limits, Meter, describe_status

MAX_OUTPUT = 32 * MEGABYTE
MAX_WRITTEN_FILE = 512 * MEGABYTE
_KEPT_OUTPUT = 256 * 1024
_SHOWN_LINES = 40
_SHOWN_COLUMNS = 300


@dataclass(frozen=True, slots=True)
class Finished:
    command: tuple[str, ...]
    output: str  # the start of standard output and standard error, merged
    failure: str  # empty on success; otherwise such as "exited with status 1"

    def transcript(self) -> str:
        """The command and the tool's own words."""
        lines = [line[:_SHOWN_COLUMNS] for line in self.output.rstrip().splitlines()]
        first_error = next((n for n, line in enumerate(lines) if "error" in line), 0)
        if first_error > _SHOWN_LINES // 2:  # warnings must not crowd it out
            lines[: first_error - 3] = ["[earlier output is left out]"]
        if len(lines) > _SHOWN_LINES:
            lines[_SHOWN_LINES:] = ["[more output is left out]"]
        return "\n".join([f"$ {shlex.join(self.command)}", *lines])


def run_command(
    command: Sequence[str],
    limits: Limits,
    directory: Path | None = None,
    scratch: Path | None = None,
) -> Finished:
    """Run `command` to its end or a limit. Nothing that it started is left running.

    A killed tool cannot remove its temporary files, so `scratch` says where it should keep them.
    """
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=directory,
            env={**os.environ, "TMPDIR": str(scratch)} if scratch else None,
            start_new_session=True,
        )
    except OSError as error:
        culprit = f" ({error.filename})" if error.filename not in (None, command[0]) else ""
        raise BadInput(f"cannot run {command[0]}: {error.strerror}{culprit}") from None
    output = bytearray()
    failure = ""
    with process:
        try:
            watchdog.watch(process.pid)
            with suppress(OSError, ValueError):  # it has ended, or has a lower limit already
                resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (MAX_WRITTEN_FILE,) * 2)
            _follow(process, limits, output)
        except LimitExceeded as error:
            failure = str(error)
        finally:
            watchdog.kill(process.pid)
    if not failure and process.returncode:
        failure = describe_status(process.returncode)
    return Finished(tuple(command), output.decode("utf-8", "replace"), failure)


def _follow(process: subprocess.Popen[bytes], limits: Limits, output: bytearray) -> None:
    """Collect output until the process ends, even if a child of its own keeps the pipe open."""
    assert process.stdout is not None
    pipes = [process.stdout.fileno()]
    meter = Meter(process.pid, limits)
    total = 0
    ended = False
    while True:
        if meter.wait(pipes, 0 if ended else 0.1 if pipes else 0.0005):
            chunk = os.read(pipes[0], 1 << 16)
            output += chunk[: max(0, _KEPT_OUTPUT - total)]
            total += len(chunk)
            if total > MAX_OUTPUT:
                raise LimitExceeded(f"printed over {MAX_OUTPUT // MEGABYTE} MB")
            if chunk:
                continue
            pipes = []
        if ended:
            return
        ended = os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None
