"""The `if` part of a directive."""

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from dynamo_engine.errors import BadInput
from dynamo_engine.toolchain.compilation import LEVELS, TARGET_FLAGS
from dynamo_engine.toolchain.compilers import Compiler

_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    "==": operator.eq,
    "-": operator.eq,  # as in gcc-12
    ">=": operator.ge,
    ">": operator.gt,
}
_COMPILER = re.compile(r"(gcc|clang|tcc|other)(?:(<=|>=|==|<|>|=|-)(\d{1,9}(?:\.\d{1,9}){0,2}))?")


@dataclass(frozen=True, slots=True)
class Circumstances:
    """One build. The target and then the level are empty until they have been chosen."""

    compiler: Compiler
    modular: bool
    target: str = ""
    level: str = ""


@dataclass(frozen=True, slots=True)
class Test:
    subject: str  # "compiler", "modular", "target" or "level"
    passes: Callable[[Circumstances], bool]
    negated: bool


@dataclass(frozen=True, slots=True)
class Condition:
    """Holds if, in each group, some test does."""

    groups: tuple[tuple[Test, ...], ...] = ()

    def holds(self, build: Circumstances) -> bool:
        return all(any(t.passes(build) != t.negated for t in group) for group in self.groups)

    def mentions(self, subject: str) -> bool:
        return any(test.subject == subject for group in self.groups for test in group)


def parse_condition(words: Sequence[str]) -> Condition:
    text = re.sub(r" ?(<=|>=|==|[<>=|]) ?", r"\1", " ".join(words))
    if not text:
        raise BadInput("'if' needs a condition")
    return Condition(tuple(tuple(map(_test, group.split("|"))) for group in text.split()))


def _test(word: str) -> Test:
    negated = word.startswith("!")
    name = word.removeprefix("!")
    if name in TARGET_FLAGS:
        return Test("target", lambda build: build.target == name, negated)
    if (level := re.fullmatch("-?O(.)", name)) and level[1] in LEVELS:
        return Test("level", lambda build: build.level == name[-1], negated)
    if name == "modular":
        return Test("modular", lambda build: build.modular, negated)
    if not (match := _COMPILER.fullmatch(name)):
        raise BadInput(
            f"unknown condition {word!r}; expected a compiler (gcc, clang<15, tcc, other), "
            "a target (x86_64, i386), a level (O2) or modular"
        )
    family, compare = match[1], _COMPARISONS[match[2] or "="]
    version = tuple(map(int, match[3].split("."))) if match[3] else ()

    def passes(build: Circumstances) -> bool:
        # Only the parts that are written count, so gcc<=12 holds for 12.2.
        found = build.compiler.version[: len(version)]
        return build.compiler.name == family and compare(found, version)

    return Test("compiler", passes, negated)
