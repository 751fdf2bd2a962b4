"""`dynamo reduce`, and the loops of docs/fuzzing.md as they are written there."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support.product import needs, procedures

MANUAL = Path(__file__).parents[2] / "docs" / "fuzzing.md"

# A compiler with a bug: it edits the text that it is asked to compile.
BUGGY = """
for word; do
  shift
  case "$compiling $word" in "yes "*.i) sed '{edit}' "$word" > "$word.i"; word=$word.i;; esac
  [ "$word" = -c ] && compiling=yes
  set -- "$@" "$word"
done
exec gcc "$@"
"""


@pytest.fixture
def run_loop(project, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    def run(interpreter, name, *arguments):
        blocks = re.findall(r"^```\w+\n(.*?)^```", MANUAL.read_text(), re.M | re.S)
        (script,) = [block for block in blocks if f"usage: {name}" in block]
        subprocess.run([interpreter, project.write(name, script), *arguments])

    return run


@needs("cvise")
def test_reduce_shrinks_a_copy_and_keeps_the_refutation(scripted):
    scripted.write("src/local.h", "typedef int word;\n")
    text = '// dynamo: flags -DONE=1\n#include "local.h"\nword wrong_f(word x) { return ONE; }\n'
    text += procedures(*(f"unrelated{n}" for n in range(100)))
    original = scripted.write("src/a.c", text)
    assert scripted.dynamo("reduce", "src/a.c", "-j1", "--time-limit=4") == 0
    reduced = (scripted.path / "src" / "a.reduced.c").read_text()
    assert "wrong_f" in reduced and len(reduced) < len(text)
    assert original.read_text() == text


@needs("cvise")
def test_reduce_refuses_a_file_that_is_not_refuted(scripted, capsys):
    scripted.write("a.c", procedures("hard_f"))
    assert scripted.dynamo("reduce", "a.c") == 2
    assert "unknown hard_f" in capsys.readouterr().err


def test_reduce_says_how_to_install_cvise(scripted, capsys, monkeypatch):
    monkeypatch.setenv("PATH", str(scripted.path))
    assert scripted.dynamo("reduce", "a.c") == 2
    assert "apt-get install cvise" in capsys.readouterr().err


@needs("csmith", "cvise")
def test_the_csmith_loop_ends_in_a_reduced_report(project, run_loop, monkeypatch):
    compiler = project.tool("buggy", BUGGY.format(edit="s/0xEDB88320UL/0xEDB88321UL/"))
    monkeypatch.setenv("CSMITH_FLAGS", "--max-funcs 1 --max-block-depth 1 --no-bitfields")
    monkeypatch.setenv("REDUCE_SECONDS", "1")
    run_loop("sh", "csmith-loop.sh", compiler, "3", "3")
    assert (project.path / "seed3.reduced.c").exists()
    assert list(project.path.glob("reports/seed3.reduced.c-main-*/*.md"))


@needs("cvise")
def test_the_emi_loop_ends_in_a_reduced_report(project, run_loop):
    compiler = project.tool("buggy", BUGGY.format(edit="s/x >> 3/x >> 2/"))
    project.write(
        "program.c", "unsigned f(unsigned x) {\n  x += 7;\n  x ^= 9;\n  return x >> 3;\n}\n"
    )
    run_loop(sys.executable, "emi-loop.py", compiler, "program.c", "3", "--time-limit=1")
    assert ">> 3" in (project.path / "variant.reduced.c").read_text()
    assert list(project.path.glob("reports/variant.reduced.c-f-*/*.md"))
