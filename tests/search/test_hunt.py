import pytest

from dynamo_engine.search.hunt import hints_for
from dynamo_engine.search.strategies import Prover
from dynamo_engine.smt.solvers import Solvers
from dynamo_engine.witness import NoDifference, Refutation, Refuter
from support.proofs import program_of

# Each goes wrong under a condition that no constant of the program suggests.
NEEDLES = {
    "answers of two callees": """
        int ask(void); void tell(int);
        unsigned f(void) {
          unsigned a = ask(); tell(0); unsigned b = ask();
          return WRONG((a ^ a >> 3) * 7 == 0x12345678u && (b + (b >> 5) ^ a) == 0xdeadbeefu);
        }""",
    "memory that a loop reads": """
        unsigned f(unsigned *p, int n) {
          unsigned s = 0;
          for (int i = 0; i < n; i++)
            s += p[i], s += WRONG(i == 2 && (s ^ s >> 7) == 0x13572468);
          return s;
        }""",
    "answers in a loop": """
        int ask(void);
        unsigned f(int n) {
          unsigned s = 0;
          for (int i = 0; i < n; i++)
            s = s * 3 + ask(), s += WRONG(i == 2 && (s ^ s >> 5) == 77777777);
          return s;
        }""",
    "a late iteration": """
        unsigned f(unsigned n) {
          unsigned s = 0;
          for (unsigned i = 0; i < n; i++)
            s = s * 3 + i + WRONG((i * 5 ^ i >> 3) == (30007 * 5 ^ 30007 >> 3));
          return s;
        }""",
}


def hunted(program, seconds):
    solvers = Solvers(30)
    prover = Prover(program, solvers, 64)
    assert prover.prove("f") is None
    solvers.limit(0.12, solvers.deadline)
    hints = list(hints_for(program, "f", prover.failures, solvers))
    return Refuter(program.source, program.machine, program.linking, "f").run(seconds, hints)


@pytest.mark.parametrize("name", NEEDLES)
def test_the_solver_finds_what_random_runs_miss(tmp_path, name):
    text = NEEDLES[name]
    program = program_of(tmp_path, "#define WRONG(x) 0" + text, "#define WRONG(x) (x)" + text)
    alone = Refuter(program.source, program.machine, program.linking, "f").run(0.05)
    assert isinstance(alone, NoDifference)
    assert isinstance(hunted(program, 10), Refutation)


def test_a_sample_that_no_caller_can_produce_refutes_nothing(tmp_path):
    text = "static int n; void count(void) { n = (n + 1) & 3; } int f(void) { return %s; }"
    program = program_of(tmp_path, text % "n", text % "n & 3")
    assert isinstance(hunted(program, 0.2), NoDifference)
