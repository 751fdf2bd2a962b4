import json
import os
import subprocess
import sys

import pytest

from pytest_dynamo.commands import progress
from support.product import INSTALL_SCRIPTED, procedures


@pytest.mark.parametrize(
    ("names", "status", "bisect_status"),
    [
        (["f", "small_g"], 0, 0),
        (["raise_f", "wrong_g", "hard_h"], 1, 1),
        (["raise_f", "hard_g"], 2, 125),
        (["f", "hard_g"], 3, 125),
        (["odd_f"], 3, 125),
    ],
)
def test_the_exit_status_follows_the_verdicts(scripted, names, status, bisect_status):
    scripted.write("a.c", procedures(*names))
    assert scripted.check("a.c") == status
    assert list(scripted.verdicts()) == names
    assert scripted.check("a.c", "--bisect") == bisect_status


def test_a_skipped_file_is_not_proved(scripted):
    scripted.write("a.c", "// dynamo: skip\n" + procedures("f"))
    assert scripted.check("a.c") == 3
    assert scripted.check("a.c", "--no-directives") == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["gone.c"], "gone.c: No such file"),
        (["a.c", "--compiler=no-such-cc"], "is not found"),
        (["a.c", "--procedure=g"], "no file defines a procedure 'g'"),
        (["a.c", "--object=gone.o"], "cannot read the object"),
        (["a.c", "b.c", "--object=a.o"], "exactly one source file"),
        (["a.c", "--json=a.c/report.json"], "cannot write"),
        (["a.c", "--frobnicate"], "unrecognized arguments"),
        ([], "name a C file"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(scripted, capsys, arguments, words):
    scripted.write("a.c", procedures("f"))
    assert scripted.check(*arguments) == 2
    assert words in "".join(capsys.readouterr())


def test_wrong_usage_aborts_a_bisection(scripted):
    assert scripted.check("a.c", "--bisect", "-O7") == 128


def test_options_multiply_and_choose(scripted):
    scripted.write("folder/a.c", procedures("f", "g"))
    scripted.check("folder", "-O0", "-O3", "--target=i386", "--cflags", "-fwrapv", "--procedure=g")
    assert [result["command"] for result in scripted.results()] == [
        "cc -O0 -m32 -fwrapv -g -c folder/a.c",
        "cc -O3 -m32 -fwrapv -g -c folder/a.c",
    ]
    assert scripted.validated() == ["g"]  # the scripted fingerprint ignores the machine code


def test_no_cache_neither_reads_nor_writes(scripted):
    scripted.write("a.c", procedures("f"))
    scripted.check("a.c", "--no-cache")
    assert not (scripted.path / ".results").exists()
    scripted.check("a.c")
    scripted.check("a.c", "--no-cache")
    assert scripted.validated() == ["f"] * 3


def test_a_long_run_shows_progress(scripted, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_INTERVAL_SECONDS", 0)
    scripted.write("a.c", procedures("f", "g"))
    scripted.check("a.c")
    assert "s] checking a.c::g[cc-O2-x86_64]" in capsys.readouterr().err


def test_shell_syntax_in_a_path_stays_text(scripted):
    name = '-it\'s $(touch pwned) `a`;"b".c'
    scripted.write(name, procedures("wrong_f"))
    assert scripted.check("--artifacts=out", "--", name) == 1
    (result,) = scripted.results()
    assert set(os.path.basename(result["artifacts"])).isdisjoint(" '$`;\"")
    subprocess.run(f"{result['command']} -o made.o", shell=True, check=True)
    assert (scripted.path / "made.o").exists() and not (scripted.path / "pwned").exists()


def test_any_name_can_be_printed_in_an_ascii_locale(scripted):
    scripted.write("файл.c", procedures("größe"))
    code = INSTALL_SCRIPTED + "from pytest_dynamo.cli import main\nsys.exit(main())"
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    del ascii_only["SCRIPTED_LOG"]
    command = [sys.executable, "-c", code, "check", "файл.c", "--json=report.json"]
    assert subprocess.run(command, env=ascii_only, capture_output=True).returncode == 0
    assert scripted.verdicts() == {"größe": "proved"}


class TestVerify:
    @pytest.fixture
    def certificate(self, scripted):
        scripted.write("a.c", procedures("f"))
        scripted.check("a.c", "--artifacts=out")
        return scripted.path / scripted.results()[0]["artifacts"] / "certificate.json"

    def test_a_certificate_is_checked_with_the_chosen_solver(self, scripted, certificate):
        assert scripted.dynamo("verify", certificate, "--solver=z3", "--smtlib=smt") == 0
        assert (scripted.path / "smt" / "0.smt2").read_text() == "; z3"

    def test_another_source_or_object_is_rejected(self, scripted, certificate, capsys):
        subprocess.run(["cc", "-O0", "-g", "-c", "a.c"], check=True)
        assert scripted.dynamo("verify", certificate, "--object=a.o") == 1
        assert "is for another object" in capsys.readouterr().out
        scripted.write("a.c", "int f(int x) { return 1 + x; }\n")
        assert scripted.dynamo("verify", certificate) == 1
        assert "is for another source" in capsys.readouterr().out

    def test_a_changed_proof_is_rejected_even_with_a_matching_checksum(
        self, scripted, certificate, capsys
    ):
        from dynamo_engine.checking.certificates import _checksum

        content = json.loads(certificate.read_text()) | {"proof": {"for": "g"}}
        certificate.write_text(json.dumps(content))
        assert scripted.dynamo("verify", certificate) == 1
        assert "was changed" in capsys.readouterr().out
        del content["checksum"]
        certificate.write_text(json.dumps(content | {"checksum": _checksum(content)}))
        assert scripted.dynamo("verify", certificate) == 1
        assert "an obligation fails" in capsys.readouterr().out

    def test_no_damaged_field_is_accepted(self, scripted, certificate):
        content = json.loads(certificate.read_text())
        damaged = [content | {key: junk} for key in content for junk in (None, [1], {"a": 1})]
        for key in content["build"]:
            damaged += [content | {"build": content["build"] | {key: junk}} for junk in (7, [7])]
        for each in damaged:
            certificate.write_text(json.dumps(each))
            assert scripted.dynamo("verify", certificate) in (1, 2)
