"""Hashes of what a verdict depends on, which edits to the rest of the file leave alone."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from hashlib import sha256

from ..source.outline import Outline
from .globals import compare_globals
from .linking import initial_bytes
from .program import Program

LONGEST_LITERAL = 1 << 16  # bytes; a longer one is described by its whole section


def fingerprint(program: Program, name: str | None) -> str:
    """Return "MEANING/CONTEXT" for a procedure, or with no name for the file's data.

    A proof holds for as long as the meaning is the same. Any other answer also needs the context,
    since it quotes lines, and a counterexample may use the state that other procedures leave.
    """
    if name is None:  # Comparing the data costs no more than describing it.
        found = compare_globals(program.source, program.machine, program.linking)
        return f"{_digest([found.verdict, found.details])}/"
    source = Outline(program.source)
    meaning = _digest(_meaning(program, name, source))
    metadata, data = program.source.module.metadata, program.source.data
    context: list[object] = [metadata.where(node, "") for node in source.locations]
    if any(data[each].writable and not data[each].public for each in source.names if each in data):
        context += [program.compilation.ir, program.compilation.object]
    return f"{meaning}/{_digest(context)}"


def _digest(parts: Iterable[object]) -> str:
    digest = sha256()
    for part in parts:
        digest.update(f"{part!r}\n".encode())
    return digest.hexdigest()


def _roots(program: Program, name: str) -> list[str]:
    """The procedures that a proof may be about: a static one can be proved inside its callers."""
    procedures = program.source.procedures
    if name == "main":
        return [*procedures, *program.source.data]
    roots = [name]
    for root in roots:
        if not procedures[root].public and not procedures[root].address_taken:
            roots += sorted(set(program.callers.get(root, ())).difference(roots))
    return roots


def _meaning(program: Program, name: str, source: Outline) -> Iterator[object]:
    machine, linking = program.machine.outline(), program.linking
    yield program.starts_program(name), source.settings()
    yield [source.add(root) for root in _roots(program, name)]
    ours = theirs = 0
    # Each side may name what the other does not, such as a clone or a call of `puts`.
    while True:
        yield from source.rest()
        for each in source.names[ours:]:
            data = program.source.data.get(each)
            if data is None or data.public:
                yield machine.add(each), data and machine.add_home(each)
            elif each in linking.homes:
                yield machine.add_home(linking.homes[each].name)
            else:
                yield None
                if data.contents is not None and 0 < (data.size or 0) <= LONGEST_LITERAL:
                    machine.add_literal(initial_bytes(data, 0, data.size or 0))
        ours = len(source.names)
        yield from machine.rest()
        if theirs == len(machine.names):
            break
        yield [source.add(each) for each in machine.names[theirs:]]
        theirs = len(machine.names)
    yield from machine.distances(home.name for home in linking.homes.values())
