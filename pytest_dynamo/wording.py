"""Results as text, for pytest and the `dynamo` command alike."""

import re
from collections import Counter
from collections.abc import Iterable
from textwrap import indent

from dynamo_engine.checking.result import VERDICTS, Result

# A compiler's output, or a string of the program, could otherwise drive the terminal.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def headline(title: str, result: Result) -> str:
    assumes = f"assumes {', '.join(result.assumes)}" if result.assumes else ""
    return printable(": ".join(filter(None, [title, result.reason or assumes])))


def explanation(title: str, result: Result) -> str:
    """The headline, and under it the diff, the proof or the compiler's words."""
    details = result.details.strip("\n")
    lines = [details if details.startswith(" ") else indent(details, "  ")]
    if result.verdict == "refuted" and result.command:
        lines.append(f"  compiled  {result.command}")
    if result.artifacts:
        lines.append(f"  artifacts {result.artifacts}")
    return "\n".join([headline(title, result), *map(printable, filter(None, lines))])


def tally(results: Iterable[Result], expected: Iterable[Result] = ()) -> str:
    """The closing line. `expected` are those that a directive announced."""
    results = list(results)
    counts = Counter(result.verdict for result in results)
    announced = Counter(result.verdict for result in expected)
    parts = [
        f"{counts[verdict]} {verdict}"
        + f" ({announced[verdict]} expected)" * bool(announced[verdict])
        for verdict in VERDICTS
    ]
    cached = sum(result.cached for result in results)
    return f"dynamo: {', '.join(parts)}" + f"; {cached} from the cache" * bool(cached)
