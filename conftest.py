"""With a compiler named, a bare `pytest` checks example_suite/; otherwise it runs tests/."""

import pytest

pytest_plugins = ["pytester"]


def pytest_configure(config):
    paths_were_given = config.args_source is pytest.Config.ArgsSource.ARGS
    at_the_root = config.invocation_params.dir == config.rootpath
    if config.getoption("dynamo_compiler", None) and at_the_root and not paths_were_given:
        config.args = ["example_suite"]
