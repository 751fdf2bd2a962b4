"""The options, declared once for pytest, its ini file and the `dynamo` command.

pytest imports this in every project that has the plugin installed, so it imports next to nothing.
"""

from typing import Any, NamedTuple


class Option(NamedTuple):
    name: str
    kind: str  # "switch", "value", "path" or "list"; a list's option is repeatable
    metavar: str
    help: str
    pytest_only: bool = False

    @property
    def key(self) -> str:
        """The name in the ini file, and in the parsed command line."""
        return "dynamo_" + self.name.replace("-", "_")

    def flag(self, prefix: str) -> str:
        return "-O" if self.name == "opt" else f"--{prefix}{self.name}"

    def keywords(self) -> dict[str, Any]:
        shared = {"dest": self.key, "help": self.help, "default": None}
        if self.kind == "switch":
            return shared | {"action": "store_true"}
        action = "append" if self.kind == "list" else "store"
        return shared | {"action": action, "metavar": self.metavar}


OPTIONS = (
    Option("compiler", "list", "CMD", "the compiler under test, or 'bundled'; repeatable"),
    Option("opt", "list", "LEVEL", "optimization level: 0 1 2 3 s z g; repeatable (default 2)"),
    Option("target", "list", "TARGET", "x86_64 (the default) or i386; repeatable"),
    Option("cflags", "list", "FLAGS", "more compiler flags"),
    Option("compile-commands", "path", "PATH", "take files and flags from compile_commands.json"),
    Option("modular", "switch", "", "add flags that keep procedures apart and calls as written"),
    Option("timeout", "value", "SECONDS", "hard time limit for one procedure (default 60)"),
    Option("memory", "value", "MB", "memory limit for one procedure (default 2048)"),
    Option("compile-timeout", "value", "SECONDS", "time limit for one compiler run (default 120)"),
    Option("compile-memory", "value", "MB", "memory limit for one compiler run (default 4096)"),
    Option("unroll", "value", "N", "most source iterations for one machine iteration (default 64)"),
    Option("local-alignment", "value", "N", "demand that locals in memory are aligned to N bytes"),
    Option("json", "path", "PATH", "write the report as JSON"),
    Option("html", "path", "PATH", "write the report as one self-contained page"),
    Option("artifacts", "path", "DIR", "write reproducers and proof certificates under DIR"),
    Option("no-cache", "switch", "", "neither read nor write stored results"),
    Option("cache-dir", "path", "DIR", "where results are stored (default: the user's cache)"),
    Option("no-directives", "switch", "", "ignore the directives in comments"),
    Option("strict", "switch", "", "fail on unknown and unsupported", pytest_only=True),
    Option("baseline", "path", "PATH", "fail if what this file lists as proved is not", True),
    Option("update-baseline", "switch", "", "record this run's verdicts in the baseline", True),
)
