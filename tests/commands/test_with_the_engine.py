"""The command and the plugin around the real validator."""

import json
import os
import re
import subprocess

import pytest

from dynamo_engine import check
from support.product import needs

CLEAN = """// dynamo(halve): machine-flags -DWRONG
/* café */
int larger(int a, int b) { return a > b ? a : b; }
int halve(int x) {
#ifdef WRONG
  return x >> 1;
#else
  return x / 2;
#endif
}
"""
VERDICTS = {"larger": "proved", "halve": "refuted"}


def test_pytest_proves_one_procedure_and_shows_the_diff_of_another(project):
    project.write("a.c", CLEAN)
    run = project.pytest_process("-O3", "--dynamo-html=page.html")
    run.assert_outcomes(passed=1, failed=1)
    run.stdout.fnmatch_lines(
        ["*- source*", "*+ machine*", "*compiled  gcc -O3*", "dynamo: 1 proved, 1 refuted*"]
    )
    assert '"ret' in (project.path / "page.html").read_text()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("mark.c", CLEAN.encode("utf-8-sig")),
        ("crlf.c", CLEAN.replace("\n", "\r\n").encode()),
        ("latin.c", CLEAN.encode("latin-1")),
        ("unended.c", CLEAN.rstrip().encode()),
        ("-a b'\"$(c)\\ файл.c", CLEAN.encode()),
        (os.fsdecode(b"caf\xe9.c"), CLEAN.encode()),
    ],
    ids=["byte-order mark", "CRLF", "Latin-1", "no final newline", "odd name", "Latin-1 name"],
)
def test_a_file_as_users_save_it_gives_the_clean_files_verdicts(project, name, content):
    project.write(name, content)
    assert project.check("--html=page.html", "--", name) == 1
    assert project.verdicts() == VERDICTS


def test_a_file_that_the_compiler_refuses_gives_its_message(project):
    project.write("a.c", CLEAN.encode("utf-16"))
    assert project.check("a.c") == 2
    assert re.search(r"^a\.c:\d+:\d+: error: ", project.results()[0]["details"], re.M)


@pytest.mark.parametrize("compiler", ["bundled", pytest.param("tcc", marks=needs("tcc"))])
def test_other_compilers_are_checked_too(project, compiler):
    project.write("a.c", CLEAN)
    project.check("a.c", f"--compiler={compiler}")
    assert project.verdicts() == VERDICTS


def test_a_damaged_or_foreign_object_is_an_error_that_says_so(project):
    project.write("a.c", "int f(int x) { return x; }\n")
    subprocess.run(["gcc", "-O2", "-c", "a.c"], check=True)
    subprocess.run(["gcc", "-O2", "-m32", "-c", "a.c", "-o", "i386.o"], check=True)
    whole = (project.path / "a.o").read_bytes()
    assert check("a.c", object="a.o")[0].verdict == "proved"
    for data in (b"", b"text", whole[:40], whole[:-100], (project.path / "i386.o").read_bytes()):
        (result,) = check("a.c", object=project.write("bad.o", data))
        assert (result.verdict, result.details) == ("error", "")
        assert "object" in result.reason


def test_after_an_edit_only_the_procedure_and_its_dependents_are_checked_again(project):
    text = (
        "static int step(int x) {{ return x ^ {}; }}\n"
        "int caller(int x) {{ return step(x); }}\n"
        "int other(int x) {{ return ~x; }}\n"
    )
    for constant in (1, 0x12345):
        project.write("a.c", text.format(constant))
        results = {result.procedure: result for result in check("a.c", cache=True)}
    assert (results["caller"].cached, results["other"].cached) == (False, True)


def test_a_stored_proof_does_not_hide_a_new_miscompilation(project):
    project.write("a.c", CLEAN)
    assert project.check("a.c", "--no-directives") == 0
    assert project.check("a.c") == 1


@pytest.mark.parametrize("solver", ["z3", "bitwuzla"])
def test_a_saved_proof_is_verified_by_either_solver(project, solver):
    project.write("a.c", "int f(int *a, int n) { int s = 0; while (n-- > 0) s ^= *a++; return s; }")
    assert project.check("a.c", "-O1", "--artifacts=out") == 0
    assert project.dynamo("verify", project.results()[0]["artifacts"], f"--solver={solver}") == 0


def test_interesting_needs_the_same_refutation_of_a_defined_source(project):
    project.write("a.c", CLEAN)
    project.check("a.c")
    assert project.dynamo("interesting", "--like=report.json", "a.c") == 0
    assert project.dynamo("interesting", "--procedure=larger", "a.c") == 1
    assert project.dynamo("interesting", "--kind=another", "a.c") == 1
    for slip in ("int y; return y / 2;", "return x / 0;", "return x /"):
        project.write("a.c", CLEAN.replace("return x / 2;", slip))
        assert project.dynamo("interesting", "--like=report.json", "a.c") == 1
    project.write("report.json", json.dumps({"results": []}))
    assert project.dynamo("interesting", "--like=report.json", "a.c") == 2
