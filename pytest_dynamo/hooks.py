"""The hooks that a conftest.py or another plugin can implement. See docs/hooks.md."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from dynamo_engine import Result
    from dynamo_engine.toolchain.build import CompileStep


@pytest.hookspec(firstresult=True)
def pytest_dynamo_compile(step: CompileStep, config: pytest.Config) -> Path | None:
    """Compile `step.preprocessed`, and return the path of the object or assembly (.s) file.

    Return None to leave the step to the next implementation, or to the usual command.
    """


@pytest.hookspec
def pytest_dynamo_result(result: Result, nodeid: str, config: pytest.Config) -> None:
    """Receive the result of one item. Under xdist this is called on the controller alone."""
