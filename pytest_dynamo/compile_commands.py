"""Reads a compilation database, as CMake, Meson and Bear write it."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from dynamo_engine.errors import BadInput
from dynamo_engine.toolchain.compilers import split_words
from dynamo_engine.toolchain.flags import expand_response_files, split_choices, without_output_flags

C_SUFFIXES = (".c", ".i")


@dataclass(frozen=True, slots=True)
class Entry:
    """How a project builds one file. An empty field leaves the choice to the run."""

    source: Path
    directory: Path
    compiler: str = ""
    flags: tuple[str, ...] = ()
    level: str | None = None
    target: str | None = None


CompileCommands = Mapping[Path, list[Entry]]  # by the resolved path of the source


def read_compile_commands(path: Path) -> CompileCommands:
    path = path / "compile_commands.json" if path.is_dir() else path
    try:
        records = json.loads(path.read_bytes())
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not valid JSON: {error}") from None
    if not isinstance(records, list):
        raise BadInput(f"{path} is not a compilation database: it must hold a list")
    found: dict[Path, list[Entry]] = {}
    for number, record in enumerate(records, 1):
        try:
            entry = _entry(record, path.parent)
        except (BadInput, ValueError) as error:
            raise BadInput(f"{path}, entry {number}: {error}") from None
        if entry:
            entries = found.setdefault((entry.directory / entry.source).resolve(), [])
            entries += [entry] * (entry not in entries)
    return found


def _entry(record: object, base: Path) -> Entry | None:
    match record:
        case {"directory": str(folder), "file": str(file), "arguments": [_, *_] as given}:
            words = [str(word) for word in given]
        case {"directory": str(folder), "file": str(file), "command": str(line)} if line.strip():
            words = [*split_words(line, "the command")]
        case _:
            raise BadInput('it needs "directory", "file", and "arguments" or "command"')
    directory, source = base / folder, Path(file)
    if source.suffix not in C_SUFFIXES:
        return None
    resolved = (directory / source).resolve()

    def is_source(word: str) -> bool:
        return word.endswith(source.suffix) and (directory / word).resolve() == resolved

    # A launcher such as ccache comes before the compiler.
    program = [*takewhile(lambda word: word[:1] not in "-@" and not is_source(word), words)]
    if not program:
        raise BadInput("its command names no compiler")
    arguments = [*expand_response_files(words[len(program) :], directory)]
    # The source keeps its spelling, which __FILE__ puts into the object.
    source = next((Path(word) for word in arguments if is_source(word)), source)
    kept = without_output_flags([w for w in arguments if w != "--" and not is_source(w)])
    flags, level, target = split_choices(kept)
    program = [str(directory / word) if "/" in word else word for word in program]
    return Entry(source, directory, shlex.join(program), flags, level or "0", target)
