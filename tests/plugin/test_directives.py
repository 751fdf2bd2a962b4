from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynamo_engine.errors import BadInput
from dynamo_engine.toolchain.compilers import Compiler
from pytest_dynamo.conditions import Circumstances, parse_condition
from pytest_dynamo.configuration import configure
from pytest_dynamo.dejagnu import apply_dejagnu, parse_dejagnu
from pytest_dynamo.directives import BadDirective, decode, parse_directives
from pytest_dynamo.plan import Plan
from support.product import procedures

GCC_12 = Circumstances(Compiler(("gcc",), "gcc", (12, 2, 0), {}), False, "x86_64", "2")


def variants(project, text):
    project.write("a.c", text)
    return Plan(Path("a.c"), configure({"compiler": ["gcc"]}, project.path, False)).variants


def test_a_procedures_directives_overlay_the_files(project):
    text = """
    // dynamo(f): timeout 9
    // dynamo(f): flags -DF
    // dynamo(f): levels 1
    /* dynamo: levels 0, Os
     * dynamo: targets i386
     * dynamo: timeout 5
     * dynamo: unroll 8 if Os
     * dynamo: flags '-DX=a b' */
    """
    found = [
        (v.procedure, v.label, v.request.timeout, v.request.unroll, v.recipe.flags)
        for v in variants(project, text)
    ]
    assert found == [
        (None, "gcc-O0-i386", 5, 64, ("-DX=a b",)),
        (None, "gcc-Os-i386", 5, 8, ("-DX=a b",)),
        ("f", "gcc-O1-i386", 9, 64, ("-DX=a b", "-DF")),
    ]


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("gcc", True),
        ("clang", False),
        ("gcc<12", False),
        ("gcc <= 12", True),
        ("gcc>12", False),
        ("gcc>12.1", True),
        ("gcc-12 O2|O3 !i386", True),
        ("gcc=12 O3", False),
        ("clang<99|modular", False),
    ],
)
def test_conditions(condition, holds):
    assert parse_condition(condition.split()).holds(GCC_12) == holds


@pytest.mark.parametrize(
    ("directive", "words"),
    [
        ("dynamo: timout 5", "did you mean 'timeout'"),
        ("dynamo timeout 5", "starts with 'dynamo:'"),
        ("dynmao: skip", "starts with 'dynamo:'"),
        ("DYNAMO: skip", "starts with 'dynamo:'"),
        ("dynamo: timeout soon", "positive number"),
        ("dynamo: expect proven", "unknown verdict 'proven'"),
        ("dynamo: skip if gc", "unknown condition 'gc'"),
        ("dynamo: skip i386", "after 'if'"),
        ("dynamo: levels 9", "unknown optimization level"),
        ("dynamo: levels 1 if O2", "cannot depend on the level"),
        ("dynamo: flags -O3", "use the levels directive"),
        ("dynamo: flags '-DX", "no closing quotation"),
        ("dynamo(): skip", "name no procedure"),
    ],
)
def test_a_misspelt_directive_is_an_error_with_its_line(directive, words):
    with pytest.raises(BadDirective, match=words) as raised:
        parse_directives(decode(f"\ufeffint x;\r\n/* caf\xe9\r\n {directive}\r\n*/".encode()))
    assert raised.value.line == 3


def test_strings_and_prose_are_not_directives():
    text = 'char q = \'"\', *s = "// dynamo: no";\n// dynamo checks this file\n// dynamic: flags\n'
    assert parse_directives(text) == []


def test_expected_verdicts_skips_and_mistakes_in_a_run(scripted):
    scripted.write(
        "a.c",
        "// dynamo(wrong_f, fixed): expect refuted if gcc -- a known bug\n"
        "// dynamo(wrong_g): expect refuted if clang\n"
        "// dynamo(hard_f): expect proved\n"
        "// dynamo(wrong_h): skip -- too slow\n"
        + procedures("wrong_f", "fixed", "wrong_g", "hard_f", "wrong_h"),
    )
    scripted.write("b.c", "// dynamo: skip\nnot C")
    scripted.write("c.c", "\n// dynamo(typo): skip\n" + procedures("f"))
    scripted.write("d.c", "// dynamo: expect error\nnot C")
    run = scripted.pytest()
    run.assert_outcomes(xfailed=2, failed=4, skipped=2)
    run.stdout.fnmatch_lines(
        [
            "XPASS: proved, but line 1 expects refuted (a known bug)",
            "unknown, but line 3 expects proved",
            "*c.c:2: the file has no procedure 'typo'",
            "*= refuted, as expected =*",
            "a.c::wrong_f*",
            "  + machine returns 2",
            "dynamo: 1 proved, 2 refuted (1 expected), *",
        ]
    )


@pytest.mark.parametrize(
    ("text", "flags", "skipped"),
    [
        ('{ dg-options "-fa" } */ /*\n{ dg-options "-fb -fc" }', ("-fb", "-fc"), False),
        ('{ dg-additional-options "-fa" }\n{ dg-options { -fb } }', ("-fb", "-fa"), False),
        ('{ dg-options "-fa" { target { { i?86-*-* x86_64-*-* } && lp64 } } }', ("-fa",), False),
        ('{ dg-options "-fa" { target { x86_64-*-* && { ! lp64 } } } }', (), False),
        ('{ dg-skip-if "why" { *-*-* } }', (), True),
        ('{ dg-skip-if "why" { avr-*-* || ia32 } }', (), False),
        ('{ dg-skip-if "" { *-*-* } { "-O0" "-O2 -flto" } { "" } }', (), False),
        ('{ dg-skip-if "" { *-*-* } { "-O1" "-O2" } { "" } }', (), True),
        ('{ dg-skip-if "" { *-*-* } { "*" } { "-O2" } }', (), False),
        ("{ dg-require-effective-target int128 }", (), False),
        ("{ dg-require-effective-target arm_neon }", (), True),
        ("{ dg-require-effective-target arm_neon { target arm*-*-* } }", (), False),
        ("{ dg-do run { target powerpc*-*-* } }", (), True),
        ("{ dg-do run { xfail avr-*-* } }", (), False),
    ],
)
def test_dejagnu_directives(text, flags, skipped):
    found = apply_dejagnu(parse_dejagnu(f"/* {text} */"), GCC_12, ())
    assert (found.flags, bool(found.skip)) == (flags, skipped)


def test_a_level_in_dg_options_shows_in_the_items_name(project):
    (variant,) = variants(project, '/* { dg-options "-O1 -fwrapv" } */')
    assert (variant.label, variant.recipe.flags) == ("gcc-O1-x86_64", ("-fwrapv",))


OURS = "// /* */ dynamo: dynamo(f): ( ) flags levels expect skip timeout if -- gcc < 12 | ! ' 1e999"
DEJAGNU = '{ } " \\ dg-options dg-skip-if dg-do dg-error target xfail && || *-*-* [ -O2 ,'
PIECES = [*OURS.split(), *DEJAGNU.split()]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["// dynamo: ", "{ dg-skip-if x ", "{ dg-do ", ""]),
    st.lists(st.sampled_from([*PIECES, "\n"])),
)
def test_any_text_is_read_or_refused_cleanly(start, pieces):
    text = start + " ".join(pieces) + " }"
    with suppress(BadInput):
        assert all(each.line <= text.count("\n") + 1 for each in parse_directives(text))
    with suppress(BadInput):
        assert isinstance(apply_dejagnu(parse_dejagnu(text), GCC_12, ()).flags, tuple)
