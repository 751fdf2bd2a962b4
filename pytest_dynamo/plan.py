"""Decides how a file is built and checked: defaults, then options, then the file's directives."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dynamo_engine.checking.result import GLOBALS, WHOLE_FILE, Request
from dynamo_engine.checking.units import Unit, failed_unit
from dynamo_engine.errors import BadInput, Unsupported
from dynamo_engine.toolchain.build import MAX_SOURCE_BYTES, read_limited
from dynamo_engine.toolchain.compilation import Recipe
from dynamo_engine.toolchain.compilers import identify
from dynamo_engine.toolchain.flags import split_choices

from .compile_commands import Entry
from .conditions import Circumstances
from .configuration import Configuration
from .dejagnu import Word, apply_dejagnu, parse_dejagnu
from .directives import BadDirective, Directive, decode, parse_directives, without_comments

DEFAULT_LEVEL = "2"
DEFAULT_TARGET = "x86_64"


@dataclass(frozen=True, slots=True)
class Variant:
    """One build of a file, and how one procedure of it, or all the others, are to be checked."""

    label: str  # such as gcc-O3-x86_64
    recipe: Recipe
    request: Request
    procedure: str | None = None  # None: those that no directive names
    expect: Directive | None = None
    skip: str = ""
    problem: Exception | None = None

    @property
    def needs_build(self) -> bool:
        return not self.skip and self.problem is None


@dataclass(frozen=True, slots=True)
class Case:
    """One test item."""

    procedure: str
    variant: Variant
    unit: Unit

    @property
    def name(self) -> str:
        return f"{self.procedure}[{self.variant.label}]"


def compiler_labels(commands: Sequence[str]) -> dict[str, str]:
    """A short name for each compiler, for item ids. It leaves out folders, as they vary."""
    labels: dict[str, str] = {}
    for command in commands:
        words = [os.path.basename(word.strip("'\"")) for word in command.split()]
        label = stem = re.sub(r"[^\w.+=-]+", "_", "_".join(words)) or "cc"
        while label in labels.values():
            label = f"{stem}~{len(labels) + 1}" if label == stem else f"{label}~"
        labels[command] = label
    return labels


class Plan:
    """The variants of one file. Whatever is wrong with the file becomes a variant's `problem`."""

    def __init__(self, source: Path, configuration: Configuration) -> None:
        self._configuration = configuration
        self._source = source
        self._directives: list[Directive] = []
        self._dejagnu: list[tuple[str, list[Word]]] = []
        self._unseen: dict[str, int] = {}  # named by a directive, at this line, but not by the code
        self._problem: Exception | None = None
        try:
            self._read()
        except BadDirective as error:
            self._problem = BadInput(f"{source}:{error.line}: {error}")
        except (BadInput, Unsupported) as error:
            self._problem = error
        self._named = [*dict.fromkeys(n for each in self._directives for n in each.procedures)]
        variants = {(v.label, v.procedure): v for v in self._all_variants()}
        self.variants = [*variants.values()]

    def cases(self, unit_of: Callable[[Recipe], Unit]) -> list[Case]:
        """Build the file, and return its items: by build, then by line."""
        cases: dict[str, Case] = {}
        for variant in self.variants:
            if variant.problem:
                unit = failed_unit(variant.recipe, variant.problem)
            elif variant.skip:
                unit = Unit(variant.recipe, {variant.procedure or WHOLE_FILE: 0})
            else:
                unit = unit_of(variant.recipe)
            for procedure in unit.procedures:
                scope = procedure if procedure in self._named else None
                if scope == variant.procedure or procedure == WHOLE_FILE:
                    case = Case(procedure, variant, unit)
                    cases.setdefault(case.name, case)
        built = [case for case in cases.values() if not case.variant.skip]
        defined = {case.procedure for case in built}
        for name, line in self._unseen.items():
            if name not in defined and WHOLE_FILE not in defined and built:
                problem = BadInput(f"{self._source}:{line}: the file has no procedure {name!r}")
                variant = replace(self.variants[0], problem=problem, expect=None, skip="")
                return [Case(WHOLE_FILE, variant, failed_unit(variant.recipe, problem))]
        order = {label: n for n, label in enumerate(dict.fromkeys(v.label for v in self.variants))}

        def place(case: Case) -> tuple[int, bool, int]:
            line = case.unit.procedures[case.procedure]
            return order[case.variant.label], case.procedure == GLOBALS, line

        return sorted(cases.values(), key=place)

    def _read(self) -> None:
        configuration = self._configuration
        data = read_limited(configuration.directory / self._source, MAX_SOURCE_BYTES, "the source")
        if not configuration.directives:
            return
        text = decode(data)
        self._dejagnu = parse_dejagnu(text)
        self._directives = parse_directives(text)
        named = {name: each.line for each in self._directives for name in each.procedures}
        # A procedure that is in the text may still be missing from a build, under an #ifdef.
        words = set(re.findall(r"[\w$]+", without_comments(text))) if named else set()
        self._unseen = {name: line for name, line in named.items() if name not in words}

    def _entries(self) -> list[Entry]:
        configuration = self._configuration
        if configuration.compile_commands is None:
            return [Entry(self._source, configuration.directory)]
        path = (configuration.directory / self._source).resolve()
        return configuration.compile_commands.get(path, [])

    def _all_variants(self) -> Iterator[Variant]:
        for number, entry in enumerate(self._entries(), 1):
            compilers = self._configuration.compilers or [entry.compiler]
            for compiler, name in compiler_labels(compilers).items():
                for variant in self._variants(entry, compiler):
                    recipe = variant.recipe
                    label = f"{name}-O{recipe.opt}-{recipe.target}" + f"-{number}" * (number > 1)
                    yield replace(variant, label=label)

    def _variants(self, entry: Entry, command: str) -> Iterator[Variant]:
        configuration = self._configuration
        recipe = Recipe(
            source=entry.source,
            compiler=command,
            flags=entry.flags + configuration.flags,
            modular=configuration.modular,
            machine_flags=configuration.machine_flags,
            assembly=configuration.assembly and configuration.directory / configuration.assembly,
            object=configuration.object and configuration.directory / configuration.object,
            directory=entry.directory,
        )
        _, command_level, command_target = split_choices(command.split())
        targets = configuration.targets or [entry.target or command_target or DEFAULT_TARGET]
        levels = configuration.levels or [entry.level or command_level or DEFAULT_LEVEL]
        try:
            if self._problem:
                raise self._problem
            anywhere = Circumstances(identify(command), configuration.modular)
            found = [
                self._variant(recipe, scope, replace(build, level=level))
                for scope in (None, *self._named)
                for target in self._choice("targets", scope, anywhere) or targets
                for build in [replace(anywhere, target=target)]
                for level in self._choice("levels", scope, build) or levels
            ]
        except (BadInput, Unsupported) as error:
            recipes = [replace(recipe, opt=opt, target=t) for t in targets for opt in levels]
            found = [Variant("", each, configuration.request, problem=error) for each in recipes]
        yield from found

    def _in_force(self, scope: str | None, build: Circumstances) -> list[Directive]:
        """The file's directives and then the procedure's, so that the latter prevail."""
        chosen = [each for each in self._directives if not each.procedures]
        chosen += [each for each in self._directives if scope in each.procedures]
        return [each for each in chosen if each.condition.holds(build)]

    def _choice(self, keyword: str, scope: str | None, build: Circumstances) -> Sequence[str]:
        chosen = [each for each in self._in_force(scope, build) if each.keyword == keyword]
        return chosen[-1].arguments if chosen else ()

    def _variant(self, recipe: Recipe, scope: str | None, build: Circumstances) -> Variant:
        dejagnu = apply_dejagnu(self._dejagnu, build, recipe.flags)
        flags, level, target = split_choices(dejagnu.flags)
        build = replace(build, level=level or build.level, target=target or build.target)
        recipe = replace(recipe, opt=build.level, target=build.target, flags=recipe.flags + flags)
        request, expect, skip = self._configuration.request, None, dejagnu.skip
        for directive in self._in_force(scope, build):
            arguments = directive.arguments
            match directive.keyword:
                case "flags":
                    recipe = replace(recipe, flags=recipe.flags + arguments)
                case "machine-flags":
                    recipe = replace(recipe, machine_flags=recipe.machine_flags + arguments)
                case "machine-asm" if not self._configuration.assembly:
                    recipe = replace(recipe, assembly=recipe.source.parent / arguments[0])
                case "timeout":
                    request = replace(request, timeout=float(arguments[0]))
                case "unroll":
                    request = replace(request, unroll=int(arguments[0]))
                case "local-alignment":
                    request = replace(request, local_alignment=int(arguments[0]))
                case "expect":
                    expect = directive
                case "skip":
                    skip = directive.reason or f"the directive on line {directive.line}"
        return Variant("", recipe, request, scope, expect, skip)
