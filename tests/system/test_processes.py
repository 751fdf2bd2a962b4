import os
import subprocess
import sys
import time

import pytest

from dynamo_engine.errors import BadInput, Unsupported
from dynamo_engine.system.commands import run_command
from dynamo_engine.system.forks import Crashed, isolated
from dynamo_engine.system.limits import LimitExceeded, Limits
from support.product import wait_until

ROOMY = Limits(60, 4096)
HANG = "sleep 600 & echo $$ $! > pids.tmp; mv pids.tmp pids; wait"


def test_a_command_gives_its_words_and_its_status():
    finished = run_command(["sh", "-c", "echo out; echo err >&2; exit 3"], ROOMY)
    assert (finished.output, finished.failure) == ("out\nerr\n", "exited with status 3")


def test_a_missing_command_is_named():
    with pytest.raises(BadInput, match="cannot run no-such-tool"):
        run_command(["no-such-tool"], ROOMY)


def test_a_hanging_command_is_killed_with_its_children(project):
    assert run_command(["sh", "-c", HANG], Limits(0.5, 100)).failure == "ran for over 0.5 s"
    project.assert_nothing_is_left_running()


def test_a_child_that_outlives_its_command_neither_blocks_nor_survives(project):
    assert run_command(["sh", "-c", "sleep 600 & echo $! > pids"], ROOMY).failure == ""
    project.assert_nothing_is_left_running()


def test_a_flood_of_output_is_cut_off():
    finished = run_command(["yes"], ROOMY)
    assert finished.failure == "printed over 32 MB"
    assert len(finished.transcript()) < 1000


def test_the_memory_of_a_commands_children_counts():
    hog = f"{sys.executable} -c 'import time; x = b\"x\" * (80 << 20); time.sleep(600)'; true"
    assert run_command(["sh", "-c", hog], Limits(60, 50)).failure == "used over 50 MB of memory"


def test_a_command_dies_when_its_starter_is_killed_outright(project):
    code = (
        "from dynamo_engine.system.commands import *\n"
        f"run_command(['sh', '-c', 'sleep 0.2; {HANG}'], Limits(600, 100))"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as starter:
        wait_until((project.path / "pids").exists)
        starter.kill()
    project.assert_nothing_is_left_running()


def test_a_fork_returns_a_large_value_from_another_process():
    pid, data = isolated(lambda: (os.getpid(), b"x" * 3_000_000), ROOMY)
    assert pid != os.getpid()
    assert data == b"x" * 3_000_000


def throw(error):
    raise error


@pytest.mark.parametrize(
    ("work", "raised", "words"),
    [
        (lambda: throw(Unsupported("cpuid")), Unsupported, "cpuid"),
        (lambda: throw(KeyError("bug")), Crashed, "raised KeyError"),
        (os.abort, Crashed, "signal 6"),
        (lambda: sys.exit(0), Crashed, "exited"),
        (lambda: time.sleep(600), LimitExceeded, "ran for over 1 s"),
    ],
)
def test_a_fork_that_fails_says_how(work, raised, words):
    with pytest.raises(raised, match=words):
        isolated(work, Limits(1 if raised is LimitExceeded else 60, 4096))
