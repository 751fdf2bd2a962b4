"""Addresses, data, debug information, and objects that cannot be used."""

import contextlib
import random

import pytest

from dynamo_engine.errors import BadInput, Unsupported
from dynamo_engine.graph import model as g
from dynamo_engine.graph.signature import Signature, Value, address_of
from dynamo_engine.machine.module import MachineModule
from support.machine import (
    INT_TO_INT,
    TARGETS,
    VOID,
    Stopped,
    assembled,
    compiled,
    object_of,
    runner,
    statements,
)

ADDRESSES = """
extern int outside[];
int shared[4] = {1};
static int first = 1, second[4] = {2};
extern __thread int foreign;
static __thread int pad = 1, own = 2;
static int helper(void) { return first++ + pad++; }
void g(void *, void *, void *, void *, void *, void *);
void f(void) {
    g(outside + 1, shared + 2, second + 3, helper, &foreign, &own);
    g(0, 0, 0, 0, 0, 0);
}
"""
DATA = """
int counter = 7;
const char *const names[] = {"ab", 0};
static short zeros[64] __attribute__((aligned(32)));
short *cursor = zeros + 3;
__attribute__((weak)) int fallback = 1;
int up(void) { static int n = 1; return n++; }
int down(void) { static int n = 2; return n--; }
"""
FRAME = """void g(void *, void *);
int f(int n) {
    char text[40];
    int number = n;
    g(text, &number);
    return number;
}
"""


@pytest.mark.parametrize("compiler", ["gcc", "clang-22"])
@pytest.mark.parametrize("flags", ["-O0", "-O2", "-O2 -fno-pie", "-O2 -fPIC", "-O2 -fPIC -fno-plt"])
@pytest.mark.parametrize("target", TARGETS)
def test_every_way_of_forming_an_address_gives_the_same_one(target, flags, compiler):
    module, width = compiled(ADDRESSES, target, flags, compiler), TARGETS[target]
    run = runner(module, VOID, {"g": (Signature((Value("pointer", width),) * 6),)})
    run()
    expected = [
        address_of("outside", width) + 4,
        address_of("shared", width) + 8,
        module.data["second"].address + 12,
        address_of("helper", width),
        address_of("foreign", width),
        module.data["own"].address,
    ]
    assert run.calls[0] == ("g", *map(run.value, expected))


def test_a_got_slot_is_read_only_through_the_got():
    body = "call 1f; 1: pop ecx; add ecx, offset _GLOBAL_OFFSET_TABLE_+%d; mov eax, x@GOT[ecx]; ret"
    run = runner(assembled("i386", f=body % 1))
    assert run(0) == (run.value(address_of("x", 32)),)
    with pytest.raises(Stopped, match="GOT slot"):
        runner(assembled("i386", f=body % 5))(0)


def test_a_displacement_and_an_immediate_get_their_own_relocations():
    run = runner(assembled("i386", f="mov dword ptr [x+4], offset y+8; ret"))
    run(0)
    assert run.load(run.value(address_of("x", 32) + 4), 4) == run.value(address_of("y", 32) + 8)


def test_a_rip_relative_address_allows_for_the_immediate_after_it():
    graph = assembled(f="mov dword ptr x[rip], 1; ret").lift("f", VOID, {})
    assert statements(graph, g.Store)[-1].address is address_of("x", 64)


@pytest.mark.parametrize("target", TARGETS)
def test_data_symbols_carry_their_contents_and_pointers(target):
    module, width = compiled(DATA, target, "-O1 -g"), TARGETS[target]
    data = module.data
    assert (data["counter"].contents, data["counter"].writable) == (b"\7\0\0\0", True)
    assert data["counter"].address is address_of("counter", width)
    assert (data["zeros"].size, data["zeros"].align, data["zeros"].public) == (128, 32, False)
    assert data["cursor"].relocations == ((0, data["zeros"].address + 6),)
    assert not data["names"].writable
    assert (data["fallback"].weak, data["fallback"].contents) == (True, None)
    locals_ = {(d.owner, d.line, d.contents[0]) for d in data.values() if d.title == "n"}
    assert locals_ == {("up", 7, 1), ("down", 8, 2)}
    (home,) = (d for d in data.values() if d.owner == "up")
    assert module.procedures["up"].references == (home.address,)


@pytest.mark.parametrize("compiler", ["gcc", "clang-22"])
@pytest.mark.parametrize("flags", ["-O0 -g", "-O2 -g", "-O2 -gdwarf-4 -ffunction-sections"])
@pytest.mark.parametrize("target", TARGETS)
def test_debug_information_gives_lines_and_the_homes_of_locals(target, flags, compiler):
    module = compiled(FRAME, target, flags, compiler)
    assert [line for _, text, line in module.listing("f") if text == "call g"] == [5]
    run = runner(module, INT_TO_INT, {"g": (Signature((Value("pointer", TARGETS[target]),) * 2),)})
    run(1)
    entry = run.value(run.graph.stack.entry)
    hints = {name: (line, entry + offset) for name, line, offset in module.frame_hints("f")}
    assert (hints["text"], hints["number"]) == ((3, run.calls[0][1]), (4, run.calls[0][2]))
    assert {s.where.file.rpartition("/")[2] for s in statements(run.graph, g.Load)} == {"unit.c"}


def test_the_outline_of_a_procedure_ignores_its_place_but_not_its_meaning():
    def digest(body, **before):
        outline = assembled(**before, f=body).outline()
        return repr([outline.add("f"), *outline.rest()])

    body = "1: mov eax, x[rip]; dec edi; jnz 1b; jmp g"
    assert digest(body) == digest(body, other="nop; ret")
    variants = [body.replace(old, new) for old, new in [("x[", "y["), ("x[", "x+4["), (" g", " h")]]
    assert len({digest(each) for each in (body, *variants, body.replace("dec", "inc"))}) == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda image: b"", "is empty"),
        (lambda image: b"int main;", "not an ELF file"),
        (lambda image: b"!<arch>\n" + image, "an archive"),
        (lambda image: image[:16] + b"\3" + image[17:], "shared library"),
        (lambda image: image[:18] + b"\xb7" + image[19:], "another machine"),
        (lambda image: image[:10], "damaged"),
        (lambda image: image[:-40], "damaged"),
        (lambda image: object_of(FRAME, "i386"), "is for i386, but the target is x86_64"),
        (lambda image: object_of(FRAME, "x86_64", ("-flto",)), "-flto"),
    ],
)
def test_an_unusable_object_is_refused_with_the_cause(change, message):
    with pytest.raises(BadInput, match=message):
        MachineModule(change(object_of(FRAME, "x86_64")), "x86_64")


@pytest.mark.parametrize("target", TARGETS)
def test_random_damage_never_ends_in_a_traceback(target):
    image, chooser, lifted = object_of(DATA + FRAME, target, ("-O2", "-g")), random.Random(0), 0
    for _ in range(150):
        damaged = bytearray(image)
        for _ in range(12):
            damaged[chooser.randrange(len(image))] = chooser.randrange(256)
        with contextlib.suppress(BadInput, Unsupported):
            module = MachineModule(bytes(damaged), target)
            assert module.data is not None
            for name, procedure in module.procedures.items():
                outline = module.outline()
                assert outline.add(name) and list(outline.rest())
                assert procedure.references is not None
                module.frame_hints(name)
                lifted += bool(module.lift(name, VOID, {"g": (VOID,)}).blocks)
    assert lifted
