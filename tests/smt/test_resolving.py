"""With a table of misses that is true of an assignment, no step changes a value under it."""

import random

from dynamo_engine import terms as t
from dynamo_engine.proof.phis import _spellings
from dynamo_engine.proof.separation import span_of
from dynamo_engine.smt.facts import Facts
from dynamo_engine.smt.misses import Miss, Write
from dynamo_engine.smt.ordering import ordered_like
from dynamo_engine.smt.resolving import resolve
from dynamo_engine.smt.samples import Sample
from dynamo_engine.smt.solvers import Solvers
from dynamo_engine.terms.memory import ordered

BASES = [t.symbol(f"crowded.{n}", 32) for n in range(3)]
FLAGS = [t.symbol(f"flag.{n}", 1) for n in range(3)]
MEMORY = t.memory_symbol("crowded")


class Crowd:
    """Stores through pointers that lie so close together that many overlap."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        values = {base: 0x5000 + rng.randrange(14) for base in BASES}
        self.sample = Sample(seed, values | {flag: rng.getrandbits(1) for flag in FLAGS})
        self.facts = Facts(Solvers(600))
        self.stores = [(*self.place(), self.guard()) for _ in range(5)]

    def place(self):
        return self.rng.choice(BASES), self.rng.randrange(12), self.rng.choice((1, 2, 4, 8))

    def guard(self):
        flags = self.rng.sample(FLAGS, self.rng.choice((0, 0, 1, 2)))
        return t.all_of(self.rng.choice((flag, ~flag)) for flag in flags)

    def memory(self, stores):
        memory = MEMORY
        for base, offset, size, guard in stores:
            value = t.const(hash((base.id, offset, size)) * 0x9E3779B97F4A7C15, 8 * size)
            memory = t.store(memory, base + offset, value, guard)
        return memory

    def bytes_of(self, base, offset, size, guard=t.TRUE):
        start = self.sample.value(base + offset)
        return set(range(start, start + size * self.sample.value(guard)))

    def tell(self, load, write):
        """Add a random miss, if it is true."""
        covers, guard = self.rng.sample(self.stores, self.rng.choice((0, 0, 1, 2))), self.guard()
        both = self.bytes_of(*load[:3], guard) & self.bytes_of(*write[:3])
        if not both.difference(*(self.bytes_of(*cover) for cover in covers)):
            later = tuple(Write(b + o, b.like(size), when) for b, o, size, when in covers)
            miss = Miss(load[1:3], write[1:3], guard, later)
            self.facts.misses = self.facts.misses.adding(load[0], write[0], miss)

    def contents(self, memory):
        return [self.sample.value(t.load(memory, t.const(0x5000 + n, 32), 1)) for n in range(36)]


def test_a_load_keeps_its_value_past_the_writes_that_it_misses():
    changed = 0
    for seed in range(1500):
        crowd = Crowd(seed)
        places = [crowd.place() for _ in range(2)]
        for write in crowd.stores * 2:
            crowd.tell(crowd.rng.choice(places), write)
        memory = crowd.memory(crowd.stores)
        loads = [t.zext(t.load(memory, base + offset, size), 64) for base, offset, size in places]
        term = t.ite(crowd.guard(), *loads)
        resolved = resolve(crowd.facts, term)
        assert crowd.sample.value(resolved) == crowd.sample.value(term), seed
        changed += len(t.walk(resolved)) < len(t.walk(term))
    assert changed > 300


def test_a_joined_table_holds_on_each_way_alone():
    first, second = Facts(Solvers(600)), Facts(Solvers(600))
    first.misses = first.misses.adding(BASES[0], BASES[1], Miss((0, 4), (0, 4), t.TRUE))
    second.misses = first.misses.joined(second.misses, FLAGS[0])
    load = t.load(t.store(MEMORY, BASES[1], t.const(1, 32)), BASES[0], 4)
    assert resolve(second, load, FLAGS[0]) is t.load(MEMORY, BASES[0], 4)
    assert resolve(second, load, ~FLAGS[0]) is load


def test_stores_change_places_only_if_no_byte_does():
    changed = 0
    for seed in range(400):
        crowd = Crowd(seed)
        for write in crowd.stores * 4:
            crowd.tell(crowd.rng.choice(crowd.stores), write)
        memory, model = crowd.memory(crowd.stores), crowd.memory(crowd.rng.sample(crowd.stores, 5))
        for other in (ordered(memory), ordered_like(crowd.facts, memory, model)):
            assert crowd.contents(other) == crowd.contents(memory), seed
            changed += other is not memory
    assert changed > 200


def test_a_span_holds_the_access_for_every_index_within_its_bound():
    base, i, byte = t.symbol("base", 64), t.symbol("i", 32), t.symbol("byte", 8)
    addresses = [
        base + t.sext(i, 64) * 4 + 16,
        base + t.zext(i, 64) * 12 + t.zext(byte, 64) * 2,
        base - t.sext(i, 64) * 4,
        base + t.sext(i + 1, 64) * 4,
    ]
    sizes = []
    for address in addresses:
        start, size = span_of(address, 4, [(i, 10)])
        sizes.append(size)
        for values in ({i: n, byte: b, base: 1 << 20} for n in range(10) for b in (0, 255)):
            assert 0 <= t.Model(values).value(address - start) <= size - 4
    assert sizes == [40, 4 + 12 * 9 + 2 * 255, 4, 4]


def test_a_spelling_by_names_has_the_value_of_each_way():
    a, b, c, x, y = (t.symbol(f"way.{name}", 32) for name in "abcxy")
    phis, rng, spelt = [(x, a, b + 1), (y, c, a + c)], random.Random(0), 0
    for _ in range(300):
        factors = [[rng.choice((0, 1, 4)) for _ in range(3)] for _ in range(2)]
        factors[1] = factors[0] if rng.random() < 0.6 else factors[1]
        ways = [
            t.zext(phis[0][n + 1] * p + phis[1][n + 1] * q + c * r, 64)
            for n, (p, q, r) in enumerate(factors)
        ]
        for term in _spellings(*ways, phis):
            spelt += 1
            for n, way in enumerate(ways):
                model = t.Model({name: rng.getrandbits(32) for name in (a, b, c)})
                meant = t.substitute(term, {phi[0]: phi[n + 1] for phi in phis})
                assert model.value(meant) == model.value(way)
    assert spelt > 100
