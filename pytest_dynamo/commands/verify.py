"""`dynamo verify`."""

import argparse
from dataclasses import replace
from pathlib import Path

from dynamo_engine.checking.certificates import load_certificate
from dynamo_engine.checking.result import Request, Result
from dynamo_engine.checking.verification import REJECTED, verify

from ..configuration import parse_number
from ..wording import explanation

_STATUS = {"proved": 0, REJECTED: 1, "error": 2}
_UNFINISHED = 3


def run(options: argparse.Namespace) -> int:
    certificate = load_certificate(Path(options.certificate))
    recipe = certificate.recipe
    if options.compiler:
        recipe = replace(recipe, compiler=options.compiler)
    if options.directory:
        recipe = replace(recipe, directory=Path(options.directory).absolute())
    if options.object:
        recipe = replace(recipe, object=Path(options.object).absolute())
    request = Request(
        timeout=parse_number(options.timeout, "timeout", whole=False),
        unroll=certificate.unroll,
        local_alignment=certificate.local_alignment,
    )
    smtlib = Path(options.smtlib).absolute() if options.smtlib else None
    if smtlib:
        smtlib.mkdir(parents=True, exist_ok=True)
    findings = verify(replace(certificate, recipe=recipe), request, options.solver, smtlib)
    build = {"compiler": recipe.compiler, "opt": recipe.opt, "target": recipe.target}
    subject = {"file": str(recipe.source), "procedure": certificate.procedure}
    result = Result.from_json({**subject, **build, **findings})
    word = "verified" if result.verdict == "proved" else result.verdict
    label = f"{recipe.compiler}-O{recipe.opt}-{recipe.target}"
    print(explanation(f"{word} {result.file}::{result.procedure}[{label}]", result))
    return _STATUS.get(result.verdict, _UNFINISHED)
