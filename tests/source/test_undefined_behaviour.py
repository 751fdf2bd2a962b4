"""Each rule makes one input undefined, and leaves its neighbour defined."""

import pytest

from dynamo_engine.graph import model as g
from dynamo_engine.graph.interpret_values import Failed
from support.source_programs import TARGETS, Run, module_of, statements

LEAST, MOST = -(2**31), 2**31 - 1

PRELUDE = """
struct holder { int items[4]; int count; int rest[1]; };
int matrix[3][4];
static void set(int *p, int x) { if (x) *p = x; }
static int *leak(int x) { int *p = &x; return p; }
__attribute__((nonnull)) static int needs(int *p) { return 1; }
static int takes_array(int n, int a[n]) { return n; }
"""

# The body of `int f(int x)`, a defined input, an undefined one, and words of the reason.
RULES = {
    "addition": ("return x + 1;", MOST - 1, MOST, "signed overflow"),
    "subtraction": ("return -x;", LEAST + 1, LEAST, "signed overflow"),
    "multiplication": ("return x * 2;", -(2**30), 2**30, "signed overflow"),
    "long_addition": ("return x + 0x7ffffffffffffff0LL;", 15, 16, "signed overflow"),
    "long_multiplication": ("return x * (1LL << 62);", -2, 2, "signed overflow"),
    "zero_divisor": ("return 7u % x;", 1, 0, "division by zero"),
    "least_quotient": ("return x / -1;", LEAST + 1, LEAST, "overflow in division"),
    "shift": ("return 1 << x;", 31, 32, "shift count"),
    "long_shift_count": ("return 1 << ((long long)x << 32);", 0, 1, "shift count"),
    "absolute": ("return __builtin_abs(x);", LEAST + 1, LEAST, "signed overflow"),
    "leading_zeros": ("return __builtin_clz(x);", 1, 0, "zeros of zero"),
    "conversion_above": ("return x + 0.5 + 1;", MOST - 1, MOST, "out of range"),
    "conversion_below": ("return x - 0.5 - 1;", LEAST + 1, LEAST, "out of range"),
    "single_conversion": ("return (float)x;", LEAST, MOST, "out of range"),
    "unsigned_conversion": ("return (unsigned)(x / 2.0);", -1, -2, "out of range"),
    "truth_value": ("union { char c; _Bool b; } u = {x}; return u.b;", 1, 2, "its type"),
    "member_array": ("struct holder h = {0}; return h.items[x];", 3, 4, "index"),
    "past_the_end": ("struct holder h; return &h.items[x] != 0;", 4, 5, "index"),
    "row": ("return matrix[0][x];", 3, 4, "index"),
    "constant_offset": ("int a = 1, *p = &a; return x ? p[1] : p[0];", 0, 1, "outside a"),
    "unset": ("int y; if (x) y = 1; return y;", 1, 0, "y is read before"),
    "unset_again": (
        "int s = 0; for (int i = 0; i <= x; i++) { int y; if (!i) y = 1; s += y; } return s;",
        *(0, 1, "y is read before"),
    ),
    "scope": ("int *p; { int y = 1; p = &y; if (x) return *p; } return *p;", 1, 0, "lifetime"),
    "returned_local": ("int *p = leak(x); return x ? 0 : *p;", 1, 0, "lifetime"),
    "array_size": ("int a[x]; return sizeof a;", 1, 0, "not positive"),
    "array_bounds": ("int a[x], *p = a; p[2] = 1; return p[2];", 3, 2, "outside a"),
    "alloca_bounds": ("short *p = __builtin_alloca(x); return p[1] = 1;", 4, 3, "outside alloca"),
    "wrapping_pointer": ("char *p = (char *)(long)x; return p + 4 != 0;", -5, -4, "pointer"),
    "wrapping_index": (
        "char *p = (char *)(long)(x & 16 | 8); return p + x != 0;",
        -7,
        -25,
        "pointer",
    ),
    "difference": ("return (int *)(long)x - (int *)8;", 12, 13, "whole number"),
    "overlap": ("char b[9] = {0}; __builtin_memcpy(b, b + x, 4); return 0;", 4, 3, "overlap"),
    "unreachable": ("if (x) __builtin_unreachable(); return 0;", 0, 1, "unreachable"),
    "assumption": ("__builtin_assume(x > 0); return 0;", 1, 0, "assumption"),
    "nonnull": ("return needs(x ? &x : 0);", 1, 0, "nonnull"),
}

DEFINED = {
    "signed_shift": ("return x << 31;", 3),
    "narrow_increment": ("signed char c = x; return ++c;", 127),
    "first_set_of_zero": ("return __builtin_ffs(x);", 0),
    "trailing_array": ("int a[9] = {0}; return ((struct holder *)a)->rest[x];", 3),
    "array_parameter": ("return takes_array(x, 0);", 0),
    "unset_but_addressed": ("int y; set(&y, x); return y & 0;", 0),
    "unset_member": ("struct holder h, k; h.count = x; k = h; return k.count;", 0),
    "unset_and_unused": ("int y; (void)y; return x;", 0),
    "no_return": ("if (x) return 1;", 0),
    "offset_of": ("return (long)&((struct holder *)0)->items[x];", 2),
}

TEXT = PRELUDE + "".join(
    f"int t_{name}(int x) {{ {rule[0]} }}\n" for name, rule in (RULES | DEFINED).items()
)


@pytest.fixture(scope="module", params=TARGETS)
def module(request):
    return module_of(TEXT, request.param)


@pytest.mark.parametrize("name", RULES)
def test_the_boundary_of_undefined_behaviour_is_exact(module, name):
    _, defined, undefined, words = RULES[name]
    run = Run(module, inline=True)
    run.invoke(f"t_{name}", defined)
    with pytest.raises(Failed) as failure:
        run.invoke(f"t_{name}", undefined)
    assert words in failure.value.reason
    assert failure.value.where.line


@pytest.mark.parametrize("name", DEFINED)
def test_lookalikes_of_undefined_behaviour_are_defined(module, name):
    assert len(Run(module, inline=True).invoke(f"t_{name}", DEFINED[name][1])) == 1


def test_wrapping_arithmetic_is_defined_with_fwrapv():
    module = module_of("int f(int x) { return x + 1; }", flags=("-fwrapv",))
    assert Run(module).invoke("f", MOST) == [2**31]


def test_a_variable_that_is_always_set_needs_no_flag():
    graph = module_of("int f(int c) { int x; if (c) x = 1; else x = 2; return x; }").lift("f")
    assert not statements(graph, g.Check | g.Havoc)


def test_falling_off_the_end_gives_any_value(module):
    assert statements(module.lift("t_no_return"), g.Havoc)


@pytest.mark.parametrize("body", ["", "if (c) return 3;"])
def test_main_only_returns_zero_by_default_since_c99(body):
    text = f"int main(int c, char **v) {{ {body} }}"
    assert Run(module_of(text)).invoke("main", 0) == [0]
    assert statements(module_of(text, flags=("-std=gnu89",)).lift("main"), g.Havoc)


def test_only_loops_with_a_real_condition_must_end():
    module = module_of("void f(unsigned n) { while (n) n -= 2; } void g(void) { for (;;); }")
    assert module.lift("f").must_progress == {"while.cond"}
    assert not module.lift("g").must_progress


def test_padding_is_indeterminate_unless_the_program_clears_it():
    module = module_of("""
        struct padded { char tag; int value; };
        union view { struct padded whole; unsigned char byte[8]; };
        int copied(char c) { union view v = {0}; struct padded p = {c, 2}; v.whole = p;
                             return v.byte[1]; }
        int constant(void) { struct padded p = {1, 2}; return ((unsigned char *)&p)[1]; }
        int listed(char c) { struct padded p = {c, 2}; return ((unsigned char *)&p)[1]; }
        int cleared(void) { struct padded p; __builtin_memset(&p, 0, 8); return ((char *)&p)[1]; }
    """)
    results = [Run(module).invoke(name, 1)[0] for name in module.procedures]
    assert results == [0xA5, 0xA5, 0xA5, 0]


def test_unused_bits_beside_bit_fields_are_indeterminate():
    module = module_of("""
        struct fields { unsigned low : 3; char plain; unsigned whole : 8; };
        int listed(int x) { struct fields f = {x, 2, 0}; return *(int *)&f & 0xffffff; }
        int constant(int x) { struct fields f = {3, 2, 0}; return *(int *)&f & 0xffffff; }
        int assigned(int x) { union { unsigned whole : 8, low : 3; } u; u.whole = 0; u.low = x;
                              return u.whole; }
    """)
    assert [Run(module).invoke(name, 3)[0] for name in module.procedures] == [0x2A3, 0x2A3, 3]
