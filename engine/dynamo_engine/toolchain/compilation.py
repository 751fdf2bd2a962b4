"""What to build, and what a build gives the validator."""

from dataclasses import dataclass
from pathlib import Path

LEVELS = ("0", "1", "2", "3", "s", "z", "g")
TARGET_FLAGS = {"x86_64": "-m64", "i386": "-m32"}


@dataclass(frozen=True, slots=True)
class Recipe:
    """One way to build one file. Relative paths start from `directory`, or the current one."""

    source: Path
    compiler: str = "cc"  # split like a shell word list
    opt: str = "2"
    target: str = "x86_64"
    flags: tuple[str, ...] = ()
    modular: bool = False
    machine_flags: tuple[str, ...] = ()  # for the machine code only; the source is read without
    assembly: Path | None = None  # assemble this instead of compiling
    object: Path | None = None  # take this instead of compiling
    directory: Path | None = None

    def locate(self, path: Path) -> Path:
        return ((self.directory or Path()) / path).absolute()


@dataclass(frozen=True, slots=True)
class Compilation:
    """Both sides of one file."""

    source: Path  # absolute
    target: str
    ir: str
    object: bytes
    command: tuple[str, ...]  # makes the object from the user's files; empty for a given object
    flags: tuple[str, ...]  # those under which the source is read; no level, no target
    compiler_family: str  # "gcc", "clang" or "other"
    compiler_version: str  # such as "12.2.0"; empty if the compiler does not say
    compiler: tuple[str, ...] = ("cc",)  # the command of the compiler under test, split
    opt: str = "2"
    preprocessed: bytes = b""  # the text that the front end read
    directory: Path = Path()  # where `command` runs
    recipe: Recipe | None = None
