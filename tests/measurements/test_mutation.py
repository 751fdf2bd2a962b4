"""The oracle tells wrong machine code from right, and the validator proves nothing it condemns."""

import random

import pytest

from benchmarks.builds import CASES, EXAMPLES, TARGET_FLAGS, Build, run_tool
from benchmarks.mutation import campaign
from benchmarks.mutation.mutants import KINDS, mutants
from benchmarks.mutation.oracle import Oracle, Untestable, differs
from benchmarks.runs import Item, Options
from support.native import needs_to_run


@pytest.fixture
def judge(tmp_path):
    """Return how the CPU sees `f` differ when `other` is built in place of `original`."""

    def difference(source, build, original, other):
        needs_to_run(build.target, sanitized=True)
        objects = [tmp_path / "original.o", tmp_path / "other.o"]
        for words, built in zip([original, other], objects):
            run_tool(*build.command, "-c", *words, "-o", built)
        oracle = Oracle(source, build, objects[0], tmp_path)
        return oracle.difference(objects[1], oracle.prepare("f", seed=0))

    return difference


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("callee_saved_clobbered.x86_64.S", "different saved-registers"),
        ("caller_saved_trusted.x86_64.S", "different result"),
        ("call_misaligned.x86_64.S", "different alignment"),
        ("local_over_saved_register.x86_64.S", "different saved-registers"),
        ("aligned_load.x86_64.S", "fault in place of result"),
        ("hoisted_local_load.i386.S", "fault in place of result"),
    ],
)
def test_the_oracle_sees_broken_rules_of_the_abi(judge, file, expected):
    assembly, (name, target, _) = CASES / "wrong_asm" / file, file.split(".")
    source = assembly.with_name(f"{name}.c")
    assert judge(source, Build(target=target), [assembly], [assembly, "-DWRONG"]) == expected


@pytest.mark.parametrize("target", TARGET_FLAGS)
@pytest.mark.parametrize("name", ["read_past_end", "locals_vil3", "vector_memmove"])
def test_the_oracle_sees_stray_reads_and_overlapping_objects(judge, name, target):
    source = CASES / "wrong_c" / f"{name}.c"
    assert judge(source, Build(target=target), [source], [source, "-DWRONG"])


@pytest.mark.parametrize("target", TARGET_FLAGS)
@pytest.mark.parametrize("name", ["locals_vil3", "locals_rod", "locals_min"])
def test_the_oracle_accepts_another_frame_layout(judge, name, target):
    source = CASES / "wrong_c" / f"{name}.c"
    assert judge(source, Build(target=target), [source], [source, "-O0"]) is None


def test_the_oracle_ignores_inputs_on_which_the_source_is_undefined(judge, tmp_path):
    source = tmp_path / "overflow.c"
    source.write_text("int f(int a, int b) { int sum = a + b; return sum > a; }")
    assert judge(source, Build(), [source, "-fwrapv"], [source]) is None


def test_the_oracle_gives_an_untyped_pointer_room_for_a_whole_structure(judge, tmp_path):
    source = tmp_path / "cast.c"
    source.write_text("""struct s { char tag, rest[600], last; };
        int f(void *v) { struct s *p = v;
        #ifdef EARLY
          *(volatile char *)&p->last;
        #endif
          return p->tag; }""")
    assert judge(source, Build(), [source], [source, "-DEARLY"]) is None


def test_only_the_determinate_bytes_of_an_object_are_compared():
    references = ["01a7fe", "015bfe", "01fefe"]
    assert not differs("object", "010000", references)
    assert differs("object", "02a7fe", references)


def test_the_oracle_refuses_a_source_that_is_never_defined(judge, tmp_path):
    source = tmp_path / "never.c"
    source.write_text("int f(int a) { return 1 << (a | 64); }")
    with pytest.raises(Untestable, match="no input"):
        judge(source, Build(), [source], [source])


@pytest.mark.parametrize("target", TARGET_FLAGS)
def test_every_kind_of_mutant_is_made_and_differs_from_the_original(target):
    source = EXAMPLES / "locals/everyday/hex_digits.c"
    assembly = run_tool(*Build("gcc", "0", target).command, "-S", source, "-o", "-")
    made = list(mutants(assembly, "print_hex", random.Random(0)))
    assert {mutant.kind for mutant in made} == set(KINDS)
    assert assembly not in {mutant.assembly for mutant in made}


def slice_of_campaign(*files, per_procedure):
    for target in TARGET_FLAGS:
        needs_to_run(target, sanitized=True)
    plan = campaign.Plan(per_procedure=per_procedure, sets=[str(EXAMPLES / file) for file in files])
    return campaign.run_campaign(plan, Options(timeout=20, seed=1))


def test_no_mutant_that_is_wrong_on_the_cpu_is_proved():
    files = ["locals/patterns/ata.c", "locals/patterns/vil1.c", "locals/everyday/hex_digits.c"]
    table = slice_of_campaign(*files, per_procedure=4)
    assert table.faults == []
    assert table.rows[-1]["shown wrong"] == 24
    assert table.rows[-1]["refuted"] >= 20


def test_a_validator_that_proves_everything_is_caught(monkeypatch):
    monkeypatch.setattr(
        campaign, "check_in_process", lambda *_, **__: [Item("ats.c", "ats", "proved")]
    )
    table = slice_of_campaign("locals/patterns/ats.c", per_procedure=1)
    assert [fault.split(":")[0] for fault in table.faults] == ["false proof"] * 2
