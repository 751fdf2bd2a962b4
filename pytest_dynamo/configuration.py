"""The options of one run, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dynamo_engine.checking.result import Request
from dynamo_engine.errors import BadInput
from dynamo_engine.system.cache import Cache, default_cache
from dynamo_engine.system.limits import Limits
from dynamo_engine.toolchain.build import COMPILE_LIMITS
from dynamo_engine.toolchain.compilers import split_words
from dynamo_engine.toolchain.flags import check_level, check_target, split_choices

from .compile_commands import CompileCommands, read_compile_commands


@dataclass(frozen=True, slots=True)
class Configuration:
    directory: Path  # where compilers run
    compilers: tuple[str, ...]
    levels: tuple[str, ...]  # empty if the user chose none
    targets: tuple[str, ...]  # likewise
    flags: tuple[str, ...]
    modular: bool
    compile_commands: CompileCommands | None
    directives: bool
    request: Request
    compile_limits: Limits
    cache: Cache | None
    json: Path | None
    html: Path | None
    artifacts: Path | None
    strict: bool
    baseline: Path | None
    update_baseline: bool
    machine_flags: tuple[str, ...]
    object: Path | None
    assembly: Path | None


def configure(values: Mapping[str, Any], directory: Path, verbose: bool) -> Configuration:
    """`values` holds what the user gave, by the option's name. Raises BadInput."""

    def path(name: str) -> Path | None:
        return directory / Path(values[name]).expanduser() if values.get(name) else None

    def words(name: str) -> tuple[str, ...]:
        return tuple(w for text in values.get(name) or () for w in split_words(text, "the flags"))

    def number(name: str, default: float, whole: bool = False) -> Any:
        return parse_number(values[name], name, whole) if values.get(name) else default

    flags, flag_level, flag_target = split_choices(words("cflags"))
    if values.get("update-baseline") and not values.get("baseline"):
        raise BadInput("--dynamo-update-baseline needs --dynamo-baseline=PATH")
    for name in ("json", "html", "baseline"):
        if (file := path(name)) and file.is_dir():
            raise BadInput(f"the {name} file {file} is a folder")
    defaults = Request()
    alignment = values.get("local-alignment") not in (None, "", "0")
    database, cache_folder = path("compile-commands"), path("cache-dir")
    return Configuration(
        directory=directory,
        compilers=tuple(dict.fromkeys(values.get("compiler") or ())),
        levels=_choices("level", [*map(check_level, values.get("opt") or ())], flag_level),
        targets=_choices("target", [*map(check_target, values.get("target") or ())], flag_target),
        flags=flags,
        modular=bool(values.get("modular")),
        compile_commands=read_compile_commands(database) if database else None,
        directives=not values.get("no-directives"),
        request=Request(
            timeout=number("timeout", defaults.timeout),
            memory=number("memory", defaults.memory, whole=True),
            unroll=number("unroll", defaults.unroll, whole=True),
            local_alignment=number("local-alignment", 0, whole=True) if alignment else 0,
            explain=verbose or bool(values.get("html")),
            listing=bool(values.get("html")),
        ),
        compile_limits=Limits(
            number("compile-timeout", COMPILE_LIMITS.seconds),
            number("compile-memory", COMPILE_LIMITS.megabytes, whole=True),
        ),
        cache=None if values.get("no-cache") else _cache(cache_folder),
        json=path("json"),
        html=path("html"),
        artifacts=path("artifacts"),
        strict=bool(values.get("strict")),
        baseline=path("baseline"),
        update_baseline=bool(values.get("update-baseline")),
        machine_flags=words("machine-cflags"),
        object=Path(values["object"]) if values.get("object") else None,
        assembly=Path(values["asm"]) if values.get("asm") else None,
    )


def parse_number(text: str, name: str, whole: bool) -> float:
    try:
        value = int(text) if whole else float(text)
    except ValueError:
        value = 0
    if not 0 < value < math.inf:
        raise BadInput(f"{name} must be a positive {'whole ' * whole}number, not {text!r}")
    return value


def _cache(folder: Path | None) -> Cache:
    return Cache(folder) if folder else default_cache()


def _choices(what: str, given: list[str], from_flags: str | None) -> tuple[str, ...]:
    if from_flags and set(given) - {from_flags}:
        raise BadInput(f"the flags choose the {what} {from_flags}, but the options another")
    return (from_flags,) if from_flags else tuple(dict.fromkeys(given))
