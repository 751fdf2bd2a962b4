import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from dynamo_engine.errors import BadInput, Unsupported
from dynamo_engine.system.limits import Limits
from dynamo_engine.toolchain.build import build
from dynamo_engine.toolchain.compilation import Recipe
from dynamo_engine.toolchain.compilers import identify
from dynamo_engine.toolchain.frontend import list_procedures
from support.product import needs, procedures

A = Recipe(Path("a.c"), "gcc")
WITH_HEADERS = "#include <errno.h>\n#include <stdio.h>\n#include <stdint.h>\n" + procedures("f")
ONLY_WHEN_COMPILING = 'case " $* " in *" -c "*) {};; esac\nexec gcc "$@"'


def text_section(data, project):
    project.write("in.o", data)
    subprocess.run(["objcopy", "-O", "binary", "-j", ".text", "in.o", "text"], check=True)
    return (project.path / "text").read_bytes()


@pytest.mark.parametrize(
    ("compiler", "name"),
    [
        ("gcc", "gcc"),
        ("bundled", "clang"),
        pytest.param("clang-14", "clang", marks=needs("clang-14")),
        pytest.param("tcc", "tcc", marks=needs("tcc")),
    ],
)
def test_each_compiler_is_recognized_and_builds_repeatably(project, compiler, name):
    project.write("a.c", WITH_HEADERS)
    recipe = replace(A, compiler=compiler, target="i386", modular=True)
    compilation = build(recipe)
    assert identify(compiler).name == name
    assert compilation.object[:5] == b"\x7fELF\x01"
    assert list_procedures(compilation.ir) == [("f", 4)]
    assert build(recipe) == compilation


def test_the_code_is_what_the_printed_command_makes_with_no_flag_added(project):
    project.write("a.c", "static int g(int x) { return x * K; }\nint f(int x) { return g(x); }\n")
    compilation = build(replace(A, flags=("-DK=7",)))
    assert compilation.command == ("gcc", "-O2", "-m64", "-DK=7", "-g", "-c", "a.c")
    subprocess.run(["gcc", "-O2", "-DK=7", "-c", "a.c"], check=True)
    shipped = text_section((project.path / "a.o").read_bytes(), project)
    assert text_section(compilation.object, project) == shipped
    modular = build(replace(A, flags=("-DK=7",), modular=True))
    assert text_section(modular.object, project) != shipped


def test_machine_flags_reach_the_object_but_not_the_source(project):
    project.write("a.c", "#ifdef WRONG\nint left;\n#else\nint right;\n#endif\n")
    compilation = build(replace(A, machine_flags=("-DWRONG",)))
    assert b"left" in compilation.object and b"right" not in compilation.object
    assert "@right" in compilation.ir and "@left" not in compilation.ir


def test_flags_hidden_in_a_command_a_wrapper_or_a_response_file_reach_the_front_end(project):
    project.write("a.c", procedures("f"))
    project.write("more", "-fshort-enums")
    wrapper = project.tool("cc", 'exec gcc -funsigned-char "$@"')
    compilation = build(replace(A, compiler=f"{wrapper} -fwrapv", flags=("@more",)))
    assert compilation.flags == ("-funsigned-char", "-fwrapv", "-fshort-enums")


def test_the_wheels_headers_stand_in_for_missing_ones(project):
    project.write("a.c", WITH_HEADERS)
    own = subprocess.check_output(["gcc", "-print-file-name=include"], text=True).strip()
    compilation = build(replace(A, compiler=f"gcc -nostdinc -isystem {own}", target="i386"))
    assert b"generic-glibc/stdio.h" in compilation.preprocessed


@pytest.mark.parametrize(
    ("compiler", "source", "words"),
    [
        ("no-such-cc", "", "'no-such-cc' is not found"),
        ("'gcc", "", "no closing quotation"),
        ("gcc", "int f( {", r"rejected the file: a\.c:1:\d+: error"),
        ("gcc", '#include "gone.h"', "gone.h: No such file"),
        ("true", "", "wrote no output"),
    ],
)
def test_a_failed_build_names_its_cause(project, compiler, source, words):
    project.write("a.c", source)
    with pytest.raises(BadInput, match=words):
        build(replace(A, compiler=compiler))


@pytest.mark.parametrize(
    ("misdeed", "words"),
    [
        ("echo last words; kill -SEGV $$", r"(?s)killed by signal 11.*last words"),
        ("echo 'a.c:1: internal compiler error: in fold'; exit 4", "crashed: a.c:1: internal"),
        ("sleep 600", "the compiler ran for over 1 s"),
    ],
)
def test_a_misbehaving_compiler_is_described(project, misdeed, words):
    project.write("a.c", procedures("f"))
    compiler = project.tool("cc", ONLY_WHEN_COMPILING.format(misdeed))
    with pytest.raises(BadInput, match=words):
        build(replace(A, compiler=compiler), Limits(1 if "sleep" in misdeed else 60, 1000))


def test_a_file_past_the_size_limit_is_refused_unread(project):
    with open("a.c", "wb") as file:
        file.truncate(17 << 20)
    with pytest.raises(Unsupported, match="the limit is 16 MB"):
        build(A)


def test_nesting_past_the_limit_is_refused(project):
    project.write("a.c", "int f(int x) { return " + "(" * 3000 + "x" + ")" * 3000 + "; }")
    with pytest.raises(Unsupported, match="nesting"):
        build(A)


@needs("tcc")
def test_assembly_is_assembled_even_if_the_compiler_under_test_cannot(project):
    project.write("a.c", procedures("f"))
    project.write("a.S", ".intel_syntax noprefix\n.globl f\nf: lea eax, [rdi+STEP]\nret\n")
    recipe = replace(A, compiler="tcc", assembly=Path("a.S"), machine_flags=("-DSTEP=1",))
    assert text_section(build(recipe).object, project) == bytes.fromhex("8d4701c3")
