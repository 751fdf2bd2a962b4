"""Source objects get their places in the object file, and no wrong ones."""

import pytest

from dynamo_engine.proof.linking import initial_bytes, place_of
from support.product import needs
from support.witness import pair

COUNTERS = """
int f(void) { static int calls; return calls++; }
int g(void) { static int calls; return calls += 2; }
"""


def layout_of(built, name="f"):
    built.source.lift(name)
    return built.linking.for_procedure(name)


@pytest.mark.parametrize("compiler", ["gcc", pytest.param("clang-22", marks=needs("clang-22"))])
@pytest.mark.parametrize("target", ["x86_64", "i386"])
def test_static_locals_of_one_name_get_the_homes_that_their_owners_use(tmp_path, compiler, target):
    built = pair(tmp_path, COUNTERS, compiler=compiler, target=target)
    layout = layout_of(built)
    for name in "fg":
        home = place_of(layout.objects[f"{name}.calls"].address)
        assert home in built.machine.procedures[name].referenced
    assert not layout.homeless


@pytest.mark.parametrize("declaration", ["int n = 2", "long n = 1", "__thread int n = 1"])
def test_a_static_that_starts_differently_has_no_home(tmp_path, declaration):
    text = "static %s; int f(void) { return n++; }"
    layout = layout_of(pair(tmp_path, text % "int n = 1", text % declaration))
    assert layout.homeless == {"n"}


def test_a_static_that_points_elsewhere_has_no_home(tmp_path):
    text = 'static const char *p = "%s"; int f(void) { return *p++; }'
    assert "p" in layout_of(pair(tmp_path, text % "ab", text % "ac")).homeless
    assert not layout_of(pair(tmp_path, text % "ab", text % "ab")).homeless


def test_a_literal_is_placed_at_the_copy_that_the_procedure_uses(tmp_path):
    text = 'const char *g(void) { return "cabbage"; } const char *f(void) { return "age"; }'
    built = pair(tmp_path, text)
    layout = layout_of(built)
    [literal] = [data for data in layout.objects.values() if data.anonymous and data.size == 4]
    section, offset = place_of(literal.address)
    assert (section, offset) in built.machine.procedures["f"].referenced
    assert initial_bytes(layout.objects[section], offset, 4) == b"age\0"


def test_a_literal_that_the_object_lacks_is_homeless(tmp_path):
    text = 'const char *f(void) { return "%s"; }'
    assert len(layout_of(pair(tmp_path, text % "right", text % "wrong")).homeless) == 1


def test_a_table_of_strings_is_placed_with_its_strings(tmp_path):
    text = 'const char *f(int i) { static const char *const t[] = {"a", "b", "c"}; return t[i]; }'
    layout = layout_of(pair(tmp_path, text))
    table = layout.objects["f.t"]
    section, start = place_of(table.address)
    stored = dict(layout.objects[section].relocations)
    assert [stored[start + at] for at, _ in table.relocations] == [
        to for _, to in table.relocations
    ]


def test_two_constants_whose_addresses_get_out_never_share_a_home(tmp_path):
    text = "static const int a = 1, b = 1; const int *f(int c) { return c ? &a : &%s; }"
    assert layout_of(pair(tmp_path, text % "b", text % "a")).homeless == {"b"}


def test_an_address_carries_its_alignment(tmp_path):
    layout = layout_of(pair(tmp_path, "_Alignas(64) char a[3]; char *f(void) { return a; }"))
    assert layout.objects["a"].address.zeros == 63
