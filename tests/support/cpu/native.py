"""Machine states, and running them on this processor."""

import platform
import struct
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from shutil import which

import pytest

from dynamo_engine.machine.x86 import registers as r

CODE_ADDRESS = 0x20000000
PAGE_END = 0x10001000
WINDOW_SIZE = 256
WINDOW = PAGE_END - WINDOW_SIZE

_FLAG_BITS = dict(zip(r.FLAGS, (0, 2, 4, 6, 7, 11), strict=True))
_DEFAULT_MXCSR = 0x1F80
_TAG, _MXCSR, _FLAGS, _SIGNAL, _CODE, _MEMORY = 4, 24, 896, 904, 912, 928
_RECORD_SIZE = _MEMORY + WINDOW_SIZE


@dataclass(frozen=True, eq=False)
class State:
    values: dict  # by variable
    memory: bytes
    x87_depth: int = 0
    signal: int = 0


@cache
def _layout(mode, x87_depth):
    """(variable, start, end) of all but the flags, in the record that the runner reads."""
    count = len(r.GENERAL[mode])
    places = [
        (r.X87_CONTROL, 0),
        (r.X87_STATUS, 2),
        *((r.X87[x87_depth - 1 - n], 32 + 16 * n) for n in range(x87_depth)),
        *((r.XMM[n], 160 + 16 * n) for n in range(count)),
        *((r.YMM_HIGH[n], 512 + 16 * n) for n in range(count) if "avx" in cpu_features()),
        *((r.GENERAL[mode][n], 768 + 8 * n) for n in range(count)),
    ]
    return [(variable, start, start + variable.width // 8) for variable, start in places]


def _encode(mode, code, state):
    record = bytearray(_MEMORY) + state.memory
    for variable, start, end in _layout(mode, state.x87_depth):
        record[start:end] = state.values[variable].to_bytes(end - start, "little")
    record[_TAG] = 0xFF00 >> state.x87_depth & 0xFF
    struct.pack_into("<I", record, _MXCSR, _DEFAULT_MXCSR)
    flags = sum(state.values[flag] << bit for flag, bit in _FLAG_BITS.items())
    struct.pack_into("<QQ15sB", record, _FLAGS, flags, 0, code, len(code))
    return record


def _decode(mode, record):
    depth = record[_TAG].bit_count()
    flags, signal = struct.unpack_from("<QQ", record, _FLAGS)
    values = {v: int.from_bytes(record[a:b], "little") for v, a, b in _layout(mode, depth)}
    values.update((flag, flags >> bit & 1) for flag, bit in _FLAG_BITS.items())
    return State(values, record[_MEMORY:], depth, signal)


@cache
def cpu_features():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return frozenset(next(line for line in lines if line.startswith("flags")).split())


@cache
def _runner(mode):
    folder = tempfile.TemporaryDirectory()  # lasts as long as the cache holds it
    program = Path(folder.name, "runner")
    command = ["gcc", f"-m{mode}", "-O1", "-fno-pie", "-no-pie", "-o", program]
    probe = subprocess.run([*command, "-xc", "-"], input=b"int main(){}", capture_output=True)
    if probe.returncode:
        pytest.skip(f"gcc -m{mode} cannot link a program: gcc-multilib is missing")
    subprocess.run([*command, Path(__file__).with_name("runner.c")], check=True)
    return folder, program


def require_native_tools():
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("needs Linux on an x86-64 processor")
    for tool in ("gcc", "as"):
        if not which(tool):
            pytest.skip(f"{tool} is not installed")


def run_natively(mode, cases):
    """Yield the state that each (code, state) leads to. One process runs them all."""
    records = b"".join(_encode(mode, code, state) for code, state in cases)
    output = subprocess.run([_runner(mode)[1]], input=records, stdout=subprocess.PIPE, check=True)
    for start in range(0, len(output.stdout), _RECORD_SIZE):
        yield _decode(mode, output.stdout[start : start + _RECORD_SIZE])
