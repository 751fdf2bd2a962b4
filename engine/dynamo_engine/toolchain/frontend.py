"""Turn preprocessed C into unoptimized LLVM IR with the bundled Clang.

The IR starts with a comment that records what the build means beyond the IR itself; `dialect_of`
reads it back.
"""

from __future__ import annotations

import importlib.util
import json
import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from ..errors import BadInput, Unsupported

TRIPLES = {"x86_64": "x86_64-linux-gnu", "i386": "i386-linux-gnu"}
TIME_LIMIT = 120  # seconds; a megabyte of C takes about one

_DIALECT_COMMENT = "; dialect "

_FIXED_FLAGS = (
    *("-S", "-emit-llvm", "-g", "-gno-key-instructions", "-fno-discard-value-names"),
    # Lifetime markers and type tags are only emitted when optimizing.
    *("-O1", "-Xclang", "-disable-llvm-passes"),
    # The text is preprocessed already, but `-D` only works on plain C.
    *("-x", "c", "-undef", "-nostdinc", "-std=gnu17"),
    # Undefined behaviour that the IR would otherwise lose.
    "-fsanitize=array-bounds,shift-exponent,vla-bound,nonnull-attribute",
    *("-fsanitize-trap=all", "-fno-sanitize-merge", "-fno-sanitize-debug-trap-reasons"),
    *("-fno-stack-protector", "-fno-color-diagnostics", "-fbracket-depth=2048", "-w"),
    # Old C, which GCC accepts.
    *("-Wno-implicit-int", "-Wno-implicit-function-declaration", "-Wno-int-conversion"),
    *("-Wno-incompatible-pointer-types", "-Wno-incompatible-function-pointer-types"),
    *("-Wno-return-type", "-Wno-return-mismatch", "-Wno-parentheses"),
)

# Types that are built into GCC. For other compilers, the C library defines them.
_GCC_TYPES = {
    "_Float32": "float",
    "_Float64": "double",
    "_Float32x": "double",
    "_Float64x": "long double",
    "_Float128": "__float128",
    "__float80": "long double",
}

# Flags that change what the source means, and that Clang reads in the same way.
_PASSED = re.compile(
    r"""-ansi | -std=.* | -fpack-struct(=\d+)? | -fno-builtin-.* | -fvisibility=.*
    | -fstrict-flex-arrays=\d | -f(freestanding|hosted) | -f(reg|pcc)-struct-return
    | -f(no-)?(wrapv|wrapv-pointer|strict-overflow|(un)?signed-char|short-enums
        |short-wchar|builtin|common|gnu89-inline|ms-extensions|asm|math-errno|finite-loops
        |delete-null-pointer-checks|dollars-in-identifiers)
    | -march=.* | -mregparm=\d | -m(no-)?(align-double|ms-bitfields)
    | -m(no-)?(mmx|sse|sse2|sse3|ssse3|sse4|sse4\.[12]|avx|avx2|avx512(f|vl|bw|dq|cd)|fma|f16c
        |bmi|bmi2|lzcnt|popcnt)""",
    re.VERBOSE,
)

# Flags that change the meaning or the ABI in a way that is not modelled. Any flag in neither list
# is taken to steer optimization, diagnostics or preprocessing only.
_REFUSED = re.compile(
    r"""-Ofast | -pg? | --coverage | -mx32 | -m16 | -mrtd | -msseregparm | -miamcu | -mabi=ms
    | -msoft-float | -mno-80387 | -mno-fp-ret-in-387 | -mno-ieee-fp | -mpc(32|64) | -mrecip.*
    | -mdaz-ftz | -mlong-double-(64|128) | -m(96|128)bit-long-double
    | -m(preferred|incoming)-stack-boundary=[0-3] | -mstack-alignment=.*
    | -f(fast-math|unsafe-math-optimizations|finite-math-only|associative-math|reciprocal-math
        |no-signed-zeros|no-honor-nans|no-honor-infinities|approx-func|cx-limited-range
        |cx-fortran-rules|single-precision-constant|fp-model=(fast|aggressive)|fp-eval-method=.*
        |denormal-fp-math=.*|trapv|unsigned-bitfields|no-signed-bitfields|sanitize=.*
        |sanitize-coverage=.*|instrument-functions.*|profile-arcs|profile-(instr-)?generate.*
        |openmp.*|openacc|split-stack|non-call-exceptions|(wide-)?exec-charset=.*|sso-struct=.*
        |call-(used|saved)-.*|fixed-.*|leading-underscore|plan9-extensions|gnu-tm|lto(=.*)?
        |allow-store-data-races|merge-all-constants|whole-program)""",
    re.VERBOSE,
)

# GCC extensions that Clang would accept with another meaning.
_GCC_ONLY = {
    "the scalar_storage_order extension": re.compile(rb"scalar_storage_order"),
    "an optimize attribute or pragma that changes the meaning of the source": re.compile(
        rb"optimize(?:__)?[ \t(]+\"[^\n]*?"
        rb"(?:wrapv|trapv|strict-aliasing|strict-overflow|-math|Ofast|pack-struct|short-enums)"
    ),
}


@dataclass(frozen=True, slots=True)
class Dialect:
    """What the compiler under test and its flags make of the source, where the IR cannot say."""

    family: str = "clang"
    level: str = "2"  # what follows `-O`
    strict_aliasing: bool = True
    main_is_zero: bool = True  # reaching the end of `main` returns 0, as it does since C99
    builtins: bool = True  # library names have their standard meaning...
    not_builtin: tuple[str, ...] = ()  # ...but for these
    contraction: bool = True  # `a * b + c` may be rounded once
    excess_precision: bool = False  # arithmetic may be done in x87 registers
    vector_registers: bool = True  # vectors are passed as they are with SSE enabled
    headers: tuple[str, ...] = ()  # the files that were included


@cache
def bundled_clang() -> tuple[str, ...]:
    """The command that runs the Clang in the ziglang wheel."""
    spec = importlib.util.find_spec("ziglang")
    if spec is None or spec.origin is None:
        raise BadInput("the ziglang package, which holds the C front end, is not installed")
    return (str(Path(spec.origin).with_name("zig")), "clang")


def emit_ir(preprocessed: Path, target: str, flags: Sequence[str], compiler_family: str) -> str:
    """Return the IR of a file that the compiler under test has preprocessed with `flags`."""
    text = preprocessed.read_bytes()
    command = [*bundled_clang(), "-target", TRIPLES[target], *_FIXED_FLAGS]
    command += _meaningful_flags(flags, compiler_family)
    if compiler_family != "clang":
        # Only Clang builds a returned variable in the caller's memory even if its address escapes.
        command += [*_gcc_definitions(text), "-fno-elide-constructors"]
    command += ["-ffp-contract=off", "-fno-trigraphs", "-o", "-", str(preprocessed.absolute())]
    # Unused inline procedures of headers can need instructions that the target lacks.
    for extra in (["-femit-all-decls"], []):
        finished = _run([*command, *extra])
        if finished.returncode == 0:
            dialect = _dialect(text, target, flags, compiler_family)
            ir = finished.stdout.decode("utf-8", "replace")
            return f"{_DIALECT_COMMENT}{json.dumps(asdict(dialect))}\n{ir}"
    raise Unsupported(f"the Clang front end rejects the file: {_first_error(finished)}")


def dialect_of(ir: str) -> Dialect:
    if not ir.startswith(_DIALECT_COMMENT):
        return Dialect()
    fields = json.loads(ir[len(_DIALECT_COMMENT) : ir.index("\n")])
    return Dialect(**fields | {key: tuple(fields[key]) for key in ("not_builtin", "headers")})


def list_procedures(ir: str) -> list[tuple[str, int]]:
    """The name and line of each procedure that the file itself defines, in order of lines."""
    headers = {os.path.normpath(header) for header in dialect_of(ir).headers}
    own_files = set()
    for number, name, folder in _FILE.findall(ir):
        path = os.fsdecode(unescape(name))
        spellings = (path, os.path.join(os.fsdecode(unescape(folder)), path))
        if headers.isdisjoint(map(os.path.normpath, spellings)):
            own_files.add(number)
    places = {number: (file, int(line)) for number, file, line in _SUBPROGRAM.findall(ir)}
    found = [
        (symbol_name(name), places[number][1])
        for name, number in _DEFINITION.findall(ir)
        if number in places and places[number][0] in own_files
    ]
    return sorted(found, key=lambda entry: entry[1])


def defines_data(ir: str) -> bool:
    """Whether the file defines a named object with static storage."""
    return _DATA.search(ir) is not None


def unescape(text: str) -> bytes:
    """The bytes of a quoted string of the IR."""
    return _ESCAPE.sub(lambda m: bytes([int(m[1], 16)]) if m[1] else b"\\", text.encode())


def symbol_name(spelling: str) -> str:
    """The name in the object file of what the IR spells `@spelling`."""
    if spelling.startswith('"'):
        return unescape(spelling[1:-1]).removeprefix(b"\x01").decode("utf-8", "replace")
    return spelling


_ESCAPE = re.compile(rb"\\(?:([0-9A-Fa-f]{2})|\\)")
_FILE = re.compile(r'^!(\d+) = !DIFile\(filename: "([^"]*)", directory: "([^"]*)"', re.M)
_SUBPROGRAM = re.compile(r"^!(\d+) = distinct !DISubprogram\(.*? file: !(\d+), line: (\d+)", re.M)
_DEFINITION = re.compile(r'^define [^@\n]*@("[^"]*"|[-\w.$]+)\(.* !dbg !(\d+).*\{$', re.M)
_DATA = re.compile(
    r"^@(?!llvm\.)\S+ = (?!private|external|extern_weak)(?:\S+ )*?(?:global|constant) ", re.M
)
_LINE_MARKER = re.compile(rb'^# \d+ "((?:[^"\\\n]|\\.)*)"( 1\b)?', re.M)
_C89 = re.compile(r"-ansi|-std=(?:(?:c|gnu)(?:89|90)|iso9899:199[04].*)")
_C_ESCAPE = re.compile(rb"\\(?:([0-3][0-7]{2})|(.))")


def _meaningful_flags(flags: Sequence[str], family: str) -> list[str]:
    for flag in flags:
        if _REFUSED.fullmatch(flag):
            raise Unsupported(f"the flag {flag} is not modelled")
    passed = [flag for flag in flags if _PASSED.fullmatch(flag)]
    if family == "clang" and "-fwrapv" in passed:
        # Before version 20, Clang's flag covered pointers as well.
        passed.insert(0, "-fwrapv-pointer")
    return passed


def _gcc_definitions(text: bytes) -> list[str]:
    for construct, pattern in _GCC_ONLY.items():
        if pattern.search(text):
            raise Unsupported(f"{construct} is not modelled")
    defined = set(re.findall(rb"typedef [\w ]+ (_Float\w+);", text))
    types = [f"-D{name}={to}" for name, to in _GCC_TYPES.items() if name.encode() not in defined]
    return [*types, "-D__malloc__(...)=__malloc__", "-D__builtin_exit=exit"]


def _dialect(text: bytes, target: str, flags: Sequence[str], family: str) -> Dialect:
    def last(*prefixes: str) -> str:
        return next((flag for flag in reversed(flags) if flag.startswith(prefixes)), "")

    switches = [f for f in flags if f in ("-fbuiltin", "-fno-builtin", "-ffreestanding")]
    unit = last("-mfpmath=")
    has_sse2 = bool(last("-msse2", "-msse3", "-mssse3", "-msse4", "-mavx"))
    uses_sse = unit in ("", "-mfpmath=sse") if target == "x86_64" else unit == "-mfpmath=sse"
    # Clang may fuse while it folds constants, even for a processor that cannot.
    can_fuse = family == "clang" or bool(last("-mfma", "-march=", "-mavx512")) or b"fma" in text
    return Dialect(
        family=family,
        level=last("-O")[2:3] or ("1" if last("-O") else "2"),
        strict_aliasing=last("-fstrict-aliasing", "-fno-strict-aliasing") != "-fno-strict-aliasing",
        main_is_zero=family == "clang" or not _C89.fullmatch(last("-std=", "-ansi")),
        builtins=not switches or switches[-1] == "-fbuiltin",
        not_builtin=tuple(f[13:] for f in flags if f.startswith("-fno-builtin-")),
        contraction=can_fuse and last("-ffp-contract=") != "-ffp-contract=off",
        excess_precision=not (uses_sse and (target == "x86_64" or has_sse2)),
        vector_registers=target == "x86_64" or has_sse2,
        headers=_headers(text),
    )


def _headers(text: bytes) -> tuple[str, ...]:
    markers = _LINE_MARKER.findall(text)
    # A file that includes itself is still the main file.
    names = {name for name, entered in markers if entered and name != markers[0][0]}
    plain = (_C_ESCAPE.sub(lambda m: m[2] or bytes([int(m[1], 8)]), name) for name in names)
    return tuple(sorted(map(os.fsdecode, plain)))


def _run(command: list[str]) -> subprocess.CompletedProcess[bytes]:
    try:
        # From the root, Clang has no folder to shorten the names of files against.
        return subprocess.run(
            command, capture_output=True, stdin=subprocess.DEVNULL, timeout=TIME_LIMIT, cwd="/"
        )
    except subprocess.TimeoutExpired:
        raise Unsupported(f"the Clang front end needs over {TIME_LIMIT} s for the file") from None
    except OSError as error:
        raise BadInput(f"cannot run the bundled Clang, {command[0]}: {error.strerror}") from None


def _first_error(finished: subprocess.CompletedProcess[bytes]) -> str:
    lines = finished.stderr.decode("utf-8", "replace").splitlines()
    fallback = f"it stopped with status {finished.returncode}"
    return next((line for line in lines if "error: " in line), fallback)
