"""Build a pair of programs, and search it for a counterexample."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from dynamo_engine.machine.module import MachineModule
from dynamo_engine.proof.linking import Linking, link
from dynamo_engine.source.module import SourceModule
from dynamo_engine.toolchain.build import build
from dynamo_engine.toolchain.compilation import Compilation, Recipe
from dynamo_engine.witness import Refuter


@dataclass
class Pair:
    compilation: Compilation
    source: SourceModule
    machine: MachineModule
    linking: Linking

    def refute(self, procedure="f", seconds=30, hints=(), seed=0):
        sides = self.source, self.machine, self.linking
        return Refuter(*sides, procedure, seed, self.compilation.preprocessed).run(seconds, hints)


def load(path, compiler="gcc", opt="2", target="x86_64", flags=(), **keywords):
    compilation = build(Recipe(Path(path), compiler, opt, target, tuple(flags), **keywords))
    source, machine = (
        SourceModule(compilation.ir, target),
        MachineModule(compilation.object, target),
    )
    return Pair(compilation, source, machine, link(source, machine))


def pair(folder, text, wrong=None, assembly=None, target="x86_64", opt="2", **keywords):
    """The source `text`, against its own code, that of the C text `wrong`, or `assembly`."""
    (folder / "f.c").write_text(text)
    if wrong is not None or assembly is not None:
        other = folder / ("other.c" if assembly is None else "other.s")
        head = ".intel_syntax noprefix\n.globl f\n.type f, @function\nf:\n"
        tail = '\n.size f, .-f\n.section .note.GNU-stack,"",@progbits\n'
        other.write_text(wrong if assembly is None else head + assembly + tail)
        mode = "-m32" if target == "i386" else "-m64"
        keywords["object"] = folder / "other.o"
        subprocess.run(
            ["gcc", mode, f"-O{opt}", "-w", "-c", other, "-o", keywords["object"]], check=True
        )
    return load(folder / "f.c", opt=opt, target=target, **keywords)
