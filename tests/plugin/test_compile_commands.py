import json

import pytest

from support.product import procedures


@pytest.fixture
def built(scripted):
    scripted.write("include/k.h", "#define NAME(n) n##_named\n")
    scripted.write("src/a.c", '#include "k.h"\n' + procedures("NAME(f)"))
    scripted.write("src/not_built.c", "not C")
    flags = "-I../include -O1 -MD -MF a.d -o a.o -c ../src/a.c"
    second = ["env", "gcc", "-I", "../include", "-m32", "-c", "../src/a.c"]
    where = {"directory": str(scripted.path / "out"), "file": str(scripted.path / "src/a.c")}
    records = [
        {**where, "command": f"gcc {flags}"},
        {**where, "arguments": second},
        {**where, "file": "b.cpp", "command": "g++ -c b.cpp"},
    ]
    scripted.write("out/compile_commands.json", json.dumps(records))
    return scripted


def test_each_entry_is_built_with_its_own_compiler_and_flags(built):
    built.pytest("--dynamo-compile-commands=out/compile_commands.json", compiler=None)
    assert sorted(result["id"] for result in built.results()) == [
        "src/a.c::f_named[env_gcc-O0-i386-2]",
        "src/a.c::f_named[gcc-O1-x86_64]",
    ]
    assert [path.name for path in (built.path / "out").iterdir()] == ["compile_commands.json"]


def test_options_replace_the_compiler_and_the_level(built):
    assert built.check("--compile-commands=out", "--compiler=bundled", "-Os") == 0
    assert [(r["file"], r["compiler"], r["opt"], r["target"]) for r in built.results()] == [
        ("src/a.c", "bundled", "s", "x86_64"),
        ("src/a.c", "bundled", "s", "i386"),
    ]


@pytest.mark.parametrize(
    ("content", "words"), [("[", "not valid JSON"), ("{}", "must hold a list"), ("[{}]", "entry 1")]
)
def test_a_damaged_database_is_named(scripted, capsys, content, words):
    scripted.write("db.json", content)
    assert scripted.check("--compile-commands=db.json") == 2
    assert words in capsys.readouterr().err
