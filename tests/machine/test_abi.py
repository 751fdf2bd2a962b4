"""Parameters and results, against what compilers emit; and each way to break the ABI."""

import struct

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph.signature import (
    VARIADIC_VECTOR_COUNT,
    Signature,
    Value,
    variadic_integer,
    variadic_stack,
    variadic_vector,
)
from support.machine import (
    INT,
    INT_TO_INT,
    TARGETS,
    VOID,
    Run,
    Stopped,
    assembled,
    compiled,
    runner,
)

LONG, BOOL = Value("integer", 64), Value("integer", 1, "zero")
CHAR = Value("integer", 8, "sign")
FLOAT, DOUBLE, EXTENDED = (Value("float", width) for width in (32, 64, 80))
EXTENDED_TWO, EXTENDED_THREE = 0x4000_8000000000000000, 0x4000_C000000000000000
CALLS_G = {"g": (INT_TO_INT,)}
ECHO = {"g": lambda value: (value,)}


def double(value):
    return struct.unpack("<Q", struct.pack("<d", value))[0]


def single(value):
    return struct.unpack("<I", struct.pack("<f", value))[0]


# (C type, its value, a sample), enough of each kind to overflow the registers.
MIXED = [
    ("signed char", CHAR, 0xF1),
    ("_Bool", BOOL, 1),
    ("long double", EXTENDED, EXTENDED_THREE),
    ("struct big", Value("memory", 160, align=4), 0x0102030405060708090A0B0C0D0E0F1011121314),
    *(("long long", LONG, (n << 40) + n) for n in range(1, 6)),
    ("float", FLOAT, single(1.5)),
    *(("double", DOUBLE, double(n + 0.25)) for n in range(9)),
    ("long double", EXTENDED, EXTENDED_TWO),
    ("unsigned short", Value("integer", 16, "zero"), 0x8001),
]


@pytest.mark.parametrize("compiler", ["gcc", "clang-22"])
@pytest.mark.parametrize("flags", ["-O0", "-O2"])
@pytest.mark.parametrize("target", TARGETS)
def test_arguments_of_every_kind_pass_through_in_reverse(target, flags, compiler):
    declared = [f"{name} p{n}" for n, (name, _, _) in enumerate(MIXED)]
    passed = ", ".join(f"p{n}" for n in reversed(range(len(MIXED))))
    text = f"""struct big {{ int a[5]; }};
        void g({", ".join(reversed(declared))});
        void f({", ".join(declared)}) {{ g({passed}); }}
    """
    _, values, samples = zip(*MIXED)
    module = compiled(text, target, flags, compiler)
    run = runner(module, Signature(values), {"g": (Signature(values[::-1]),)})
    run(*samples)
    assert run.calls == [("g", *samples[::-1])]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    ("name", "value", "given", "expected"),
    [
        ("long long", LONG, 3 << 31, 3 << 32),
        ("float", FLOAT, single(1.5), single(3)),
        ("double", DOUBLE, double(1.5), double(3)),
        ("long double", EXTENDED, EXTENDED_THREE, EXTENDED_THREE + (1 << 64)),
    ],
)
def test_results_are_received_and_returned(target, name, value, given, expected):
    module = compiled(f"{name} g(void); {name} f(void) {{ return 2 * g(); }}", target)
    signature = Signature((), (value,))
    assert runner(module, signature, {"g": (signature,)}, {"g": lambda: (given,)})() == (expected,)


def test_a_structure_comes_back_in_registers_of_both_kinds():
    module = compiled("struct s { double d; long n; } f(long n) { return (struct s){2, n}; }")
    assert runner(module, Signature((LONG,), (DOUBLE, LONG)))(7) == (double(2), 7)


def test_a_wide_integer_takes_two_registers():
    wide = Value("integer", 128)
    module = compiled("__int128 f(int n, __int128 x) { return x + n; }")
    assert runner(module, Signature((INT, wide), (wide,)))(1, (1 << 64) - 1) == (1 << 64,)


@pytest.mark.parametrize("target", TARGETS)
def test_vectors_travel_in_vector_registers(target):
    vector = Value("vector", 256)
    text = "typedef int v __attribute__((vector_size(32))); v f(v a, int n, v b) { return b - a; }"
    run = runner(compiled(text, target, "-O2 -mavx2"), Signature((vector, INT, vector), (vector,)))
    assert run(1 << 224, 0, (5 << 224) + 9) == ((4 << 224) + 9,)


def test_regparm_uses_eax_edx_and_ecx():
    text = "__attribute__((regparm(3))) int f(int a, long long b, int c) { return a+(b>>32)*c; }"
    first, second = (Value("integer", width, in_register=True) for width in (32, 64))
    run = runner(compiled(text, "i386"), Signature((first, second, INT), (INT,)))
    assert run(1, 20 << 32, 3) == (61,)


@pytest.mark.parametrize("target", TARGETS)
def test_a_large_result_goes_through_a_hidden_pointer(target):
    text = "struct s { int a[8]; } g(int); struct s f(int n) { struct s r = g(n); g(1); return r; }"
    signature = Signature((Value("pointer", TARGETS[target], returns_structure=True), INT))
    run = runner(compiled(text, target), signature, {"g": (signature,)})
    assert run(0x5000, 9) == ()
    assert [call[2] for call in run.calls] == [9, 1]


@pytest.mark.parametrize("target", TARGETS)
def test_variadic_arguments_are_where_the_shared_symbols_say(target):
    text = """double f(int n, ...) {
        __builtin_va_list list; __builtin_va_start(list, n);
        int a = __builtin_va_arg(list, int); double b = __builtin_va_arg(list, double);
        return a + b + __builtin_va_arg(list, long double);
    }"""
    run = runner(compiled(text, target), Signature((INT,), (DOUBLE,), variadic=True))
    start = run.value(run.graph.bindings[variadic_stack(TARGETS[target])])
    if target == "x86_64":
        run.values.update({variadic_integer(1): 10, variadic_vector(0): double(0.5)})
        run.values[VARIADIC_VECTOR_COUNT] = 1
        run.store(start, EXTENDED_THREE, 10)
    else:
        run.store(start, EXTENDED_THREE << 96 | double(0.5) << 32 | 10, 22)
    assert run(0) == (double(13.5),)


@pytest.mark.parametrize(
    ("target", "signature", "right", "wrong", "reason"),
    [
        ("x86_64", VOID, "xor ecx, ecx; ret", "xor ebx, ebx; ret", "rbx is not restored"),
        ("x86_64", VOID, "push r12; inc r12; pop r12; ret", "mov r12d, r12d; ret", "r12 is not"),
        ("i386", VOID, "xor edx, edx; ret", "xor esi, esi; ret", "esi is not restored"),
        ("x86_64", VOID, "push rax; pop rax; ret", "push [rsp]; ret", "stack pointer"),
        ("i386", VOID, "add dword ptr [esp], 0; ret", "inc dword ptr [esp]; ret", "return address"),
        ("i386", VOID, "ret", "ret 4", "removes 4 bytes"),
        ("i386", VOID, "fld1; fstp st(0); ret", "fld1; ret", "x87 stack holds 1"),
        ("i386", Signature((), (DOUBLE,)), "fld1; ret", "ret", "x87 stack holds 0"),
        ("x86_64", Signature((), (BOOL,)), "mov al, 1; ret", "mov al, 3; ret", "_Bool"),
        (
            "x86_64",
            VOID,
            "fnstcw [rsp-2]; fldcw [rsp-2]; ret",
            "fnstcw [rsp-2]; or byte ptr [rsp-1], 12; fldcw [rsp-2]; ret",
            "control word",
        ),
        (
            "i386",
            Signature((Value("pointer", 32, returns_structure=True),)),
            "mov eax, [esp+4]; ret 4",
            "ret 4",
            "address is not returned",
        ),
        ("x86_64", VOID, "push rax; call g; pop rax; ret", "call g; ret", "16-byte aligned"),
        ("i386", VOID, "sub esp, 12; call g; add esp, 12; ret", "call g; ret", "16-byte aligned"),
        ("x86_64", VOID, "jmp g", "inc ebp; jmp g", "rbp is not restored"),
        ("x86_64", VOID, "jmp g", "fld1; jmp g", "x87 stack is not empty"),
        ("i386", INT_TO_INT, "jmp g", "jmp g@PLT", "ebx is not the GOT"),
        ("i386", VOID, "jmp nothing", "jmp g", "belongs to the caller"),
        ("x86_64", VOID, "mov edi, -1; jmp narrow", "mov edi, 255; jmp narrow", "not extended"),
        ("x86_64", VOID, "mov al, 1; jmp variadic", "mov al, 0; jmp variadic", "al does not"),
        ("x86_64", VOID, "mov al, 8; jmp variadic", "mov al, 9; jmp variadic", "al does not"),
    ],
)
def test_breaking_the_abi_fails_a_check(target, signature, right, wrong, reason):
    signatures = CALLS_G | {
        "nothing": (VOID,),
        "narrow": (Signature((CHAR,)),),
        "variadic": (Signature((DOUBLE,), variadic=True),),
    }
    arguments = [0x5000] * len(signature.parameters)
    runner(assembled(target, f=right), signature, signatures, ECHO)(*arguments)
    with pytest.raises(Stopped, match=reason):
        runner(assembled(target, f=wrong), signature, signatures, ECHO)(*arguments)


def outcomes(module, signature=INT_TO_INT, signatures=CALLS_G):
    return {runner(module, signature, signatures, ECHO, seed)(5)[0] for seed in range(6)}


@pytest.mark.parametrize(
    ("target", "body"),
    [
        ("x86_64", "mov rax, rdi; shr rax, 32; ret"),
        ("x86_64", "mov eax, esi; ret"),
        ("x86_64", "setc al; movzx eax, al; ret"),
        ("x86_64", "push rax; call g; shr rax, 32; pop rcx; ret"),
        ("x86_64", "push rax; mov r11d, 1; call g; mov eax, r11d; pop rcx; ret"),
        ("x86_64", "push rax; movd xmm9, edi; call g; movd eax, xmm9; pop rcx; ret"),
        ("x86_64", "push rax; stc; call g; sbb eax, eax; pop rcx; ret"),
        ("i386", "sub esp, 8; push 1; call g; pop eax; add esp, 8; ret"),
    ],
)
def test_what_the_abi_does_not_promise_is_garbage(target, body):
    assert len(outcomes(assembled(target, f=body))) > 1


KEEPS_ECX = "push rax; mov ecx, edi; call g; mov eax, ecx; pop rdx; ret"


@pytest.mark.parametrize(
    ("callees", "is_kept"),
    [
        ({"g": "mov eax, edi; ret"}, True),
        ({"g": "jmp h", "h": "dec edi; jnz g; ret"}, True),
        ({"g": "mov cl, 1; ret"}, False),
        ({"g": "jmp h", "h": "rep stosb; ret"}, False),
        ({"g": "jmp outside"}, False),
        ({"g": "jmp rsi"}, False),
        ({"g": "cpuid; ret"}, False),
        ({"g": ".weak g; ret"}, False),
    ],
)
def test_a_register_survives_a_callee_of_this_object_that_never_writes_it(callees, is_kept):
    assert (outcomes(assembled(f=KEEPS_ECX, **callees)) == {5}) == is_kept


def test_nothing_is_known_of_a_callee_that_another_library_may_replace():
    assert outcomes(assembled(f=KEEPS_ECX, g="ret", interposable=True)) != {5}


def test_a_leaf_that_is_called_with_a_misaligned_stack_may_not_assume_alignment():
    spills = "movaps [rsp-24], xmm0; mov eax, edi; ret"
    aligned = assembled(h="push rax; call f; pop rcx; ret", f=spills)
    assert outcomes(aligned) == {5}
    misaligned = assembled(h="call f; ret", f=spills)
    with pytest.raises(Stopped, match="multiple of 16"):
        outcomes(misaligned)
    assert outcomes(assembled(f="call g; ret", g="ret")) == {5}


def test_a_partly_realigned_caller_gives_only_that_alignment():
    caller = "push ebp; mov ebp, esp; and esp, -8; sub esp, 16; call g; leave; ret"
    module = assembled("i386", f=caller, g="ret")
    assert module.lift("g", VOID, {}).stack.entry is t.symbol("stack", 32, align=8) + 4


def test_a_callee_that_calls_outside_is_owed_full_alignment():
    with pytest.raises(Stopped, match="16-byte aligned"):
        outcomes(assembled(f="call g; ret", g="jmp outside"))


@pytest.mark.parametrize("compiler", ["gcc", "clang-22"])
@pytest.mark.parametrize("flags", ["-O0", "-O1", "-O2 -msse2", "-Os -fno-pie"])
@pytest.mark.parametrize("taken", ["", "void *pointer = f;"])
def test_both_sides_agree_on_the_convention_of_a_file_local_procedure(taken, flags, compiler):
    text = f"""int g(int);
        __attribute__((noinline)) static double f(long long a, double b, int c, int d) {{
            return g(a >> 32) + b + c * d;
        }}
        double h(long long a, double b, int c, int d) {{ return f(a + 1, b, d, c) + 1; }}
        {taken}"""
    module = compiled(text, "i386", flags, compiler)
    signature = Signature((LONG, DOUBLE, INT, INT), (DOUBLE,))
    signatures, callees = CALLS_G | {"f": (signature,)}, ECHO | {"f": lambda *_: (double(2),)}
    assert runner(module, signature, signatures, callees)(1 << 32, double(0.5), 2, 3) == (
        double(7.5),
    )
    caller = Run(module, module.lift("h", signature, signatures), callees)
    assert caller(5, double(0.5), 2, 3) == (double(3),)
    assert caller.calls == [("f", 6, double(0.5), 3, 2)]


@pytest.mark.parametrize(
    ("elsewhere", "is_private"),
    [("", True), (".globl f", False), (".data; .long f", False), ("k: lea eax, f; ret", False)],
)
def test_only_a_procedure_that_no_stranger_can_call_may_have_its_own_convention(
    elsewhere, is_private
):
    local = f".type f, @function; .type k, @function; f: inc eax; ret; .size f, 2; {elsewhere}"
    assert (outcomes(assembled("i386", h="jmp f", data=local)) == {6}) == is_private
