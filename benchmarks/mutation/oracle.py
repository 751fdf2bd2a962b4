"""Decide on the CPU whether an object is wrong. Nothing here uses the engine.

Three reference runs are made of each input: the source under AddressSanitizer and
UndefinedBehaviorSanitizer, and the original object in two stack layouts. An input counts if all
three finish and make the same calls. An observation counts if all three agree on it, which leaves
out addresses, padding and indeterminate values. A mutant that differs in one that counts is wrong.
"""

import random
import re
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..builds import TARGET_FLAGS, BenchmarkError, Build, run_tool
from .declarations import Type, declarations, largest_record
from .inputs import STUB_SIZE, STUBS, InputMaker, Interface, blob

Trace = list[tuple[str, str]]  # a label and hexadecimal bytes for each observation

HERE = Path(__file__).parent
CANDIDATE_INPUTS, KEPT_INPUTS = 96, 48
SANITIZE = (
    "-fsanitize=address,undefined,float-cast-overflow,bounds-strict",
    "-fsanitize-undefined-trap-on-error",
    "-ftrivial-auto-var-init=pattern",
    "-fno-common",
)
UNINITIALIZED = 0xFE  # GCC's pattern, which what was left on the stack may match by chance
SANITIZER_OPTIONS = "detect_leaks=0:symbolize=0:handle_segv=0:detect_stack_use_after_return=0"
# Only these library procedures really run: compilers rewrite them, and they touch no files.
REAL = re.compile(
    r"_[_G]\w+|mem(cpy|move|set|cmp|chr)|bcmp|stpcpy|str(n?(len|cpy|cmp|cat)|r?chr|str)"
    r"|(m|c|re)alloc|free|v?(sn?)?printf|puts|putchar|l*abs|(fabs|sqrt|floor|ceil)f?"
)
INTEGER = Type("integer", 4)
UNDECLARED_CALLEE = Type("function", parts=[(0, INTEGER)])
ENDS_THE_PROGRAM = {
    "abort": Type("function", parts=[(0, Type("void"))], returns=False),
    "exit": Type("function", parts=[(0, Type("void"))], parameters=[INTEGER], returns=False),
}
PREFIX = "tested_"


class Untestable(Exception):
    """The oracle cannot call this procedure."""


@dataclass(frozen=True)
class Reference:
    input: bytes
    runs: tuple[Trace, ...]  # the first is the original object in the layout that mutants get

    def difference(self, trace: Trace) -> str | None:
        if trace == self.runs[0]:
            return None
        for (label, value), *expected in zip(trace, *self.runs, strict=False):
            if label in ("slow", "deep"):
                return None
            if label != expected[0][0]:
                return f"{label} in place of {expected[0][0]}"
            if differs(label, value, [text for _, text in expected]):
                return f"different {label}"
        return None


def differs(label: str, value: str, expected: Sequence[str]) -> bool:
    if label != "object" or value == expected[0]:
        return len(set(expected)) == 1 and value != expected[0]
    # An object may be initialized in part, so each of its bytes is judged alone.
    columns = zip(*map(bytes.fromhex, [value, *expected]), strict=False)
    return any(
        len(set(known)) == 1 and known[0] not in (byte, UNINITIALIZED) for byte, *known in columns
    )


def symbols(object_file: Path) -> dict[str, str]:
    """Each external symbol, and nm's letter for its kind."""
    lines = run_tool("nm", "--extern-only", "--portability", object_file).splitlines()
    return {name: kind for name, kind, *_ in map(str.split, lines)}


def compared_constants(object_file: Path) -> list[int]:
    found = re.findall(r"\tcmp\w* +\$(0x[0-9a-f]+)", run_tool("objdump", "-d", object_file))
    return sorted({int(text, 16) for text in found})


def outline(trace: Trace) -> list[tuple[str, str]]:
    return [(label, value if label == "call" else "") for label, value in trace]


class Oracle:
    """Judges objects that are meant to behave as `original`, a compilation of `source`, does."""

    def __init__(self, source: Path, build: Build, original: Path, folder: Path) -> None:
        self.target, self.original, self.folder = build.target, original, folder
        self.gcc = ("gcc", TARGET_FLAGS[build.target], "-w")
        flags = [*self.gcc, *shlex.split(build.cflags), "-c", str(source), "-o"]
        self.sanitized = folder / "sanitized.o"
        run_tool(*flags, self.sanitized, "-O0", *SANITIZE)
        # Only when it optimizes does GCC describe the callees that a file merely declares.
        run_tool(*flags, folder / "typed.o", "-Og", "-g", "-fno-builtin", "-fno-inline")
        self.types = declarations(folder / "typed.o") | ENDS_THE_PROGRAM
        self.largest_record = largest_record(folder / "typed.o")
        found = symbols(self.sanitized) | symbols(original)
        self.symbols = {
            name: kind
            for name, kind in sorted(found.items())
            if not name.startswith("__") and not (kind == "U" and REAL.fullmatch(name))
        }
        renames = "".join(f"{name} {PREFIX}{name}\n" for name in self.symbols)
        (folder / "renames").write_text(renames)

    @property
    def procedures(self) -> list[str]:
        """The public ones: a static procedure may have a calling convention of its own."""
        return [name for name, kind in self.symbols.items() if kind == "T" and name in self.types]

    def prepare(self, procedure: str, seed: int) -> list[Reference]:
        """Make `procedure` the one that is called, and find inputs on which it is defined."""
        interface = self.write_glue(procedure)
        chance, constants = random.Random(seed), compared_constants(self.original)
        inputs = [InputMaker(interface, constants, chance).make() for _ in range(CANDIDATE_INPUTS)]
        checked = self.run(self.link(self.sanitized, sanitize=True), inputs, layout=0)
        defined: dict[bytes, Trace] = {}
        for content, trace in zip(inputs, checked, strict=True):
            if trace and trace[-1][0] == "done" and len(defined) < KEPT_INPUTS:
                extents = "".join(value for label, value in trace if label == "extent")
                observed = [record for record in trace if record[0] != "extent"]
                defined[content + blob(bytes.fromhex(extents))] = observed
        program = self.link(self.original)
        layouts = [self.run(program, list(defined), layout) for layout in (0, 1)]
        references = [
            Reference(content, tuple(runs))
            for content, *runs in zip(defined, *layouts, defined.values(), strict=True)
            if outline(runs[0]) == outline(runs[1]) == outline(runs[2])
        ]
        if not references:
            raise Untestable("no input was shown to be defined")
        return references

    def difference(self, mutant: Path, references: Sequence[Reference]) -> str | None:
        """How `mutant` was seen to be wrong, if it was."""
        program = self.link(mutant)
        # Most mutants show on the first inputs, and one that hangs is slow on every input.
        for batch in (references[:3], references[3:]):
            traces = self.run(program, [reference.input for reference in batch], layout=0)
            for reference, trace in zip(batch, traces, strict=True):
                if difference := reference.difference(trace):
                    return difference
            if any(trace and trace[-1][0] == "slow" for trace in traces):
                break
        return None

    def write_glue(self, procedure: str) -> Interface:
        """Assemble a stub for each callee, a home for each outside variable, and their table."""
        signature = self.types[procedure]
        typed = {name: self.types.get(name, UNDECLARED_CALLEE) for name in self.symbols}
        variables = {name: of for name, of in typed.items() if of.kind != "function"}
        callees = {
            PREFIX + name: of
            for name, of in typed.items()
            if self.symbols[name] == "U" and name not in variables
        }
        for number, parameter in enumerate(signature.parameters):
            if parameter.kind == "pointer" and parameter.inner.kind == "function":
                callees[f"callback{number}"] = parameter.inner
        if not all(of.has_scalar_signature for of in [signature, *callees.values()]):
            raise Untestable("an argument or result is not a scalar")
        glue = self.folder / "glue.s"
        glue.write_text("\n".join(self.glue_lines(procedure, list(callees), variables)) + "\n")
        run_tool(*self.gcc, "-c", glue, "-o", glue.with_suffix(".o"))
        settable = [(of, procedure != "main" and not of.constant) for of in variables.values()]
        return Interface(self.target, signature, settable, [*callees.values()], self.largest_record)

    def glue_lines(
        self, procedure: str, callees: Sequence[str], variables: dict[str, Type]
    ) -> Iterator[str]:
        yield f".text; .globl procedure_under_test; procedure_under_test: jmp {PREFIX}{procedure}"
        yield '.section .stubs, "ax"'
        for number, name in enumerate(callees):
            yield f".balign {STUB_SIZE}; .globl {name}; {name}: mov ${number}, %eax; jmp enter_stub"
        yield ".data; .globl variables; variables:"
        for name, of in variables.items():
            yield f".dc.a {PREFIX}{name}, {of.size}"
            if self.symbols[name] == "U":
                yield f".comm {PREFIX}{name}, {max(1, of.size)}, 64"
        yield '.section .note.GNU-stack, "", @progbits'

    def harness(self, sanitize: bool) -> Path:
        built = self.folder.parent / f"harness-{self.target}{'-sanitized' * sanitize}.o"
        if not built.exists():
            # The harness must not be instrumented itself: it reads the frames of its callers.
            flags = ["-O2", "-fno-pie", "-r", *["-DSANITIZED"] * sanitize]
            unfinished = self.folder / "harness.o"
            run_tool(
                *self.gcc, *flags, HERE / "harness.c", HERE / "trampolines.S", "-o", unfinished
            )
            unfinished.rename(built)
        return built

    def link(self, object_file: Path, sanitize: bool = False) -> Path:
        renamed, program = self.folder / "renamed.o", self.folder / "program"
        run_tool("objcopy", f"--redefine-syms={self.folder / 'renames'}", object_file, renamed)
        flags = ["-no-pie", f"-Wl,--section-start=.stubs={STUBS:#x}", "-lm"]
        flags += ["-fsanitize=address"] * sanitize
        parts = [self.harness(sanitize), self.folder / "glue.o", renamed]
        run_tool(*self.gcc, *parts, *flags, "-o", program)
        return program

    def run(self, program: Path, inputs: Sequence[bytes], layout: int) -> list[Trace]:
        file = self.folder / "inputs"
        file.write_bytes(b"".join(map(blob, inputs)))
        done = subprocess.run(
            [program, file, str(layout)],
            cwd=self.folder,
            env={"ASAN_OPTIONS": SANITIZER_OPTIONS},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        traces: list[Trace] = [[]]
        for line in done.stdout.decode(errors="replace").splitlines():
            label, _, value = line.partition(" ")
            if label == "end":
                traces.append([])
            else:
                traces[-1].append((label, value))
        if done.returncode or len(traces) != len(inputs) + 1:
            raise BenchmarkError(f"the harness failed: {done.stderr[-500:]!r}")
        return traces[:-1]
