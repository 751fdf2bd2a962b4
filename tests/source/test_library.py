"""Models of library procedures, and the rewrites of calls to them."""

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.source.library import SIGNATURES, model_call
from support.source_programs import Run, callees, module_of, statements

DECLARATIONS = """
typedef unsigned long size_t; typedef struct _IO_FILE FILE;
int printf(const char *, ...), fprintf(FILE *, const char *, ...), puts(const char *);
int sprintf(char *, const char *, ...), fputs(const char *, FILE *);
int strcmp(const char *, const char *), strncmp(const char *, const char *, size_t);
int memcmp(const void *, const void *, size_t); size_t strlen(const char *);
char *strcpy(char *, const char *), *stpcpy(char *, const char *), *strcat(char *, const char *);
char *strncpy(char *, const char *, size_t);
char *strchr(const char *, int), *strrchr(const char *, int);
"""

# A statement on `char *s` and `int r`, and the calls that the machine code makes for it.
REWRITES = [
    ('printf("two words\\n");', ["puts"]),
    ('printf("%s\\n", s);', ["puts"]),
    ('printf("%s", "line\\n");', ["puts"]),
    ('printf("%c", *s);', ["putchar"]),
    ('printf("x");', ["putchar"]),
    ('printf("");', []),
    ('puts("");', ["putchar"]),
    ('fprintf((FILE *)s, "abc");', ["fwrite"]),
    ('fprintf((FILE *)s, "%s", s);', ["fputs"]),
    ('fprintf((FILE *)s, "%c", *s);', ["fputc"]),
    ('fputs("y", (FILE *)s);', ["fputc"]),
    ('r = sprintf(s, "abc");', []),
    ('r = sprintf(s, "%c", 65);', []),
    ('sprintf(s + 8, "%s", s);', ["strcpy"]),
    ('r = strcpy(s, "abc") - s;', []),
    ('r = stpcpy(s, "abc") - s;', []),
    ("r = strcpy(s + 8, s) - s;", ["stpcpy"]),
    ('r = strncpy(s, "ab", 5) - s;', []),
    ('r = strncpy(s, "wxyz", 2) - s;', []),
    ('r = strcat(s, "yz") - s;', ["strlen"]),
    ('const char *c = "seven!!" + 2; r = strlen(c);', []),
    ("r = strlen(s) != 0;", []),
    ("r = strchr(s, 0) - s;", ["strlen"]),
    ("const char *c = \"abab\"; r = (strchr(c, 'b') - c) * 8 + (strrchr(c, 'b') - c);", []),
    ('r = memcmp(s, "abd", 3) < 0;', []),
    ('r = memcmp(s, "ba", 2) > 0;', []),
    ('r = memcmp(s, "abc", 3) == 0;', []),
    ("r = !memcmp(s, s + 1, *s & 1);", ["bcmp"]),
    ('r = strcmp(s, "ab") > 0;', []),
    ('r = strcmp("abc", s) == 0;', []),
    ('r = strncmp(s, "abd", 2) == 0;', []),
    ('r = strcmp(s, "b"); r = (r > 0) - (r < 0);', []),
    ('const char *c = "ab"; r = strcmp(c, "abc") < 0;', []),
]
TEXT = DECLARATIONS + "".join(
    f"int f{index}(char *s) {{ int r = 0; {statement} return r; }}\n"
    for index, (statement, _) in enumerate(REWRITES)
)


def formatted(run, pattern, *values):
    text = run.string(pattern)
    return text % tuple(run.string(v) if b"%s" in text else v for v in values)


def c_library(output):
    def say(text):
        output.extend(text)

    def put(run, address, text, result):
        run.write(address, text)
        return result

    def order(left, right):
        return 5 * ((left > right) - (left < right))

    def sprintf(run, to, *rest):
        text = formatted(run, *rest)
        return put(run, to, text + b"\0", len(text))

    return {
        "printf": lambda run, *rest: say(formatted(run, *rest)),
        "fprintf": lambda run, file, *rest: say(formatted(run, *rest)),
        "sprintf": sprintf,
        "puts": lambda run, s: say(run.string(s) + b"\n"),
        "putchar": lambda run, c: say([c]),
        "fputc": lambda run, c, file: say([c]),
        "fputs": lambda run, s, file: say(run.string(s)),
        "fwrite": lambda run, s, size, count, file: say(run.read(s, size * count)),
        "strlen": lambda run, s: len(run.string(s)),
        "strcpy": lambda run, to, s: put(run, to, run.string(s) + b"\0", to),
        "stpcpy": lambda run, to, s: put(run, to, run.string(s) + b"\0", to + len(run.string(s))),
        "strncpy": lambda run, to, s, n: put(run, to, run.string(s).ljust(n, b"\0")[:n], to),
        "strcat": lambda run, to, s: put(run, to, run.string(to) + run.string(s) + b"\0", to),
        "strchr": lambda run, s, c: s + (run.string(s) + b"\0").index(c),
        "strrchr": lambda run, s, c: s + run.string(s).rindex(c),
        "strcmp": lambda run, a, b: order(run.string(a), run.string(b)),
        "strncmp": lambda run, a, b, n: order(run.string(a)[:n], run.string(b)[:n]),
        "memcmp": lambda run, a, b, n: order(run.read(a, n), run.read(b, n)),
        "bcmp": lambda run, a, b, n: int(run.read(a, n) != run.read(b, n)),
    }


def behaviour(module, name, text, machine_calls):
    output = bytearray()
    run = Run(module, machine_calls=machine_calls, externals=c_library(output))
    buffer = run.allocate("buffer", (text + b"\0").ljust(16, b"#"))
    return run.invoke(name, buffer.start), output, buffer.data


@pytest.mark.parametrize("index", range(len(REWRITES)), ids=[entry[0] for entry in REWRITES])
def test_a_rewritten_call_behaves_like_the_original(index):
    module, name, wanted = module_of(TEXT), f"f{index}", REWRITES[index][1]
    assert callees(module.lift(name)) != wanted
    assert callees(module.lift(name, machine_calls=wanted)) == wanted
    for text in (b"", b"a", b"ab", b"abc", b"abe", b"c", b"aa"):
        assert behaviour(module, name, text, wanted) == behaviour(module, name, text, None)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ('int f(void) { return printf("a\\n"); }', ()),
        ('void f(void) { printf("100%%\\n"); }', ()),
        ('void f(void) { printf("%s\\n", 1); }', ()),
        ('void f(void) { printf("a\\n"); }', ("-fno-builtin",)),
        ('void f(void) { printf("a\\n"); }', ("-fno-builtin-printf",)),
        ('void f(void) { printf("a\\n"); } int puts(const char *s) { return 0; }', ()),
        ('char s[] = "a\\n"; void f(void) { printf(s); }', ()),
    ],
)
def test_printf_stays_when_puts_would_differ(text, flags):
    module = module_of(DECLARATIONS + text, flags=flags)
    assert callees(module.lift("f", machine_calls={"puts"})) == ["printf"]


def test_sqrt_is_only_called_for_a_negative_argument():
    module = module_of("double sqrt(double); int f(int x) { return sqrt(x); }")
    asked = []
    run = Run(module, machine_calls={"sqrt"}, externals={"sqrt": lambda _, x: asked.append(x)})
    assert [run.invoke("f", x) for x in (49, 0, -1)] == [[7], [0], [0]]
    assert asked == [0xBFF0 << 48]


def modelled(name, *values):
    signature = SIGNATURES["x86_64"][name]
    arguments = [t.const(v, p.width) for v, p in zip(values, signature.parameters, strict=True)]
    results = [t.symbol("result", result.width) for result in signature.results]
    return model_call(name, signature, arguments, results, g.NOWHERE)


@pytest.mark.parametrize(
    ("name", "arguments", "result"),
    [
        ("__divdi3", (-7, 2), -3),
        ("__moddi3", (-7, 2), -1),
        ("__udivti3", (-1, 2**64), 2**64 - 1),
        ("__umodti3", (-1, 10), (2**128 - 1) % 10),
        ("__popcountdi2", (-2,), 63),
        ("__clrsbdi2", (-2,), 62),
        ("__ctzdi2", (8,), 3),
        ("__ffsdi2", (0,), 0),
        ("__paritydi2", (7,), 1),
        ("labs", (-4,), 4),
        ("floor", (0xBFF8 << 48,), 0xC000 << 48),
        ("copysignf", (0x3F800000, 0x80000000), 0xBF800000),
        ("__floatuntidf", (2**127,), (1023 + 127) << 52),
        ("__fixunsdfti", ((1023 + 127) << 52,), 2**127),
        ("__fixdfdi", (0xBFF8 << 48,), -1),
        ("mempcpy", (100, 200, 8), 108),
    ],
)
def test_models_compute_the_documented_result(name, arguments, result):
    (value,) = modelled(name, *arguments)[-1].values
    assert value is value.like(result)


def test_memcpy_but_not_memmove_refuses_partly_overlapping_ranges():
    assert modelled("memcpy", 100, 107, 8)[0].condition is t.FALSE
    for call in (("memcpy", 100, 108, 8), ("memcpy", 100, 100, 8), ("memmove", 100, 107, 8)):
        assert isinstance(modelled(*call)[0], g.Copy)


def test_a_call_with_other_types_has_no_model():
    signature, value = SIGNATURES["x86_64"]["fabs"], t.const(0, 64)
    assert model_call("abs", signature, [value], [value], g.NOWHERE) is None


@pytest.mark.parametrize(
    ("between", "length", "merged"),
    [
        ("if (!p) return 0;", "n", True),
        ("", "n - 1", False),
        ("n += n & 1;", "n", False),
        ("p += n & 1;", "n", False),
        ("*p = 1;", "n", False),
        ("if (n > 9) *p = 1;", "n", False),
        ("use(p);", "n", False),
    ],
)
def test_malloc_and_memset_merge_only_if_nothing_comes_between(between, length, merged):
    text = f"""void *malloc(unsigned long), use(void *); char *f(unsigned long n) {{
        char *p = malloc(n); {between} __builtin_memset(p, 0, {length}); return p; }}"""
    graph = module_of(text).lift("f", machine_calls={"calloc", "malloc"})
    assert callees(graph)[0] == ("calloc" if merged else "malloc")
    assert bool(statements(graph, g.Fill)) != merged
