"""Declares the options, hooks and fixture. The rest is imported only if a compiler is named."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pytest

from . import hooks
from .fixture import Dynamo
from .options import OPTIONS, Option

if TYPE_CHECKING:
    from .configuration import Configuration


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hooks)


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("dynamo", "translation validation of C compilers")
    for option in OPTIONS:
        group.addoption(option.flag("dynamo-"), **option.keywords())
        if option.kind == "switch":
            parser.addini(option.key, option.help, type="bool", default=False)
        elif option.kind == "list":
            parser.addini(option.key, option.help, type="linelist")
        else:
            parser.addini(option.key, option.help)


def pytest_configure(config: pytest.Config) -> None:
    if any(
        config.getoption(k) or config.getini(k)
        for k in ("dynamo_compiler", "dynamo_compile_commands")
    ):
        from .session import activate

        activate(config, _configuration(config))


@pytest.fixture(scope="session")
def dynamo(pytestconfig: pytest.Config) -> Dynamo:
    """Checks C text inside a test, with the run's first compiler, level and target."""
    configuration = _configuration(pytestconfig)
    request = configuration.request
    return Dynamo(
        {
            "compiler": next(iter(configuration.compilers), "cc"),
            "opt": next(iter(configuration.levels), "2"),
            "target": next(iter(configuration.targets), None),
            "cflags": configuration.flags,
            "modular": configuration.modular,
            "timeout": request.timeout,
            "memory": request.memory,
            "unroll": request.unroll,
            "local_alignment": request.local_alignment,
            "artifacts": configuration.artifacts,
        }
    )


def _configuration(config: pytest.Config) -> Configuration:
    from dynamo_engine.errors import BadInput

    from .configuration import configure

    values = {option.name: _value(config, option) for option in OPTIONS}
    try:
        return configure(values, config.invocation_params.dir, config.get_verbosity() > 0)
    except BadInput as error:
        raise pytest.UsageError(f"dynamo: {error}") from None


def _value(config: pytest.Config, option: Option) -> Any:
    """The command line replaces the ini file, in which paths start from the file's folder."""
    if (given := config.getoption(option.key)) is not None:
        return given
    value = config.getini(option.key)
    if option.name in ("opt", "target"):
        return [word for line in value for word in str(line).split()]
    if option.kind == "path" and value and not value.startswith("~"):
        return (config.inipath.parent if config.inipath else config.rootpath) / value
    return str(value) if option.kind == "value" else value
