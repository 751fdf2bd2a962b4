"""The model of `sscanf` does what this machine's C library does."""

import ctypes
import random

import pytest

from dynamo_engine.graph.interpret_values import Inconclusive
from dynamo_engine.witness.scanning import scan

DIRECTIVES = [
    b"%d",
    b"%2d",
    b"%hhu",
    b"%hd",
    b"%lld",
    b"%s",
    b"%3s",
    b"%c",
    b"%2c",
    b" ",
    b"-",
    b":",
]
PIECES = [b"1", b"07", b"250", b"-", b"+", b" ", b"\n", b":", b"ab"]
UNTOUCHED = b"\xaa"


def test_it_agrees_with_the_library():
    library, chance, compared = ctypes.CDLL(None), random.Random(0), 0
    for _ in range(4000):
        format = b"".join(chance.choices(DIRECTIVES, k=chance.randint(1, 4)))
        text = b"".join(chance.choices(PIECES, k=chance.randint(0, 6)))
        try:
            result, stored = scan(text, format, 8)
        except Inconclusive:
            continue
        buffers = [ctypes.create_string_buffer(UNTOUCHED * 32, 32) for _ in range(4)]
        assert library.sscanf(text, format, *buffers) == result, (text, format)
        expected = [data.ljust(32, UNTOUCHED) for data in (*stored, *[b""] * (4 - len(stored)))]
        assert [buffer.raw for buffer in buffers] == expected, (text, format)
        compared += 1
    assert compared > 3000


@pytest.mark.parametrize("format", [b"%f", b"%*d", b"%ls", b"%[a]", b"%hhd", b"%"])
def test_what_is_not_modelled_or_is_undefined_ends_the_run(format):
    with pytest.raises(Inconclusive):
        scan(b"300", format, 8)
