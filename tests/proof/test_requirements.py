"""For each requirement, a product graph that meets all but that one is rejected under its name.

(MutexA) and (MutexC) cannot be broken, since a product graph does not list its edges. Their tests
are of the edges that the checker derives.
"""

import itertools
from dataclasses import replace

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph.regions import ANYWHERE
from dynamo_engine.graph.signature import argument
from dynamo_engine.proof import requirements as r
from dynamo_engine.proof.pair import Pair
from dynamo_engine.proof.product import (
    Cell,
    Invariant,
    Move,
    Product,
    Summary,
    at_entry,
    counter,
)
from dynamo_engine.proof.program import Inlining
from dynamo_engine.proof.walk import Walk
from dynamo_engine.smt.solvers import Solvers
from support.checker import assembled, check, proof_of, rejection, with_invariants
from support.plain_encoding import satisfiable

NOTHING = "void f(void) {}"
CALLS = "void g(int); void f(int x) { g(x); }"
STORES = "void f(int *p) { *p = 1; }"

# The requirement, the source, right code and wrong code. Their product graph has no choices.
WITHOUT_CHOICES = [
    (r.TERMINATION, NOTHING, "ret", "ud2"),
    (r.SINGLE_IO, CALLS, "jmp g", "ret"),
    (r.SAFETY, NOTHING, "xor ecx, ecx; ret", "xor ebx, ebx; ret"),
    (r.SAFETY, NOTHING, "xor edx, edx; or edi, 1; div edi; ret", "xor edx, edx; div edi; ret"),
    (r.SAFETY, CALLS, "push rax; call g; pop rax; ret", "call g; ret"),
    (r.EQUIVALENCE, "int f(int x) { return x; }", "mov eax, edi; ret", "mov eax, esi; ret"),
    (r.EQUIVALENCE, CALLS, "jmp g", "inc edi; jmp g"),
    (r.MAC, "int f(int *p) { return *p; }", "mov eax, [rdi]; ret", "mov rax, [rdi]; ret"),
    (r.MAC, NOTHING, "mov [rsp-8], edi; ret", "mov [rsp+8], edi; ret"),
    (r.MEM_EQ, STORES, "mov dword ptr [rdi], 1; ret", "mov word ptr [rdi], 1; ret"),
]


@pytest.mark.parametrize(("requirement", "text", "right", "wrong"), WITHOUT_CHOICES)
def test_wrong_code_breaks_the_requirement(requirement, text, right, wrong, tmp_path):
    check(assembled(tmp_path, text, right))
    assert rejection(assembled(tmp_path, text, wrong)).requirement == requirement


@pytest.fixture(scope="module")
def proved(tmp_path_factory):
    def prove(text, code):
        program = assembled(tmp_path_factory.mktemp("proved"), text, code)
        product = proof_of(program).walk.product
        check(program, product)
        return program, product

    return prove


LOOP = "void f(int *p, unsigned long n) { for (unsigned long i = 0; i < n; i++) p[i] = 1; }"
LOOP_CODE = """xor eax, eax; test rsi, rsi; jz 2f
    1: mov dword ptr [rdi+4*rax], {}; inc rax; cmp rax, rsi; jb 1b; 2: ret"""


@pytest.fixture(scope="module")
def loop(proved):
    return proved(LOOP, LOOP_CODE.format(1))


def with_back_moves(product, change):
    moves = {
        key: tuple(map(change, moves)) if key[0] == key[2] else moves
        for key, moves in product.moves.items()
    }
    return replace(product, moves=moves)


def test_a_way_into_a_loop_with_no_move_breaks_coverage_of_the_machine(loop):
    program, product = loop
    assert rejection(program, replace(product, moves={})).requirement == r.COVERAGE_MACHINE


def test_an_endless_loop_that_is_unrolled_breaks_coverage_of_the_machine(loop):
    program, product = loop
    unrolled = Product(unrolled={header for header, *_ in product.invariants})
    assert rejection(program, unrolled).requirement in (r.COVERAGE_MACHINE, r.COVERAGE_SOURCE)


def test_a_move_that_the_source_may_not_complete_breaks_coverage_of_the_source(loop):
    program, product = loop
    hasty = with_back_moves(product, lambda move: replace(move, count=3))
    assert rejection(program, hasty).requirement == r.COVERAGE_SOURCE


def test_a_machine_that_loops_while_the_source_waits_breaks_similar_speed(tmp_path):
    program = assembled(tmp_path, NOTHING, "1: jmp 1b")
    pair = Pair(program.problem("f", Inlining()), Product().placement)
    (header,), start = pair.machine.loops, pair.source.graph.entry
    moves = {(at, start, header): (Move(start, 0),) for at in (pair.machine.graph.entry, header)}
    product = Product(moves=moves, invariants={(header, start, 1): Invariant()})
    assert rejection(program, product).requirement == r.SIMILAR_SPEED


def test_skipping_a_source_loop_that_need_not_end_breaks_similar_speed(tmp_path):
    program = assembled(tmp_path, "void f(int x) { again: if (x) goto again; }", "ret")
    (header,) = Pair(program.problem("f", Inlining()), Product().placement).source.loops
    product = Product(summaries={header: Summary()})
    assert rejection(program, product).requirement == r.SIMILAR_SPEED


def plus(*facts):
    return lambda invariant: replace(invariant, facts=(*invariant.facts, *facts))


def with_cell(name, address=None, width=32):
    cell = Cell(t.symbol(name, width), ANYWHERE, address or argument(0, 64))
    return lambda invariant: replace(invariant, cells=(*invariant.cells, cell))


BAD_INVARIANTS = {
    "false on entry": plus(t.ult(argument(1, 64), 100)),
    "false after some iterations": plus(t.ult(counter(64), 100)),
    "contradictory": plus(t.FALSE),
    "no condition": plus(argument(1, 64) | 1),
    "about a later value": plus(t.ne(t.symbol("result.0#9", 8) * t.symbol("result.0#9", 8), 2)),
    "nothing varies": lambda invariant: Invariant(equal=invariant.equal),
    "memory does not vary": lambda invariant: replace(invariant, equal=frozenset()),
    "visible memory differs": lambda invariant: replace(invariant, apart=frozenset({ANYWHERE})),
    "a cell moves": with_cell("cell.9", argument(0, 64) + counter(64)),
    "a cell depends on a cell": with_cell("cell.9", at_entry(t.symbol("cell.9", 64)), 64),
    "a cell takes the name of another unknown": with_cell("ghost.world", width=64),
}


@pytest.mark.parametrize("case", BAD_INVARIANTS)
def test_a_bad_invariant_is_not_inductive(case, loop):
    program, product = loop
    bad = with_invariants(product, BAD_INVARIANTS[case])
    assert rejection(program, bad).requirement == r.INDUCTIVE


def test_a_loop_with_no_invariant_is_not_inductive(loop):
    program, product = loop
    assert rejection(program, replace(product, invariants={})).requirement == r.INDUCTIVE


def test_a_wrong_store_in_a_loop_breaks_equality_of_memory(loop, tmp_path):
    program = assembled(tmp_path, LOOP, LOOP_CODE.format(2))
    assert rejection(program, loop[1]).requirement == r.MEM_EQ


COUNTS = "long f(unsigned long n) { long s = 0; while (n--) s += 2; return s; }"


@pytest.mark.parametrize("is_also_free", [False, True])
def test_a_summary_that_agrees_with_wrong_code_is_not_inductive(is_also_free, proved, tmp_path):
    _, product = proved(COUNTS, "lea rax, [rdi+rdi]; ret")
    ((header, summary),) = product.summaries.items()
    values = dict(summary.values)
    (total,) = [name for name, value in values.items() if (counter(64), 2) in t.linear(value)[0]]
    values[total] += counter(64)
    free = summary.free | ({total} if is_also_free else set())
    bad = replace(product, summaries={header: Summary(tuple(values.items()), free, summary.last)})
    program = assembled(tmp_path, COUNTS, "lea rax, [rdi+2*rdi]; ret")
    assert rejection(program, bad).requirement == r.INDUCTIVE


def test_a_horizon_past_the_last_iteration_is_not_inductive(loop):
    program, product = loop
    horizon = Summary(last=t.const(1 << 62, 64))
    bad = with_invariants(product, lambda invariant: replace(invariant, horizon=horizon))
    assert rejection(program, bad).requirement == r.INDUCTIVE


def test_a_horizon_may_not_skip_the_loop_that_it_is_in(loop):
    program, product = loop
    source = Pair(program.problem("f", Inlining()), product.placement).source
    (header,) = source.loops
    horizon = Summary(last=t.const(1 << 62, 64), inner=((header, Summary()),))
    bad = with_invariants(product, lambda invariant: replace(invariant, horizon=horizon))
    assert "skips a loop that it is in" in str(rejection(program, bad))


SIDE_ENTRIES = {
    "both entries are at the side": """int f(const char *p, int c) {
        int n = 0; if (c) goto odd; goto even;
        step: p++; n++; if (*p & 1) goto odd;
        even: if (*p == 2) return n; goto step;
        odd: if (*p == 1) return n; goto step; }""",
    "the way to the header is never taken": """int f(const char *p, unsigned c) {
        int n = 0; if (c % 3 < 3) goto in;
        while (p[n] != 1) { n++; in: if (p[n] == 2) break; }
        return n; }""",
}


@pytest.mark.parametrize("case", SIDE_ENTRIES)
def test_a_summary_hides_no_iteration_of_a_loop_that_is_entered_at_the_side(case, tmp_path):
    program = assembled(tmp_path, SIDE_ENTRIES[case], "xor eax, eax; ret")
    source = Pair(program.problem("f", Inlining()), Product().placement).source
    summaries = dict.fromkeys(source.loops, Summary())
    assert rejection(program, Product(summaries=summaries)).requirement in (
        r.COVERAGE_SOURCE,
        r.EQUIVALENCE,
    )


LOCALS = "void g(int *, int *); void f(void) { int a, b; g(&a, &b); }"
LOCALS_CODE = "sub rsp, 24; lea rdi, [rsp+4]; lea rsi, [rsp+4+{}]; call g; add rsp, 24; ret"


@pytest.mark.parametrize(
    ("gap", "requirement"),
    [
        (0, r.WELL_FORMEDNESS),  # on the other local
        (6, r.WELL_FORMEDNESS),  # misaligned
        (28, r.WELL_FORMEDNESS),  # in the caller's frame
        (-4096, r.WELL_FORMEDNESS),  # nowhere near the stack
        (20, r.SAFETY),  # on the return address
        (-12, r.SAFETY),  # in the callee's frame
    ],
)
def test_a_local_that_is_placed_where_wrong_code_has_it(gap, requirement, proved, tmp_path):
    _, product = proved(LOCALS, LOCALS_CODE.format(4))
    (first, home), (second, _) = sorted(product.placement.homes.items())
    placement = replace(product.placement, homes={first: home, second: home + gap})
    program = assembled(tmp_path, LOCALS, LOCALS_CODE.format(gap))
    assert rejection(program, Product(placement)).requirement == requirement


def test_a_local_that_is_less_aligned_than_the_user_asks_breaks_alignment(proved):
    program, product = proved(LOCALS, LOCALS_CODE.format(4))
    check(program, product, local_alignment=4)
    assert rejection(program, product, local_alignment=8).requirement == r.ALIGNMENT


def test_a_block_that_is_too_small_is_not_excused_by_the_accesses_to_it(proved, tmp_path):
    text = "void g(char *); void f(unsigned n) { char a[n]; a[n - 1] = 0; g(a); }"
    code = """push rbp; mov rbp, rsp; mov edi, edi; lea rax, [rdi+{}]; and rax, -16; sub rsp, rax
        dec edi; mov byte ptr [rsp+rdi], 0; mov rdi, rsp; call g; leave; ret"""
    _, product = proved(text, code.format(15))
    program = assembled(tmp_path, text, code.format(14))
    assert rejection(program, product).requirement == r.WELL_FORMEDNESS


def test_no_hint_makes_a_stray_access_safe(tmp_path):
    text = "int a[4], b[4]; int f(long i) { return a[i]; }"
    code = "lea rax, [rip+a]; mov ecx, [rax+4*rdi+4096]; mov eax, [rax+4*rdi]; ret"
    program = assembled(tmp_path, text, code)
    pair = Pair(program.problem("f", Inlining()), Product().placement)
    sites = [(label, index) for label in pair.machine.edges for index in range(20)]
    for region in pair.regions:
        hints = {(pair.source.graph.entry, site): (region, False) for site in sites}
        assert rejection(program, Product(accesses=hints)).requirement == r.MAC


class Recording(Walk):
    """Keeps the conditions of the machine's paths from each point, and of the source's for each."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.machine_paths, self.source_paths = [], {}

    def legs(self, point):
        legs = super().legs(point)
        self.machine_paths.append([leg.stop.state.guard for leg in legs])
        return legs

    def _arrival(self, leg, run, stop, case, move):
        self.source_paths.setdefault(id(leg), (leg, []))[1].append(case & stop.state.guard)
        return super()._arrival(leg, run, stop, case, move)


def exclusive(conditions):
    return all(satisfiable(*two) is False for two in itertools.combinations(conditions, 2))


def test_the_paths_of_the_machine_from_a_node_exclude_each_other(loop):
    program, product = loop
    pair = Pair(program.problem("f", Inlining()), product.placement)
    walk = Recording(pair, product, Solvers(60), 64)
    walk.check()
    assert [len(paths) for paths in walk.machine_paths] == [2, 2]
    for paths in walk.machine_paths:
        assert exclusive(paths) and satisfiable(~t.any_of(paths)) is False


def test_the_paths_of_the_source_for_one_of_the_machine_exclude_each_other(tmp_path):
    text = "void g(int); void f(int x, int y) { if (x) g(1); else if (y) g(1); else g(1); }"
    program = assembled(tmp_path, text, "mov edi, 1; jmp g")
    pair = Pair(program.problem("f", Inlining()), Product().placement)
    walk = Recording(pair, Product(), Solvers(60), 64)
    walk.check()
    (_, paths), *_ = walk.source_paths.values()
    assert len(paths) == 3 and exclusive(paths)


def test_a_move_that_an_earlier_one_covers_is_never_taken(loop):
    program, product = loop
    moves = {key: (*moves, replace(moves[0], count=7)) for key, moves in product.moves.items()}
    assert check(program, replace(product, moves=moves)).edges == check(program, product).edges


def test_an_invariant_that_leaves_out_a_type_of_write_is_not_inductive(loop):
    program, product = loop
    silent = with_invariants(product, lambda old: replace(old, written=frozenset()))
    assert "write with other types" in str(rejection(program, silent))


def test_a_move_that_must_keep_within_no_loop_breaks_coverage_of_the_source(loop):
    program, product = loop
    confined = with_back_moves(product, lambda move: replace(move, within="nowhere"))
    assert rejection(program, confined).requirement == r.COVERAGE_SOURCE
