"""The model of printf, against the C library."""

import ctypes
import random
import struct

from dynamo_engine.graph.signature import Value
from dynamo_engine.source.formats import render

NUMBERS = (0, 1, -1, 8, 255, 256, -40000, 2**31 - 1, -(2**31))
REALS = (0.0, -0.0, 0.5, 2.5, -1e-7, 123456789.125, 1e300, float("inf"), -float("inf"))


def random_case(rng):
    letter = rng.choice("diuxXocsfeEgG")
    allowed = "-" if letter in "cs" else "-0+ " + "#" * (letter not in "diu")
    flags = "".join(flag for flag in allowed if rng.random() < 0.3)
    precision = "" if letter == "c" else rng.choice(("", "", ".", ".0", ".3", ".12"))
    head = f"<%{flags}{rng.choice(('', '1', '9'))}{precision}"
    if letter in "feEgG":
        real = rng.choice(REALS)
        bits = int.from_bytes(struct.pack("<d", real), "little")
        return head + letter, Value("float", 64), bits, ctypes.c_double(real)
    if letter == "s":
        return head + letter, Value("pointer", 64), 1, b"some text"
    length = "" if letter == "c" else rng.choice(("", "", "h", "hh", "l", "ll"))
    number, width = 65 if letter == "c" else rng.choice(NUMBERS), 64 if "l" in length else 32
    return head + length + letter, Value("integer", width), number % 2**width, ctypes.c_long(number)


def test_printf_prints_what_the_library_does():
    rng, library = random.Random(0), ctypes.CDLL(None)
    for _ in range(3000):
        text, type, value, native = random_case(rng)
        layout, buffer = f"{text}%%>".encode(), ctypes.create_string_buffer(512)
        library.snprintf(buffer, 512, layout, native)
        ours = render(layout, [type], [value], 64, lambda _, limit: b"some text"[:limit])
        assert ours == buffer.value, layout
