"""Rewrite calls to the C library as the compiler under test probably has.

Each rule is an identity of the library, so a wrong guess can only lose a proof. The names that
the machine code calls decide which rules apply.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from .. import terms as t
from ..graph.model import Branch, Fill, Store
from ..graph.signature import Signature, Value
from ..terms import Term, floats
from . import events, library, strings
from .builder import Builder, Frame
from .syntax import Instruction

# The most bytes that a comparison is expanded for.
LONGEST_EXPANDED = 3  # bytes of a string comparison that compilers spell out beside other calls
LONGEST_COMPARISON = 64

Results = tuple[Term, ...]


@dataclass(frozen=True, slots=True)
class _Site:
    """One call, and what is known of its fate."""

    frame: Frame
    call: Instruction
    name: str
    signature: Signature
    machine_calls: Collection[str]

    @property
    def builder(self) -> Builder:
        return self.frame.builder

    @property
    def is_gone(self) -> bool:
        """The machine code has no call of this name, so the compiler has replaced this one."""
        return self.name not in self.machine_calls and self.call.callee not in self.machine_calls

    @property
    def is_kept(self) -> bool | None:
        """Whether the machine code makes such a call on this line, if its lines tell."""
        if self.name not in self.machine_calls or not isinstance(self.machine_calls, Mapping):
            return None
        lines = self.machine_calls[self.name]
        return self.builder.where.line in lines or (None if 0 in lines else False)

    @property
    def is_foldable(self) -> bool:
        """What constants settle has probably been folded. GCC does so even at -O0."""
        dialect = self.builder.module.dialect
        return self.is_gone or dialect.level != "0" or dialect.family == "gcc"

    @property
    def is_unused(self) -> bool:
        return self.frame.is_unused(self.call)

    def is_only_compared(self, equality: bool) -> bool:
        """All that matters of the result is its sign, or with `equality` whether it is zero."""
        wanted = {"eq", "ne"} if equality else {"eq", "ne", "slt", "sle", "sgt", "sge"}
        return all(
            user.opcode == "icmp"
            and user.flags & wanted
            and any(o.kind == "bits" and not o.value for o in user.operands)
            for user in self.frame.users(self.call)
        )

    def may_call(self, name: str) -> bool:
        module = self.builder.module
        # The C library's headers turn `putchar` into `putc`.
        via_header = name == "putchar" and name in module.inline_only
        is_called = name in self.machine_calls or (via_header and "putc" in self.machine_calls)
        return is_called and self.is_foldable and module.is_builtin(name)

    def instead(self, name: str, *arguments: Term) -> Results | None:
        """Call `name`, if the machine code does, in place of a call whose result is unused."""
        if not self.is_unused or not self.may_call(name):
            return None
        events.call_library(self.builder, name, *arguments)
        return self.gives(0)

    def gives(self, value: Term | int) -> Results:
        widths = (result.width for result in self.signature.results)
        return tuple(t.const(value, w) if isinstance(value, int) else value for w in widths)

    def string(self, address: Term) -> bytes | None:
        return self.builder.statics.string_at(address) if self.is_foldable else None

    def size(self, value: int) -> Term:
        return t.const(value, self.builder.pointer_width)

    def copy(self, address: Term, origin: Term, length: int) -> None:
        where = self.builder.where
        self.builder.block.steps += library.copy_statements(
            address, origin, self.size(length), where
        )


def rewrite(
    frame: Frame, call: Instruction, name: str, signature: Signature, arguments: list[Term]
) -> Results | None:
    """Emit something equal to a call of `name` and return its results, or emit nothing."""
    builder = frame.builder
    if name not in _RULES or builder.machine_calls is None or not builder.module.is_builtin(name):
        return None
    spelling, rule = _RULES[name]
    standard = library.spelt(spelling.rstrip("."), builder.pointer_width)
    fixed = len(standard.parameters) if spelling.endswith(".") else None
    if not library.agrees(Signature(signature.parameters[:fixed], signature.results), standard):
        return None
    return rule(_Site(frame, call, name, signature, builder.machine_calls), *arguments)


def _format(site: _Site, address: Term, rest: tuple[Term, ...]) -> tuple[bytes | None, Term]:
    """A format's text if it takes one argument of the right type, or else its whole output.

    With the text comes that argument. An output comes with its address, and holds no `%`.
    """
    text = site.string(address)
    if text is None or b"%" not in text:
        return text, address
    given = site.signature.parameters[len(site.signature.parameters) - len(rest) :]
    if text == b"%c" and given == (Value("integer", 32),):
        return text, rest[0]
    if text in (b"%s", b"%s\n") and given == (Value("pointer", address.width),):
        inner = site.string(rest[0]) if text == b"%s" else None
        return (text if inner is None or b"%" in inner else inner), rest[0]
    return None, address


def _character(text: bytes) -> Term:
    return t.const(text[0], 32)


def _printf(site: _Site, address: Term, *rest: Term) -> Results | None:
    text, value = _format(site, address, rest)
    if text is None or text == b"%s" or not site.is_unused:
        return None
    if not text:
        return site.gives(0)
    if text == b"%c" or len(text) == 1:
        return site.instead("putchar", value if text == b"%c" else _character(text))
    if text == b"%s\n":
        return site.instead("puts", value)
    if text.endswith(b"\n") and site.may_call("puts"):
        return site.instead("puts", site.builder.statics.new_string(text[:-1]))
    return None


def _puts(site: _Site, address: Term) -> Results | None:
    is_folded = site.is_gone or site.builder.module.dialect.family == "clang"
    if is_folded and site.string(address) == b"":
        return site.instead("putchar", _character(b"\n"))
    return None


def _fprintf(site: _Site, stream: Term, address: Term, *rest: Term) -> Results | None:
    text, value = _format(site, address, rest)
    if text is None or text == b"%s\n":
        return None
    if text == b"%c":
        return site.instead("fputc", value, stream)
    return _fputs(site, value, stream) or site.instead("fputs", value, stream)


def _fputs(site: _Site, address: Term, stream: Term) -> Results | None:
    text = site.string(address)
    if text is None or not site.is_unused:
        return None
    if not text:
        return site.gives(0)
    if len(text) == 1 and site.may_call("fputc"):
        return site.instead("fputc", _character(text), stream)
    # GCC writes so many bytes, and Clang one item of that size.
    counts = [site.size(1), site.size(len(text))]
    is_clang = site.builder.module.dialect.family == "clang"
    return site.instead("fwrite", address, *(counts[::-1] if is_clang else counts), stream)


def _sprintf(site: _Site, to: Term, address: Term, *rest: Term) -> Results | None:
    text, value = _format(site, address, rest)
    if text is None or text == b"%s\n":
        return None
    if text == b"%s":
        return site.instead("strcpy", to, value)
    if text == b"%c":
        if not site.is_gone:
            return None
        site.builder.emit(Store(to, t.zext(t.extract(value, 0, 8), 16), where=site.builder.where))
        return site.gives(1)
    site.copy(to, value, len(text) + 1)
    return site.gives(len(text))


def _strcpy(site: _Site, to: Term, origin: Term) -> Results | None:
    text = site.string(origin)
    # When optimizing for size, GCC keeps the call.
    if text is not None and (site.is_gone or site.builder.module.dialect.level not in "sz"):
        site.copy(to, origin, len(text) + 1)
        return site.gives(to + len(text) if site.name == "stpcpy" else to)
    if site.name == "stpcpy" and (found := site.instead("strcpy", to, origin)) is not None:
        return found
    if not site.is_gone:
        return None
    if site.may_call("stpcpy"):
        events.call_library(site.builder, "stpcpy", to, origin)
        return site.gives(to)
    length = _copy_string(site, to, origin)
    return site.gives(to + length if site.name == "stpcpy" else to)


def _length(site: _Site, address: Term) -> Term:
    if site.may_call("strlen"):
        return events.call_library(site.builder, "strlen", address)[0]
    return strings.length(site.builder, address)


def _copy_string(site: _Site, to: Term, origin: Term) -> Term:
    """Copy a string without `strcpy`, and return its length."""
    if not site.may_call("strlen"):
        return strings.copy(site.builder, to, origin)
    length = _length(site, origin)
    site.builder.block.steps += library.copy_statements(to, origin, length + 1, site.builder.where)
    return length


def _strncpy(site: _Site, to: Term, origin: Term, length: Term) -> Results | None:
    text = site.string(origin)
    if text is None or not length.is_const or not site.is_gone:
        return None
    copied = min(len(text), length.value)
    site.copy(to, origin, copied)
    if copied < length.value:
        zero = t.const(0, 8)
        site.builder.emit(Fill(to + copied, zero, length - copied, where=site.builder.where))
    return site.gives(to)


def _strcat(site: _Site, to: Term, origin: Term) -> Results | None:
    text = site.string(origin)
    is_replaceable = text is not None and site.may_call("strlen") and not site.is_kept
    if text != b"" and not site.is_gone and not is_replaceable:
        return None
    if text is None:
        end = to + _length(site, to)
        if site.may_call("strcpy"):
            events.call_library(site.builder, "strcpy", end, origin)
        else:
            _copy_string(site, end, origin)
    elif text:
        site.copy(to + _length(site, to), origin, len(text) + 1)
    return site.gives(to)


def _strlen(site: _Site, address: Term) -> Results | None:
    text = site.string(address)
    if text is not None:
        return site.gives(len(text))
    if not site.is_gone:
        return None
    if site.is_unused:
        return site.gives(0)
    if site.is_only_compared(equality=True):
        return site.gives(t.zext(site.builder.load(address, 8), address.width))
    return site.gives(strings.length(site.builder, address))


def _strnlen(site: _Site, address: Term, limit: Term) -> Results | None:
    if (text := site.string(address)) is not None and site.is_gone:
        return site.gives(t.umin(limit, site.size(len(text))))
    return site.gives(strings.length(site.builder, address, limit)) if site.is_gone else None


def _strchr(site: _Site, address: Term, wanted: Term) -> Results | None:
    if not wanted.is_const:
        return None
    text, byte = site.string(address), wanted.value & 0xFF
    if text is not None:
        search = bytes.find if site.name == "strchr" else bytes.rfind
        index = search(text + b"\0", byte)
        return site.gives(address + index if index >= 0 else 0)
    if not byte and site.may_call("strlen"):
        return site.gives(address + events.call_library(site.builder, "strlen", address)[0])
    return None


def _ordering(site: _Site, left: Term, right: Term) -> Term:
    """The result of comparing two unsigned numbers. The library only promises its sign."""
    if site.is_only_compared(equality=True):
        return t.zext(t.ne(left, right), 32)
    below, above = t.const(-1, 32), t.const(1, 32)
    if not site.is_only_compared(equality=False):
        size = site.builder.havoc(31)
        below, above = t.concat(t.TRUE, size), t.zext(t.umax(size, size.like(1)), 32)
    return t.ite(t.eq(left, right), t.const(0, 32), t.ite(t.ult(left, right), below, above))


def _memcmp(site: _Site, left: Term, right: Term, length: Term) -> Results | None:
    builder, equality = site.builder, site.is_only_compared(equality=True)
    if length.is_const and length.value <= LONGEST_COMPARISON:
        size = length.value
        known = [builder.statics.constant_bytes(side, size) for side in (left, right)]
        is_cheap = equality and size in (1, 2, 4, 8) and builder.module.dialect.level in "23"
        is_settled = site.is_foldable and (not size or None not in known)
        if is_cheap or is_settled or (site.is_gone and not site.may_call("bcmp")):
            if not size:
                return site.gives(0)
            sides = [builder.load(side, 8 * size) for side in (left, right)]
            return site.gives(_ordering(site, *(sides if equality else map(t.byte_swap, sides))))
    if equality and site.name == "memcmp" and site.may_call("bcmp"):
        return site.gives(events.call_library(builder, "bcmp", left, right, length)[0])
    return _compare_in_loop(site, left, right, length)


def _compare_in_loop(site: _Site, left: Term, right: Term, limit: Term | None) -> Results | None:
    if not site.is_gone or site.is_unused:
        return site.gives(0) if site.is_gone else None
    found = strings.first_difference(site.builder, left, right, limit, site.name.startswith("str"))
    return site.gives(_ordering(site, *found))


def _strcmp(site: _Site, left: Term, right: Term, length: Term | None = None) -> Results | None:
    if length is not None and not length.is_const:
        return _compare_in_loop(site, left, right, length)
    texts = [site.string(left), site.string(right)]
    bounds = [len(text) + 1 for text in texts if text is not None]
    count = min([*bounds, *([length.value] if length else [])], default=None)
    if count is None:
        return _compare_in_loop(site, left, right, length)
    if texts[0] is not None and texts[1] is not None:
        first, second = (
            int.from_bytes((text or b"").ljust(count, b"\0")[:count]) for text in texts
        )
        width = 8 * count + 8
        return site.gives(_ordering(site, t.const(first, width), t.const(second, width)))
    is_expanded = site.is_gone or count <= LONGEST_EXPANDED and site.is_kept is False
    if not is_expanded or count > LONGEST_COMPARISON:
        return None
    return site.gives(_compare_bytes(site, (left, right), texts, count))


def _compare_bytes(
    site: _Site, sides: tuple[Term, Term], texts: list[bytes | None], count: int
) -> Term:
    """Compare strings for at most `count` bytes, reading none past a difference or an end."""
    builder = site.builder
    result = builder.assign(builder.draft.variable("order", 32), t.const(0, 32))
    blocks = [builder.sequel() for _ in range(max(count, 1))]
    for index, following in enumerate(blocks[:count]):
        first, second = (
            builder.load(side + index, 8) if text is None else t.const((text + b"\0")[index], 8)
            for side, text in zip(sides, texts, strict=True)
        )
        builder.assign(result, _ordering(site, first, second))
        goes_on = t.eq(first, second) & t.ne(first if first.is_const else second, 0)
        cases = () if following is blocks[-1] else ((goes_on, following.label),)
        builder.close(Branch(cases, blocks[-1].label, builder.where))
        builder.enter(following)
    if not count:
        builder.jump(blocks[-1])
        builder.enter(blocks[-1])
    return builder.assign(builder.draft.variable("t", 32), result)


def _sqrt(site: _Site, value: Term) -> Results | None:
    """Only a negative argument sets `errno`, so compilers call the library for no other."""
    builder, dialect = site.builder, site.builder.module.dialect
    is_kept = dialect.level in ("0", "g") or (dialect.family == "gcc" and dialect.level in "sz")
    if (is_kept and not site.is_gone) or events.is_constant_function(site.name, builder.module):
        return None
    zero = value.like(0)
    # Clang also leaves NaNs to the library.
    is_hard = ~floats.fle(zero, value) if dialect.family == "clang" else floats.flt(value, zero)
    result = builder.assign(builder.draft.variable("root", value.width), floats.fsqrt(value))
    slow, done = builder.sequel(), builder.sequel()
    builder.close(Branch(((is_hard, slow.label),), done.label, builder.where))
    builder.enter(slow)
    for answer in events.call_external(builder, site.name, site.signature, [value]):
        builder.assign(result, answer)
    builder.jump(done)
    builder.enter(done)
    return site.gives(builder.assign(builder.draft.variable("t", value.width), result))


def _free(site: _Site, pointer: Term) -> Results | None:
    return () if pointer is site.size(0) and site.is_gone else None


# Each name's types, as `library.spelt` reads them, with a final dot if it is variadic.
_RULES: dict[str, tuple[str, Callable[..., Results | None]]] = {
    "printf": ("ip.", _printf),
    "puts": ("ip", _puts),
    "fprintf": ("ipp.", _fprintf),
    "fputs": ("ipp", _fputs),
    "sprintf": ("ipp.", _sprintf),
    "strcpy": ("ppp", _strcpy),
    "stpcpy": ("ppp", _strcpy),
    "strncpy": ("pppz", _strncpy),
    "strcat": ("ppp", _strcat),
    "strlen": ("zp", _strlen),
    "strnlen": ("zpz", _strnlen),
    "strchr": ("ppi", _strchr),
    "strrchr": ("ppi", _strchr),
    "memcmp": ("ippz", _memcmp),
    "bcmp": ("ippz", _memcmp),
    "strcmp": ("ipp", _strcmp),
    "strncmp": ("ippz", _strcmp),
    "sqrtf": ("ff", _sqrt),
    "sqrt": ("dd", _sqrt),
    "sqrtl": ("xx", _sqrt),
    "free": ("vp", _free),
}
