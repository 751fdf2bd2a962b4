import xml.etree.ElementTree as ElementTree

import pytest

from support.product import procedures

ONE_OF_EACH = procedures("f", "wrong_f", "hard_f", "odd_f", "small_f", "raise_f")


def test_each_verdict_has_its_outcome_and_is_counted(scripted):
    scripted.write("a.c", ONE_OF_EACH)
    run = scripted.pytest("-v", "--junitxml=junit.xml")
    run.assert_outcomes(passed=1, failed=2, xfailed=1, skipped=2)
    run.stdout.fnmatch_lines(
        [
            "a.c::hard_f?gcc-O2-x86_64? UNKNOWN*",
            "refuted: the machine code returns a different value",
            "  + machine returns 2",
            "  invariant i < n",
            "dynamo: 1 proved, 1 refuted, 1 unknown, 1 unsupported, 1 inlined, 1 error",
        ]
    )
    required = {
        "file",
        "procedure",
        "compiler",
        "opt",
        "target",
        "verdict",
        "reason",
        "assumes",
        "seconds",
    }
    assert all(required <= result.keys() for result in scripted.results())
    cases = ElementTree.parse("junit.xml").findall(".//testcase")
    assert [(case.find(".//property").get("value"), case[-1].tag) for case in cases] == [
        ("proved", "properties"),
        ("refuted", "failure"),
        ("unknown", "skipped"),
        ("unsupported", "skipped"),
        ("inlined", "skipped"),
        ("error", "failure"),
    ]


def test_strict_fails_what_is_undecided(scripted):
    scripted.write("a.c", procedures("hard_f", "odd_f", "small_f"))
    scripted.pytest("--dynamo-strict").assert_outcomes(failed=2, skipped=1)


def test_there_is_an_item_for_each_procedure_of_the_file_and_each_build(scripted):
    scripted.write("h.h", procedures("in_header"))
    scripted.write("suite/a.c", '#include "../h.h"\n' + procedures("f") + "int data;")
    scripted.write("suite/b.i", procedures("g"))
    run = scripted.pytest("--co", "-q", "-O1", "-Os", "--dynamo-cflags=-m32")
    assert [line for line in run.outlines if "::" in line] == [
        "suite/a.c::f[gcc-O1-i386]",
        "suite/a.c::<globals>[gcc-O1-i386]",
        "suite/a.c::f[gcc-Os-i386]",
        "suite/a.c::<globals>[gcc-Os-i386]",
        "suite/b.i::g[gcc-O1-i386]",
        "suite/b.i::g[gcc-Os-i386]",
    ]


def test_a_node_id_chooses_one_item(scripted):
    scripted.write("a.c", procedures("f", "g"))
    scripted.pytest("-O3", "a.c::g[gcc-O3-x86_64]").assert_outcomes(passed=1)
    assert scripted.validated() == ["g"]


def test_the_ini_file_names_options_and_the_command_line_replaces_them(scripted):
    scripted.write("a.c", procedures("f"))
    scripted.write(
        "pyproject.toml",
        '[tool.pytest.ini_options]\ndynamo_compiler = "gcc"\ndynamo_opt = "1 s"\n'
        'dynamo_unroll = 7\ndynamo_local_alignment = 8\ndynamo_cflags = "-fwrapv"\n',
    )
    scripted.pytest("--dynamo-local-alignment=32", compiler=None)
    assert [result["opt"] for result in scripted.results()] == ["1", "s"]
    seen = scripted.results()[0]["statistics"]
    assert (seen["unroll"], seen["local_alignment"], seen["flags"]) == (7, 32, ["-fwrapv"])


def test_a_file_that_does_not_compile_costs_one_item(scripted):
    scripted.write("a.c", "int f(void) { return nowhere; }")
    scripted.write("b.c", procedures("g"))
    run = scripted.pytest()
    run.assert_outcomes(passed=1, failed=1)
    run.stdout.fnmatch_lines(["*a.c:1:*error*nowhere*"])
    run.stdout.no_fnmatch_line("*Traceback*")


def test_the_drivers_among_artifacts_are_not_collected(scripted):
    scripted.write("a.c", procedures("wrong_f"))
    scripted.pytest("--dynamo-artifacts=out")
    assert list(scripted.path.glob("out/*/driver.c"))
    scripted.pytest().assert_outcomes(failed=1)
    scripted.check(".")
    assert scripted.verdicts() == {"wrong_f": "refuted"}


def test_one_missing_compiler_leaves_the_other_running(scripted):
    scripted.write("a.c", procedures("f"))
    scripted.pytest("--dynamo-compiler=no-such-cc").assert_outcomes(passed=1, failed=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--dynamo-compiler=no-such-cc"], "'no-such-cc' is not found"),
        (["-O7"], "unknown optimization level '7'"),
        (["--dynamo-target=arm"], "unknown target 'arm'"),
        (["--dynamo-timeout=nan"], "timeout must be a positive number"),
        (["--dynamo-target=x86_64", "--dynamo-cflags=-m32"], "the flags choose the target i386"),
        (["--dynamo-update-baseline"], "needs --dynamo-baseline"),
        (["--dynamo-baseline=gone.json"], "there is no baseline"),
    ],
)
def test_wrong_usage_is_named(scripted, arguments, words):
    run = scripted.pytest(*arguments, compiler=None if "no-such" in words else "gcc")
    assert run.ret == pytest.ExitCode.USAGE_ERROR
    assert words in run.stderr.str()


def test_with_no_compiler_nothing_is_collected_or_imported(project):
    project.write("a.c", procedures("f"))
    project.write(
        "test_a.py",
        "import sys\ndef test_modules():\n"
        "    heavy = {'dynamo_engine', 'z3', 'capstone', 'elftools', 'bitwuzla'}\n"
        "    assert 'pytest_dynamo.plugin' in sys.modules and not heavy & set(sys.modules)\n",
    )
    run = project.pytest_process(compiler=None)
    run.assert_outcomes(passed=1)
    run.stdout.no_fnmatch_line("dynamo:*")


def test_the_fixture_checks_text_with_the_runs_options(scripted):
    scripted.write(
        "test_a.py",
        "def test_right(dynamo):\n"
        "    assert dynamo.assert_proved('int f(void) { return 1; }')[0].opt == 's'\n"
        "    dynamo.assert_not_refuted('int hard_f(void) { return 1; }')\n"
        "def test_wrong(dynamo):\n"
        "    dynamo.assert_not_refuted('int wrong_f(void) { return 1; }')\n",
    )
    run = scripted.pytest("-Os", compiler=None)
    run.assert_outcomes(passed=1, failed=1)
    run.stdout.fnmatch_lines(["*wrong_f is refuted*", "*+ machine returns 2"])


def test_hooks_supply_the_compile_step_and_receive_results(scripted):
    scripted.write("a.c", procedures("f"))
    scripted.write("b.c", procedures("g"))
    scripted.write(
        "conftest.py",
        """
def pytest_dynamo_compile(step):
    assembly = step.output.with_suffix(".s")
    step.run([*step.compiler, *step.flags, "-S", step.preprocessed, "-o", assembly])
    if step.source.name == "b.c":
        assembly.write_text("no_such_instruction")
    return assembly

def pytest_dynamo_result(result, nodeid):
    with open("seen", "a") as file:
        print(nodeid, result.verdict, file=file)
""",
    )
    scripted.pytest().stdout.fnmatch_lines(["*the assembler rejected*no_such_instruction*"])
    assert (scripted.path / "seen").read_text().splitlines() == [
        "a.c::f[gcc-O2-x86_64] proved",
        "b.c::<file>[gcc-O2-x86_64] error",
    ]
