"""Compile graphs so that each expression tries plain integers first, and falls back on terms."""

from __future__ import annotations

from collections.abc import Sequence

from ... import terms as t
from ...graph import model
from ...graph.interpret import Program, Writer
from ...graph.interpret_terms import spell, variable
from ...graph.model import Graph, Where
from ...terms import Term


def compile_exactly(graph: Graph) -> Program:
    """The program needs a runtime with `evaluate` and `decide`, as `Run` has."""
    writer = _ExactWriter(graph, 0)
    exec(compile(writer.write(), "<graph>", "exec"), writer.names)
    return Program(graph, writer.inputs, tuple(writer.numbers), writer.names["run"])


class _ExactWriter(Writer):
    deciding: Where | None = None  # while conditions are being written, their place

    def _statement(self, statement: model.Statement, lines: list[str]) -> None:
        self.deciding = statement.where if isinstance(statement, model.Check) else None
        super()._statement(statement, lines)

    def _exit(self, exit: model.Exit, lines: list[str]) -> list[tuple[str, str, str | None]]:
        self.deciding = exit.where if isinstance(exit, model.Branch) else None
        return super()._exit(exit, lines)

    def _spell(self, lines: list[str], *terms: Term) -> list[str]:
        return [self._attempt(term, f"r{number}", lines) for number, term in enumerate(terms)]

    def _attempt(self, term: Term, result: str, lines: list[str]) -> str:
        steps: list[str] = []
        [text] = spell([term], steps, self._name, self.read, 0)
        if not term.args and self.deciding is None:
            return text
        symbols: Sequence[Term] = tuple(t.symbols_of(term))
        exact = (
            f"runtime.evaluate({self._name((term, symbols))},{','.join(map(variable, symbols))})"
        )
        if self.deciding is not None:
            text, exact = f"not not {text}", f"runtime.decide({exact},{self._name(self.deciding)})"
        lines.append(f"try:{';'.join([*steps, f'{result}={text}'])}")
        lines.append(f"except TypeError:{result}={exact}")
        return result
