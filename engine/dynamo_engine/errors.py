"""Exceptions that cross package boundaries."""


class Unsupported(Exception):
    """The input uses something that is not modelled. The message names it, and its line."""


class BadInput(Exception):
    """A file, flag or tool that the user gave is unusable. The message names the cause."""


class OutOfTime(Exception):
    """The time allowed for this piece of work has passed."""
