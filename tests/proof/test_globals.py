"""The `<globals>` item."""

import pytest

from dynamo_engine.proof.globals import compare_globals
from support.witness import pair

RIGHT = """
struct padded { char tag; long double value; short bits : 3; } padded = {1, 2.5, -1};
int table[40] = {1, 2, [30] = 3}, *inside = &table[7], zero;
const char *const names[] = {"one", "two", "one"};
static int dropped = 4, kept = 5;
int *to_static = &kept;
int f(void) { return dropped; }
int (*hook)(void) = f;
"""


def compare(*arguments, **keywords):
    built = pair(*arguments, **keywords)
    return compare_globals(built.source, built.machine, built.linking)


@pytest.mark.parametrize("target", ["x86_64", "i386"])
def test_equal_data_is_proved(tmp_path, target):
    assert compare(tmp_path, RIGHT, target=target).verdict == "proved"


@pytest.mark.parametrize(
    ("source", "machine", "reason"),
    [
        ("int a = 1;", "int b = 1;", "a is missing"),
        ("int a = 1;", "static int a = 1; int *p = &a;", "a is missing"),
        ("int a[3];", "int a[2];", "a has a different size"),
        ("_Alignas(32) char a;", "char a;", "a is not aligned enough"),
        ("int a = 1;", "const int a = 1;", "a is read-only"),
        ("int a;", "__thread int a;", "a has a different kind of storage"),
        ("int a[] = {1, 2};", "int a[] = {1, 3};", "a starts with different contents at byte 4"),
        (
            "int a[2], *p = a;",
            "int a[2], *p = a + 1;",
            "p starts with different contents at byte 0",
        ),
        ('char *p = "ab";', 'char *p = "ac";', "p starts with different contents at byte 0"),
    ],
)
def test_a_different_public_object_is_refuted(tmp_path, source, machine, reason):
    comparison = compare(tmp_path, source, machine)
    assert (comparison.verdict, comparison.reason) == ("refuted", reason)


def test_a_reshaped_static_is_undecided(tmp_path):
    text = "static %s n; int f(void) { return n ^= 1; }"
    assert compare(tmp_path, text % "int", text % "char").verdict == "unknown"
