import pytest

from dynamo_engine import check
from dynamo_engine.proof.fingerprint import fingerprint
from support.proofs import program_of

FILE = """
int puts(const char *);
int g(int);
FIRST
static int limit = 7, count;
static const short steps[4] = {1, 5, 2, 9};
__attribute__((noinline)) static int helper(int x) { return x * 3; }
int caller(int x) { return helper(x) + 1; }
int prints(void) { return puts("one"); }
int looks_up(int i) { return steps[i & 3]; }
int compares(int x) { return x < limit; }
int counts(void) { return ++count; }
double scales(double x) { return x * 1.5; }
int switches(int x) {
  switch (x) { case 0: return g(4); case 1: return g(x) + 2; case 2: return g(9) * 3;
               case 3: return -g(0); case 4: return g(g(1)); case 5: return g(7) ^ 1; }
  return 0;
}
"""
NAMES = ["helper", "caller", "prints", "looks_up", "compares", "counts", "scales", "switches"]
UNRELATED = """
struct { long a; float b; } other;
static int calls;
float first(float x) {
  puts("zero");
  other.a = ++calls;
  return x * 2.25f;
}
"""


def changed(folder, before, after, part=0, **options):
    prints = []
    for text, other in (before, after):
        program = program_of(folder, text, other, **options)
        prints.append({name: fingerprint(program, name).split("/")[part] for name in NAMES})
    return {name for name in NAMES if prints[0][name] != prints[1][name]}


PLAIN = FILE.replace("FIRST", "")


@pytest.mark.parametrize(
    ("compiler", "target"), [("gcc", "x86_64"), ("gcc", "i386"), ("clang-22", "x86_64")]
)
def test_another_procedure_with_its_own_data_changes_little(tmp_path, compiler, target):
    edited = FILE.replace("FIRST", UNRELATED), None
    found = changed(tmp_path, (PLAIN, None), edited, compiler=compiler, target=target)
    # On i386 nothing tells a static's address from the base of an index, so alignment counts.
    assert found <= ({"counts"} if target == "i386" else set())


@pytest.mark.parametrize(
    ("old", "new", "affected"),
    [
        ("x * 3", "x * 5", {"helper", "caller"}),
        ("helper(x) + 1", "helper(x) + 2", {"helper", "caller"}),
        ('"one"', '"two"', {"prints"}),
        # The table is now nobody's home, so its whole section counts.
        ("2, 9}", "2, 8}", {"looks_up", "switches"}),
        ("1.5", "2.5", {"scales"}),
        ("limit = 7", "limit = 8", {"compares"}),
        (
            "case 3: return -g(0); case 4:",
            "case 4: return -g(0); case 3:",
            {"switches"},
        ),
    ],
)
@pytest.mark.parametrize("side", ["source", "machine"])
def test_an_edit_of_either_side_changes_what_depends_on_it(tmp_path, old, new, affected, side):
    edited = PLAIN.replace(old, new)
    after = (edited, PLAIN) if side == "source" else (PLAIN, edited)
    assert changed(tmp_path, (PLAIN, PLAIN), after) == affected


@pytest.mark.parametrize(
    ("added", "affected"),
    [
        ("void set(void) { limit = 1; }", {"compares"}),
        ("int *leak(void) { return &count; }", {"counts"}),
        ("int also(void) { return helper(2); }", {"helper"}),
    ],
)
def test_what_other_procedures_do_with_a_static_counts(tmp_path, added, affected):
    assert changed(tmp_path, (PLAIN, PLAIN), (PLAIN + added, PLAIN)) == affected


def test_lines_are_only_part_of_the_context(tmp_path):
    moved = PLAIN.replace("int caller", "\n\nint caller"), None
    assert changed(tmp_path, (PLAIN, None), moved) == set()
    assert changed(tmp_path, (PLAIN, None), moved, part=1) == set(NAMES)


def test_after_an_edit_only_what_depends_on_it_is_checked_again(tmp_path, monkeypatch):
    monkeypatch.setenv("DYNAMO_CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "a.c"
    text = "int f(int x) { return x + 1; }\nint g(int x) { return f(x) * 2; }\nvoid h(void) {}"
    path.write_text(text)
    assert not any(result.cached for result in check(path, cache=True))
    path.write_text(text.replace("x + 1;", "\nx + 2;"))
    found = {r.procedure: (r.verdict, r.cached) for r in check(path, cache=True)}
    assert found == {"f": ("proved", False), "g": ("proved", False), "h": ("proved", True)}
