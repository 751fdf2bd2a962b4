"""Honours the `dg-` directives of GCC's test suite that decide whether and how a file is built."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from dynamo_engine.errors import BadInput
from dynamo_engine.toolchain.compilers import split_words

from .conditions import Circumstances

_DIRECTIVE = re.compile(r"\{[ \t]++(dg-[-a-z0-9]++)([^\n]*)\}")
_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*+)"|([{}])|([^\s{}]+)')
_MAX_NESTING = 32

_TRIPLETS = {"x86_64": "x86_64-pc-linux-gnu", "i386": "i686-pc-linux-gnu"}

# Effective targets. Those for instruction sets hold on any host, as the code is never run.
_EVERYWHERE = """
    alloca c c99_runtime double64 double64plus dummy elf exceptions fenv fenv_exceptions fileio
    float32plus float32 float64 float128 float32x float64x __float128 fpic gas global_constructor
    indirect_calls indirect_jumps int32 int32plus label_values large_double large_long_double le
    longlong64 mmap named_sections native non_strict_prototype nonlocal_goto pie ptr32plus
    return_address run_expensive_tests scheduling signal size20plus size24plus size32plus
    stack_size stdint_types sync_char_short sync_int_long tls tls_native tls_runtime trampolines
    untyped_assembly unwrapped wchar 4byte_wchar_t weak_undefined x86 dfp dfprt fstack_protector
    vect_int vect_float vect_double vect_long vect_long_long vect_shift vect_condition
    sse sse2 sse3 ssse3 sse4 avx avx2 bmi bmi2 fma lzcnt sse_runtime sse2_runtime sse4_runtime
    avx_runtime avx2_runtime
"""
_EFFECTIVE = {
    "x86_64": {*_EVERYWHERE.split(), "lp64", "int128", "long_neq_int"},
    "i386": {*_EVERYWHERE.split(), "ilp32", "ia32"},
}

Word = str | list["Word"]  # a braced group is a list


@dataclass(frozen=True, slots=True)
class DejaGnu:
    """What the directives say about one build."""

    flags: tuple[str, ...] = ()
    skip: str = ""


def parse_dejagnu(text: str) -> list[tuple[str, list[Word]]]:
    return [(name, _words(rest)) for name, rest in _DIRECTIVE.findall(text)]


def apply_dejagnu(
    directives: Sequence[tuple[str, list[Word]]], build: Circumstances, flags: Sequence[str]
) -> DejaGnu:
    """`flags` are the run's own, which dg-skip-if can ask about."""
    options: tuple[str, ...] = ()
    additional: tuple[str, ...] = ()
    for name, words in directives:
        first = _text(words[0]) if words else ""
        applies = len(words) < 2 or _selects(words[1], build.target)
        if name == "dg-options" and applies:
            options = split_words(first, name)
        elif name == "dg-additional-options" and applies:
            additional += split_words(first, name)
        elif name == "dg-do" and (first == "preprocess" or not applies):
            return DejaGnu(skip=f"dg-do {_text(words)}")
        elif name == "dg-require-effective-target" and applies:
            if first not in _EFFECTIVE[build.target]:
                return DejaGnu(skip=f"{name} {first}")
        elif name in ("dg-skip-if", "dg-xfail-if") and len(words) > 1 and applies:
            present = [f"-O{build.level}", *flags, *options, *additional]
            included = len(words) < 3 or _matches(words[2], present)
            if included and not (len(words) > 3 and _matches(words[3], present)):
                return DejaGnu(skip=f"{name} {first}".strip())
        elif name == "dg-error" and (len(words) < 3 or _selects(words[2], build.target)):
            return DejaGnu(skip="dg-error: the file is not meant to compile")
        elif name == "dg-require-dll":
            return DejaGnu(skip=name)
    return DejaGnu(options + additional)


def _words(text: str) -> list[Word]:
    """Split as Tcl does, up to the brace that closes the directive."""
    open_groups: list[list[Word]] = [[]]
    for match in _TOKEN.finditer(text):
        quoted, brace, bare = match.groups()
        if brace == "{":
            if len(open_groups) > _MAX_NESTING:
                raise BadInput(f"a dg- directive nests deeper than {_MAX_NESTING}")
            group: list[Word] = []
            open_groups[-1].append(group)
            open_groups.append(group)
        elif brace == "}":
            if len(open_groups) == 1:
                break
            open_groups.pop()
        else:
            open_groups[-1].append(bare or re.sub(r"\\(.)", r"\1", quoted))
    return open_groups[0]


def _text(word: Word) -> str:
    return word if isinstance(word, str) else " ".join(map(_text, word))


def _selects(selector: Word, target: str) -> bool:
    match selector:
        case str() if len(selector.split()) != 1:
            return _selects([*selector.split()], target)
        case str() if "-" in selector:
            return fnmatchcase(_TRIPLETS[target], selector)
        case str():
            return selector in _EFFECTIVE[target]
        case ["xfail", *_]:
            return True
        case ["target", *rest]:
            return _selects(rest[: rest.index("xfail")] if "xfail" in rest else rest, target)
    for operator, combine in (("||", any), ("&&", all)):
        if operator in selector:
            operands: list[list[Word]] = [[]]
            for word in selector:
                if word == operator:
                    operands.append([])
                else:
                    operands[-1].append(word)
            return combine(_selects(operand, target) for operand in operands)
    if selector[:1] == ["!"]:
        return not _selects(selector[1:], target)
    return any(_selects(word, target) for word in selector)


def _matches(groups: Word, flags: Sequence[str]) -> bool:
    """Whether, for some group, each of its patterns matches a flag."""
    for group in [groups] if isinstance(groups, str) else groups:
        patterns = _text(group).split()
        if patterns and all(any(fnmatchcase(f, pattern) for f in flags) for pattern in patterns):
            return True
    return False
