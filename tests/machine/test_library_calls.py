"""Calls that are not events, and what the source says of the others."""

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.graph.signature import Signature, Value, addressed_name
from dynamo_engine.source.library import SIGNATURES
from dynamo_engine.source.module import SourceModule
from dynamo_engine.toolchain.frontend import emit_ir
from support.machine import INT, INT_TO_INT, TARGETS, Run, assembled, compiled, exits, runner

LIBRARY = {
    target: {name: (signature,) for name, signature in SIGNATURES[target].items()}
    for target in TARGETS
}


def test_a_libgcc_helper_is_replaced_by_its_meaning():
    long = Value("integer", 64)
    module = compiled("long long f(long long a, long long b) { return a / b; }", "i386")
    run = runner(module, Signature((long, long), (long,)), LIBRARY["i386"])
    assert (run(7 << 40, 7), run.calls) == ((1 << 40,), [])


@pytest.mark.parametrize("flags", ["-O0", "-O2"])
@pytest.mark.parametrize("target", TARGETS)
def test_memcpy_copies_and_returns_its_destination(target, flags):
    text = "void *f(void *a, void *b, unsigned n) { return __builtin_memcpy(a, b, n); }"
    pointer = Value("pointer", TARGETS[target])
    signature = Signature((pointer, pointer, INT), (pointer,))
    run = runner(compiled(text, target, flags), signature, LIBRARY[target])
    run.store(0x6000, 0xABCDEF, 3)
    assert (run(0x5000, 0x6000, 3), run.load(0x5000, 3)) == ((0x5000,), 0xABCDEF)


@pytest.mark.parametrize(
    "body",
    [
        "push rax; mov ecx, edi; call abs; mov eax, ecx; pop rcx; ret",
        "push rax; mov [rsp-64], edi; call abs; mov eax, [rsp-64]; pop rcx; ret",
        "push rax; mov [rsp-64], edi; mov rdi, rsp; lea rsi, [rsp-64]; mov edx, 4; call memcpy;"
        "pop rax; ret",
    ],
)
def test_a_replaced_call_still_clobbers_registers_and_the_red_zone(body):
    assert runner(assembled(f=body), INT_TO_INT, LIBRARY["x86_64"])(5) != (5,)


def test_a_library_name_that_the_object_defines_keeps_its_own_meaning():
    module = assembled(f="jmp abs", abs="mov eax, edi; ret")
    assert exits(module.lift("f", INT_TO_INT, LIBRARY["x86_64"]), g.Call)


def test_the_source_says_which_callees_are_constant_or_never_return(tmp_path):
    text = """__attribute__((const)) int hash(int); _Noreturn void die(void);
        int f(int n) { if (n < 0) die(); return hash(n); }"""
    (path := tmp_path / "unit.i").write_text(text)
    module = compiled(text)
    graph = module.lift_against(SourceModule(emit_ir(path, "x86_64", [], "gcc"), "x86_64"), "f")
    (call,) = exits(graph, g.Call)
    assert (addressed_name(call.callee), call.forms[0].next) == ("die", None)
    assigned = (s for b in graph.blocks.values() for s in b.statements if isinstance(s, g.Assign))
    applied = {node.value for s in assigned for node in t.walk(*s.values) if node.op == "apply"}
    assert applied == {"const.hash"}
    assert Run(module, graph)(1) == (0,)
