"""Reads the few compiler flags that the build itself depends on."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from ..errors import BadInput
from .compilation import LEVELS, TARGET_FLAGS
from .compilers import split_words

_LEVEL = re.compile(r"-O(\d*|[szg])")
_MAX_RESPONSE_DEPTH = 16

# Flags for the preprocessor, whose operand is either attached or the next word.
_PREPROCESSOR = (
    "-D",
    "-U",
    "-I",
    "-isystem",
    "-iquote",
    "-idirafter",
    "-include",
    "-imacros",
    "-Xpreprocessor",
)

# Flags that choose the compiler's output or write files beside it, with their number of operands.
_OUTPUT = {
    **dict.fromkeys(("-c", "-S", "-E", "-M", "-MM", "-MD", "-MMD", "-MP", "-MG"), 0),
    **dict.fromkeys(("-save-temps", "--save-temps", "-gsplit-dwarf"), 0),
    **dict.fromkeys(("-o", "-x", "-MF", "-MT", "-MQ", "-MJ"), 1),
}
_ATTACHED_OUTPUT = re.compile(r"-(M[FTQJ].|Wp,-M|save-temps=|xc$)")


def check_level(level: str) -> str:
    if level not in LEVELS:
        raise BadInput(f"unknown optimization level {level!r}; choose from {' '.join(LEVELS)}")
    return level


def check_target(target: str) -> str:
    if target not in TARGET_FLAGS:
        raise BadInput(f"unknown target {target!r}; choose from {' '.join(TARGET_FLAGS)}")
    return target


def split_choices(flags: Iterable[str]) -> tuple[tuple[str, ...], str | None, str | None]:
    """Return the other flags, and the level and the target that `flags` choose, if they do."""
    targets = {flag: target for target, flag in TARGET_FLAGS.items()}
    others, level, target = [], None, None
    for flag in flags:
        if match := _LEVEL.fullmatch(flag):
            level = match[1] or "1"
            level = level if level in LEVELS else "3"  # GCC and Clang read -O6 as -O3
        elif flag in targets:
            target = targets[flag]
        else:
            others.append(flag)
    return tuple(others), level, target


def expand_response_files(flags: Iterable[str], directory: Path, depth: int = 0) -> Iterator[str]:
    """Replace each `@file` by its words, so that the front end sees them too."""
    for flag in flags:
        if not flag.startswith("@"):
            yield flag
            continue
        if depth == _MAX_RESPONSE_DEPTH:
            raise BadInput(f"the response file {flag[1:]} includes itself")
        try:
            text = (directory / flag[1:]).read_text("utf-8-sig", "surrogateescape")
        except OSError as error:
            raise BadInput(f"cannot read the response file {flag[1:]}: {error.strerror}") from None
        yield from expand_response_files(split_words(text, flag), directory, depth + 1)


def without_output_flags(flags: Sequence[str]) -> tuple[str, ...]:
    kept = []
    words = iter(flags)
    for flag in words:
        if _OUTPUT.get(flag):
            next(words, None)
        elif flag not in _OUTPUT and not _ATTACHED_OUTPUT.match(flag):
            kept.append(flag)
    return tuple(kept)


def for_preprocessed_text(flags: Sequence[str]) -> list[str]:
    """Drop what the preprocessor has used up, and -Werror: expanded macros draw new warnings."""
    kept = []
    words = iter(flags)
    for flag in words:
        if flag in _PREPROCESSOR:
            next(words, None)
        elif not flag.startswith((*_PREPROCESSOR, "-Werror", "-finput-charset=")):
            kept.append(flag)
    return kept
