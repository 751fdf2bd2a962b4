"""The forms of each mnemonic: whichever operand patterns the assembler accepts for it.

A new instruction is therefore tested as soon as it is registered. Addresses are in `rsi`.
"""

import random
import re
import subprocess
import tempfile
from pathlib import Path

from elftools.elf.elffile import ELFFile

_SLOT = 16
_SIZES = {8: "byte", 16: "word", 32: "dword", 64: "qword", 80: "tbyte"}
_GENERAL = {8: "al bl cl", 16: "ax bx cx", 32: "eax ebx ecx", 64: "rax rbx rcx"}
_WORDS = {
    **{f"m{width}": f"{size} ptr [rsi]" for width, size in _SIZES.items()},
    "m": "[rsi]",
    "mx": "xmmword ptr [rsi]",
    "my": "ymmword ptr [rsi]",
    **{f"{kind}{number}": f"{kind}mm{number}" for kind in "xy" for number in range(16)},
}


def _scalar_patterns():
    yield from ("", "m", "i", "-2", "ah", "ah bl", "bl ch", "ecx bh", "r9 r10", "r9d r10d")
    yield from ("sil r8b", "rsp", "eax [rsi+rcx*4-9]", "rax [ebx+ecx*2]", "ax [rbx+rcx]")
    yield from ("rax 0x123456789abcdef0", "rax ebx", "rax m32", "eax eax ebx", "dword ptr [rsp]")
    for width, names in _GENERAL.items():
        a, b, c = names.split()
        memory, large = f"m{width}", hex(0x7654_3210 >> max(32 - width, 0))
        for first in (a, b, memory):
            yield from (first, f"{first} {c}", f"{first} i")
        for first in (b, memory):
            yield from (f"{first} {second}" for second in ("1", "cl", "-3", large))
            yield from (f"{first} {a} cl", f"{first} {a} i")
        yield from (f"{a} {a}", f"{a} {memory}", f"{a} bl", f"{a} m8", f"{a} bx", f"{a} m16")
        yield from (f"{a} {memory} i", f"{a} {b} {large}", f"{a} {b} {c}")
        yield from (f"{a} {b} {memory}", f"{a} {memory} {c}")


def _sse_patterns():
    for operands in ("x1 x2", "x1 m", "m x1", "x1 eax", "x1 rax", "eax x1", "rax x1"):
        yield from (operands, f"{operands} i")
    yield from ("x1 x1", "x9 x12", "x1 i", "x1 m32", "x1 m64", "eax m", "rax m")


def _avx_patterns():
    yield from ("", "x1 x2 m32", "x1 x2 m64", "x1 mx", "x1 my", "y1 x2", "x1 y2", "y1 y2 x3")
    yield from ("x1 eax", "x1 rax", "eax x1", "rax x1", "eax y1", "eax m", "rax m", "eax x1 i")
    yield from ("rax x1 i", "x1 y2 i", "y1 y2 x3 i", "x1 x2 eax", "x1 x2 rax", "x1 x2 eax i")
    yield from ("x1 x2 rax i", "x1 [rsi+xmm2*4] x3", "x1 [rsi+ymm2*2] x3", "y1 [rsi+xmm2*8] y3")
    yield "y1 [rsi+ymm2] y3"
    for pattern in ("v1 v2", "v1 m", "m v1", "v1 v2 v3", "v1 v2 m"):
        for suffix in ("", " i", " v0"):
            yield from ((pattern + suffix).replace("v", kind) for kind in "xy")


_X87_PATTERNS = (
    "", "st(0)", "st(1)", "st(2)", "st st(2)", "st(2) st", "ax", "m16", "m32", "m64", "m80",
)  # fmt: skip


def _operands(pattern, rng):
    """Spell a pattern. An immediate is tried small, at an edge and at random."""
    words = re.findall(r"\w+ ptr \S+|\S+", pattern)
    text = ", ".join(_WORDS.get(word, word) for word in words)
    if words[-1:] != ["i"]:
        return [text]
    edge = rng.choice((0, 1, 8, 15, 16, 17, 31, 32, 33, 63, 64, 255))
    return [text[:-1] + str(number) for number in (rng.randrange(16), edge, rng.randrange(256))]


def _candidates(mnemonic, rng):
    if mnemonic.startswith("string "):
        return [mnemonic.replace("string", prefix) for prefix in ("", "rep", "repne")]
    if mnemonic == "sal":  # The assembler gives it the encoding of shl, not its own.
        return [".byte 0xd1, 0xf3", ".byte 0xd2, 0x36", ".byte 0xc1, 0xf0, 5"]
    if mnemonic.startswith("f"):
        patterns = _X87_PATTERNS
    elif mnemonic.startswith("v"):
        patterns = _avx_patterns()
    else:
        patterns = (*_scalar_patterns(), *_sse_patterns())
    if mnemonic in ("shld", "shrd"):  # GNU as 2.40 aborts on a count in any register but cl.
        patterns = [pattern for pattern in patterns if not pattern.endswith("cx")]
    return [f"{mnemonic} {text}" for pattern in patterns for text in _operands(pattern, rng)]


def assemble(mode, lines):
    """The code of each line that the assembler accepts, by line."""
    if mode == 32:
        # Without a prefix, the name of a register that the mode lacks would be taken for a symbol.
        lines = [re.sub(r"\[.*\]", lambda m: m[0].replace("r", "e"), line) for line in lines]
        lines = [line for line in lines if not re.search(r" (r\w+|sil|xmm(9|1\d))\b", line)]
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "forms.o")

        def run(body):
            # These extensions would lend their operand forms to older mnemonics.
            source = "\n".join(
                [".intel_syntax noprefix; .arch .noavx512f; .arch .notbm", *body, ""]
            )
            command = ["as", f"--{mode}", "-o", output]
            return subprocess.run(command, input=source, text=True, capture_output=True).stderr

        rejected = {int(n) - 2 for n in re.findall(r":(\d+): (?:Error|Warning)", run(lines))}
        accepted = [line for number, line in enumerate(lines) if number not in rejected]
        errors = run(f".byte 2f-1f; 1: {line}; 2: .balign {_SLOT}, 0" for line in accepted)
        assert not errors, errors
        with output.open("rb") as stream:
            code = ELFFile(stream).get_section_by_name(".text").data()
    slots = (code[start : start + _SLOT] for start in range(0, len(code), _SLOT))
    return {line: slot[1 : 1 + slot[0]] for line, slot in zip(accepted, slots, strict=True)}


def forms_of(mode, mnemonics, seed):
    """The distinct encodings of these mnemonics."""
    rng = random.Random(seed)
    lines = [line for mnemonic in sorted(mnemonics) for line in _candidates(mnemonic, rng)]
    return list(dict.fromkeys(assemble(mode, lines).values()))
