"""Ask the prover alone about a source and the machine code of the same or another text."""

import shutil
import subprocess

import pytest

from dynamo_engine.proof.program import Program
from dynamo_engine.search.strategies import Prover
from dynamo_engine.smt.solvers import Solvers
from dynamo_engine.toolchain.build import build
from dynamo_engine.toolchain.compilation import Recipe


def program_of(folder, text, other=None, compiler="gcc", opt="2", target="x86_64", flags=()):
    """The source `text` against its own code, or against that of the C text `other`."""
    if shutil.which(compiler) is None:
        pytest.skip(f"needs {compiler}")
    (folder / "f.c").write_text(text)
    keywords = {}
    if other is not None:
        (folder / "other.c").write_text(other)
        keywords["object"] = folder / "other.o"
        command = [compiler, "-m32" if target == "i386" else "-m64", f"-O{opt}", *flags, "-w", "-c"]
        subprocess.run([*command, folder / "other.c", "-o", keywords["object"]], check=True)
    return Program(build(Recipe(folder / "f.c", compiler, opt, target, tuple(flags), **keywords)))


def is_proved(program, name="f", seconds=30):
    return Prover(program, Solvers(seconds), 64).prove(name) is not None
