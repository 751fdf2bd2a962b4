"""Emit one call: as the callee's body, as a model, or as an event."""

from __future__ import annotations

from collections.abc import Sequence

from ..graph.model import Call, CallForm
from ..graph.signature import Signature, address_of
from ..terms import Term
from . import library
from .builder import Builder
from .effects import assume_promises
from .ir import Module
from .signatures import signature_of
from .statics import is_weak
from .variadic import VA_START

# Past this many IR instructions, further calls stay calls. Nested inlining grows exponentially.
INLINING_BUDGET = 60_000
INLINING_DEPTH = 48


def is_constant_function(name: str, module: Module) -> bool:
    """Whether the file declares, and does not define, `name` with the `const` attribute."""
    if name not in module.prototypes or module.defines(name) or library.has_model(name):
        return False
    attributes = module.prototypes[name].attributes
    return attributes.get("memory") == "none" and "noreturn" not in attributes


def should_inline(builder: Builder, name: str, signature: Signature) -> bool:
    module = builder.module
    is_gone = builder.machine_calls is not None and name not in builder.machine_calls
    # A compiler may see that a recursion ends at its second level, and keep no call at all.
    levels = 2 if is_gone and name != builder.active[0] else 1
    if name not in module.body_texts or builder.active.count(name) >= levels:
        return False
    # A body that only serves inlining must have been used, if the machine code has no such call.
    is_optional = name in module.inline_only or name.endswith(".inline")
    if name not in builder.inline and not (is_optional and is_gone):
        return False
    prototype = module.prototypes[name]
    defined = signature_of(prototype)
    given = signature.parameters[: len(defined.parameters) if defined.variadic else None]
    return (
        (given, signature.results) == (defined.parameters, defined.results)
        and not is_weak(prototype.attributes)
        and "naked" not in prototype.attributes
        and VA_START not in module.mentions[name][0]
        and builder.instructions < INLINING_BUDGET
        and len(builder.active) < INLINING_DEPTH
    )


def new_results(builder: Builder, signature: Signature) -> tuple[Term, ...]:
    return tuple(
        builder.draft.variable("result", value.width, value.kind == "pointer")
        for value in signature.results
    )


def call_event(
    builder: Builder,
    callee: Term,
    signature: Signature,
    arguments: Sequence[Term],
    returns: bool = True,
) -> tuple[Term, ...]:
    results = new_results(builder, signature)
    sequel = builder.sequel() if returns else None
    form = CallForm(signature, tuple(arguments), results, sequel.label if sequel else None)
    builder.close(Call(callee, (form,), builder.where))
    if sequel is not None:
        builder.enter(sequel)
    return results


def call_external(
    builder: Builder,
    name: str,
    signature: Signature,
    arguments: Sequence[Term],
    returns: bool = True,
) -> tuple[Term, ...]:
    """Call a procedure that the file does not define."""
    results = new_results(builder, signature) if library.has_model(name) else ()
    statements = library.model_call(name, signature, arguments, results, builder.where)
    if statements is None and is_constant_function(name, builder.module):
        results = new_results(builder, signature)
        # The result may point anywhere, so it must not look derived from the arguments.
        exposed = [builder.expose(argument) for argument in arguments]
        statements = library.model_constant_call(name, exposed, results, builder.where)
    if statements is None:
        if name in library.BORROWERS and builder.module.is_builtin(name):
            builder.draft.lending[builder.block.label] = frozenset(range(len(arguments)))
        callee = address_of(name, builder.pointer_width)
        results = call_event(builder, callee, signature, arguments, returns)
        if results and returns and builder.machine_calls is not None:
            assume_promises(builder, name, signature, list(arguments), results[0])
        return results
    builder.block.steps += statements
    return results


def call_library(builder: Builder, name: str, *arguments: Term) -> tuple[Term, ...]:
    """Call a procedure of `library.SIGNATURES` in place of what the source wrote."""
    signature = library.SIGNATURES[builder.module.target][name]
    if should_inline(builder, name, signature):
        return builder.inliner(builder, name, arguments)
    return call_external(builder, name, signature, arguments)
