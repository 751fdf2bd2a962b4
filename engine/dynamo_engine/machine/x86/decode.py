"""Bytes to `Instruction`, through Capstone's text, which is far cheaper than its details."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

from ... import terms as t
from ...errors import Unsupported
from ...terms import Term
from ..addresses import Field
from .instruction import Immediate, Instruction, Memory, Operand
from .registers import NAMED, Register, X87Register

_SIZES = {
    None: 0, "byte": 8, "word": 16, "dword": 32, "qword": 64, "tbyte": 80, "xword": 80,
    "xmmword": 128, "ymmword": 256,
}  # fmt: skip
_MEMORY = re.compile(r"(?:(\w+) ptr )?(?:(\w+):)?\[([^\]]+)\]")
_NUMBER = re.compile(r"-?(0x[0-9a-f]+|\d+)")
_PREFIX_NAMES = {"repz": "repe", "repnz": "repne"}
_STRING_OPCODES = frozenset([*range(0xA4, 0xA8), *range(0xAA, 0xB0)])
_LEGACY_PREFIXES = bytes([0x26, 0x2E, 0x36, 0x3E, 0x64, 0x65, 0x66, 0x67, 0xF0, 0xF2, 0xF3])
_REX_PREFIXES = bytes(range(0x40, 0x50))
_EVEX = 0x62
OPERAND_SIZE_PREFIX = b"\x66"


@cache
def _disassembler(pointer_width: int, detail: bool = False) -> Any:
    import capstone

    mode = capstone.CS_MODE_64 if pointer_width == 64 else capstone.CS_MODE_32
    disassembler = capstone.Cs(capstone.CS_ARCH_X86, mode)
    disassembler.detail = detail
    return disassembler


def disassemble(code: bytes, start: int, pointer_width: int) -> Iterator[tuple[int, int, str, str]]:
    """(offset, size, mnemonic, operands) of each instruction, up to the first invalid one."""
    yield from _disassembler(pointer_width).disasm_lite(code, start)


def is_relative_branch(mnemonic: str, operands: str) -> bool:
    name = mnemonic.rpartition(" ")[2]
    return name.startswith(("j", "call", "loop")) and _NUMBER.fullmatch(operands) is not None


def decode(
    code: bytes,
    mnemonic: str,
    operands: str,
    pointer_width: int,
    end: Term,
    fields: Mapping[int, Field] | None = None,
) -> Instruction:
    """Decode one instruction that ends at address `end`, with `fields` by offset in `code`.

    The operand of a relative branch is left for the caller, who knows the layout, to interpret.
    """
    insn = parse(code, mnemonic, operands, pointer_width)
    try:
        for offset, field in (fields or {}).items():
            if not insn.problem and not is_relative_branch(mnemonic, operands):
                insn = _relocate(insn, offset, field, pointer_width)
    except Unsupported as error:
        return replace(insn, problem=str(error))
    if "[rip" in operands and not insn.problem:
        placed = [
            replace(operand, displacement=operand.displacement + end)
            if isinstance(operand, Memory)
            else operand
            for operand in insn.operands
        ]
        insn = replace(insn, operands=tuple(placed))
    return insn


def opcode_of(code: bytes, pointer_width: int) -> bytes:
    """The instruction without its prefixes."""
    return code.lstrip(_LEGACY_PREFIXES + (_REX_PREFIXES if pointer_width == 64 else b""))


@lru_cache(maxsize=1 << 16)
def parse(code: bytes, mnemonic: str, operands: str, pointer_width: int) -> Instruction:
    """Decode an instruction that has no relocation and is not rip-relative."""
    *prefix_words, name = mnemonic.split()
    prefixes = frozenset(_PREFIX_NAMES.get(word, word) for word in prefix_words)
    text = f"{mnemonic} {operands}".strip()
    opcode = opcode_of(code, pointer_width)
    if opcode and opcode[0] in _STRING_OPCODES:
        name = f"string {name}"
        if 0xF2 in code[: -len(opcode)]:  # Capstone drops this prefix from `movsd`.
            prefixes |= {"repne"}
    if name == "nop":
        return Instruction(name, (), code, text)
    parsed: list[Operand] = []
    try:
        if opcode[:1] == bytes([_EVEX]):
            raise Unsupported("AVX-512")
        for part in operands.split(", ") if operands else ():
            if not _NUMBER.fullmatch(part):
                parsed.append(_parse_place(part, pointer_width))
                continue
            width = parsed[0].width if parsed else pointer_width
            parsed.append(Immediate(t.const(int(part, 0), width if 0 < width <= 64 else 8)))
    except Unsupported as error:
        return Instruction(name, (), code, text, prefixes, f"{error} in `{text}`")
    return Instruction(name, tuple(parsed), code, text, prefixes)


def _parse_place(text: str, pointer_width: int) -> Operand:
    if text in NAMED:
        return NAMED[text]
    match = _MEMORY.fullmatch(text)
    if match is None or match[1] not in _SIZES:
        raise Unsupported(f"the operand {text}")
    size, segment, expression = match.groups()
    # Linux makes every other segment flat.
    if segment == ("gs" if pointer_width == 64 else "fs"):
        raise Unsupported(f"the segment {segment}")
    base, index, scale, displacement = None, None, 1, 0
    for part in expression.replace(" - ", " + -").split(" + "):
        name, _, factor = part.partition("*")
        register = NAMED.get(name)
        if _NUMBER.fullmatch(part):
            displacement += int(part, 0)
        elif name in ("rip", "riz", "eiz"):
            continue
        elif register is None or isinstance(register, X87Register) or register.width < 32:
            raise Unsupported(f"addressing through {name}")
        elif base is None and not factor and isinstance(register, Register):
            base = register
        else:
            index, scale = register, int(factor or 1)
    return Memory(
        _SIZES[size],
        t.const(displacement, pointer_width),
        base,
        index,
        scale,
        thread_relative=segment in ("fs", "gs"),
    )


@lru_cache(maxsize=1 << 12)
def _field_offsets(code: bytes, pointer_width: int) -> tuple[int, int, int]:
    """Where the displacement and the immediate start, and the size of the immediate."""
    (details,) = _disassembler(pointer_width, detail=True).disasm(code, 0)
    return details.disp_offset, details.imm_offset, details.imm_size


def _relocate(insn: Instruction, offset: int, field: Field, pointer_width: int) -> Instruction:
    if field.problem:
        raise Unsupported(field.problem)
    displacement_at, immediate_at, immediate_size = _field_offsets(insn.code, pointer_width)
    operands = list(insn.operands)
    is_narrow = 8 * field.size < pointer_width
    for position, operand in enumerate(operands):
        if isinstance(operand, Memory) and offset and offset == displacement_at:
            room = (immediate_at or len(insn.code)) - offset
            # The processor sign-extends a displacement.
            is_truncated = insn.mnemonic == "lea" and operands[0].width <= 32
            fits = not is_narrow or field.is_signed or is_truncated
            if field.size == room and fits:
                operands[position] = replace(operand, displacement=field.value, slot=field.slot)
                return replace(insn, operands=tuple(operands))
        elif isinstance(operand, Immediate) and offset and offset == immediate_at:
            is_extended = operand.width > 8 * field.size
            if field.size != immediate_size or (is_extended and not field.is_signed):
                break
            first, width = operands[0], operand.width
            is_load = insn.mnemonic == "mov" and width == 32
            if is_load and isinstance(first, Register) and is_narrow and not field.is_signed:
                # The write zero-extends, and the linker sees to it that nothing was cut off.
                operands[0], width = Register(first.number, 64), 64
            operands[position] = Immediate(t.extract(field.value, 0, width))
            return replace(insn, operands=tuple(operands))
    raise Unsupported(f"a relocation at byte {offset} of `{insn.text}`")
