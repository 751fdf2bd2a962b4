"""Signatures from IR, and the cases in which compilers disagree about the ABI."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, cast

from ..errors import Unsupported
from ..graph.signature import Signature, Value
from .ir import Module
from .syntax import Attributes, Instruction, Operand, Prototype
from .types import Type

INTEGER_REGISTERS = 6
VECTOR_REGISTERS = 8

_Kind = Literal["integer", "pointer", "float", "vector"]


def signature_of(prototype: Prototype) -> Signature:
    return _signature(
        prototype.parameters, prototype.result, prototype.attributes, prototype.variadic
    )


def call_signature(call: Instruction, module: Module) -> Signature:
    signature = _signature(call.operands[:-1], call.type, call.attributes, "variadic" in call.flags)
    if signature.variadic and call.callee in module.body_texts:
        # A call with no prototype in scope looks variadic, but the compiler knows the definition.
        defined = signature_of(module.prototypes[call.callee])
        if defined == replace(signature, variadic=False):
            return defined
    return signature


def titled_signature(prototype: Prototype, module: Module) -> Signature:
    """The signature of a definition, with the C names and signedness of its values."""
    metadata, signature = module.metadata, signature_of(prototype)
    procedure = metadata.fields(prototype.node)
    variables = map(metadata.fields, metadata.items(procedure.get("retainedNodes")))
    declared = [variable for variable in variables if "arg" in variable]
    by_name = {variable.get("name"): variable for variable in declared}
    parameters = []
    for index, value in enumerate(signature.parameters):
        title = prototype.parameters[index].value.replace(".coerce", ".").rstrip(".")
        variable = by_name.get(title, {})
        if title.isdigit() and len(declared) == len(
            signature.parameters
        ):  # an old-style definition
            variable = declared[index]
        signed = metadata.is_signed(variable.get("type"))
        parameters.append(replace(value, title=variable.get("name", title), is_signed=signed))
    result = metadata.items(metadata.fields(procedure.get("type")).get("types"))[:1]
    signed = all(map(metadata.is_signed, result))
    results = tuple(replace(value, is_signed=signed) for value in signature.results)
    return Signature(tuple(parameters), results, signature.variadic)


def _signature(
    parameters: Sequence[Operand], result: Type, attributes: Attributes, variadic: bool
) -> Signature:
    if any(operand.type.is_aggregate for operand in parameters):
        raise Unsupported("an aggregate passed in registers as a whole")
    return Signature(
        tuple(_value(operand.type, operand.attributes) for operand in parameters),
        tuple(_value(type, attributes) for _, type in result.leaves()),
        variadic,
    )


def _value(type: Type, attributes: Attributes) -> Value:
    if "byval" in attributes:
        return Value("memory", attributes["byval"].size * 8, align=attributes.get("align", 1))
    return Value(
        cast(_Kind, type.kind),
        type.width,
        "sign" if "signext" in attributes else "zero" if "zeroext" in attributes else "",
        returns_structure="sret" in attributes,
        in_register="inreg" in attributes,
    )


def registers_used(parameters: Sequence[Value]) -> tuple[int, int]:
    """How many integer and vector registers the parameters would like, on x86-64."""
    integers = sum((v.width + 63) // 64 for v in parameters if v.kind in ("integer", "pointer"))
    vectors = sum(v.kind in ("float", "vector") and v.width != 80 for v in parameters)
    return integers, vectors


def require_common_abi(signature: Signature, attributes: Attributes, module: Module) -> None:
    """Refuse what the compiler under test may pass differently from the bundled Clang."""
    for word in attributes:
        if word.endswith("cc"):
            raise Unsupported(f"the calling convention {word}")
    for index, value in enumerate(signature.parameters):
        is_wide = value.kind == "integer" and value.width > 64
        if is_wide and registers_used(signature.parameters[: index + 1])[0] > INTEGER_REGISTERS:
            raise Unsupported("a 128-bit integer passed on the stack, where compilers disagree")
    if module.target == "x86_64":
        return
    for value in (*signature.parameters, *signature.results):
        if value.kind == "vector" and (value.width < 128 or not module.dialect.vector_registers):
            raise Unsupported("a vector passed on i386 without SSE, where compilers disagree")


def require_common_types(prototype: Prototype, module: Module) -> None:
    """Refuse small vector parameters, which Clang's IR disguises as scalars."""
    metadata = module.metadata
    if module.dialect.family == "clang":
        return
    listed = metadata.fields(metadata.fields(prototype.node).get("type")).get("types")
    for type in map(metadata.resolved, metadata.items(listed)):
        least = 64 if module.target == "x86_64" else 128
        if "DIFlagVector" in type.get("flags", "") and int(type["size"]) < least:
            raise Unsupported("a small vector passed by value, where compilers disagree")
