import os
import signal
import subprocess
import sys

import pytest

from pytest_dynamo.baseline import read_baseline
from pytest_dynamo.scheduling import longest_first
from support.product import procedures, wait_until
from support.scripted_validator import BINARY

UPDATE = ("--dynamo-baseline=baseline.json", "--dynamo-update-baseline")

# Serves one xdist worker on a loopback port of the kernel's choosing.
SOCKET_WORKER = """
import socket
from execnet.script import socketserver
from execnet.gateway_base import get_execmodel
socketserver.execmodel = get_execmodel("main_thread_only")
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
socketserver.exec_from_one_connection(listener)
"""

# Dies with half of a file written, the first time that the run writes one under `victim`.
DIE_WHILE_WRITING = """
import os, signal
_replace, _run = os.replace, os.getpid()
def replace(draft, path):
    if {victim!r} in str(path):
        os.truncate(draft, os.path.getsize(draft) // 2)
        os.kill(_run, signal.SIGKILL)
        os._exit(1)
    _replace(draft, path)
os.replace = replace
"""


def test_workers_compile_each_file_once_and_survive_the_death_of_one(scripted):
    for name in ("a", "b b", os.fsdecode(b"caf\xe9")):
        scripted.write(f"{name}.c", procedures("f", "g"))
    scripted.write("d.c", procedures("fatal_f"))
    compiler = scripted.tool("counting", 'echo "$*" >> calls; exec gcc "$@"')
    run = scripted.pytest_process("-n2", "--junitxml=junit.xml", compiler=compiler)
    run.assert_outcomes(passed=6, failed=1)
    run.stdout.fnmatch_lines(["dynamo: 6 proved, * 1 error*"])
    assert scripted.results()[-1]["compiler"] == compiler
    assert (scripted.path / "calls").read_bytes().count(b" -c ") == 4


def test_reports_and_artifacts_come_back_whole_from_a_socket_worker(scripted, tmp_path):
    scripted.write("a.c", procedures("f", "wrong_g", "hard_h"))
    scripted.write(
        "baseline.json", '{"schema": 1, "verdicts": {"a.c::hard_h[gcc-O2-x86_64]": "proved"}}'
    )
    elsewhere = {**os.environ, "DYNAMO_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", SOCKET_WORKER]
    with subprocess.Popen(command, env=elsewhere, stdout=subprocess.PIPE, text=True) as worker:
        try:
            run = scripted.pytest_process(
                *(
                    "--dist=load",
                    f"--tx=socket=127.0.0.1:{int(worker.stdout.readline())}//chdir={scripted.path}",
                ),
                *("--dynamo-artifacts=out", "--dynamo-html=page.html", UPDATE[0]),
            )
        finally:
            worker.kill()
    run.assert_outcomes(passed=1, failed=2)
    proved, refuted, unknown = scripted.results()
    assert refuted["counterexample"]["kind"] == "return value"
    folder = scripted.path / refuted["artifacts"]
    assert folder.parent == scripted.path / "out"
    assert (folder / "data" / "object.o").read_bytes() == BINARY
    assert os.access(folder / "reproduce.sh", os.X_OK)
    assert scripted.dynamo("verify", proved["artifacts"]) == 0
    assert unknown["artifacts"] is None
    assert "int wrong_g(int x)" in (scripted.path / "page.html").read_text()
    assert (tmp_path / "cache").exists() and not (scripted.path / ".results").exists()


def test_past_timings_put_slow_items_first(scripted):
    scripted.write("a.c", procedures("f", "g", "h"))
    scripted.write(".pytest_cache/v/dynamo/timings", '{"a.c::h[gcc-O2-x86_64]": 9.0, "junk": []}')
    scripted.pytest_process("-n1")
    assert scripted.validated() == ["h", "f", "g"]


def test_the_longest_items_start_on_different_workers():
    seconds = {"a": 1, "c": 9, "d": 8, "e": 2}
    assert longest_first("abcdef", str, seconds, workers=2) == list("cadebf")


@pytest.mark.parametrize("victim", [".results", "baseline.json"])
def test_a_kill_during_a_write_damages_nothing(scripted, victim):
    scripted.write("a.c", procedures("f"))
    scripted.pytest(*UPDATE)
    before = (scripted.path / "baseline.json").read_bytes()
    scripted.write("b.c", procedures("wrong_g"))
    run = scripted.pytest_process(*UPDATE, conftest=DIE_WHILE_WRITING.format(victim=victim))
    assert run.ret == -signal.SIGKILL
    assert (scripted.path / "baseline.json").read_bytes() == before
    (scripted.path / "conftest.py").unlink()
    scripted.pytest(*UPDATE).assert_outcomes(passed=1, failed=1)
    assert scripted.validated() == ["f", "wrong_g"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill"])
def test_a_stopped_run_keeps_its_results_and_leaves_no_process(scripted, number):
    scripted.write("a.c", procedures("f", "hang_g"))
    scripted.write(
        "baseline.json", '{"schema": 1, "verdicts": {"a.c::hang_g[gcc-O2-x86_64]": "proved"}}'
    )
    interruptible = "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
    process = scripted.start_pytest(*UPDATE, conftest=interruptible, start_new_session=True)
    wait_until((scripted.path / "pids").exists)
    os.killpg(process.pid, number)
    process.communicate(timeout=60)
    scripted.assert_nothing_is_left_running()
    assert read_baseline(scripted.path / "baseline.json")["a.c::hang_g[gcc-O2-x86_64]"] == "proved"
    if number == signal.SIGINT:
        assert scripted.verdicts() == {"f": "proved"}
    scripted.validated()
    scripted.script(hang_g="prove").pytest().assert_outcomes(passed=2)
    assert scripted.validated() == ["hang_g"]
