"""Give the checker a product graph directly, right or wrong, for C against assembly or other C."""

from dataclasses import replace

import pytest

from dynamo_engine.proof.pair import Pair
from dynamo_engine.proof.product import Product
from dynamo_engine.proof.program import Inlining, Program
from dynamo_engine.proof.requirements import Rejection
from dynamo_engine.proof.walk import Walk
from dynamo_engine.search.strategies import Prover
from dynamo_engine.smt.solvers import Solvers
from dynamo_engine.toolchain.build import build
from dynamo_engine.toolchain.compilation import Recipe

SECONDS = 60
UNROLL = 64


def assembled(folder, text, instructions, target="x86_64"):
    """The source `text` against a procedure `f`, in Intel syntax with `;` between instructions."""
    lines = [".intel_syntax noprefix", ".text", ".globl f", ".type f, @function", "f:"]
    (folder / "f.c").write_text(text)
    (folder / "f.s").write_text("\n".join([*lines, instructions, ".size f, .-f", ""]))
    return Program(build(Recipe(folder / "f.c", "gcc", "2", target, assembly=folder / "f.s")))


def proof_of(program, name="f"):
    prover = Prover(program, Solvers(SECONDS), UNROLL)
    proof = prover.prove(name)
    assert proof is not None, (prover.failures, prover.unsupported)
    return proof


def check(program, product=None, local_alignment=0):
    product = product or Product()
    pair = Pair(program.problem("f", Inlining(), local_alignment), product.placement)
    walk = Walk(pair, product, Solvers(SECONDS), UNROLL)
    walk.check()
    return walk


def rejection(program, product=None, local_alignment=0):
    with pytest.raises(Rejection) as caught:
        check(program, product, local_alignment)
    return caught.value


def with_invariants(product, change):
    """`product` with `change` applied to each of its invariants."""
    assert product.invariants
    return replace(product, invariants={k: change(v) for k, v in product.invariants.items()})
