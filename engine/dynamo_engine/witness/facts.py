"""What the IR promises about a file and its procedures, beyond what their graphs say."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache, cached_property

from ..errors import Unsupported
from ..graph.model import AccessType, Local
from ..source.ir import Module
from ..source.syntax import Body, Instruction, Operand
from ..source.types import Type
from . import overrides
from .commas import Commas
from .declarations import CType, Declarations
from .sequencing import Sequencing, Site, sequencing

_STRUCT_USE = re.compile(r"getelementptr [a-z ]*(%(?:struct|union)\.[\w.]+)")
_FLOAT_USE = re.compile(r"= (?:f(?:add|sub|mul|div)[ a-z<\d]*|\w+ .* to) (float|double)\b")
_LOOSE_TRUTH = re.compile(
    r"= bitcast (?:float|double|x86_fp80|fp128) .*, !dbg (!\d+)\n.* = icmp slt .* 0, !dbg \1\n"
    r"|@llvm\.is\.fpclass\.\w+\(.*, i32 516\)"
)
# The last step of a division of complex integers: both parts by one divisor.
_COMPLEX_QUOTIENT = re.compile(r"= [su]div i\d+ \S+, (%\d+), !dbg (!\d+)\n.*div .*, \1, !dbg \2\n")
# Labels may share an address, and each copy of an inlined procedure has labels of its own.
_LABEL_TEST = re.compile(r"icmp .*blockaddress\(")
_COMPUTED_GOTO = "br label %indirectgoto"
_RESTRICTABLE = re.compile(
    r"^!\d+ = .*(?:DW_TAG_member|DIGlobalVariable|DILocalVariable)(?!.* arg: ).*?[tT]ype: !(\d+)",
    re.M,
)


# Structures, each as its size and its type in the IR. That of one copied whole is not known.
View = frozenset[tuple[int, object]]


@dataclass(frozen=True, slots=True)
class Parameter:
    type: CType | None
    is_exclusive: bool  # `restrict`, or the hidden pointer to a result
    is_nonnull: bool
    readable: int  # bytes, as in `int a[static 4]`


@dataclass(frozen=True, slots=True)
class Promises:
    """What a procedure's declaration lets the compiler assume."""

    parameters: tuple[Parameter, ...] = ()
    result: CType | None = None
    result_size: int = 0  # of a structure that is returned in memory
    is_pure: bool = False
    returns_nonnull: bool = False
    is_special: bool = False  # it promises something that a stub would not keep


class Facts:
    def __init__(self, module: Module, preprocessed: bytes) -> None:
        self.module = module
        self._preprocessed, self._commas = preprocessed, Commas(preprocessed)
        self.declarations = Declarations(module.metadata, module.pointer_width)
        self.promises = cache(self._promises)
        self.sequencing = cache(self._sequencing)
        self.largest_structure = cache(self._largest_structure)
        self.views = cache(self._views)
        self.doubt = cache(self._doubt)
        self.global_type = cache(self._global_type)
        self._variables = cache(self._read_variables)

    @cached_property
    def obstacle(self) -> str:
        """Why no run of this file can be trusted, if that is so."""
        if any(name not in self.module.prototypes for name in self.module.aliases):
            return "the file has aliases"
        if name := overrides.renamed(self._preprocessed):
            return f"the file gives {name} another symbol, and the compiler may know its meaning"
        return (
            "the file has constructors" if "llvm.global_ctors" in self.module.global_texts else ""
        )

    @cached_property
    def has_inner_restrict(self) -> bool:
        """Whether something other than a parameter is `restrict`, which the IR does not record."""
        if "DW_TAG_restrict_type" not in self.module.text:
            return False
        return any(map(self.declarations.is_restricted, _RESTRICTABLE.findall(self.module.text)))

    @cached_property
    def narrowest_float(self) -> int:
        """The width of the narrowest type that the file computes in, below that of the x87."""
        used = set(_FLOAT_USE.findall(self.module.text))
        return 32 if "float" in used else 64 if used else 0

    def local_type(self, procedure: str, local: Local) -> CType | None:
        found = self._variables(procedure).get((local.title, local.where.line), [])
        fitting = [type for type in found if type and type.size == (local.size or 0)]
        return fitting[0] if len(found) == len(fitting) == 1 else None

    def enclosing(self, type: AccessType | None, procedure: str) -> tuple[int, int]:
        """How many bytes before and from an access may belong to the structure that it is in."""
        if type is not None and type.path:
            name, offset = type.path[0]
            tag = f"%struct.{name.partition('!')[0]}"
            if f"\n{tag} = " in self.module.text and f"\n{tag}." not in self.module.text:
                return offset, self.module.named_type(tag).size - offset
            return offset, self.largest_structure(procedure) - offset
        return self.largest_structure(procedure), self.largest_structure(procedure)

    def _largest_structure(self, procedure: str) -> int:
        return max((type.size for type in self._structures(procedure)), default=0)

    def _structures(self, procedure: str) -> set[Type]:
        """The structures whose members a procedure names."""
        names = set(_STRUCT_USE.findall(self.module.body_texts.get(procedure, "")))
        return {self.module.named_type(name) for name in names}

    def _doubt(self, procedure: str) -> str:
        """An assumption that the compiler may make in a procedure, and that no run checks."""
        text = self.module.body_texts[procedure]
        if name := overrides.bypassed(text, filter(self.module.defines, self.module.body_texts)):
            return f"the compiler may take {name} for the library's, or for the file's"
        if "blockaddress(" in text and (_COMPUTED_GOTO not in text or _LABEL_TEST.search(text)):
            return f"{procedure} uses the address of a label for more than a jump"
        if re.search(r"@llvm\.assume\(.*\) \[", text):
            return f"{procedure} promises an alignment, which is not checked"
        is_foreign = self.module.dialect.family != "clang"
        if is_foreign and _LOOSE_TRUTH.search(text):
            return f"{procedure} uses signbit or isinf, which may give any number for true"
        if is_foreign and _COMPLEX_QUOTIENT.search(text):
            return f"{procedure} divides complex integers, which compilers round differently"
        body = self.module.bodies[procedure]
        if any(_is_unchecked_index(each, body) for each in body.definitions.values()):
            return f"{procedure} indexes an array whose bounds are not checked"
        return ""

    def offsets_pointers(self, procedure: str) -> bool:
        """Whether it adds to a pointer, which may so leave a member array with no check."""
        return "%add.ptr" in self.module.body_texts[procedure]

    def _views(self, procedure: str) -> dict[Site, View]:
        """The structures as a part of which each place accesses memory.

        Clang's alias tags leave these out for arrays, unions and whole structures; GCC's do not.
        """
        body, found = self.module.bodies[procedure], dict[Site, View]()
        named = self._structures(procedure)
        for instruction in (each for block in body.blocks.values() for each in block):
            types: set[tuple[int, object]] = set()
            if instruction.opcode in ("load", "store"):
                step = _element_pointer(instruction.operands[-1], body)
                while step is not None and step.subject.kind in ("struct", "array"):
                    if step.subject in named:
                        types.add((step.subject.size, step.subject))
                    step = _element_pointer(step.operands[0], body)
            elif "tbaa.struct" in instruction.metadata:
                types = {(instruction.operands[2].value, None)}
            if types:
                where = self.module.metadata.where(instruction.metadata.get("dbg"), procedure)
                site = where.line, where.column
                found[site] = found.get(site, frozenset()) | types
        return found

    def _sequencing(self, procedure: str) -> Sequencing:
        return sequencing(self.module, procedure, self._commas)

    def _global_type(self, name: str) -> CType | None:
        variable = self.module.variables.get(name)
        return self.declarations.of_variable(variable.node) if variable else None

    def _read_variables(self, procedure: str) -> dict[tuple[str, int], list[CType | None]]:
        found: dict[tuple[str, int], list[CType | None]] = {}
        for node, _ in self.module.bodies[procedure].declarations.values():
            fields = self.module.metadata.fields(node)
            key = fields.get("name", ""), int(fields.get("line", 0))
            found.setdefault(key, []).append(self.declarations.of_variable(node))
        return found

    def _promises(self, name: str) -> Promises:
        try:
            prototype = self.module.prototypes.get(name)
        except Unsupported:
            return Promises(is_special=True)
        if prototype is None:
            return Promises()
        attributes = prototype.attributes
        listed = self.declarations.signature(prototype.node)
        result, declared = listed[0] if listed else None, listed[1:]
        pointers = [type for type in declared if type and type.kind == "pointer"]
        bare = [each for each in prototype.parameters if _is_plain_pointer(each)]
        types = (
            dict(zip(map(id, bare), pointers, strict=False)) if len(bare) == len(pointers) else {}
        )
        if len(declared) == len(prototype.parameters) and not types:
            types = {id(p): t for p, t in zip(prototype.parameters, declared, strict=True)}
        parameters = tuple(
            Parameter(
                types.get(id(each)) if "sret" not in each.attributes else None,
                "noalias" in each.attributes or "sret" in each.attributes,
                not {"nonnull", "dereferenceable", "sret"}.isdisjoint(each.attributes),
                int(each.attributes.get("dereferenceable", 0)),
            )
            for each in prototype.parameters
        )
        hidden = [p.attributes["sret"].size for p in prototype.parameters if "sret" in p.attributes]
        return Promises(
            parameters,
            result,
            sum(hidden),
            attributes.get("memory", "").startswith(("none", "read", "argmem"))
            and "readwrite" not in attributes["memory"].replace("argmem : readwrite", ""),
            "nonnull" in attributes,
            not {"returns_twice", "allocsize", "align", "allockind", "noalias"}.isdisjoint(
                attributes
            )
            and name not in self.module.body_texts,
        )


def _element_pointer(pointer: Operand, body: Body) -> Instruction | None:
    made = body.definitions.get(pointer.value) if pointer.kind == "local" else None
    return made if made and made.opcode == "getelementptr" else None


def _is_unchecked_index(instruction: Instruction, body: Body) -> bool:
    """Clang lets any array that ends a structure be longer. GCC does not, if more follows that."""

    def maker(user: Instruction) -> Instruction | None:
        return _element_pointer(user.operands[0], body)

    def ends_structure(member: Instruction) -> bool:
        last = len(member.subject.members) - 1
        return member.subject.kind == "struct" and member.operands[-1].value == last

    if instruction.opcode != "getelementptr" or instruction.subject.kind != "array":
        return False
    member = maker(instruction)
    if instruction.operands[-1].kind != "local" or member is None or not ends_structure(member):
        return False
    outer = maker(member)
    while outer is not None and len(outer.operands) > 2 and ends_structure(outer):
        outer = maker(outer)
    return outer is not None


def _is_plain_pointer(operand: Operand) -> bool:
    return operand.type.kind == "pointer" and {"sret", "byval"}.isdisjoint(operand.attributes)
