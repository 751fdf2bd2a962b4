"""What the subcommands that check files have in common."""

import argparse
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from dynamo_engine.checking.checker import Checker
from dynamo_engine.checking.result import WHOLE_FILE
from dynamo_engine.checking.units import Units

from ..configuration import Configuration, configure
from ..plan import Case, Plan

DEFAULT_COMPILER = "cc"


def configuration_of(options: argparse.Namespace, **overrides: object) -> Configuration:
    values = {**vars(options), **overrides}
    values = {key.removeprefix("dynamo_").replace("_", "-"): it for key, it in values.items()}
    if not values.get("compiler") and not values.get("compile-commands"):
        values["compiler"] = [DEFAULT_COMPILER]
    return configure(values, Path.cwd(), bool(values.get("verbose")))


@contextmanager
def workshop(configuration: Configuration) -> Iterator[tuple[Units, Checker]]:
    with (
        closing(Units(configuration.cache, configuration.compile_limits)) as units,
        closing(Checker(configuration.cache)) as checker,
    ):
        yield units, checker


def chosen_cases(
    file: Path, procedures: list[str] | None, configuration: Configuration, units: Units
) -> list[Case]:
    cases = Plan(file, configuration).cases(units.get)
    return [case for case in cases if not procedures or case.procedure in (*procedures, WHOLE_FILE)]
