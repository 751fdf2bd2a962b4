import subprocess

import pytest

from dynamo_engine.errors import Unsupported
from dynamo_engine.toolchain.frontend import defines_data, emit_ir, list_procedures
from support.native import needs_compiler
from support.source_programs import Run, ir_of, module_of


def test_procedures_of_the_file_are_listed_but_not_those_of_its_headers(tmp_path):
    needs_compiler("gcc")
    folder = tmp_path / 'a "quoted" földer'
    folder.mkdir()
    (folder / "own.h").write_text("static inline int from_header(void) { return 1; }\n")
    (folder / "unit.c").write_text(
        '#include <math.h>\n#include <stdlib.h>\n#include "own.h"\n'
        "static int unused(void) { return 0; }\n"
        "inline int only_inline(void) { return from_header(); }\n"
        '#line 50 "grammar.y"\nold_style(a) { return a; }\n'
    )
    subprocess.run(["gcc", "-O2", "-E", folder / "unit.c", "-o", tmp_path / "unit.i"], check=True)
    ir = emit_ir(tmp_path / "unit.i", "x86_64", [], "gcc")
    assert list_procedures(ir) == [("unused", 4), ("only_inline", 5), ("old_style", 50)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("int x;", True),
        ("int f(void) { static int n; return n++; }", True),
        ('extern int x; const char *f(void) { return x ? "literal" : 0; }', False),
    ],
)
def test_only_named_objects_count_as_data(text, expected):
    assert defines_data(ir_of(text)) == expected


def test_flags_that_change_the_meaning_reach_the_front_end():
    text = "enum e { A }; int f(void) { return (char)200 + sizeof(enum e); }"
    flags = ("-funsigned-char", "-fshort-enums", "-fno-tree-vectorize")
    assert Run(module_of(text, flags=flags)).invoke("f") == [201]


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ftrapv", "-fsanitize=address"])
def test_flags_that_are_not_modelled_are_refused_by_name(flag):
    with pytest.raises(Unsupported, match=flag):
        ir_of("int x;", flags=(flag,))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("int f(void) { int g(void) { return 1; } return g(); }", "not allowed here"),
        ('struct __attribute__((scalar_storage_order("big-endian"))) s { int x; };', "storage"),
        ('__attribute__((optimize("wrapv"))) int f(int x) { return x + 1; }', "optimize"),
    ],
)
def test_gcc_extensions_that_clang_lacks_are_unsupported(text, words):
    with pytest.raises(Unsupported, match=words):
        ir_of(text)
