"""Concrete runs refute most wrong builds before a proof is tried. Here the prover meets them."""

import random

import pytest

from benchmarks import cases
from benchmarks.alone import prove_alone
from support.native import needs_compiler

SECONDS = 1.5
WRONG_C = [job for job in cases.wrong_c() if job.wrong]
SLICE = [job for job in cases.wrong_asm() if job.wrong] + random.Random(0).sample(WRONG_C, 12)


@pytest.mark.parametrize("job", SLICE, ids=lambda job: f"{job.source.stem}-{job.build.target}")
def test_a_wrong_build_is_not_proved(job, tmp_path):
    needs_compiler(job.build.compiler)
    job.compile(tmp_path / "wrong.o")
    items = prove_alone(job, SECONDS, tmp_path / "wrong.o")
    assert cases.deciding_item(items).verdict in ("unknown", "refuted")
