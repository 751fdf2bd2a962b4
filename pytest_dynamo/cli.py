"""The `dynamo` command: its arguments, and how it ends."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from dynamo_engine.errors import BadInput, Unsupported

from .options import OPTIONS

USAGE_ERROR = 2
BISECT_ABORT = 128  # `git bisect run` would take 2 to mean that the commit is bad
INTERRUPTED = 130

_REPORTING = ("json", "html", "artifacts", "no-cache", "cache-dir")
_TAKE_FLAGS = ("--cflags", "--machine-cflags")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BadInput(f"{message}\nSee '{self.prog} --help'.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"pytest-dynamo {version('pytest-dynamo')}")
        parser.exit()


def main(arguments: Sequence[str] | None = None) -> int:
    words = _attach_flags(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # in any locale
    try:
        options = _parser().parse_args(words)
        return int(import_module(f"{__package__}.commands.{options.command}").run(options))
    except (BadInput, Unsupported) as error:
        print(f"dynamo: error: {error}", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"dynamo: error: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        print("dynamo: interrupted", file=sys.stderr)
        return INTERRUPTED
    return BISECT_ABORT if "--bisect" in words else USAGE_ERROR


def _attach_flags(arguments: Sequence[str]) -> list[str]:
    """argparse would take the value in `--cflags -fwrapv` for an option."""
    words = iter(arguments)
    return [f"{word}={next(words, '')}" if word in _TAKE_FLAGS else word for word in words]


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="dynamo", description="Prove that machine code refines its C source.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, status: str) -> argparse.ArgumentParser:
        epilog = f"Exit status: {status}; 2 on an error or wrong usage."
        return commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )

    check = command(
        "check",
        "check each procedure of C files",
        "0 if all is proved; 1 if anything is refuted; 3 if something is undecided",
    )
    check.add_argument("files", nargs="*", metavar="FILE", help="a .c or .i file, or a folder")
    _add_build_options(check, leave_out=())
    given = check.add_mutually_exclusive_group()
    given.add_argument("--object", metavar="F.o", help="check this object instead of compiling")
    given.add_argument("--asm", metavar="F.s", help="check this assembly instead of compiling")
    check.add_argument(
        "--bisect", action="store_true", help="exit as `git bisect run` expects: 125 if undecided"
    )
    check.add_argument("-v", "--verbose", action="store_true", help="show each proof")
    check.add_argument("-q", "--quiet", action="store_true", help="list only what is not proved")

    interesting = command(
        "interesting",
        "an interestingness test for C-Vise or C-Reduce",
        "0 if the file is refuted in the way asked for; otherwise 1",
    )
    reduce = command(
        "reduce", "shrink a refuted file with C-Vise", "0 if a reduced file was written"
    )
    for each in (interesting, reduce):
        each.add_argument("file", metavar="FILE")
        _add_build_options(each, leave_out=(*_REPORTING, "compile-commands"))
        each.add_argument("--kind", help="the kind of counterexample, as in the JSON report")
    interesting.add_argument(
        "--like", metavar="REPORT", help="take procedure and kind from this JSON report"
    )
    reduce.add_argument("-o", "--output", metavar="PATH", help="default: FILE.reduced.c")
    reduce.add_argument("-j", "--jobs", metavar="N", help="default: one for each core")
    reduce.add_argument("--preprocess", action="store_true", help="expand the headers first")
    reduce.add_argument("--time-limit", metavar="SECONDS", help="then stop, and keep the best")

    verify = command(
        "verify",
        "check a saved proof again, with no search",
        "0 if it holds; 1 if it is rejected; 3 if the check did not finish",
    )
    verify.add_argument("certificate", metavar="CERTIFICATE", help="the file, or its folder")
    verify.add_argument("--solver", choices=("z3", "bitwuzla"), help="use this solver alone")
    verify.add_argument("--smtlib", metavar="DIR", help="write the obligations as SMT-LIB")
    verify.add_argument("--object", metavar="F.o", help="use this object instead of compiling")
    verify.add_argument("--compiler", metavar="CMD", help="use this instead of the recorded one")
    verify.add_argument("--directory", metavar="DIR", help="build here, if the files have moved")
    verify.add_argument("--timeout", metavar="SECONDS", default="600", help="default: 600")
    return parser


def _add_build_options(parser: argparse.ArgumentParser, leave_out: Sequence[str]) -> None:
    for option in OPTIONS:
        if not option.pytest_only and option.name not in leave_out:
            parser.add_argument(option.flag(""), **option.keywords())
    parser.add_argument(
        "--machine-cflags",
        action="append",
        metavar="FLAGS",
        help="flags for the machine code only; the source is read without them",
    )
    parser.add_argument(
        "--procedure", action="append", metavar="NAME", help="only this procedure; repeatable"
    )
