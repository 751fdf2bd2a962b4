"""Evidence for a compiler's maintainers: a driver, a script and a bug report."""

from __future__ import annotations

import re
import shlex
from pathlib import Path

from ..toolchain.compilation import Compilation
from .driver import driver_text
from .report import Refutation

_TARGET_FLAGS = {"x86_64": "-m64", "i386": "-m32"}
# Their effect is already in the preprocessed text.
_DROPPED_PAIRS = ("-include", "-imacros", "-o", "-x")

_INVISIBLE = {
    "abi": "A caller written in C need not notice that a rule of the ABI is broken.",
    "volatile": "Ordinary memory does not record how often it is accessed.",
}

_SCRIPT = """#!/bin/sh
# Exits with 1 if the difference shows, 0 if it does not, and 2 if the program cannot be built.
cd "$(dirname "$0")" || exit 2
{compile}
${{CC:-cc}} {flags} -O0 -w -fno-builtin -fno-pie -no-pie driver.c subject.o -lm -o driver || exit 2
./driver > actual.txt || exit
diff -a expected.txt actual.txt || exit 1
echo "no difference"
"""


def write_reproducer(refutation: Refutation, compilation: Compilation, folder: Path) -> Path:
    """Write the files into `folder`, and return the script that builds and runs them."""
    folder.mkdir(parents=True, exist_ok=True)
    command = _command(compilation)
    if command:
        (folder / "subject.i").write_bytes(compilation.preprocessed)
    else:
        (folder / "subject.o").write_bytes(compilation.object)
    trace = refutation.trial.trace
    printed = trace.events[refutation.difference.event].output
    (folder / "expected.txt").write_bytes(trace.output[:printed])
    (folder / "driver.c").write_text(driver_text(refutation), encoding="utf-8")
    extensions = [flag for flag in compilation.flags if re.match(r"-m(sse|avx|arch=)", flag)]
    script = folder / "reproduce.sh"
    text = _SCRIPT.format(
        compile=f"{shlex.join(command)} || exit 2"
        if command
        else "# subject.o is the machine code that was checked.",
        flags=shlex.join([_TARGET_FLAGS[compilation.target], *extensions]),
    )
    script.write_text(text, encoding="utf-8", errors="surrogateescape")
    script.chmod(0o755)
    report = _report(refutation, compilation, command)
    (folder / "report.md").write_text(report, encoding="utf-8", errors="replace")
    return script


def _command(compilation: Compilation) -> list[str]:
    """The user's command, made to compile the preprocessed text; empty if that would not do."""
    words, kept = iter(compilation.command[1:]), list(compilation.command[:1])
    is_found = False
    for word in words:
        if word in _DROPPED_PAIRS:
            next(words, None)
        elif (compilation.directory / word).absolute() == compilation.source:
            is_found = True
        else:
            kept.append(word)
    # Flags for the machine code alone may define macros, which the preprocessed text lacks.
    is_altered = compilation.recipe is not None and bool(compilation.recipe.machine_flags)
    if not is_found or is_altered or not compilation.preprocessed:
        return []
    if "/" in kept[0]:
        kept[0] = str((compilation.directory / kept[0]).absolute())
    return [*kept, "subject.i", "-o", "subject.o"]


def _fenced(text: str, language: str = "") -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{language}\n{text}\n{fence}"


def _report(refutation: Refutation, compilation: Compilation, command: list[str]) -> str:
    difference = refutation.difference
    compiler = f"{shlex.join(compilation.compiler)} {compilation.compiler_version}".strip()
    facts = [
        f"file       {compilation.source.name}",
        f"procedure  {refutation.procedure}",
        f"compiler   {compiler if compilation.command else 'none: the object was given'}",
        f"target     {compilation.target}",
        f"command    {shlex.join(command or compilation.command) or 'none'}",
        f"expected   {difference.source}",
        f"actual     {difference.machine}",
    ]
    if refutation.kind in _INVISIBLE:
        outlook = f"{_INVISIBLE[refutation.kind]} No run is sure to show it."
    else:
        outlook = (
            "It prints what was expected and what happened, and exits with 1. If it prints "
            '"no difference", the error rests on a register or on stack that this run happens '
            "not to disturb."
        )
    parts = [
        f"# Wrong code for {compilation.target} at -O{compilation.opt}",
        _fenced("\n".join(facts)),
        "## The input and the difference",
        "The source has no undefined behaviour on this input.",
        _fenced(f"{refutation.reason}\n{refutation.details}"),
        "## To reproduce",
        _fenced("sh reproduce.sh", "sh"),
        f"This needs only these files, the compiler, and `cc` for the driver. {outlook}",
    ]
    return "\n\n".join(parts) + "\n"
