"""Compiler settings, and running the tools that the measurements need."""

import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
EXAMPLES = ROOT / "example_suite"
CASES = ROOT / "tests" / "cases"
TARGET_FLAGS = {"x86_64": "-m64", "i386": "-m32"}


class BenchmarkError(Exception):
    """A measurement cannot be made; the message says what is missing or what failed."""


@dataclass(frozen=True)
class Build:
    compiler: str = "gcc"
    level: str = "3"
    target: str = "x86_64"
    cflags: str = ""
    modular: bool = False

    @classmethod
    def parse(cls, text: str, modular: bool = False) -> "Build":
        """Read COMPILER:LEVEL:TARGET, with :FLAGS after it if there are any."""
        parts = text.split(":", 3)
        if len(parts) < 3 or not parts[0].strip() or parts[2] not in TARGET_FLAGS:
            raise BenchmarkError(f"{text!r} is not a build such as gcc:2:x86_64")
        return cls(parts[0], parts[1], parts[2], "".join(parts[3:]), modular)

    def __str__(self) -> str:
        words = [self.compiler, f"-O{self.level}", self.cflags, self.target]
        return " ".join(filter(None, words)) + " modular" * self.modular

    @property
    def installed(self) -> bool:
        return shutil.which(shlex.split(self.compiler)[0]) is not None

    @property
    def command(self) -> list[str]:
        flags = [f"-O{self.level}", TARGET_FLAGS[self.target], "-w", *shlex.split(self.cflags)]
        return [*shlex.split(self.compiler), *flags]


def run_tool(*command: str | Path, folder: Path | None = None) -> str:
    """Return what `command` prints, or raise with its own words if it fails."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(
            words, cwd=folder, capture_output=True, text=True, errors="replace", check=False
        )
    except FileNotFoundError:
        raise BenchmarkError(f"{words[0]} is not installed") from None
    if done.returncode:
        raise BenchmarkError(f"{shlex.join(words)} failed:\n{done.stderr[-2000:]}")
    return done.stdout
