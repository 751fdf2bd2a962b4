"""A saved proof is checked again with no search, and is worth nothing once it is changed."""

import copy
import json

import pytest
import z3

from dynamo_engine.proof import certificate
from dynamo_engine.proof.requirements import Rejection
from dynamo_engine.search.strategies import Prover
from dynamo_engine.smt.solvers import Solvers
from support.checker import assembled, proof_of
from support.proofs import program_of

TEXT = """void g(unsigned *);
unsigned f(unsigned long n) {
  unsigned x;
  g(&x);
  unsigned sum = x;
  for (unsigned long i = 0; i < n; i++) sum = (sum | i) + (sum & i);
  return sum;
}
"""
CODE = """push rbx; sub rsp, 16; mov rbx, rdi; mov rdi, rsp; call g; mov eax, [rsp]; xor ecx, ecx
    test rbx, rbx; jz 2f; 1: {} eax, ecx; inc rcx; cmp rcx, rbx; jne 1b
    2: add rsp, 16; pop rbx; ret"""


def as_json(*proofs):
    saved = certificate.save([(proof.procedure, proof.inlining, proof.walk) for proof in proofs])
    return json.loads(json.dumps(saved))


def verify(program, saved, name="f", only=None, folder=None):
    solvers = Solvers(60, only, folder)
    certificate.check(program, name, saved, solvers, 0)
    return solvers.statistics


@pytest.fixture(scope="module")
def right(tmp_path_factory):
    return assembled(tmp_path_factory.mktemp("right"), TEXT, CODE.format("add"))


@pytest.fixture(scope="module")
def wrong(tmp_path_factory):
    return assembled(tmp_path_factory.mktemp("wrong"), TEXT, CODE.format("sub"))


@pytest.fixture(scope="module")
def saved(right):
    return as_json(proof_of(right))


@pytest.mark.parametrize("only", [None, "z3", "bitwuzla"])
def test_a_saved_proof_is_accepted_by_either_solver(right, saved, only):
    assert verify(right, saved, only=only)["bit-vector queries"]


def test_each_obligation_that_is_written_out_is_unsatisfiable(right, saved, tmp_path):
    verify(right, saved, folder=tmp_path)
    scripts = [path.read_text() for path in tmp_path.glob("obligation-*.smt2")]
    assert {"QF_LIA" in script for script in scripts} == {True, False}
    for script in scripts:
        solver = z3.Solver()
        solver.from_string(script)
        assert solver.check() == z3.unsat


def test_a_proof_of_other_code_is_rejected(wrong, saved):
    with pytest.raises(Rejection, match="Inductive"):
        verify(wrong, saved)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"version": 0}, "version 0"),
        ({"proofs": []}, "not one of f"),
        ({"terms": []}, "malformed"),
        ({"proofs": [{"os.system": {}}]}, "malformed"),
    ],
)
def test_a_damaged_proof_is_rejected(right, saved, change, complaint):
    with pytest.raises(Rejection, match=complaint):
        verify(right, saved | change)


def test_a_term_whose_widths_do_not_fit_is_rejected(right, saved):
    index = len(saved["terms"])
    rows = [["symbol", 8, ["narrow", 0]], ["add", 64, [[3], 1], index]]
    with pytest.raises(Rejection, match="do not fit"):
        verify(right, saved | {"terms": saved["terms"] + rows})


def test_the_claim_that_a_program_is_closed_is_checked(right):
    with pytest.raises(Rejection, match="not one of f"):
        verify(right, certificate.CLOSED)


def tampered(value):
    """Copies of plain data with one number changed, or one item of a list left out."""
    if isinstance(value, int):
        yield from (value + 1, value - 1)
    elif isinstance(value, list | dict):
        for key in range(len(value)) if isinstance(value, list) else value:
            if isinstance(value, list):
                yield value[:key] + value[key + 1 :]
            for part in tampered(value[key]):
                changed = copy.copy(value)
                changed[key] = part
                yield changed


def test_no_small_change_makes_a_proof_fit_wrong_code(wrong, saved):
    versions = list(tampered(saved))
    assert len(versions) > 100
    for version in versions[:: len(versions) // 60]:
        with pytest.raises(Rejection):
            verify(wrong, version)


def test_a_static_procedure_needs_the_proofs_of_all_its_callers(tmp_path):
    text = """__attribute__((noinline)) static int f(int x) { return x * 3; }
        int one(int x) { return f(x) + 1; } int two(int x) { return f(x) + 2; }"""
    program = program_of(tmp_path, text)
    proofs = Prover(program, Solvers(60), 64).prove_in_callers("f")
    verify(program, as_json(*proofs))
    for too_little in (proofs[:1], [proofs[0], proof_of(program, "two")]):
        with pytest.raises(Rejection, match="not one of f"):
            verify(program, as_json(*too_little))
