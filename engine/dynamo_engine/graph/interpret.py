"""Run a graph on concrete values, by compiling it to one Python function.

The compiled code holds the variables and the control flow. Everything else (memory, calls, the
lives of locals) is up to the `Runtime` that it is given.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import index
from typing import Any

from ..terms import Term, floats
from . import model
from .interpret_terms import HELPERS, spell, variable
from .interpret_values import Failed, Inconclusive, Number, OutOfFuel, Trapped
from .model import Graph, Where, successors

# Blocks with one predecessor are written inside it, up to this depth of indentation.
_DEEPEST = 40

# For each form of a call: its arguments, and the conditions of its `valid` checks.
Offer = tuple[tuple[Number, ...], tuple[Number, ...]]


class Runtime(ABC):
    """What compiled code calls on. Each method gets the statement that it is running for."""

    fuel = 0  # statements left until `refuel` is called

    def refuel(self, where: Where, variables: Mapping[str, Any]) -> None:
        """Add fuel or stop the run. `variables` is the state of the running procedure."""
        raise OutOfFuel("the run is too long", where)

    def compute(self, term: Term, *values: Number) -> Number:
        """The value of a floating-point operation or an uninterpreted function."""
        if term.op == "eq":
            return values[0] == values[1]
        if term.op != "float":
            raise Inconclusive(f"{term.value} has no concrete meaning")
        widths = [arg.width for arg in term.args]
        return floats.compute(term.value, term.width, widths, [index(value) for value in values])

    @abstractmethod
    def load(self, address: Number, size: int, site: model.Load) -> Number: ...

    @abstractmethod
    def store(self, address: Number, size: int, value: Number, site: model.Store) -> None: ...

    @abstractmethod
    def copy(self, address: Number, origin: Number, length: Number, site: model.Copy) -> None: ...

    @abstractmethod
    def fill(self, address: Number, pattern: Number, length: Number, site: model.Fill) -> None: ...

    @abstractmethod
    def havoc(self, site: model.Havoc) -> Number: ...

    @abstractmethod
    def call(
        self, callee: Number, offers: Sequence[Offer], site: model.Call
    ) -> tuple[int, Sequence[Number]]:
        """Make the call, and return the index of the form that was taken and its results."""

    def manage(self, site: model.Statement, operand: Number = None) -> Number:
        """Run an `Allocate`, `Release`, `SaveStack` or `RestoreStack`."""
        raise Inconclusive("this run has no locals", site.where)

    def move_stack(self, pointer: int) -> None:
        """The machine's stack pointer has changed."""
        raise Inconclusive("this run has no stack")


@dataclass(frozen=True, eq=False)
class Program:
    """A compiled graph.

    `run(runtime, values, seen)` takes a value for each of `inputs`, sets `seen[i]` on entering the
    block `labels[i]`, and returns the `Return` that it reached with its values, or raises `Stop`.
    """

    graph: Graph
    inputs: tuple[Term, ...]
    labels: tuple[str, ...]
    run: Callable[[Runtime, Sequence[Number], bytearray], tuple[model.Return, tuple[Number, ...]]]


def compile_graph(graph: Graph, watch_pointers: bool = False) -> Program:
    """With `watch_pointers`, `compute` also decides equalities of pointer-sized values."""
    writer = Writer(graph, graph.pointer_width if watch_pointers else 0)
    text = writer.write()
    exec(compile(text, "<graph>", "exec"), writer.names)
    return Program(graph, writer.inputs, tuple(writer.numbers), writer.names["run"])


class Writer:
    """Writes the function's text. Nothing from the user's program but numbers gets into it."""

    def __init__(self, graph: Graph, watched_width: int) -> None:
        self.graph, self.watched_width = graph, watched_width
        self.names: dict[str, Any] = dict(
            HELPERS, Failed=Failed, Trapped=Trapped, Inconclusive=Inconclusive
        )
        self.read: set[Term] = set()
        self.written: set[Term] = set()
        self.inputs: tuple[Term, ...] = ()
        self.numbers = {graph.entry: 0}
        self.arrivals = Counter({graph.entry: 2})
        pending = [graph.entry]
        while pending:
            exit = graph.blocks[pending.pop()].exit
            self.arrivals.update(_targets(exit))
            for label in successors(exit):
                if label not in self.numbers:
                    self.numbers[label] = len(self.numbers)
                    pending.append(label)
        self.heads = [graph.entry]  # the blocks that are reached through the dispatch loop
        self.head_numbers = {graph.entry: 0}
        self.weight = 0

    def write(self) -> str:
        bodies: list[list[str]] = []
        while len(bodies) < len(self.heads):
            bodies.append(self._head(self.heads[len(bodies)]))
        self.inputs = tuple(sorted(self.read - self.written, key=hash))
        lines = [
            "def run(runtime,values,seen):",
            " load=runtime.load;store=runtime.store;compute=runtime.compute;at=0",
            f" [{','.join(map(variable, self.inputs))}]=values",
            " while True:",
        ]
        self._dispatch(bodies, 0, len(bodies), 2, lines)
        return "\n".join(lines)

    def _dispatch(
        self, bodies: list[list[str]], low: int, high: int, depth: int, lines: list[str]
    ) -> None:
        if high - low == 1:
            lines += [" " * depth + line for line in bodies[low]]
            return
        middle = (low + high) // 2
        lines.append(f"{' ' * depth}if at<{middle}:")
        self._dispatch(bodies, low, middle, depth + 1, lines)
        self._dispatch(bodies, middle, high, depth, lines)

    def _head(self, label: str) -> list[str]:
        lines: list[str] = []
        self.weight = 0
        self._chain(label, 0, lines)
        block = self.graph.blocks[label]
        where = self._name((*block.statements, block.exit)[0].where)
        spend = f"runtime.fuel-={self.weight}"
        return [spend, f"if runtime.fuel<0:runtime.refuel({where},locals())", *lines]

    def _name(self, value: object) -> str:
        name = f"s{len(self.names)}"
        self.names[name] = value
        return name

    def _chain(self, first: str, depth: int, lines: list[str]) -> None:
        """Write a block and those that only it leads to. Every path ends in a jump."""
        label: str | None = first
        while label is not None:
            block = self.graph.blocks[label]
            if not depth:
                self.weight += len(block.statements) + 1
            own = [f"seen[{self.numbers[label]}]=1"]
            for statement in block.statements:
                self._statement(statement, own)
            choices = self._exit(block.exit, own)
            lines += [" " * depth + line for line in own]
            label = None
            for condition, setup, target in choices:
                inner = depth + bool(condition)
                if condition:
                    lines.append(f"{' ' * depth}if {condition}:")
                if setup:
                    lines.append(" " * inner + setup)
                if target is None:
                    continue
                if self.arrivals[target] > 1 or inner > _DEEPEST:
                    lines.append(f"{' ' * inner}at={self._head_number(target)};continue")
                elif condition:
                    self._chain(target, inner, lines)
                else:
                    label = target

    def _head_number(self, label: str) -> int:
        if label not in self.head_numbers:
            self.head_numbers[label] = len(self.heads)
            self.heads.append(label)
        return self.head_numbers[label]

    def _spell(self, lines: list[str], *terms: Term) -> list[str]:
        return spell(terms, lines, self._name, self.read, self.watched_width)

    def _target(self, term: Term) -> str:
        self.written.add(term)
        return variable(term)

    def _raise(self, kind: str, reason: str, where: Where) -> str:
        return f"raise {kind}(*{self._name((reason, where))})"

    def _statement(self, statement: model.Statement, lines: list[str]) -> None:
        match statement:
            case model.Assign(targets, values):
                if targets:
                    texts = self._spell(lines, *values)
                    lines.append(f"{','.join(map(self._target, targets))}={','.join(texts)}")
                if self.graph.stack and self.graph.stack.pointer in targets:
                    lines.append(f"runtime.move_stack({variable(self.graph.stack.pointer)})")
                return
            case model.MoveStack(value):
                lines.append(f"runtime.move_stack({self._spell(lines, value)[0]})")
                return
            case model.Check(condition, reason, where):
                [text] = self._spell(lines, condition)
                lines.append(f"if not {text}:{self._raise('Failed', reason, where)}")
                return
        site = self._name(statement)
        match statement:
            case model.Load(target, address):
                [at] = self._spell(lines, address)
                line = f"{self._target(target)}=load({at},{target.width // 8},{site})"
            case model.Store(address, value):
                at, text = self._spell(lines, address, value)
                line = f"store({at},{value.width // 8},{text},{site})"
            case model.Copy(address, operand, length) | model.Fill(address, operand, length):
                method = "copy" if isinstance(statement, model.Copy) else "fill"
                texts = self._spell(lines, address, operand, length)
                line = f"runtime.{method}({','.join(texts)},{site})"
            case model.Havoc(target):
                line = f"{self._target(target)}=runtime.havoc({site})"
            case model.Allocate(target=Term() as target, size=Term() as size):
                [text] = self._spell(lines, size)
                line = f"{self._target(target)}=runtime.manage({site},{text})"
            case model.SaveStack(target):
                line = f"{self._target(target)}=runtime.manage({site})"
            case model.RestoreStack(mark):
                line = f"runtime.manage({site},{self._spell(lines, mark)[0]})"
            case _:
                line = f"runtime.manage({site})"
        lines.append(line)

    def _exit(self, exit: model.Exit, lines: list[str]) -> list[tuple[str, str, str | None]]:
        """Write an exit. Return its (condition, statement, next block); the last always holds."""
        match exit:
            case model.Branch(cases, default):
                # Variables of `spell` may be reused by a nested block, but that never comes back.
                texts = self._spell(lines, *(condition for condition, _ in cases))
                taken = [(text, "", case[1]) for text, case in zip(texts, cases, strict=True)]
                return [*taken, ("", "", default)]
            case model.Call():
                return self._call(exit, lines)
            case model.Return(values):
                texts = self._spell(lines, *values)
                lines.append(f"return {self._name(exit)},{_tuple(texts)}")
            case model.Trap(where):
                lines.append(self._raise("Trapped", "trap", where))
            case model.Unreachable(reason, where):
                lines.append(self._raise("Failed", reason, where))
            case model.Unmodelled(reason, where):
                lines.append(self._raise("Inconclusive", reason, where))
        return []

    def _call(self, call: model.Call, lines: list[str]) -> list[tuple[str, str, str | None]]:
        groups = [
            group
            for form in call.forms
            for group in (form.arguments, [check.condition for check in form.valid])
        ]
        texts = iter(self._spell(lines, call.callee, *(term for group in groups for term in group)))
        callee = next(texts)
        tuples = [_tuple([next(texts) for _ in group]) for group in groups]
        offers = _tuple([_tuple(tuples[at : at + 2]) for at in range(0, len(tuples), 2)])
        lines.append(f"form,results=runtime.call({callee},{offers},{self._name(call)})")
        returned = self._raise("Failed", "a call that must not return has returned", call.where)
        choices: list[tuple[str, str, str | None]] = []
        for number, form in enumerate(call.forms):
            condition = f"form=={number}" if number + 1 < len(call.forms) else ""
            take = f"[{','.join(map(self._target, form.results))}]=results"
            choices.append((condition, returned if form.next is None else take, form.next))
        return choices or [("", returned, None)]


def _tuple(texts: Sequence[str]) -> str:
    return f"({''.join(f'{text},' for text in texts)})"


def _targets(exit: model.Exit) -> list[str]:
    """Like `successors`, but once for each edge."""
    if isinstance(exit, model.Branch):
        return [*(label for _, label in exit.cases), exit.default]
    if isinstance(exit, model.Call):
        return [form.next for form in exit.forms if form.next is not None]
    return []
