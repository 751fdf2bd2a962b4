"""`check`, for harnesses written in Python."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from .checking.checker import Checker, artifact_folder
from .checking.result import WHOLE_FILE, Request, Result
from .checking.units import Units
from .errors import BadInput
from .system.cache import default_cache
from .system.files import digest
from .toolchain.compilation import Recipe
from .toolchain.compilers import identify, split_words
from .toolchain.flags import check_level, check_target, split_choices

StrPath = str | os.PathLike[str]

TEXT_NAME = "<source>"


def check(
    path: StrPath | None = None,
    compiler: str = "gcc",
    opt: str | int = "3",
    *,
    source: str | bytes | None = None,
    target: str | None = None,
    cflags: str | Sequence[str] = (),
    machine_cflags: str | Sequence[str] = (),
    procedure: str | None = None,
    modular: bool = False,
    object: StrPath | None = None,
    asm: StrPath | None = None,
    timeout: float = 60,
    memory: int = 2048,
    unroll: int = 64,
    local_alignment: int = 0,
    explain: bool = False,
    artifacts: StrPath | None = None,
    cache: bool = False,
) -> list[Result]:
    """Check the C file at `path`, or the C text `source`. Returns a result for each procedure.

    The keywords are the options of `dynamo check`. Wrong ones raise `BadInput`; a file that does
    not compile gives one result, with the verdict "error". Directives in comments are not read.
    """
    if (path is None) == (source is None):
        raise BadInput("give either a path or source=")
    if isinstance(path, str) and ("\n" in path or "{" in path) and not os.path.exists(path):
        raise BadInput("the path looks like C text; pass text as source=")
    if object and asm:
        raise BadInput("give either object= or asm=")
    flags, flag_level, flag_target = split_choices(_words(cflags))
    command_target = split_choices(identify(compiler).command)[2]
    if target and flag_target not in (None, target):
        raise BadInput(f"the flags choose the target {flag_target}, not {target}")
    request = Request(timeout, memory, unroll, local_alignment, explain)
    recipe = Recipe(
        source=Path(path or ""),
        compiler=compiler,
        opt=check_level(flag_level or str(opt)),  # as on a command line, the later flag wins
        target=check_target(target or flag_target or command_target or "x86_64"),
        flags=flags,
        modular=modular,
        machine_flags=_words(machine_cflags),
        assembly=Path(asm) if asm else None,
        object=Path(object) if object else None,
    )
    root = Path(artifacts).absolute() if artifacts else None
    if source is None:
        return _check(recipe, procedure, request, root, cache)
    text = source.encode("utf-8", "surrogateescape") if isinstance(source, str) else source
    with ExitStack() as stack:
        # Reproducers and certificates refer to the file, so it stays beside them.
        folder = root or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dynamo-")))
        file = folder / (f"source-{digest(text)[:8]}.c" if root else "source.c")
        folder.mkdir(parents=True, exist_ok=True)
        file.write_bytes(text)
        results = _check(replace(recipe, source=file), procedure, request, root, cache)
    return results if root else [replace(result, file=TEXT_NAME) for result in results]


def _words(flags: str | Sequence[str]) -> tuple[str, ...]:
    return split_words(flags, "the flags") if isinstance(flags, str) else tuple(flags)


def _check(
    recipe: Recipe, procedure: str | None, request: Request, artifacts: Path | None, cached: bool
) -> list[Result]:
    cache = default_cache() if cached else None
    with closing(Units(cache)) as units, closing(Checker(cache)) as checker:
        unit = units.get(recipe)
        names = [
            name for name in unit.procedures if procedure is None or name in (procedure, WHOLE_FILE)
        ]
        if procedure and not names:
            raise BadInput(f"{recipe.source} defines no procedure {procedure!r}")
        results = []
        for name in names:
            item = f"{recipe.source}::{name}[{recipe.compiler}-O{recipe.opt}-{recipe.target}]"
            folder = artifacts and artifact_folder(artifacts, item)
            results.append(checker.check(unit, name, replace(request, artifacts=folder)))
        return results
