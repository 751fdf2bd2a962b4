"""Random expressions, each with a meaning computed without the term layer."""

import random

from dynamo_engine import terms as t

WIDTHS = (1, 8, 16, 32, 64)
SYMBOLS = {width: [t.symbol(f"{name}{width}", width) for name in "xy"] for width in WIDTHS}
SYMBOLS[64].append(t.symbol("aligned", 64, 16))
MEMORY = t.memory_symbol("random memory")


def sign(value, width):
    return value - (1 << width) if value >> (width - 1) else value


def interesting(rng, width):
    power = 1 << rng.randrange(width)
    options = (0, 1, -1, 2, 3, 4, power, power - 1, -power, 1 << (width - 1), rng.randrange(12))
    return rng.choice((*options, rng.getrandbits(width))) % (1 << width)


def truncated(a, b):
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def signed_quotient(a, b, w):
    a, b = sign(a, w), sign(b, w)
    return truncated(a, b) if b else 1 if a < 0 else -1


def rotated(a, b, w):
    return a << b % w | a >> (w - b % w)


BINARY = [
    *[(t.add, lambda a, b, w: a + b), (t.sub, lambda a, b, w: a - b)] * 3,
    *[(t.and_, lambda a, b, w: a & b), (t.or_, lambda a, b, w: a | b)] * 2,
    (t.xor, lambda a, b, w: a ^ b),
    (t.mul, lambda a, b, w: a * b),
    (t.udiv, lambda a, b, w: a // b if b else -1),
    (t.urem, lambda a, b, w: a % b if b else a),
    (t.sdiv, signed_quotient),
    (t.srem, lambda a, b, w: a - signed_quotient(a, b, w) * b),
    (t.shl, lambda a, b, w: a << min(b, w)),
    (t.lshr, lambda a, b, w: a >> min(b, w)),
    (t.ashr, lambda a, b, w: sign(a, w) >> min(b, w)),
    (t.rotate_left, rotated),
    (t.rotate_right, lambda a, b, w: rotated(a, -b, w)),
    (t.umin, lambda a, b, w: min(a, b)),
    (t.umax, lambda a, b, w: max(a, b)),
    (t.smin, lambda a, b, w: min(sign(a, w), sign(b, w))),
    (t.smax, lambda a, b, w: max(sign(a, w), sign(b, w))),
]
UNARY = [
    (t.not_, lambda a, w: ~a),
    (t.neg, lambda a, w: -a),
    (t.count_ones, lambda a, w: bin(a).count("1")),
    (t.count_leading_zeros, lambda a, w: w - a.bit_length()),
    (t.count_trailing_zeros, lambda a, w: len(f"{a:0{w}b}") - len(f"{a:0{w}b}".rstrip("0"))),
]
COMPARISONS = [
    (t.eq, lambda a, b, w: a == b),
    (t.ne, lambda a, b, w: a != b),
    (t.ult, lambda a, b, w: a < b),
    (t.ule, lambda a, b, w: a <= b),
    (t.slt, lambda a, b, w: sign(a, w) < sign(b, w)),
    (t.sle, lambda a, b, w: sign(a, w) <= sign(b, w)),
]


def initial_byte(address):
    return (address * 167 + (address >> 8) * 13 + 5) % 256


class World(t.Model):
    def invent_bytes(self, memory, address, size):
        return sum(initial_byte((address + i) % 2**64) << 8 * i for i in range(size))


class Generator:
    """Makes (term, values) pairs: the term, and its value in each of a few assignments."""

    def __init__(self, seed, assignments=6, memory=True):
        self.rng = rng = random.Random(seed)
        everything = [symbol for group in SYMBOLS.values() for symbol in group]
        self.models = [
            World({s: interesting(rng, s.width) & ~s.zeros for s in everything})
            for _ in range(assignments)
        ]
        self.made = {}
        self.memory = memory

    def make(self, width, depth):
        # Reuse makes the coincidences that most rewrites wait for.
        earlier = self.made.setdefault(width, [])
        if earlier and self.rng.random() < 0.3:
            return self.rng.choice(earlier)
        term, values = self.fresh(width, depth)
        earlier.append((term, [int(value) % (1 << width) for value in values]))
        return earlier[-1]

    def constant(self, value, width):
        return t.const(value, width), [value % (1 << width)] * len(self.models)

    def fresh(self, width, depth):
        rng, pick = self.rng, self.rng.random()
        if depth <= 0:
            if pick < 0.35:
                return self.constant(interesting(rng, width), width)
            symbol = rng.choice(SYMBOLS[min(w for w in WIDTHS if w >= min(width, 64))])
            return t.resize(symbol, width), [model.symbols[symbol] for model in self.models]
        if width == 1 and pick < 0.6:
            size = rng.choice(WIDTHS)
            (a, xs), (b, ys) = self.make(size, depth - 1), self.make(size, rng.randrange(depth))
            build, meaning = rng.choice(COMPARISONS)
            return build(a, b), [meaning(x, y, size) for x, y in zip(xs, ys, strict=True)]
        pick = rng.random()
        if pick < 0.45:
            (a, xs), (b, ys) = self.make(width, depth - 1), self.make(width, rng.randrange(depth))
            build, meaning = rng.choice(BINARY)
            return build(a, b), [meaning(x, y, width) for x, y in zip(xs, ys, strict=True)]
        if pick < 0.52:
            a, xs = self.make(width, depth - 1)
            build, meaning = rng.choice(UNARY[:2] * 3 + UNARY)
            return build(a), [meaning(x, width) for x in xs]
        if pick < 0.66:
            (a, xs), (b, ys) = self.make(width, depth - 1), self.make(width, rng.randrange(depth))
            c, flags = self.make(1, depth - 1)
            return t.ite(c, a, b), [x if f else y for f, x, y in zip(flags, xs, ys, strict=True)]
        if pick < 0.77 or width == 1:
            size = rng.choice([w for w in (*WIDTHS, 128) if w >= width])
            a, xs = self.make(size, depth - 1)
            low = rng.choice((0, size - width, rng.randint(0, size - width)))
            return t.extract(a, low, width), [x >> low for x in xs]
        if pick < 0.95 or width % 8 or not self.memory:
            size = rng.choice([*(w for w in WIDTHS if w < width), rng.randrange(1, width)])
            a, xs = self.make(size, depth - 1)
            if pick < 0.83:
                return t.zext(a, width), xs
            if pick < 0.89:
                return t.sext(a, width), [sign(x, size) for x in xs]
            b, ys = self.make(width - size, rng.randrange(depth))
            return t.concat(b, a), [y << size | x for x, y in zip(xs, ys, strict=True)]
        return self.loaded(width // 8, depth)

    def address(self):
        base, offset = self.rng.choice(SYMBOLS[64]), self.rng.randrange(-6, 7)
        return base + offset, [(model.symbols[base] + offset) % 2**64 for model in self.models]

    def loaded(self, size, depth):
        rng, memory = self.rng, MEMORY
        contents = [{} for _ in self.models]

        def read(index, address):
            return contents[index].get(address % 2**64, initial_byte(address % 2**64))

        for _ in range(rng.randrange(4)):
            (address, places), length = self.address(), rng.choice((1, 2, 4, 8))
            if rng.random() < 0.7:
                value, values = self.make(8 * length, depth - 2)
                flag, flags = self.make(1, 1) if rng.random() < 0.3 else self.constant(1, 1)
                memory = t.store(memory, address, value, flag)
                new = [v.to_bytes(length, "little") * f for v, f in zip(values, flags, strict=True)]
            else:
                origin, origins = self.address()
                count, counts = self.make(3, 0)
                memory = t.copy(memory, address, t.zext(count, 64), memory, origin)
                new = [[read(i, o + k) for k in range(counts[i])] for i, o in enumerate(origins)]
            for written, place, data in zip(contents, places, new, strict=True):
                written.update({(place + k) % 2**64: byte for k, byte in enumerate(data)})
        address, places = self.address()
        values = [sum(read(i, p + k) << 8 * k for k in range(size)) for i, p in enumerate(places)]
        return t.load(memory, address, size), values
