"""Builds both sides of a file from one run of the preprocessor."""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import BadInput, Unsupported
from ..system.cache import Cache
from ..system.commands import Finished, run_command
from ..system.forks import isolated
from ..system.limits import MEGABYTE, LimitExceeded, Limits
from .compilation import TARGET_FLAGS, Compilation, Recipe
from .compilers import BUNDLED, fallback_header_flags, identify
from .flags import (
    check_level,
    check_target,
    expand_response_files,
    for_preprocessed_text,
    without_output_flags,
)
from .frontend import emit_ir

COMPILE_LIMITS = Limits(seconds=120, megabytes=4096)
MAX_SOURCE_BYTES = 16 * MEGABYTE
MAX_PREPROCESSED_BYTES = 32 * MEGABYTE
MAX_OBJECT_BYTES = 128 * MEGABYTE

_ASSEMBLY_SUFFIXES = (".s", ".S")
_DIAGNOSIS = re.compile(r"^.*(?:\berror\b|Error: ).*$", re.M)


@dataclass(frozen=True, slots=True)
class CompileStep:
    """The step from preprocessed C to machine code, for those who supply their own."""

    source: Path  # the user's file, for information
    preprocessed: Path  # the file to compile
    output: Path  # a free path for the object, in a folder that is removed afterwards
    compiler: tuple[str, ...]
    flags: tuple[str, ...]  # the level, the target's flag, the user's flags and -g
    opt: str
    target: str
    run: Callable[[Sequence[str | Path]], None]  # runs a command under the compiler's limits


# Returns the object or assembly file that it made, or None to have the usual step run.
CompileHook = Callable[[CompileStep], Path | None]


def build(
    recipe: Recipe,
    limits: Limits = COMPILE_LIMITS,
    cache: Cache | None = None,
    hook: CompileHook | None = None,
    workspace: Path | None = None,
) -> Compilation:
    """Raises BadInput if the compiler fails, and Unsupported if only the front end does."""
    with tempfile.TemporaryDirectory(prefix="dynamo-", dir=workspace) as scratch:
        return _Build(recipe, limits, Path(scratch)).run(cache, hook)


def preprocess(recipe: Recipe, limits: Limits = COMPILE_LIMITS) -> bytes:
    with tempfile.TemporaryDirectory(prefix="dynamo-") as scratch:
        return _Build(recipe, limits, Path(scratch)).preprocess("source", ()).read_bytes()


def read_limited(path: Path, max_bytes: int, what: str) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise BadInput(f"{what} {path} is not a regular file")
        with path.open("rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, max_bytes, what)
            return file.read()
    except OSError as error:
        raise BadInput(f"cannot read {what} {path}: {error.strerror}") from None


def _check_size(size: int, max_bytes: int, what: str) -> None:
    if size > max_bytes:
        raise Unsupported(f"{what} has {size:,} bytes; the limit is {max_bytes // MEGABYTE} MB")


def _operand(path: Path) -> str:
    """A spelling of `path` that no tool takes for an option or a response file."""
    return f"./{path}" if str(path).startswith(("-", "@")) else str(path)


class _Build:
    def __init__(self, recipe: Recipe, limits: Limits, scratch: Path) -> None:
        self.recipe = recipe
        self.limits = limits
        self.scratch = scratch
        self.directory = recipe.locate(Path())
        self.compiler = identify(recipe.compiler)
        self.target_flag = TARGET_FLAGS[check_target(recipe.target)]
        self.choices = (f"-O{check_level(recipe.opt)}", self.target_flag)
        self.flags = without_output_flags([*expand_response_files(recipe.flags, self.directory)])
        if recipe.modular:
            self.flags += tuple(self.compiler.modular_flags())
        self.header_flags: Sequence[str] = ()

    def run(self, cache: Cache | None, hook: CompileHook | None) -> Compilation:
        preprocessed = self.preprocess("source", ())
        text = read_limited(preprocessed, MAX_PREPROCESSED_BYTES, "the preprocessed source")
        # The compiler goes first: if it rejects the file, its words are the ones to show.
        object_file, command = self.machine_code(preprocessed, hook)
        machine_code = read_limited(object_file, MAX_OBJECT_BYTES, "the object")
        # tcc names its input in the debug information, and builds must be repeatable.
        random_name = os.fsencode(self.scratch)
        machine_code = machine_code.replace(random_name, b"_" * len(random_name))
        implied = [f for f in self.compiler.implied_flags() if f not in TARGET_FLAGS.values()]
        flags = (*implied, *self.flags)
        return Compilation(
            source=self.recipe.locate(self.recipe.source),
            target=self.recipe.target,
            ir=self.front_end(preprocessed, text, (self.choices[0], *flags), cache),
            object=machine_code,
            command=command,
            flags=flags,
            compiler_family=self.compiler.family,
            compiler_version=".".join(map(str, self.compiler.version)),
            compiler=self.compiler.command,
            opt=self.recipe.opt,
            preprocessed=text,
            directory=self.directory,
            recipe=self.recipe,
        )

    def preprocess(self, name: str, extra: Sequence[str]) -> Path:
        source = self.recipe.source
        text = read_limited(self.recipe.locate(source), MAX_SOURCE_BYTES, "the source")
        output = self.scratch / f"{name}.i"
        if source.suffix == ".i":
            if extra:
                raise BadInput(f"{source} is preprocessed already, so it takes no machine flags")
            # Without a marker, both sides would name the copy in their line tables.
            quoted = re.sub(rb'["\\]', rb"\\\g<0>", os.fsencode(source)).replace(b"\n", b"\\n")
            text = text.removeprefix(b"\xef\xbb\xbf")
            marked = re.match(rb'# \d+ "', text)
            output.write_bytes(text if marked else b'# 1 "%s"\n%s' % (quoted, text))
            return output
        language = () if source.suffix == ".c" else ("-x", "c")

        def attempt() -> Finished:
            flags = (*self.choices, *self.flags, *extra, *self.header_flags, *language)
            return self.try_to(
                [*self.compiler.command, *flags, "-E", _operand(source), "-o", output]
            )

        finished = attempt()
        if finished.failure.startswith("exited") and not self.header_flags:
            self.header_flags = fallback_header_flags(self.compiler.command, self.target_flag)
            finished = attempt() if self.header_flags else finished
        self.require(finished, output)
        return output

    def machine_code(
        self, preprocessed: Path, hook: CompileHook | None
    ) -> tuple[Path, tuple[str, ...]]:
        """The object, and the command with which a user would make it."""
        recipe = self.recipe
        if recipe.object:
            return recipe.locate(recipe.object), ()
        if recipe.assembly:
            read_limited(recipe.locate(recipe.assembly), MAX_OBJECT_BYTES, "the assembly file")
            return self.assemble(recipe.assembly, (*self.flags, *recipe.machine_flags))
        if recipe.machine_flags:
            preprocessed = self.preprocess("machine", recipe.machine_flags)
        flags = (*self.choices, *self.flags, *recipe.machine_flags)
        step = CompileStep(
            source=recipe.locate(recipe.source),
            preprocessed=preprocessed,
            output=self.scratch / "machine.o",
            compiler=self.compiler.command,
            flags=(*for_preprocessed_text(flags), "-g"),
            opt=recipe.opt,
            target=recipe.target,
            run=lambda command: self.require(self.try_to(command)),
        )
        made = hook(step) if hook else None
        if made is None:
            made = step.output
            arguments = (*step.flags, "-c", str(preprocessed), "-o", str(made))
            self.require(self.try_to([*step.compiler, *arguments]), made)
        elif Path(made).suffix in _ASSEMBLY_SUFFIXES:
            made, _ = self.assemble(Path(made), ())
        shown = (*step.compiler, *flags, *self.header_flags, "-g", "-c", _operand(recipe.source))
        return recipe.locate(Path(made)), shown

    def assemble(self, assembly: Path, flags: Sequence[str]) -> tuple[Path, tuple[str, ...]]:
        """Assemblers differ in dialect, so each one at hand gets a try."""
        output = self.scratch / "assembled.o"
        language = () if assembly.suffix in _ASSEMBLY_SUFFIXES else ("-x", "assembler")
        names = [self.recipe.compiler] if self.compiler.family != "other" else []
        names += ["gcc", BUNDLED] if shutil.which("gcc") else [BUNDLED]
        failures = []
        for name in dict.fromkeys(names):
            arguments = (self.target_flag, *flags, *language, "-c", _operand(assembly))
            command = (*identify(name).command, *arguments)
            finished = self.try_to([*command, "-o", output])
            if not finished.failure:
                return output, command
            failures.append(finished)
        raise _failure("the assembler", failures[0])

    def front_end(
        self, preprocessed: Path, text: bytes, flags: Sequence[str], cache: Cache | None
    ) -> str:
        target, family = self.recipe.target, self.compiler.family
        key = Cache.key("ir", text, target, flags, family) if cache else ""
        if cache and isinstance(stored := cache.get(key), str):
            return stored
        try:
            ir = isolated(lambda: emit_ir(preprocessed, target, flags, family), self.limits)
        except LimitExceeded as error:
            raise Unsupported(f"the Clang front end {error}") from None
        # The same text must give the same IR, wherever it lay.
        ir = ir.replace(f"{self.scratch}/".removeprefix("/"), "")
        if cache:
            cache.put(key, ir)
        return ir

    def try_to(self, command: Sequence[str | Path]) -> Finished:
        return run_command([*map(str, command)], self.limits, self.directory, self.scratch)

    def require(self, finished: Finished, output: Path | None = None) -> None:
        if finished.failure:
            raise _failure("the compiler", finished)
        if output and not output.exists():
            raise BadInput(f"the compiler succeeded but wrote no output\n{finished.transcript()}")


def _failure(tool: str, finished: Finished) -> BadInput:
    """The first line sums up, and the rest is the tool's own words."""
    diagnosis = _DIAGNOSIS.search(finished.output)
    if not finished.failure.startswith("exited"):
        summary = f"{tool} {finished.failure}"
    elif re.search("internal compiler error|submit a (full )?bug report", finished.output):
        summary = f"{tool} crashed"
    elif diagnosis:
        summary = f"{tool} rejected the file"
    else:
        summary = f"{tool} {finished.failure}"
    if diagnosis:
        summary += f": {diagnosis[0].strip()[:300]}"
    return BadInput(f"{summary}\n{finished.transcript()}")
