"""What a module says of its procedures and data, and what it refuses to model."""

import random

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.graph.signature import Signature, Value, address_of
from dynamo_engine.source import SourceModule
from dynamo_engine.source.ir import Module
from dynamo_engine.source.parser import parse_instruction
from support.source_programs import TARGETS, callees, ir_of, module_of, statements

DATA = """
void use(void *);
int shared = 0x01020304; extern int elsewhere[]; __attribute__((weak)) int replaceable = 1;
struct { char c; int *p; float f; } record = {7, &shared + 1, 0.1f};
static int constant = 5, counter, passed, listed, indexed[4], walked[4], in_assembly;
static int placed __attribute__((section("set"))), from_outside;
__asm__(".long from_outside");
static volatile int sensor; int *list[] = {&listed};
int f(int i) {
  static short calls = 2;
  use(&passed); indexed[i] = counter++; int *p = walked + i;
  return constant + calls++ + sensor + *p + elsewhere[i] + "text"[i];
}
void g(void) { __asm__("nop"); use(&in_assembly); }
"""


def test_statics_are_constant_or_private_only_if_the_whole_file_agrees():
    data = module_of(DATA).data
    facts = {n: (d.writable, d.escapes) for n, d in data.items() if not (d.public or d.anonymous)}
    assert facts == {
        **dict.fromkeys(["constant", "walked"], (False, False)),
        **dict.fromkeys(["counter", "indexed", "sensor", "f.calls"], (True, False)),
        **dict.fromkeys(
            ["passed", "listed", "in_assembly", "placed", "from_outside"], (True, True)
        ),
    }


@pytest.mark.parametrize(("target", "word"), [("x86_64", 8), ("i386", 4)])
def test_initial_contents_are_laid_out_for_the_target(target, word):
    data = module_of(DATA, target).data
    record = data["record"]
    assert (record.size, record.align) == (3 * word, word)
    assert record.relocations == ((word, address_of("shared", 8 * word) + 4),)
    assert record.contents[0] == 7
    assert record.contents[2 * word :][:4] == bytes.fromhex("cdcccc3d")
    assert data["shared"].contents == b"\4\3\2\1"
    assert (data["elsewhere"].size, data["replaceable"].contents) == (None, None)
    assert (data["f.calls"].title, data["f.calls"].owner) == ("calls", "f")
    assert [d.contents for d in data.values() if d.anonymous] == [b"text\0"]


def test_procedures_have_signatures_callees_and_linkage():
    module = module_of("""
        int say(const char *, ...);
        static short helper(signed char c, unsigned n) { return say("", c) + say("", 1.0); }
        static void target(void) {}
        void (*hook)(void) = target;
        void run(void) { helper(1, 2); hook(); }
    """)
    helper, target, run = (module.procedures[name] for name in ("helper", "target", "run"))
    parameters = (Value("integer", 8, "sign"), Value("integer", 32))
    assert helper.signature == Signature(parameters, (Value("integer", 16, "sign"),))
    assert [(v.title, v.is_signed) for v in helper.signature.parameters] == [("c", 1), ("n", 0)]
    assert (helper.callees, helper.where.line) == ({"say": 2}, 3)
    assert [(p.public, p.address_taken) for p in (helper, target, run)] == [(0, 0), (0, 1), (1, 0)]
    assert [s.parameters[1].kind for s in module.call_signatures["say"]] == ["integer", "float"]
    assert module.call_signatures[None] == (Signature(),)
    assert "puts" in module.call_signatures


def test_attributes_shape_calls():
    module = module_of("""
        int square(int) __attribute__((const)); void stop(void) __attribute__((noreturn));
        int f(int x) { if (x) stop(); return square(x); }
    """)
    graph = module.lift("f")
    assert [call.forms[0].next for call in statements(graph, g.Call)] == [None]
    assert module.constant_functions == {"square"}
    x, result = t.symbol("x", 32), t.symbol("result", 32)
    modelled = module.model_call("square", Signature(), [x], [result], g.NOWHERE)
    assert modelled == [g.assign(result, t.apply("const.square", 32, x))]


def test_a_const_procedure_with_a_model_keeps_its_model():
    text = """int abs(int) __attribute__((const)), peek(void) __attribute__((pure));
        __attribute__((constructor)) int f(int x) { return abs(x) + peek(); }"""
    module = module_of(text, flags=("-fno-builtin",))
    assert not module.constant_functions and "peek" in module.effects.readers
    assert callees(module.lift("f")) == ["peek"]
    assert module.has_constructors


def test_complex_division_is_no_event():
    module = module_of("_Complex double f(_Complex double a, _Complex double b) { return a / b; }")
    assert not callees(module.lift("f"))


def test_an_inline_definition_is_used_when_the_machine_code_makes_no_such_call():
    module = module_of("inline int one(void) { return 1; } int f(void) { return one(); }")
    assert callees(module.lift("f", machine_calls={"one"})) == ["one"]
    assert callees(module.lift("f", machine_calls=())) == []


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('__asm__("nop");', "inline assembly"),
        ('__asm__("" : "=r"(x));', "output that nothing sets"),
        ("int setjmp(void *); setjmp(p);", "returns twice"),
        ("__sync_fetch_and_add(p, 1);", "atomic"),
        ("x = __atomic_load_n(p, 0);", "atomic"),
        ("x = __builtin_object_size(p, 0);", "__builtin_object_size"),
        ("p = __builtin_return_address(0);", "__builtin_return_address"),
        ("x = 1 / 0;", "undefined"),
        ("x = *(__float128 *)p + 1;", "128-bit"),
        ("x = (((struct { unsigned long w : 40; } *)p)->w << 8) > 5;", "bit-field wider"),
        ("x = ((volatile struct { int w : 4; } *)p)->w;", "volatile bit-field"),
        ("void g(long, long, long, long, long, __int128); g(1, 2, 3, 4, 5, 6);", "on the stack"),
    ],
)
def test_what_is_not_modelled_is_named_where_it_occurs(body, words):
    graph = module_of(f"int f(int x, int *p) {{ if (x) {{\n{body}\n}} return x; }}").lift("f")
    (exit,) = statements(graph, g.Unmodelled)
    assert words in exit.reason
    assert exit.where.line == 2
    assert statements(graph, g.Return)


def test_wide_bit_fields_are_modelled_for_clang_and_when_only_moved():
    start = "struct s { unsigned long w : 40; }; unsigned long f(struct s *p, struct s *q) {"
    computed = module_of(start + "return p->w + 1; }", family="clang")
    moved = module_of(start + "p->w = q->w; return p->w; }")
    assert not statements(computed.lift("f"), g.Unmodelled)
    assert not statements(moved.lift("f"), g.Unmodelled)


def test_the_build_says_what_floating_point_freedom_there_is():
    def freedoms(target, *flags):
        module = module_of("", target, flags)
        return module.contraction, module.excess_precision

    assert freedoms("x86_64") == (False, False)
    assert freedoms("x86_64", "-mfma") == (True, False)
    assert freedoms("x86_64", "-mfma", "-ffp-contract=off") == (False, False)
    assert freedoms("i386") == (False, True)
    assert freedoms("i386", "-msse2", "-mfpmath=sse") == (False, False)


@pytest.mark.parametrize("target", TARGETS)
def test_layouts_agree_with_the_front_end(target):
    members = ["char", "short", "int", "long long", "double", "long double", "void *"]
    chance, text = random.Random(2), ""
    for index in range(20):
        fields = "".join(
            f"{chance.choice(members)} m{n}[{chance.randint(1, 3)}];" for n in range(4)
        )
        packing = "__attribute__((packed))" * (index % 5 == 4)
        text += f"struct {packing} s{index} {{ {fields} }} v{index};"
        text += f"char size{index}[sizeof v{index}];"
        members.append(f"struct s{index}")
    data = SourceModule(ir_of(text, target), target).data
    assert all(data[f"v{index}"].size == data[f"size{index}"].size for index in range(20))


def test_damaged_instructions_never_crash_the_parser():
    module, chance = Module(ir_of(DATA), "x86_64"), random.Random(3)
    lines = [line.split() for line in module.body_texts["f"].split("\n") if line.startswith("  ")]
    unknown = 0
    for _ in range(3000):
        words = list(chance.choice(lines))
        words[chance.randrange(len(words))] = chance.choice(["", *chance.choice(lines)])
        unknown += parse_instruction(" ".join(words), module).opcode == "unknown"
    assert unknown > 1000


def test_data_is_volatile_if_it_is_declared_or_accessed_so():
    module = module_of("""
        volatile int declared[2]; extern volatile int port; int cast[4], plain, *volatile kept;
        int f(void) { kept = &plain; return port + *(volatile int *)&cast[1] + plain; }
    """)
    assert {n for n, d in module.data.items() if d.volatile} == {"declared", "port", "cast", "kept"}


def test_a_constant_pointer_to_a_procedure_is_seen_through_when_optimizing():
    text = """static int one(void) { return 1; } static int apply(int (*f)(void)) { return f(); }
        int f(void) { return apply(one); }"""
    for level, left in (("-O2", []), ("-O0", ["one"])):
        assert callees(module_of(text, flags=(level,)).lift("f", {"one", "apply"})) == left
