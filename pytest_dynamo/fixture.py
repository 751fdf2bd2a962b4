"""The value of the `dynamo` fixture."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dynamo_engine import Result


class Dynamo:
    """Checks C text, or a `Path`, with the run's options. Keywords are `dynamo_engine.check`'s."""

    def __init__(self, defaults: Mapping[str, Any]) -> None:
        self._defaults = defaults

    def check(self, code: str | bytes | os.PathLike[str], **options: Any) -> list[Result]:
        from dynamo_engine import check

        options = {**self._defaults, **options}
        return (
            check(code, **options)
            if isinstance(code, os.PathLike)
            else check(source=code, **options)
        )

    def assert_proved(self, code: str | bytes | os.PathLike[str], **options: Any) -> list[Result]:
        """Fail unless there is a procedure, and each is proved or inlined."""
        __tracebackhide__ = True
        return _require(self.check(code, **options), ("proved", "inlined"))

    def assert_not_refuted(
        self, code: str | bytes | os.PathLike[str], **options: Any
    ) -> list[Result]:
        """Fail on a refutation or an error. This suits fuzzing, where some cases stay undecided."""
        __tracebackhide__ = True
        return _require(
            self.check(code, **options), ("proved", "inlined", "unknown", "unsupported")
        )


def _require(results: list[Result], verdicts: Collection[str]) -> list[Result]:
    __tracebackhide__ = True
    from .wording import explanation

    if not results:
        raise AssertionError("the source defines nothing to check")
    if bad := [result for result in results if result.verdict not in verdicts]:
        raise AssertionError(
            "\n".join(explanation(f"{r.procedure} is {r.verdict}", r) for r in bad)
        )
    return results
