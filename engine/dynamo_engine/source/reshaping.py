"""Changes to a whole file of IR that keep its meaning, whatever suggested them.

A static is split, or shrunk to a flag, where Clang seems to have done so, but only if the file uses
it for nothing but plain loads and stores at constant offsets.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from .. import terms as t
from ..errors import Unsupported
from ..graph.data import Data
from .constants import evaluate, image_of
from .ir import Module, mentions
from .parser import parse_instruction
from .syntax import Instruction

_PLAIN_STATIC = re.compile(r"@[\w.$]+ = internal global (?!.*(?:section|thread_local)).*")
_ALIAS = re.compile(r"^@(\w+) = (?:(?:dso_local|internal|hidden) )*alias .*, ptr @(\w+)$", re.M)
_POINTER = r"(?:@{name}|getelementptr [a-z ]*\([^@]*@{name}, [^()]*\))(?=, align \d+)"


@dataclass(frozen=True, slots=True)
class _Use:
    line: str
    instruction: Instruction
    span: tuple[int, int]  # the bytes of the static that it reads or writes


def reshape(ir: str, target: str, homes: Mapping[str, Data]) -> str:
    """Return IR whose statics have the shapes of `homes`, the object's data symbols."""
    for change, suspects in ((_split, _with_pieces), (_shrink, _with_flags)):
        names = [n for n in suspects(homes) if f"\n@{n} = internal global " in ir]
        module = Module(ir, target) if names else None
        lines: dict[str, str] = {}
        for name in names:
            assert module is not None
            try:
                uses = _uses(module, name)
                lines |= change(module, name, uses, homes) if uses else {}
            except Unsupported:
                continue
        if lines:
            ir = "\n".join(lines.get(line, line) for line in ir.split("\n"))
    return ir


def resolve_aliases(ir: str) -> str:
    """Call each procedure by its own name, where no other file can replace it or its alias."""
    for alias, name in _ALIAS.findall(ir) if " alias " in ir else ():
        head = rf"^define (?!.*(?:weak|linkonce|available_externally))[^@\n]*@{re.escape(name)}\("
        if re.search(head, ir, re.M):
            call = rf'^(  [^"\n]*\bcall [^@"\n]*@){re.escape(alias)}\('
            ir = re.sub(call, rf"\g<1>{name}(", ir, flags=re.M)
    return ir


def _with_pieces(homes: Mapping[str, Data]) -> list[str]:
    parts = (name.rpartition(".") for name in homes)
    return sorted({whole for whole, _, number in parts if number.isdecimal()}.difference(homes))


def _with_flags(homes: Mapping[str, Data]) -> list[str]:
    return [n for n, home in homes.items() if home.size == 1 and not any(home.contents or b"")]


def _uses(module: Module, name: str) -> list[_Use] | None:
    """All that the file does with a static, if it is nothing but plain accesses inside it."""
    is_hidden = name not in module.used_by_data and name not in module.assembly
    if not is_hidden or not _PLAIN_STATIC.fullmatch(module.global_texts[name]):
        return None
    uses, size = [], module.variables[name].type.size
    for procedure in module.body_texts:
        called, used = module.mentions[procedure]
        if name in called:
            return None
        for line in module.body_texts[procedure].split("\n") if name in used else ():
            if f"@{name}" not in line or name not in mentions(line)[1]:
                continue
            step = parse_instruction(line, module)
            is_plain = step.opcode in ("load", "store") and "volatile" not in step.flags
            if not is_plain or line.count("@") > 1 or not _pointer(name).search(line):
                return None
            type = step.type if step.opcode == "load" else step.operands[0].type
            start = t.split_offset(evaluate(step.operands[-1], module, _no_value))[1]
            if type.is_aggregate or not 0 <= start <= size - type.stored_width // 8:
                return None
            uses.append(_Use(line, step, (start, start + type.stored_width // 8)))
    return uses


def _pointer(name: str) -> re.Pattern[str]:
    return re.compile(_POINTER.format(name=re.escape(name)))


def _no_value(width: int) -> t.Term:
    raise Unsupported("an undefined address")


def _initial_bytes(module: Module, name: str) -> bytes:
    variable = module.variables[name]
    assert variable.initializer is not None
    image = image_of(variable.initializer, module)
    if image.relocations:
        raise Unsupported("a static that starts with an address")
    return image.contents.ljust(variable.type.size, b"\0")


def _split(
    module: Module, name: str, uses: list[_Use], homes: Mapping[str, Data]
) -> dict[str, str]:
    """Make a static of each part that is accessed. Clang numbers them in order of their offsets."""
    spans = sorted({use.span for use in uses})
    pieces = {span: f"{name}.{number}" for number, span in enumerate(spans)}
    is_taken = any(n in module.global_texts or n in module.prototypes for n in pieces.values())
    if is_taken or any(first[1] > second[0] for first, second in pairwise(spans)):
        return {}
    contents, definitions = _initial_bytes(module, name), []
    for (start, end), piece in pieces.items():
        value = int.from_bytes(contents[start:end], "little")
        definitions.append(f"@{piece} = internal global i{8 * (end - start)} {value}, align 1")
    lines = {use.line: _pointer(name).sub(f"@{pieces[use.span]}", use.line) for use in uses}
    return lines | {module.global_texts[name]: "\n".join(definitions)}


def _shrink(
    module: Module, name: str, uses: list[_Use], homes: Mapping[str, Data]
) -> dict[str, str]:
    """Let a byte say whether a static has its first value or the only other that it is given."""
    contents = _initial_bytes(module, name)
    first, width = int.from_bytes(contents, "little"), 8 * len(contents)
    stored = [use.instruction.operands[0] for use in uses if use.instruction.opcode == "store"]
    types = [u.instruction.type for u in uses if u.instruction.opcode == "load"]
    types += [operand.type for operand in stored]
    if any(type.kind != "integer" or type.width != width for type in types):
        return {}
    others = {operand.value if operand.kind == "bits" else None for operand in stored} - {first}
    if len(others) != 1 or None in others:
        return {}
    (other,) = others
    if (width, first, other) == (8, 0, 1):
        return {}
    lines = {module.global_texts[name]: f"@{name} = internal global i8 0, align 1"}
    for use in uses:
        step = use.instruction
        place = f", !dbg !{step.metadata['dbg']}" if "dbg" in step.metadata else ""
        if step.opcode == "store":
            steps = [f"store i8 {int(step.operands[0].value == other)}, ptr @{name}, align 1"]
        else:
            flag = f"%flag.of.{step.result}"
            steps = [
                f"{flag} = load i8, ptr @{name}, align 1",
                f"{flag}.valid = icmp ule i8 {flag}, 1",  # Nothing else is ever stored.
                f"call void @llvm.assume(i1 {flag}.valid)",
                f"{flag}.set = icmp ne i8 {flag}, 0",
                f"%{step.result} = select i1 {flag}.set, i{width} {other}, i{width} {first}",
            ]
        lines[use.line] = "\n".join(f"  {each}{place}" for each in steps)
    return lines
