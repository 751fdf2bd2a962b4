"""Reads the `dynamo:` directives in a file's comments. docs/directives.md has the grammar."""

import difflib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from dynamo_engine.checking.result import VERDICTS
from dynamo_engine.errors import BadInput
from dynamo_engine.toolchain.compilers import split_words
from dynamo_engine.toolchain.flags import check_level, check_target, split_choices

from .conditions import Condition, parse_condition
from .configuration import parse_number

_STRING_OR_COMMENT = re.compile(
    r""" "(?:[^"\\\n]|\\.)*+" | '(?:[^'\\\n]|\\.)*+'
    | (?P<comment> //[^\n]* | /\*.*?(?:\*/|\Z) )""",
    re.VERBOSE | re.DOTALL,
)
_CANDIDATE = re.compile(
    r"[\s/*!]*+(?P<tag>[A-Za-z]{4,8})\b\s*+(?:\((?P<names>[^()]*+)\))?\s*+(?P<colon>:?)(?P<rest>.*)"
)
_TAG = "dynamo"


class BadDirective(BadInput):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


@dataclass(frozen=True, slots=True)
class Directive:
    line: int
    procedures: tuple[str, ...]  # empty for the whole file
    keyword: str
    arguments: tuple[str, ...]
    condition: Condition
    reason: str


def decode(data: bytes) -> str:
    """Directives are ASCII, so any other byte only has to survive."""
    return re.sub(r"\r\n?", "\n", data.decode("utf-8-sig", "surrogateescape"))


def without_comments(text: str) -> str:
    return _STRING_OR_COMMENT.sub(" ", text)


def parse_directives(text: str) -> list[Directive]:
    found = []
    for line, comment in _comment_lines(text):
        try:
            if directive := _parse(line, comment):
                found.append(directive)
        except BadInput as error:
            raise BadDirective(line, str(error)) from None
    return found


def _comment_lines(text: str) -> Iterator[tuple[int, str]]:
    line, position = 1, 0
    for match in _STRING_OR_COMMENT.finditer(text):
        if comment := match["comment"]:
            line += text.count("\n", position, match.start())
            position = match.start()
            yield from enumerate(comment.removesuffix("*/").split("\n"), line)


def _parse(line: int, comment: str) -> Directive | None:
    if not (match := _CANDIDATE.match(comment)):
        return None
    body, _, reason = f"{match['rest']} ".partition(" -- ")
    if match["tag"] != _TAG or not match["colon"]:
        # A directive that is silently ignored would change what a run means.
        keyword = next(iter(body.split()), "")
        if keyword in _KEYWORDS and difflib.get_close_matches(match["tag"].lower(), [_TAG], 1, 0.8):
            raise BadInput(f"a directive starts with '{_TAG}:' or '{_TAG}(procedure):'")
        return None
    keyword, *words = split_words(body, "the directive") or ("",)
    if keyword not in _KEYWORDS:
        close = difflib.get_close_matches(keyword.lower(), _KEYWORDS, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(_KEYWORDS)}"
        raise BadInput(f"unknown directive {keyword!r}; {hint}")
    condition = Condition()
    if "if" in words:
        condition = parse_condition(words[words.index("if") + 1 :])
        words = words[: words.index("if")]
    for subject in _CANNOT_DEPEND_ON.get(keyword, ()):
        if condition.mentions(subject):
            raise BadInput(f"{keyword} cannot depend on the {subject}")
    if not words and keyword != "skip":
        raise BadInput(f"{keyword} needs an argument")
    names = tuple((match["names"] or "").replace(",", " ").split())
    if match["names"] is not None and not names:
        raise BadInput("the parentheses name no procedure")
    arguments = tuple(_KEYWORDS[keyword](keyword, words))
    return Directive(line, names, keyword, arguments, condition, reason.strip())


def _items(words: Sequence[str]) -> list[str]:
    items = [item for item in re.split(r"[\s,|]+", " ".join(words)) if item]
    return items or [""]


def _flags(keyword: str, words: Sequence[str]) -> Sequence[str]:
    if not words[0].startswith(("-", "@")):
        raise BadInput(f"{words[0]!r} is not a flag")
    _, level, target = split_choices(words)
    if target or (level and keyword == "flags"):
        raise BadInput(f"use the {'targets' if target else 'levels'} directive, not a flag")
    return words


def _one(keyword: str, words: Sequence[str]) -> Sequence[str]:
    if len(words) != 1:
        raise BadInput(f"{keyword} takes one argument; write a condition after 'if'")
    return words


def _number(keyword: str, words: Sequence[str]) -> Sequence[str]:
    value = parse_number(_one(keyword, words)[0], keyword, whole=keyword != "timeout")
    if keyword == "local-alignment" and int(value).bit_count() != 1:
        raise BadInput(f"{keyword} must be a power of two, not {value}")
    return words


def _nothing(keyword: str, words: Sequence[str]) -> Sequence[str]:
    if words:
        raise BadInput(
            f"{keyword} takes no argument; write a condition after 'if', a reason after '--'"
        )
    return words


def _verdicts(_: str, words: Sequence[str]) -> Sequence[str]:
    for word in _items(words):
        if word not in VERDICTS:
            raise BadInput(f"unknown verdict {word!r}; choose from {' '.join(VERDICTS)}")
    return _items(words)


# Each keyword, with the function that checks and normalizes its arguments.
_KEYWORDS: dict[str, Callable[[str, Sequence[str]], Sequence[str]]] = {
    "flags": _flags,
    "levels": lambda _, words: [check_level(re.sub("^-?O", "", w)) for w in _items(words)],
    "targets": lambda _, words: [*map(check_target, _items(words))],
    "timeout": _number,
    "unroll": _number,
    "local-alignment": _number,
    "skip": _nothing,
    "expect": _verdicts,
    "machine-flags": _flags,
    "machine-asm": _one,
}
_CANNOT_DEPEND_ON = {"levels": ("level",), "targets": ("level", "target")}
