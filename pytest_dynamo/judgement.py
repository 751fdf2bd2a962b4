"""From a verdict to a pytest outcome."""

from dataclasses import dataclass

from dynamo_engine.checking.result import GLOBALS, Result

from .directives import Directive
from .wording import explanation, headline, printable

_USUAL = {
    "proved": "passed",
    "refuted": "failed",
    "unknown": "xfailed",
    "unsupported": "skipped",
    "inlined": "skipped",
    "error": "failed",
}


@dataclass(frozen=True, slots=True)
class Judgement:
    outcome: str  # "passed", "failed", "skipped" or "xfailed"
    message: str
    expected: bool = False


def judge(result: Result, expect: Directive | None, strict: bool, was_proved: bool) -> Judgement:
    verdict = result.verdict
    if expect and not expect.procedures and (verdict == "inlined" or result.procedure == GLOBALS):
        expect = None

    def failed(why: str) -> Judgement:
        return Judgement("failed", f"{why}\n{explanation(verdict, result)}")

    if was_proved and verdict not in ("proved", "inlined"):
        return failed(f"{verdict}, but the baseline has it as proved")
    if expect and verdict not in expect.arguments:
        wanted = f"line {expect.line} expects {' or '.join(expect.arguments)}"
        note = f" ({expect.reason})" if expect.reason else ""
        return failed(f"{'XPASS: ' * (verdict == 'proved')}{verdict}, but {wanted}{note}")
    if expect and verdict != "proved":
        return Judgement(
            "xfailed", printable(f"{verdict}: {expect.reason or result.reason}"), expected=True
        )
    if strict and verdict in ("unknown", "unsupported"):
        return failed(f"{verdict}, which --dynamo-strict does not allow")
    if _USUAL[verdict] == "failed":
        return Judgement("failed", explanation(verdict, result))
    return Judgement(_USUAL[verdict], headline(verdict, result))
