"""The pytest plugin and the `dynamo` command."""

from .fixture import Dynamo

__all__ = ["Dynamo"]
