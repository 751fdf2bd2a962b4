"""Skips for tests that need a particular compiler, or that run what they compile."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest


def needs_compiler(name):
    if not shutil.which(name):
        pytest.skip(f"needs {name}")


@cache
def _runs(flags):
    with tempfile.TemporaryDirectory() as scratch:
        program = Path(scratch, "program")
        command = ["gcc", *flags, "-xc", "-", "-o", program]
        built = subprocess.run(command, input=b"int main(void) {}", capture_output=True)
        return built.returncode == 0 and subprocess.run([program]).returncode == 0


def needs_to_run(target, sanitized=False):
    flags = ("-m32" if target == "i386" else "-m64", *["-fsanitize=address"] * sanitized)
    if not _runs(flags):
        pytest.skip(f"needs gcc {' '.join(flags)} to link and run (gcc-multilib)")
