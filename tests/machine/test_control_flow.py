import pytest

from dynamo_engine.graph import model as g
from dynamo_engine.graph.signature import Signature, Value, addressed_name
from support.machine import (
    INT,
    INT_TO_INT,
    TARGETS,
    VOID,
    Stopped,
    assembled,
    compiled,
    exits,
    runner,
    statements,
)

SWITCH = """
int g(int);
int f(int n) {
    int total = 0;
    for (int i = 0; i < n; i++)
        switch (i - 2) {
        case 0: total += 11; break;
        case 1: total *= 3;
        case 2: total ^= 0x55; break;
        case 4: total = g(total); break;
        case 5: total -= 7; break;
        case 6: total <<= 2; break;
        default: total++;
        }
    return total;
}
"""
COMPUTED_GOTO = """
int f(int n) {
    static void *%s labels[] = {&&zero, &&one, &&two};
    int total = 0;
    goto *labels[n];
    zero: total += 1; goto *labels[n + 2];
    one: total += 20;
    two: return total + 300;
}
"""
CALLS_G = {"g": (INT_TO_INT,)}
ADD_100 = {"g": lambda value: (value + 100,)}


def table_loads(graph):
    loads = statements(graph, g.Load)
    return [load for load in loads if ".rodata" in load.where.text or "*" in load.where.text]


@pytest.mark.parametrize("compiler", ["gcc", "clang-22"])
@pytest.mark.parametrize("flags", ["-O0", "-O2", "-O2 -fno-pie", "-Os -fcf-protection"])
@pytest.mark.parametrize("target", TARGETS)
def test_a_jump_table_becomes_a_choice_by_index(target, flags, compiler):
    module = compiled(SWITCH, target, flags, compiler)
    assert module.procedures["f"].tables
    run = runner(module, INT_TO_INT, CALLS_G, ADD_100)
    expected = [0, 1, 2, 13, 114, 39, 40, 140, 133, 532, 533]
    assert [run(n)[0] for n in range(11)] == expected
    assert not table_loads(run.graph)


@pytest.mark.parametrize("constness", ["const", ""])
@pytest.mark.parametrize("flags", ["-O0", "-O2", "-O2 -fno-pie"])
@pytest.mark.parametrize("target", TARGETS)
def test_a_computed_goto_reaches_its_label(target, flags, constness):
    run = runner(compiled(COMPUTED_GOTO % constness, target, flags))
    assert [run(n)[0] for n in range(3)] == [301, 320, 300]


TABLE = ".section .rodata; table: .long one - table, two - table; .long 0"
CASES = "one: mov eax, 1; ret; two: mov eax, 2; ret"


def test_an_index_outside_the_table_is_a_fault():
    jump = "mov edi, edi; lea rdx, table[rip]; movsxd rax, [rdx+rdi*4]; add rax, rdx; jmp rax"
    run = runner(assembled(f=f"{jump}; {CASES}", data=TABLE))
    assert (run(0), run(1)) == ((1,), (2,))
    with pytest.raises(Stopped, match="Unreachable.*outside its table"):
        run(2)


@pytest.mark.parametrize(
    "jump",
    [
        "lea rdx, table[rip]; movsxd rax, [rdx+rdi*4]; lea rax, [rax+rdx+6]; jmp rax",
        "lea rdx, table[rip]; test edi, edi; jnz 1f; add rdx, 4; 1: lea rcx, table[rip];"
        "movsxd rax, [rdx+rdi*4]; add rax, rcx; jmp rax",
    ],
)
def test_a_jump_that_only_resembles_a_switch_is_not_taken_for_one(jump):
    with pytest.raises(Stopped, match="Unmodelled"):
        runner(assembled(f=f"mov edi, edi; {jump}; {CASES}", data=TABLE))(0)


def test_a_conditional_tail_call_returns_the_callees_result():
    run = runner(assembled(f="test edi, edi; jnz g; mov eax, 7; ret"), INT_TO_INT, CALLS_G, ADD_100)
    assert (run(0), run(1)) == ((7,), (101,))
    assert [call.tail for call in exits(run.graph, g.Call)] == [True]


def test_an_indirect_call_has_a_form_for_each_signature():
    signatures = {None: (VOID, INT_TO_INT), "g": (Signature((INT, INT)),)}
    graph = assembled(f="push rax; call rsi; pop rcx; ret").lift("f", VOID, signatures)
    (call,) = exits(graph, g.Call)
    assert [form.signature for form in call.forms] == [VOID, INT_TO_INT]


@pytest.mark.parametrize("target", TARGETS)
def test_a_call_through_the_got_is_a_direct_call(target):
    module = compiled("int g(int); int f(int n) { return g(n) + 1; }", target, "-O2 -fno-plt")
    assert runner(module, INT_TO_INT, CALLS_G, ADD_100)(1) == (102,)
    assert module.procedures["f"].callees == {"g": 1}


def test_inlined_callees_need_follow_no_abi():
    signatures = {"twice": (VOID,)}
    module = assembled(f="mov eax, edi; call twice; jmp twice", twice="add eax, eax; ret")
    run = runner(module, INT_TO_INT, signatures, inline={"twice"})
    assert (run(3), run.graph.inlined, run.calls) == ((12,), {"twice"}, [])


def test_a_tail_call_from_an_inlined_callee_comes_back_to_the_caller():
    module = assembled(f="push rax; call inner; inc eax; pop rcx; ret", inner="inc edi; jmp g")
    run = runner(module, INT_TO_INT, CALLS_G, ADD_100)
    assert run(1) == (103,)
    assert [call.tail for call in exits(run.graph, g.Call)] == [False]


def test_an_inlined_callee_must_keep_its_return_address():
    with pytest.raises(Stopped, match="return address of inner"):
        runner(assembled(f="call inner; nop; ret", inner="inc qword ptr [rsp]; ret"))(0)


def test_recursion_stays_a_call():
    module = assembled(f="push rax; call g; pop rcx; ret", g="push rax; call g; pop rcx; jmp f")
    graph = module.lift("f", VOID, {"f": (VOID,), "g": (VOID,)}, inline={"f", "g"})
    assert sorted(addressed_name(call.callee) for call in exits(graph, g.Call)) == ["f", "g"]


def test_a_cold_part_belongs_to_its_procedure():
    text = """__attribute__((cold)) int g(int);
        int f(int n) { if (n == 3) { n = g(n); n = g(n * 2) + 1; } return n * 2; }"""
    module = compiled(text)
    assert [part.name for part in module.procedures["f"].fragments] == ["f", "f.cold"]
    assert list(module.procedures) == ["f"]
    run = runner(module, INT_TO_INT, CALLS_G, ADD_100)
    assert (run(1), run(3)) == ((2,), (614,))


def test_a_call_that_must_not_return_has_no_successor():
    module = assembled(f="push rax; call abort; cpuid")
    graph = module.lift("f", VOID, {"abort": (VOID,)})
    assert [form.next for call in exits(graph, g.Call) for form in call.forms] == [None]
    assert exits(module.lift("f", VOID, {"abort": (VOID,)}, no_return=()), g.Unmodelled)


@pytest.mark.parametrize(
    ("body", "returns"), [("call exit", False), ("jmp h", True), ("ret", True)]
)
def test_a_callee_of_this_object_with_no_way_back_does_not_return(body, returns):
    (call,) = exits(assembled(f="call g; ret", g=body).lift("f", VOID, CALLS_G), g.Call)
    assert (call.forms[0].next is not None) == returns


@pytest.mark.parametrize(
    ("body", "outcome"),
    [
        ("ud2", "Trap"),
        ("nop", "Unreachable: control runs past the end of f"),
        ("cpuid; ret", "Unmodelled: the instruction `cpuid`"),
        ("std; ret", "Unmodelled: the instruction `std`"),
        ("vaddps zmm0, zmm0, zmm0; ret", "Unmodelled: AVX-512"),
        (".byte 0x06", "Unmodelled: bytes that do not decode"),
        ("jmp 1f+1; 1: mov eax, 1; ret", "Unmodelled: bytes that do not decode"),
        ("jmp stranger", "Unmodelled: a call to stranger"),
        ("jmp stranger+4", "Unmodelled: .* no procedure's entry"),
        ("jmp rdi", "Unmodelled: an indirect call or jump"),
        ("mov eax, offset stranger@SIZE; ret", "Unmodelled: relocation type 32"),
        ("mov rax, gs:[rdi]; ret", "Unmodelled: the segment gs"),
        ("fstp st(0); ret", "Unmodelled: use of an empty x87 register"),
        ("1: fld1; jmp 1b", "Unmodelled: overflow of the x87 stack"),
    ],
)
def test_what_is_not_modelled_is_named(body, outcome):
    with pytest.raises(Stopped, match=outcome):
        runner(assembled(f=body))(0)


def test_flags_stay_live_across_blocks_and_inlined_calls():
    module = assembled(
        f="cmp edi, 5; call inner; jmp 1f; 1: setl al; movzx eax, al; ret", inner="ret"
    )
    assert [runner(module)(n)[0] for n in (-1, 4, 5)] == [1, 1, 0]


def test_a_repeated_scan_is_a_loop():
    pointer = Signature((Value("pointer", 64),), (INT,))
    run = runner(
        assembled(f="or rcx, -1; xor eax, eax; repne scasb; not ecx; lea eax, [rcx-1]; ret"),
        pointer,
    )
    run.store(0x5000, int.from_bytes(b"hello\0", "little"), 6)
    assert run(0x5000) == (5,)


def test_a_repeated_move_onto_its_own_source_is_not_taken_for_memmove():
    pointers = Signature((Value("pointer", 64),) * 2)
    run = runner(assembled(f="mov ecx, 4; rep movsb; ret"), pointers)
    run.store(0x5000, 0x0504030201, 5)
    run(0x5000, 0x5001)
    assert run.load(0x5000, 5) == 0x0505040302
    with pytest.raises(Stopped, match="Unmodelled"):
        run(0x5003, 0x5000)


@pytest.mark.parametrize("target", TARGETS)
def test_the_stack_protector_fires_only_on_an_overrun(target):
    text = "int f(int n) { volatile char a[8]; for (int i = 0; i < n; i++) a[i] = 1; return n; }"
    flags = "-O0 -fstack-protector-all -fstack-clash-protection -fcf-protection"
    run = runner(compiled(text, target, flags))
    assert run(8) == (8,)
    with pytest.raises(Stopped, match="stack protector"):
        run(12)


def test_the_stack_must_be_aligned_at_a_call_from_an_inlined_callee():
    module = assembled(f="call inner; ret", inner="push rax; call g; pop rcx; ret")
    with pytest.raises(Stopped, match="aligned"):
        runner(module, INT_TO_INT, CALLS_G, ADD_100)(3)
