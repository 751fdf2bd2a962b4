"""Which locals stay in memory, what escapes, and what each access is known to touch."""

import pytest

from dynamo_engine.graph import model as g
from dynamo_engine.graph.aliasing import may_alias
from support.source_programs import callees, module_of, statements

PRELUDE = "void use(void *), tick(void); int *slot; long number; int table[8];"


def lift(body, parameters="int i, int *p", inline=(), before=""):
    return module_of(f"{PRELUDE} {before} long f({parameters}) {{ {body} }}").lift("f", inline)


def regions(graph):
    return [step.access.region for step in statements(graph, g.Load | g.Store)]


@pytest.mark.parametrize(
    "body",
    [
        "int x = i, *q = &x, **r = &q; return **r;",
        "struct { int a[3]; char c; } s = {{1, 2}}, u = s; u.a[1] = i; return u.a[1] + s.c;",
        "volatile int x = i; return x;",
        "int x, *q = &x; if (q) *q = 1; return x;",
    ],
)
def test_locals_at_constant_offsets_become_variables(body):
    graph = lift(body)
    assert not graph.locals
    assert not statements(graph, g.Load | g.Store | g.Allocate | g.Copy | g.Fill)


def test_an_out_parameter_becomes_a_variable_once_its_callee_is_inlined():
    body, callee = "int x; get(&x); return x;", "static void get(int *out) { *out = 4; }"
    assert lift(body, before=callee).locals["x"].escapes
    inlined = lift(body, inline={"get"}, before=callee)
    assert not inlined.locals
    assert inlined.inlined == {"get"}


def test_variables_are_titled_with_their_c_names():
    graph = lift("int total = i; { int total = 2; i += total; } return total;")
    assert sorted(graph.titles.values()) == ["i", "p", "total", "total"]
    assert all(variable.value.startswith("s.") for variable in graph.titles)


@pytest.mark.parametrize(
    "action",
    [
        "use(a + 1);",
        "slot = a;",
        "number = (long)a;",
        "return (long)a;",
        "*(i ? a : p) = 1;",
        "*(i ? a : (int *)4096) = 1;",
        "int *q = a; while (i--) { *q = 1; q = p; }",
        "union { int *q; long n; } u = {a}; number = u.n;",
        "union { int *q; char c[8]; } u = {a}; number = u.c[3];",
        "struct { int *q, *r; } s = {a}; __builtin_memcpy(p, &s, 16);",
        'int *q = a; __asm__("" : "+r"(q)); *q = 1;',
        "int *all[2] = {a, a}; use(all[i]);",
        "int *same(int *) __attribute__((const)); *same(a) = 1;",
    ],
)
def test_an_address_that_leaves_the_analysis_escapes(action):
    assert lift(f"int a[4]; a[i] = 1; {action} return a[i];").locals["a"].escapes


@pytest.mark.parametrize(
    "action",
    [
        "for (int *q = a; q < a + 4; q++) *q = 0;",
        "number = &a[i] - a;",
        "number = p == a;",
        "int *q = i ? a : 0; *q = 1;",
        "int *q = a; *q = 1; q = p; use(q);",
    ],
)
def test_comparing_or_walking_an_array_keeps_it_private(action):
    graph = lift(f"int a[4]; a[i] = 1; {action} return a[i];")
    assert not graph.locals["a"].escapes
    assert set(regions(graph)) <= {"a", "number"}


def test_a_local_whose_address_is_compared_stays_in_memory():
    assert set(lift("int x = 1, y = 2; return &x == &y;").locals) == {"x", "y"}


def test_regions_follow_the_flow_of_a_variable():
    graph = lift("int *q = table; q[i] = 1; q = p; q[i] = 2; q = slot; return q[i];")
    assert regions(graph) == ["table", g.OUTSIDE, "slot", None]


def test_a_local_is_hidden_from_calls_until_it_may_have_been_exposed():
    graph = lift("int x; tick(); if (i) use(&x); tick(); return x;")
    assert [call.hidden for call in statements(graph, g.Call)] == [{"x"}, set(), set()]
    looping = lift("int x; while (i--) { tick(); use(&x); } return 0;")
    assert not any(call.hidden for call in statements(looping, g.Call))


def test_the_library_only_borrows_a_local():
    body = "char s[4] = {i}; number = strlen(s); tick(); return s[i];"
    graph = lift(body, before="unsigned long strlen(const char *);")
    assert [call.hidden for call in statements(graph, g.Call)] == [set(), {"s"}]


def test_only_a_variable_with_one_constant_assignment_is_propagated():
    body = "int *q = table, n = 4; if (i) {change} __builtin_memset(q, 0, n); return 0;"
    for change, is_known in (("tick();", True), ("n = 8;", False)):
        (fill,) = statements(lift(body.format(change=change)), g.Fill)
        assert fill.length.is_const == is_known


def test_a_restrict_parameter_is_a_region_unless_it_escapes():
    parameters = "int *restrict a, int *restrict b"
    graph = lift("use(b); a[1] = 1; return *b;", parameters)
    assert list(graph.restricted) == ["a"]
    assert regions(graph) == ["a", g.OUTSIDE]


def test_dynamic_locals_are_named_by_their_accesses_and_freed_with_their_scope():
    graph = lift("while (i--) { int a[i]; a[0] = 1; tick(); } return 0;")
    assert regions(graph) == ["a"]
    assert graph.locals["a"].size is None
    assert len(statements(graph, g.SaveStack)) == len(statements(graph, g.RestoreStack)) == 1


def test_alloca_in_a_loop_has_no_single_block_to_check_against():
    body = "char *q = 0, *r; while (i--) { r = q; q = __builtin_alloca(4); } return *r;"
    assert not any("outside alloca" in check.reason for check in statements(lift(body), g.Check))


def test_the_save_area_is_private_unless_the_list_is_passed_on():
    start = "__builtin_va_list l; __builtin_va_start(l, n); long s = 0;"
    own = lift(f"{start} while (n--) s += __builtin_va_arg(l, int); return s;", "int n, ...")
    assert {name: local.escapes for name, local in own.locals.items()} == {"va.save": False}
    assert lift(f"{start} use(l); return s;", "int n, ...").locals["va.save"].escapes


def test_locals_need_only_the_alignment_that_c_gives_them():
    graph = lift("int a[8]; _Alignas(16) int b[8]; a[0] = b[0] = 1; use(a); use(b); return 0;")
    assert {name: local.align for name, local in graph.locals.items()} == {"a": 4, "b": 16}
    assert [store.access.align for store in statements(graph, g.Store)] == [16, 4]


def test_recursive_weak_and_mismatched_calls_are_not_inlined():
    before = """int again(int n) { return n ? again(n - 1) : 0; }
        __attribute__((weak)) int other(void) { return 1; }
        int old(); int early(void) { return old(1.5); } int old(n) int n; { return n; }"""
    names = {"again", "other", "early", "old"}
    graph = lift("return again(i) + other() + early();", inline=names, before=before)
    assert callees(graph) == ["again", "other", "old"]


TYPES = """struct point { int x, y; }; struct line { struct point from, to; };
    struct many { struct point all[2]; }; union either { int i; float f; };
    typedef int __attribute__((may_alias)) loose;"""


@pytest.mark.parametrize(
    ("parameters", "first", "second", "allowed"),
    [
        ("int *a, unsigned *b", "*a", "*b", True),
        ("int *a, float *b", "*a", "*b", False),
        ("char *a, float *b", "*a", "*b", True),
        ("loose *a, float *b", "*a", "*b", True),
        ("union either *a, float *b", "a->i", "*b", True),
        ("struct point *a, int *b", "a->y", "*b", True),
        ("struct point *a, struct point *b", "a->x", "b->y", False),
        ("struct line *a, struct point *b", "a->to.x", "b->x", True),
        ("struct line *a, struct point *b", "a->to.x", "b->y", False),
        ("struct line *a, struct line *b", "a->to.x", "b->from.x", False),
        ("struct many *a, struct point *b", "a->all[1].x", "b->x", True),
        ("int **a, float **b", "*a", "*b", False),
        ("int **a, void **b", "*a", "*b", True),
        ("int ***a, void ***b", "*a", "*b", True),
        ("int **a, const unsigned **b", "*a", "*b", True),
        ("long *a, void **b", "*a", "*b", False),
    ],
)
def test_types_tell_accesses_apart_only_where_c_does(parameters, first, second, allowed):
    graph = lift(f"{first} = 0; {second} = 0; return 0;", parameters, before=TYPES)
    one, other = (store.access.type for store in statements(graph, g.Store))
    assert may_alias(one, other) == may_alias(other, one) == allowed


def test_accesses_have_no_type_without_strict_aliasing():
    module = module_of("void f(int *p) { *p = 0; }", flags=("-fno-strict-aliasing",))
    assert statements(module.lift("f"), g.Store)[0].access.type is None
