"""Every registered instruction, against this processor.

DYNAMO_CPU_ROUNDS and DYNAMO_CPU_SEED ask for a deeper or a different run.
"""

import os
from functools import partial

import pytest

from dynamo_engine import terms as t
from dynamo_engine.machine.x86.registers import YMM_HIGH
from dynamo_engine.machine.x86.registry import known_instructions
from dynamo_engine.terms import floats, softfloat
from support.cpu.comparison import compare_with_cpu
from support.cpu.forms import assemble, forms_of
from support.cpu.native import cpu_features, require_native_tools

ROUNDS = int(os.environ.get("DYNAMO_CPU_ROUNDS", "5"))
SEED = int(os.environ.get("DYNAMO_CPU_SEED", "0"))

# A processor with all of these has no excuse for calling an instruction illegal.
FEATURES = {"sse4_2", "avx2", "fma", "f16c", "bmi1", "bmi2", "abm", "movbe", "3dnowprefetch"}
# Without their feature, these run as bsr and bsf and do not fault.
SILENT_WITHOUT = {"lzcnt": "abm", "tzcnt": "bmi1"}
ONLY_IN_64_BIT_MODE = {
    "movabs", "movsxd", "cdqe", "cqo", "pextrq", "vpextrq", "pinsrq", "vpinsrq",
    *(f"string {name}q" for name in ("movs", "stos", "lods", "cmps", "scas")),
}  # fmt: skip


@pytest.fixture(autouse=True)
def _native_tools():
    require_native_tools()


def silently_lacking():
    return {name for name, feature in SILENT_WITHOUT.items() if feature not in cpu_features()}


def full_report(mode):
    codes = forms_of(mode, known_instructions().keys() - silently_lacking(), SEED)
    return compare_with_cpu(mode, codes, ROUNDS, SEED)


def differences(*lines, rounds):
    codes = assemble(64, lines)
    assert len(codes) == len(lines)
    report = compare_with_cpu(64, codes.values(), rounds, SEED)
    if report.illegal:
        pytest.skip(f"this processor lacks {', '.join(sorted(report.illegal))}")
    assert not report.unsupported
    return report.differences


@pytest.mark.parametrize("mode", [64, 32])
def test_every_mnemonic_is_run_and_does_what_the_processor_does(mode):
    report = full_report(mode)
    assert report.differences == {}
    assert report.faults
    lacking = report.illegal | silently_lacking()
    expected = known_instructions().keys() - (ONLY_IN_64_BIT_MODE if mode == 32 else set())
    assert {name for name in expected - lacking if not report.completed[name]} == set()
    if lacking and not cpu_features() >= FEATURES:
        pytest.skip(f"all else agrees, but this processor lacks {', '.join(sorted(lacking))}")
    assert not lacking


@pytest.mark.parametrize(
    "line",
    [
        *(f"{name}p{size} xmm1, xmm2" for name in ("add", "mul", "div", "sqrt") for size in "sd"),
        *(f"roundp{size} xmm1, xmm2, {mode}" for size in "sd" for mode in range(4)),
        *(f"vfmadd231p{size} ymm1, ymm2, ymm3" for size in "sd"),
        *(f"cvt{name} xmm1, xmm2" for name in ("pd2ps", "ps2pd", "dq2ps", "tps2dq", "pd2dq")),
        *("cvtsi2ss xmm1, rax", "cvtsi2sd xmm1, rax", "cvttsd2si rax, xmm1", "ucomisd xmm1, xmm2"),
        *(f"f{name} st, st(1)" for name in ("add", "sub", "mul", "div", "ucomi")),
        *(f"{name} qword ptr [rsi]" for name in ("fld", "fstp", "fild", "fistp")),
        *("fstp dword ptr [rsi]", "fsqrt", "frndint", "fxam"),
    ],
)
def test_soft_floats_round_as_the_processor_does(line):
    assert differences(line, rounds=40 * ROUNDS) == {}


def test_a_wrong_rounding_is_caught(monkeypatch):
    monkeypatch.setattr(floats, "compute", softfloat.compute_exactly)
    monkeypatch.setattr(softfloat, "_shift_rounding", lambda m, by, *_: m << 999 >> (999 + by))
    assert differences("mulps xmm1, xmm2", rounds=20)


def borrowed(mnemonic):
    return lambda right, cpu, insn: known_instructions()[mnemonic](cpu, insn)


def followed_by(damage):
    def wrong(right, cpu, insn):
        right(cpu, insn)
        damage(cpu)

    return wrong


WRONG = {
    "pminsd xmm1, xmm2": borrowed("pminud"),
    "pcmpeqd xmm1, xmm2": borrowed("pcmpeqw"),
    "minps xmm1, xmm2": borrowed("maxps"),
    "cmpnltps xmm1, xmm2": borrowed("vcmpgeps"),  # differs on NaNs alone
    "movaps xmm1, [rsi]": borrowed("movups"),  # misses a fault
    "movups [rsi], xmm1": borrowed("movaps"),  # invents one
    "movlps [rsi], xmm1": borrowed("movhps"),
    "paddd xmm1, xmm2": followed_by(lambda cpu: cpu.set(YMM_HIGH[1], t.const(0, 128))),
    "inc eax": followed_by(lambda cpu: cpu.set_flags(cf=t.FALSE)),
    "fst st(1)": followed_by(lambda cpu: cpu.x87_pop()),
}


@pytest.mark.parametrize("line", WRONG)
def test_a_wrong_meaning_is_caught(line, monkeypatch):
    assert not differences(line, rounds=40)
    table, mnemonic = known_instructions(), line.split()[0]
    monkeypatch.setitem(table, mnemonic, partial(WRONG[line], table[mnemonic]))
    assert differences(line, rounds=40)
