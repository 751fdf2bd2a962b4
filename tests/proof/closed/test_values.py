"""Whatever a closed run computes from addresses and garbage holds for every choice of them."""

import operator
import random

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph.model import Block, Graph, Return
from dynamo_engine.graph.signature import Signature
from dynamo_engine.proof.closed import memory
from dynamo_engine.proof.closed.bits import BitView
from dynamo_engine.proof.closed.code import compile_exactly
from dynamo_engine.proof.closed.space import Space
from dynamo_engine.proof.closed.values import Area, Opaque, Pointer

SIZE = 24
OPERATIONS = [
    *(operator.add, operator.sub, operator.sub, operator.and_, operator.or_, operator.xor, t.umin),
    *(lambda a, b, test=test: t.zext(test(a, b), a.width) for test in (t.eq, t.ult, t.slt) * 2),
    lambda a, b: t.shl(a, 3) + b,
    lambda a, b: t.sext(t.extract(a, 0, 8), a.width) - b,
    lambda a, b: t.extract(t.zext(a, 2 * a.width) - t.zext(b, 2 * a.width), a.width, a.width),
]


class BareRuntime:
    fuel = 10**9
    load = store = compute = None

    def __init__(self, space):
        self.evaluate = space.evaluate


def expression(chance, leaves, depth):
    if not depth:
        constant = t.const(chance.choice([0, 1, 8, 15, SIZE, -1, -16, 0xF0]), leaves[0].width)
        return chance.choice([*leaves, constant, constant])
    parts = (expression(chance, leaves, chance.randrange(depth)) for _ in range(2))
    return chance.choice(OPERATIONS)(*parts)


def layouts(chance, width):
    """Places for two areas that include the extremes: touching, and at either end of memory."""
    top = (1 << width) - SIZE - 8
    middle = chance.randrange(64, top // 8 - 64) * 8
    for pair in ((8, 8 + SIZE), (8, top), (top - SIZE, top), (middle, middle + SIZE)):
        yield from (pair, pair[::-1])


@pytest.mark.parametrize("width", [32, 64])
def test_an_expression_has_the_value_that_it_has_in_every_layout(width):
    chance, decided = random.Random(width), 0
    variables = [t.symbol(f"v{number}", width) for number in range(3)]
    for _ in range(1500):
        space = Space("machine", width)
        areas = [Area(space, "area", SIZE, 8) for _ in range(2)]
        offsets = [-1, 0, 0, 8, SIZE - 1, SIZE, SIZE + 8]
        pointers = [Pointer(chance.choice(areas), chance.choice(offsets)) for _ in range(3)]
        values = dict(zip(variables, pointers, strict=True))
        values[variables[2]] = chance.choice([pointers[2], Opaque(width), 0, 8])
        term = expression(chance, variables, 3)
        code = compile_exactly(
            Graph("f", Signature(), width, "a", {"a": Block((), Return((term,)))})
        )
        _, [result] = code.run(BareRuntime(space), [values[v] for v in code.inputs], bytearray(1))
        decided += isinstance(result, int) and not term.is_const
        terms = {variable: space.term(value, width) for variable, value in values.items()}
        for places in layouts(chance, width):
            given = {s: chance.getrandbits(width) for s in t.symbols_of(terms[variables[2]])}
            model = t.Model(given | dict(zip(map(space.base, areas), places, strict=True)))
            expected = t.Model({v: model.value(each) for v, each in terms.items()}).value(term)
            assert model.value(space.term(result, width)) == expected, term
    assert decided > 200


def test_each_bit_of_a_term_is_that_bit_of_its_value():
    chance, view = random.Random(1), BitView()
    x, y = t.symbol("x", 16), t.symbol("y", 16)
    for _ in range(500):
        term = expression(chance, [x & 0x0F0F, y & 0xF0F0, x], 3)
        model = t.Model({x: chance.getrandbits(16), y: chance.getrandbits(16)})
        bits = [model.value(bit) << index for index, bit in enumerate(view.of(term))]
        assert sum(bits) == model.value(term), term


@pytest.mark.parametrize("width", [32, 64])
def test_memory_gives_back_what_overlapping_writes_left(width):
    chance, space = random.Random(width), Space("machine", width)
    area = memory.open_area(Area(space, "area", SIZE, 8), memory.KNOWN)
    other, word = space.unknown(64), width // 8
    model = t.Model({space.base(area): 0x12345678, other: 0xA1B2C3D4E5F60718})
    plain = bytearray(SIZE)
    for _ in range(1500):
        size, value = chance.choice(
            [
                (word, Pointer(area, chance.randrange(SIZE))),
                (2, chance.getrandbits(16)),
                (1, Opaque(8, t.extract(other, 8, 8))),
                (8, Opaque(64, other)),
            ]
        )
        start = chance.randrange(SIZE - size + 1)
        memory.write(area, start, size, value)
        plain[start : start + size] = model.value(space.term(value, 8 * size)).to_bytes(size)[::-1]
        size = chance.choice([1, 4, 8, 16])
        start = chance.randrange(SIZE - size + 1)
        found = model.value(space.term(memory.read(area, start, size), 8 * size))
        assert found == int.from_bytes(plain[start : start + size], "little")
