"""Finds out what a compiler is, and which flags it needs."""

import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from ..errors import BadInput
from ..system.commands import run_command
from ..system.limits import Limits
from .frontend import bundled_clang

BUNDLED = "bundled"

_PROBE_LIMITS = Limits(seconds=20, megabytes=1024)

# Clang also defines GCC's macros, so it comes first.
_VERSION_MACROS = {
    "clang": ("__clang_major__", "__clang_minor__", "__clang_patchlevel__"),
    "gcc": ("__GNUC__", "__GNUC_MINOR__", "__GNUC_PATCHLEVEL__"),
}

# For each family: the first major version that knows the flags, and the flags.
_MODULAR_FLAGS = {
    "gcc": (
        (0, "-fno-inline -fno-builtin -fno-optimize-sibling-calls"),
        (5, "-fno-partial-inlining -fno-tree-loop-distribute-patterns -fno-ipa-cp -fno-ipa-sra"),
        (5, "-fno-ipa-ra -fno-ipa-icf -fno-ipa-pure-const -fno-ipa-reference"),
        (7, "-fno-ipa-vrp -fno-ipa-bit-cp"),
        (9, "-fno-ipa-reference-addressable -fno-ipa-stack-alignment"),
        (11, "-fno-ipa-modref"),
    ),
    "clang": ((0, "-fno-inline -fno-inline-functions -fno-builtin -fno-optimize-sibling-calls"),),
}

# The wheel's headers serve every version of glibc, and are told which one to act as.
_GLIBC_MINOR = 36
_WHEEL_HEADERS = ("x86-linux-gnu", "generic-glibc", "x86-linux-any", "any-linux-any")


@dataclass(frozen=True, slots=True)
class Compiler:
    command: tuple[str, ...]
    name: str  # "gcc", "clang", "tcc" or "other"
    version: tuple[int, ...]
    macros: Mapping[str, str] = field(compare=False, repr=False)

    @property
    def family(self) -> str:
        return self.name if self.name in _VERSION_MACROS else "other"

    def modular_flags(self) -> list[str]:
        rows = _MODULAR_FLAGS.get(self.name, ())
        return [flag for since, flags in rows if self.version[0] >= since for flag in flags.split()]

    def implied_flags(self) -> list[str]:
        """Flags for the meaning that the command itself, a wrapper or a default gives to C."""
        implied = {
            "-funsigned-char": "__CHAR_UNSIGNED__" in self.macros,
            "-ffast-math": "__FAST_MATH__" in self.macros,
            "-fshort-wchar": self.macros.get("__SIZEOF_WCHAR_T__") == "2",
            "-std=gnu23": self.macros.get("__STDC_VERSION__", "") >= "202311L",
        }
        written = [
            word for word in self.command if re.match(r"-(f|m|std=|ansi|Ofast).", word + " ")
        ]
        return [flag for flag, holds in implied.items() if holds] + written


def split_words(text: str, what: str) -> tuple[str, ...]:
    try:
        return tuple(shlex.split(text))
    except ValueError as error:
        raise BadInput(f"cannot split {what} {text!r} into words: {str(error).lower()}") from None


def identify(command: str) -> Compiler:
    """Describe the compiler that `command` runs. It is asked once, until its file changes."""
    words = split_words(command, "the compiler")
    if not words:
        raise BadInput("the compiler's command is empty")
    if words[0] == BUNDLED:
        zig = bundled_clang()
        resources = f"-resource-dir={_wheel_library()}"
        words = (*zig, "--target=x86_64-linux-gnu", resources, *words[1:])
    program = shutil.which(os.path.expanduser(words[0]))
    if program is None:
        raise BadInput(f"the compiler {words[0]!r} is not found, or is not executable")
    if os.sep in words[0]:
        words = (os.path.abspath(program), *words[1:])  # builds may run in other folders
    found = _identify(words, program, os.stat(program).st_mtime_ns)
    if isinstance(found, str):
        raise BadInput(found)
    return found


@cache
def _identify(words: tuple[str, ...], _program: str, _modified: int) -> Compiler | str:
    with tempfile.TemporaryDirectory(prefix="dynamo-") as scratch:
        empty = Path(scratch, "empty.c")
        empty.touch()
        finished = run_command([*words, "-E", "-dM", str(empty)], _PROBE_LIMITS)
    if finished.failure.startswith("ran for"):
        return f"the compiler {finished.failure} on an empty file\n{finished.transcript()}"
    # Any other failure may only mean that the compiler has no -dM.
    macros = dict(re.findall(r"^#define (\w+) (.*)$", finished.output, re.M))
    if macros.get("__TINYC__", "").isdigit():
        number = int(macros["__TINYC__"])
        return Compiler(words, "tcc", (number // 10000, number // 100 % 100, number % 100), macros)
    for name, parts in _VERSION_MACROS.items():
        if all(macros.get(part, "").isdigit() for part in parts):
            return Compiler(words, name, tuple(int(macros[part]) for part in parts), macros)
    return Compiler(words, "other", (), macros)


@cache
def fallback_header_flags(command: tuple[str, ...], target_flag: str) -> Sequence[str]:
    """Flags that supply the wheel's glibc headers, if the compiler has none for the target."""
    with tempfile.TemporaryDirectory(prefix="dynamo-") as scratch:
        probe = Path(scratch, "probe.c")
        probe.write_text("#include <errno.h>\n#include <stdio.h>\n")
        arguments = [target_flag, "-E", str(probe), "-o", str(probe.with_suffix(".i"))]
        if not run_command([*command, *arguments], _PROBE_LIMITS).failure:
            return ()
        root = _wheel_library() / "libc" / "include"
        flags = [f"-D__GLIBC_MINOR__={_GLIBC_MINOR}"]
        flags += [word for name in _WHEEL_HEADERS for word in ("-isystem", str(root / name))]
        return () if run_command([*command, *flags, *arguments], _PROBE_LIMITS).failure else flags


def _wheel_library() -> Path:
    return Path(bundled_clang()[0]).with_name("lib")
