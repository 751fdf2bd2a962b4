"""Small changes to a compiler's AT&T assembly, of the kinds that compiler bugs make."""

import random
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

Edits = dict[int, str]  # the new text of each changed line

LEGACY = ("ax", "bx", "cx", "dx", "si", "di", "bp")
# Each general register's names, by the suffix of the instructions that use them.
REGISTERS = [
    {"q": f"%r{name}", "l": f"%e{name}", "w": f"%{name}", "b": f"%{name.removesuffix('x')}l"}
    for name in LEGACY
] + [{"q": f"%r{n}", "l": f"%r{n}d", "w": f"%r{n}w", "b": f"%r{n}b"} for n in range(8, 16)]
NAMES_OF = {name: names for names in REGISTERS for name in names.values()}
SUFFIX_OF = {name: suffix for names in REGISTERS for suffix, name in names.items()}
# For each condition: off by one, the other signedness, and the opposite.
CONDITIONS = {
    "e": "ne le ae", "ne": "e g b", "s": "ns le", "ns": "s g", "p": "np", "np": "p",
    "l": "le b ge", "le": "l be g", "g": "ge a le", "ge": "g ae l",
    "b": "be l ae", "be": "b le a", "a": "ae g be", "ae": "a ge b",
    "nb": "a ge b", "c": "nc be", "nc": "c a",
}  # fmt: skip
WIDTH_REWRITES = (
    (r"movz(?=[bw][lq]\b)", "movs"),
    (r"movs(?=[bw][lq]\b)", "movz"),
    (r"(?<=mov[sz])b(?=[lq]\b)", "w"),
    (r"(?<=mov[sz])w(?=[lq]\b)", "b"),
    (r"(padd|psub|pcmpgt|pcmpeq|psll|psrl|psra)d", r"\1w"),
    (r"(padd|psub|pcmpgt|pcmpeq|psll|psrl|psra)[wb]", r"\1d"),
    (r"(add|sub|mul|div|min|max)p([sd])", r"\1s\2"),
    (r"movdq[au]|mov[au]ps", "movq"),
    (r"movdqu|movups", "movaps"),
)
STACK_SLOT = r"(?<=[\s,])(-?\d*)(?=\(%[er][sb]p[,)])"
CONSTANT = r"(?<=\$)-?\d+\b|(?<=[\s,])-?\d+(?=\((?!%[er][sb]p))"
FRAME = re.compile(r"\s+(add|sub)[lq]\s+\$(\d+), %[er]sp")
NUMERIC_DATA = re.compile(r"(\s+\.(?:byte|value|short|long|quad)\s+)(-?\d+|0x[0-9a-f]+)\s*(#.*)?")
TEXT_DATA = re.compile(r'(\s+\.(?:string|ascii|asciz)\s+")([\w %])(.*)')


@dataclass(frozen=True)
class Mutant:
    kind: str
    change: str
    assembly: str


@dataclass(frozen=True)
class Listing:
    lines: tuple[str, ...]
    code: tuple[int, ...]  # the lines that are instructions of the procedure being mutated
    data: tuple[int, ...]  # the lines in sections of program data

    @classmethod
    def of(cls, assembly: str, procedure: str) -> "Listing":
        lines = tuple(assembly.splitlines())
        code, data = [], []
        inside = in_data = False
        for number, line in enumerate(lines):
            if re.match(r"\s+\.(section|text|data|bss)\b", line):
                in_data = bool(re.search(r"\.(ro)?data\b", line))
            if re.match(rf"\s+\.size\s+{re.escape(procedure)},", line):
                inside = False
            inside |= line.startswith(f"{procedure}:")
            if in_data:
                data.append(number)
            elif inside and re.match(r"\s+[a-z]", line):
                code.append(number)
        return cls(lines, tuple(code), tuple(data))

    def matches(self, pattern: str) -> Iterator[tuple[int, re.Match[str]]]:
        for number in self.code:
            for match in re.finditer(pattern, self.lines[number].split("#")[0]):
                yield number, match


def replaced(number: int, match: re.Match[str], text: object) -> Edits:
    return {number: f"{match.string[: match.start()]}{text}{match.string[match.end() :]}"}


def constants(listing: Listing) -> Iterator[Edits]:
    for number, match in listing.matches(CONSTANT):
        value = int(match[0])
        if not FRAME.match(match.string):
            for other in sorted({value + 1, value - 1, value * 2, value ^ 4} - {value}):
                yield replaced(number, match, other)


def conditions(listing: Listing) -> Iterator[Edits]:
    for number, match in listing.matches(r"(?<=\s)(j|set|cmov)([a-z]+)(?=\s)"):
        # Clang ends a conditional move with its width, which the registers give anyway.
        condition = match[2] if match[2] in CONDITIONS else match[2][:-1]
        for other in CONDITIONS.get(condition, "").split():
            yield replaced(number, match, match[1] + other)


def registers(listing: Listing) -> Iterator[Edits]:
    uses = list(listing.matches(r"%\w+"))
    seen = sorted({match[0] for _, match in uses})
    for number, match in uses:
        if suffix := SUFFIX_OF.get(match[0]):
            others = {NAMES_OF[name][suffix] for name in seen if name in NAMES_OF}
        else:
            others = {name for name in seen if name[:4] == match[0][:4] and "mm" in name}
        for other in sorted(others - {match[0]}):
            yield replaced(number, match, other)


def resized(operands: str, suffix: str) -> str:
    """Rename the register operands, but not the registers of an address."""
    return re.sub(
        r"\(.*?\)|%\w+", lambda match: NAMES_OF.get(match[0], {}).get(suffix, match[0]), operands
    )


def widths(listing: Listing) -> Iterator[Edits]:
    sized = r"(mov|add|sub|and|or|xor|cmp|test|imul|neg|not|shr|sar|sal|shl|lea)([bwlq])(\s.*)"
    for number, match in listing.matches(rf"(?<=\s){sized}"):
        for suffix in {"b": "w", "w": "bl", "l": "wq", "q": "l"}[match[2]]:
            yield replaced(number, match, match[1] + suffix + resized(match[3], suffix))
    for pattern, replacement in WIDTH_REWRITES:
        for number, match in listing.matches(pattern):
            yield replaced(number, match, match.expand(replacement))


def stack_offsets(listing: Listing) -> Iterator[Edits]:
    for number, match in listing.matches(STACK_SLOT):
        for step in (-16, -4, -1, 1, 4, 8, 16):
            yield replaced(number, match, int(match[0] or 0) + step)


def frame_sizes(listing: Listing) -> Iterator[Edits]:
    """Change an allocation together with its releases, so that the procedure still returns."""
    steps = {
        number: match for number in listing.code if (match := FRAME.match(listing.lines[number]))
    }
    for size in sorted({int(match[2]) for match in steps.values()}):
        for other in (size - 16, size - 8, size - 4, size + 8, size + 16):
            yield {
                number: listing.lines[number].replace(f"${size},", f"${other},")
                for number, match in steps.items()
                if int(match[2]) == size
            }


def drops(listing: Listing) -> Iterator[Edits]:
    return ({number: ""} for number in listing.code)


def swaps(listing: Listing) -> Iterator[Edits]:
    for first, second in zip(listing.code, listing.code[1:], strict=False):
        yield {first: listing.lines[second], second: listing.lines[first]}


def data_bytes(listing: Listing) -> Iterator[Edits]:
    for number in listing.data:
        if match := NUMERIC_DATA.fullmatch(listing.lines[number]):
            for bit in (1, 64):
                yield {number: f"{match[1]}{int(match[2], 0) ^ bit}"}
        elif match := TEXT_DATA.fullmatch(listing.lines[number]):
            yield {number: f"{match[1]}~{match[3]}"}


KINDS: dict[str, Callable[[Listing], Iterator[Edits]]] = {
    "constant": constants,
    "condition": conditions,
    "register": registers,
    "width": widths,
    "stack offset": stack_offsets,
    "frame size": frame_sizes,
    "dropped instruction": drops,
    "swapped instructions": swaps,
    "data byte": data_bytes,
}


def describe(lines: Sequence[str], edits: Edits) -> str:
    return "; ".join(
        " ".join(f"line {number + 1}: {lines[number]} -> {text or 'nothing'}".split())
        for number, text in edits.items()
    )


def mutants(assembly: str, procedure: str, chance: random.Random) -> Iterator[Mutant]:
    """Every mutant once, in random order, with the kinds taking turns."""
    listing = Listing.of(assembly, procedure)
    pending = {kind: list(find(listing)) for kind, find in KINDS.items()}
    for choices in pending.values():
        chance.shuffle(choices)
    while kinds := [kind for kind, choices in pending.items() if choices]:
        for kind in chance.sample(kinds, len(kinds)):
            edits = pending[kind].pop()
            lines = [edits.get(number, line) for number, line in enumerate(listing.lines)]
            if tuple(lines) != listing.lines:
                yield Mutant(kind, describe(listing.lines, edits), "\n".join(lines) + "\n")
