"""Floating-point bit patterns that sit on the edges of rounding, range and classification."""

from dynamo_engine.terms.softfloat import FORMATS, ROUNDING_MODES

ARITIES = {
    "fadd": 2,
    "fmul": 2,
    "fdiv": 2,
    "fsqrt": 1,
    "fma": 3,
    **{f"fround_{mode}": 1 for mode in ROUNDING_MODES},
}


def sample_float(random, width, nans=True):
    form = FORMATS[width]
    sign = random.choice((0, form.sign))
    kind = random.randrange(10 if nans else 9)
    if kind == 0:
        largest = form.pack(0, 1, form.bias + 1, "zero")
        least_normal = form.pack(0, 1, 1 - form.bias)
        edges = (0, 0, 1, form.fraction_mask, least_normal, form.one, largest, form.infinity)
        return sign | random.choice(edges)
    if kind <= 2:
        return form.pack(sign, random.randrange(12), random.randrange(-2, 1))
    if kind == 3:
        limit = 1 << random.choice((15, 16, 24, 31, 32, 53, 63, 64))
        return form.pack(sign, 2 * limit + random.randrange(-3, 4), -1)
    if kind == 9:
        payload = random.choice((0, 0, 1, random.getrandbits(form.fraction_bits)))
        return form.nan(sign, payload)
    digits = random.choice((form.precision, form.precision, 25, 54))
    significand = random.getrandbits(digits) | 1 << (digits - 1)
    power = random.randrange(form.least_power, form.bias) if kind == 4 else random.randrange(-9, 34)
    return form.pack(sign, significand, power - digits)


def sample_any_float(random, width):
    """Also the 80-bit patterns that no operation produces."""
    bits = sample_float(random, width)
    return bits ^ FORMATS[width].integer_bit if random.random() < 0.08 else bits


def sample_integer(random, width):
    near = random.choice((0, 1 << (width - 1), 1 << random.randrange(width)))
    return random.choice((random.getrandbits(width), near + random.randrange(-2, 3))) % (1 << width)
