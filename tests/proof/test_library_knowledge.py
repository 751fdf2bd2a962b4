"""What compilers know of the C library is proved, and what they do not know is not."""

import pytest

from support.proofs import is_proved, program_of

HEAD = """
#include <errno.h>
#include <stdlib.h>
#include <string.h>
struct node { struct node *next; int value; char *name; };
void other(void);
static int calls;
int get(void) { return calls; }
"""

RIGHT = {
    "repeated": "long f(char *s) { return strlen(s) + strlen(s); }",
    "repeated through a member": "long f(struct node *n) {return strlen(n->name)*strlen(n->name);}",
    "unused": "int f(char *s) { long n = strlen(s); n += strlen(s + 1); return strcmp(s, s + 2); }",
    "hoisted": """int f(char *s) {
        int c = 0; for (size_t i = 0; i < strlen(s); i++) c += s[i] == 'a'; return c; }""",
    "a loop becomes strlen": "long f(char *s) { long n = 0; while (s[n]) n++; return n; }",
    "strlen is folded": 'int f(void) { char a[8] = "abc"; return strlen(a); }',
    "a length is not negative": "int f(char *s) { return (long)strlen(s) >= 0; }",
    "a value outlives a reader": "int f(char *s, int *p) { int x = *p; return strlen(s)+x+*p; }",
    "strcpy becomes memcpy": """char *f(char *s) {
        char *p = malloc(strlen(s) + 1); if (p) strcpy(p, s); return p; }""",
    "strcpy returns its argument": "char *f(char *d, char *s) { strcpy(d, s); return d; }",
    "a leaf": "int f(char *d, char *s) { calls++; strcpy(d, s); return ++calls; }",
    "a new block": """int f(int *p, int **out) {
        int x = *p, *q = malloc(4); if (!q) return 0; *q = 1; *p = x + 1; x = *q; *out = q;
        return x; }""",
    "zeros become calloc": """long *f(void) {
        long *p = malloc(16); if (p) p[0] = p[1] = 0; return p; }""",
    "a store before free": "void f(struct node *n) { n->value = 0; n->next = 0; free(n); }",
    "a block that nothing sees": """int f(int x) {
        int *p = malloc(4); if (!p) return x; *p = x; x = *p; free(p); return x; }""",
}

# A source, and the part of it that the machine code has otherwise.
WRONG = {
    "a write between two calls": (
        "long f(char *s, char *d) { long n = strlen(s); *d = 0; return n + @; }",
        ("strlen(s)", "n"),
    ),
    "a call between two calls": (
        "long f(char *s) { long n = strlen(s); other(); return n + @; }",
        ("strlen(s)", "n"),
    ),
    "another argument": (
        "long f(char *s, int c) { long n = strlen(s); if (c) s++; return n + @; }",
        ("strlen(s)", "n"),
    ),
    "a member changes": (
        """long f(char *s, int i) {
           char *a[2] = {s, s}; long n = strlen(a[i]); a[i & 1] = s + 1; return n + @; }""",
        ("strlen(a[i])", "n"),
    ),
    "hoisted past a write": (
        "void f(char *s) { size_t n = strlen(s); for (size_t i = 0; i < @; i++) s[i] -= n; }",
        ("strlen(s)", "n"),
    ),
    "a loop is not strlen": (
        "long f(char *s) { long n = 0; @ return n; }",
        ("while (s[n] > 0) n++;", "n = strlen(s);"),
    ),
    "strlen is not the loop": (
        "long f(char *s) { long n = 0; @ return n; }",
        ("n = strlen(s);", "while (s[n] > 0) n++;"),
    ),
    "a copy without the terminator": (
        "long f(char *d, char *s) { long n = strlen(s); @; return n; }",
        ("strcpy(d, s)", "memcpy(d, s, n)"),
    ),
    "a comparison of signed bytes": (
        "int f(char *a, char *b) { @ }",
        ("return strcmp(a, b) < 0;", "while (*a && *a == *b) a++, b++; return *a < *b;"),
    ),
    "stpcpy returns the end": (
        "char *f(char *d, char *s) { char *volatile e = stpcpy(d, s); return @; }",
        ("e", "d"),
    ),
    "a length may be large": ("long f(char *s) { return @; }", ("strlen(s)", "(int)strlen(s)")),
    "a callee may call back": (
        "int f(void) { calls = 1; other(); return @; } void set(int x) { calls = x; }",
        ("calls", "1"),
    ),
    "a leaf writes what it is given": (
        "int f(char *d, char *s) { *d = 1; strcpy(d, s); return @; }",
        ("*d", "1"),
    ),
    "a pointer into the new block": (
        "int f(int **a, int **b) { int *q = *a = malloc(4); *q = 1; **b = 2; return @; }",
        ("*q", "1"),
    ),
    "malloc sets errno": (
        "int f(void **p) { errno = 0; *p = malloc(8); return @; }",
        ("errno", "0"),
    ),
    "calloc is not malloc": ("long *f(void) { return @; }", ("calloc(16, 1)", "malloc(16)")),
    "a block of calloc is written": (
        "long *f(void) { long *p = calloc(16, 1); if (p) p[1] = @; return p; }",
        ("1", "0"),
    ),
    "a read after free": (
        "int f(struct node *n) { @ }",
        ("int x = n->value; free(n); return x;", "free(n); return *(volatile int *)&n->value;"),
    ),
    "a store to another object before free": (
        "void f(struct node *n) { @; free(n); }",
        ("n->next->value = 0", ""),
    ),
    "a block that is returned": (
        "int *f(void) { @ }",
        ("int *p = malloc(4); *p = 1; return p;", "return 0;"),
    ),
    "the free of another block": (
        "int f(int *q) { @ return 1; }",
        ("int *p = malloc(4); *p = 1; free(q);", ""),
    ),
    "a block that is removed": (
        "int f(int x) { @ }",
        ("int *p = calloc(2, 4); p[1] = x; x += p[0] + p[1]; free(p); return x;", "return x;"),
    ),
}


@pytest.mark.parametrize("compiler", ["gcc", "clang-22"])
@pytest.mark.parametrize("name", RIGHT)
def test_what_the_library_allows_is_proved(tmp_path, name, compiler):
    assert is_proved(program_of(tmp_path, HEAD + RIGHT[name], compiler=compiler))


@pytest.mark.parametrize("name", WRONG)
def test_what_the_library_does_not_allow_is_not_proved(tmp_path, name):
    text, parts = WRONG[name]
    source, machine = (HEAD + text.replace("@", part) for part in parts)
    assert not is_proved(program_of(tmp_path, source, machine), seconds=3)
