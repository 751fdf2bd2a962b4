"""The one form that source and machine procedures are lowered to.

Variables are symbols. A symbol that no statement assigns is an input that both sides share:
an argument (`argument`), the address of a global (`address_of`), and so on. A variable has one
width, and every path assigns it before reading it. Terms in statements never mention memory.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ..terms import Term
from .signature import Signature


@dataclass(frozen=True, slots=True)
class Where:
    """The origin of a statement. On the machine side, `file` and `line` are untrusted hints."""

    file: str = ""
    line: int = 0
    column: int = 0
    procedure: str = ""  # the one that holds it, before any inlining
    offset: int | None = None  # of the instruction, from that procedure's symbol
    text: str = ""  # the instruction

    def __str__(self) -> str:
        if self.offset is not None:
            return f"{self.procedure}+{self.offset:#04x}"
        return f"{self.file}:{self.line}" if self.line else self.procedure


NOWHERE = Where()


@dataclass(frozen=True, slots=True)
class AccessType:
    """What type-based alias analysis knows of an access. Character accesses have none."""

    scalar: str
    # The (aggregate, offset in it) pairs that enclose the scalar, outermost first.
    path: tuple[tuple[str, int], ...] = ()

    @property
    def is_pointer(self) -> bool:
        return "pointer" in self.scalar or self.scalar[0] == "p" and self.scalar[1:2].isdigit()


@dataclass(frozen=True, slots=True)
class Access:
    """What is known about the memory that a statement touches."""

    # Source only: the local, global or `restrict` parameter that the address is based on in every
    # run. Touching anything else, or a dead local, is then undefined, with no `Check` needed.
    # None may reach any object that `escapes`, and anything that the caller owns.
    region: str | None = None
    type: AccessType | None = None
    volatile: bool = False
    # Source only: a smaller alignment is undefined. The machine side uses a `Check`.
    align: int = 1
    # Source only: (offset, size) of the structure whose member this is, all of which must exist.
    structure: tuple[int, int] | None = None
    # Source only, with no region: locals whose address has not leaked, and so are out of reach.
    avoids: frozenset[str] = frozenset()
    # Machine only: not a real access, but the ABI model placing or fetching an argument.
    ghost: bool = False
    # Machine only, once the frame is laid out: the homes of locals that are below the stack here.
    exposed: frozenset[str] = frozenset()


PLAIN = Access()

# The region of a source access that cannot reach this call's locals, but may reach anything else.
OUTSIDE = "<outside>"


@dataclass(frozen=True, slots=True)
class Assign:
    """Evaluate all the values, then assign them."""

    targets: tuple[Term, ...]
    values: tuple[Term, ...]
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Havoc:
    """Give a variable any value: indeterminate in the source, garbage on the machine."""

    target: Term
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Load:
    """Read `target.width // 8` bytes, least significant first."""

    target: Term
    address: Term
    access: Access = PLAIN
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Store:
    address: Term
    value: Term
    access: Access = PLAIN
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Copy:
    """`memmove`. A length of zero touches nothing."""

    address: Term
    origin: Term
    length: Term
    access: Access = PLAIN
    origin_access: Access = PLAIN
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Fill:
    """Write `length` bytes by repeating a pattern of 1, 2, 4 or 8 bytes."""

    address: Term
    pattern: Term
    length: Term
    access: Access = PLAIN
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Check:
    """If `condition` is false, the source is undefined, or the machine faults or breaks the ABI."""

    condition: Term
    reason: str  # what went wrong, such as "signed overflow" or "rbx is not restored"
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Allocate:
    """Source only: start the life of a local, with indeterminate contents.

    A fixed local is at `Local.address`. A dynamic one has a `size` in bytes, gets a new block each
    time, and leaves its address in `target`.
    """

    local: str
    target: Term | None = None
    size: Term | None = None
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Release:
    """Source only: end the life of a fixed local, if it is alive. `Return` ends them all."""

    local: str
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class SaveStack:
    """Source only: put a mark for `RestoreStack` in the pointer-sized `target`."""

    target: Term
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class RestoreStack:
    """Source only: free the dynamic locals allocated since `mark` was saved."""

    mark: Term
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class MoveStack:
    """Machine only, once simplified: the stack pointer takes this value here.

    Once the frame is laid out, it is the lower end of the dynamic stack that does.
    """

    value: Term
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Clobber:
    """Machine only, once the frame is laid out: stack that was given up comes back as garbage."""

    region: str
    address: Term
    length: Term
    where: Where = NOWHERE


Statement = (
    Assign | Havoc | Load | Store | Copy | Fill | Check | Allocate | Release | SaveStack
    | RestoreStack | MoveStack | Clobber
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Branch:
    """Go to the first case whose condition holds, or else to `default`."""

    cases: tuple[tuple[Term, str], ...]
    default: str
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class CallForm:
    """A call as one signature reads it: one term for each parameter, one variable for each result.

    `valid` is the machine's duty to the ABI under this signature, such as extending narrow
    arguments. `next` is None if the call must not return.
    """

    signature: Signature
    arguments: tuple[Term, ...]
    results: tuple[Term, ...]
    next: str | None
    valid: tuple[Check, ...] = ()


@dataclass(frozen=True, slots=True)
class Call:
    """An event: the callee sees its arguments and all memory that escapes, and may change it.

    The source has one form. Machine code does not say what it passes, so it has one form for each
    signature with which the source might make this call.
    """

    callee: Term  # `address_of(name)` for a direct call
    forms: tuple[CallForm, ...]
    where: Where = NOWHERE
    # Source only: locals that escape somewhere, but that no run has leaked before this call ends.
    hidden: frozenset[str] = frozenset()
    # Machine only: a jump to the callee, after the frame has been given up.
    tail: bool = False
    # Machine only, once the frame is laid out: as in `Access`.
    exposed: frozenset[str] = frozenset()


@dataclass(frozen=True, slots=True)
class Return:
    """One value for each of the signature's results."""

    values: tuple[Term, ...]
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Trap:
    """Stop on purpose, as `__builtin_trap` and `ud2` do: an event that both sides must share."""

    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Unreachable:
    """Getting here is like failing a `Check`."""

    reason: str
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Unmodelled:
    """Nothing is known about a run that gets here, so it supports no proof and no refutation."""

    reason: str  # names the construct or instruction
    where: Where = NOWHERE


Exit = Branch | Call | Return | Trap | Unreachable | Unmodelled


@dataclass(frozen=True, slots=True)
class Block:
    statements: tuple[Statement, ...]
    exit: Exit


@dataclass(frozen=True, slots=True)
class Local:
    """A source local that lives in memory. Its name is unique in the graph, and is no global's."""

    name: str
    size: int | None  # None for a variable-length array or `alloca`
    align: int
    address: Term | None  # an input symbol, for a fixed local
    escapes: bool  # a callee, or an access with no region, may reach it
    title: str = ""  # what the user calls it
    where: Where = NOWHERE


@dataclass(frozen=True, slots=True)
class Stack:
    """How machine code uses its stack, which grows down."""

    pointer: Term  # the variable; it always changes in an `Assign` of its own
    entry: Term  # its value on entry: an aligned input symbol plus a constant
    # Bytes from `entry` upwards that the procedure may use: the return address and fixed arguments.
    owned: int
    red_zone: int  # bytes below the pointer that signals leave alone, though calls do not


@dataclass(frozen=True, eq=False)
class Graph:
    """A procedure. No branch leads back to the `entry` block."""

    name: str
    signature: Signature
    pointer_width: int
    entry: str
    blocks: Mapping[str, Block]
    # What the user calls each variable: a C name or a register.
    titles: Mapping[Term, str] = field(default_factory=dict)
    # Source only.
    locals: Mapping[str, Local] = field(default_factory=dict)
    # Source only: the variables that hold pointers. It is a hint.
    pointers: frozenset[Term] = frozenset()
    # Source only: `restrict` parameters by region name. Every access based on one names its region.
    restricted: Mapping[str, Term] = field(default_factory=dict)
    # Source only: blocks in loops that C lets the compiler assume to end (headers, at least).
    must_progress: frozenset[str] = frozenset()
    # Procedures of the file whose bodies are part of this graph.
    inlined: frozenset[str] = frozenset()
    # Machine only.
    stack: Stack | None = None
    # Machine only: the values that the ABI gives to input symbols, such as `variadic_stack`.
    bindings: Mapping[Term, Term] = field(default_factory=dict)


def is_ghost(variable: Term) -> bool:
    """Whether the proof reads this variable, so that it matters even where no statement does."""
    return str(variable.value).startswith("ghost.")


def jump(label: str, where: Where = NOWHERE) -> Branch:
    return Branch((), label, where)


def assign(target: Term, value: Term, where: Where = NOWHERE) -> Assign:
    return Assign((target,), (value,), where)


def successors(exit: Exit) -> list[str]:
    """The blocks that may come next, each once."""
    if isinstance(exit, Branch):
        return list(dict.fromkeys([*(label for _, label in exit.cases), exit.default]))
    if isinstance(exit, Call):
        return list(dict.fromkeys(form.next for form in exit.forms if form.next is not None))
    return []


def redirected(exit: Exit, labels: Mapping[str, str]) -> Exit:
    """`exit` with other blocks in place of some of its successors."""
    if isinstance(exit, Branch):
        cases = tuple((test, labels.get(to, to)) for test, to in exit.cases)
        return Branch(cases, labels.get(exit.default, exit.default), exit.where)
    if isinstance(exit, Call):
        forms = (replace(form, next=labels.get(form.next or "", form.next)) for form in exit.forms)
        return replace(exit, forms=tuple(forms))
    return exit
