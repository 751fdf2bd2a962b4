"""`dynamo interesting`.

A refutation has been replayed on a source run that is free of undefined behaviour, so a reducer
that keeps the file refuted cannot slide into it.
"""

import argparse
import json
from collections.abc import Collection, Iterator
from pathlib import Path

from dynamo_engine.checking.result import Result
from dynamo_engine.errors import BadInput

from ..configuration import Configuration
from ..plan import Case
from ..wording import headline
from .common import chosen_cases, configuration_of, workshop

INTERESTING, BORING = 0, 1


def run(options: argparse.Namespace) -> int:
    procedures, kind = options.procedure, options.kind
    if options.like:
        procedure, kind_there = _first_refutation(Path(options.like), procedures)
        procedures, kind = [procedure], kind or kind_there
    configuration = configuration_of(options, no_cache=True)
    for case, result in results(Path(options.file), procedures, configuration):
        found = f" ({kind_of(result)})" if result.verdict == "refuted" else ""
        print(headline(f"{result.verdict}{found} {case.name}", result))
        if is_wanted(result, kind):
            return INTERESTING
    return BORING


def results(
    file: Path, procedures: list[str] | None, configuration: Configuration
) -> Iterator[tuple[Case, Result]]:
    with workshop(configuration) as (units, checker):
        for case in chosen_cases(file, procedures, configuration, units):
            if not case.variant.skip:
                yield case, checker.check(case.unit, case.procedure, case.variant.request)


def kind_of(result: Result) -> str:
    return str((result.counterexample or {}).get("kind", ""))


def is_wanted(result: Result, kind: str | None) -> bool:
    return result.verdict == "refuted" and kind in (None, kind_of(result))


def _first_refutation(report: Path, procedures: Collection[str] | None) -> tuple[str, str]:
    try:
        for row in json.loads(report.read_bytes())["results"]:
            if row["verdict"] == "refuted" and (not procedures or row["procedure"] in procedures):
                return row["procedure"], row["counterexample"]["kind"]
    except OSError as error:
        raise BadInput(f"cannot read the report {report}: {error.strerror}") from None
    except (ValueError, LookupError, TypeError):
        raise BadInput(f"{report} is not a report from `dynamo check --json`") from None
    raise BadInput(f"the report {report} holds no such refutation")
