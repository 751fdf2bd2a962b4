"""Code that reads input, opens files and catches signals is run like any other."""

import subprocess

import pytest

from dynamo_engine.witness import NoDifference, Refutation, write_reproducer
from support.witness import pair

HEAD = "#include <signal.h>\n#include <stdarg.h>\n#include <stdio.h>\nvoid use(int);\n"
# A text with a gap, and what fills it rightly and wrongly.
CASES = {
    "scanned numbers": (
        'int f(void) { int a; long b; return scanf("%d %ld", &a, &b) == 2 ? a @ b : 0; }',
        ("-", "+"),
    ),
    "a scanned word": (
        'int f(void) { char word[9]; return scanf("%s", word) == 1 ? word[6] @ word[7] : 0; }',
        ("-", "+"),
    ),
    "a printed text": (
        """int f(char *format, ...) { char text[8]; va_list list; va_start(list, format);
        int n = vsnprintf(text, 8, format, list); va_end(list); return n > 9 ? text[@] : 0; }""",
        ("6", "7"),
    ),
    "a number in a string": (
        'int f(char *text) { int a; return sscanf(text, "%d", &a) == 1 ? a @ 1 : -1; }',
        ("-", "+"),
    ),
    "characters from the standard input": (
        "int f(void) { int n = 0, c; while ((c = getc(stdin)) > 31) n += c @ 100; return n; }",
        (">", "<"),
    ),
    "a file that is left open": (
        """int f(char *name) { FILE *in = fopen(name, "r"); if (!in) return -1;
        int c = fgetc(in); if (c < 0) return @, 0; return fclose(in), c; }""",
        ("fclose(in)", "0"),
    ),
    "the mode of a file": ("FILE *f(char *name) { return fopen(name, @); }", ('"r"', '"w"')),
    "a signal": ("void f(void) { signal(@, use); }", ("SIGINT", "SIGTERM")),
    "the size of a buffer": (
        """int f(char *to, char *format, ...) { va_list list; va_start(list, format);
        int n = vsnprintf(to, @, format, list); va_end(list); return n; }""",
        ("8", "9"),
    ),
}
# The compiler may keep memory in registers across these calls, or replace them.
RIGHT = {
    "a buffer that was read into": """int f(FILE *in) { int x; fread(&x, 4, 1, in);
        x = 5; int y = x; use(1); return y; }""",
    "a constant text": """void f(int n, ...) { va_list list; va_start(list, n);
        vprintf("hello\\n", list); va_end(list); }""",
    "a test that is repeated": "int f(FILE *in) { return ferror(in) - ferror(in); }",
    "a character through the header": "int f(void) { return getchar(); }",
}


def run_reproducer(refutation, built, folder):
    script = write_reproducer(refutation, built.compilation, folder)
    return subprocess.run(["sh", script], capture_output=True, stdin=subprocess.DEVNULL).returncode


@pytest.mark.parametrize("target", ["x86_64", "i386"])
@pytest.mark.parametrize("name", CASES)
def test_wrong_code_is_refuted_and_differs_on_the_processor(name, target, tmp_path):
    text, gaps = CASES[name]
    right, wrong = (HEAD + text.replace("@", gap) for gap in gaps)
    built = pair(tmp_path, right, wrong, target=target)
    refutation = built.refute()
    assert isinstance(refutation, Refutation), refutation.reason
    assert run_reproducer(refutation, built, tmp_path / "wrong") == 1
    built = pair(tmp_path, right, target=target)
    assert built.refute(seconds=0.1).defined
    assert run_reproducer(refutation, built, tmp_path / "right") == 0


@pytest.mark.parametrize("compiler", ["gcc", "bundled"])
@pytest.mark.parametrize("name", RIGHT)
def test_what_compilers_know_of_the_library_is_no_error(name, compiler, tmp_path):
    built = pair(tmp_path, HEAD + RIGHT[name], compiler=compiler)
    assert isinstance(built.refute(seconds=0.1), NoDifference)
