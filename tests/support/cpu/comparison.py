"""Run lifted statements on a state, and compare the outcome with the processor's."""

import random
import signal
from collections import Counter
from dataclasses import dataclass, field

from dynamo_engine import terms as t
from dynamo_engine.errors import Unsupported
from dynamo_engine.graph.model import Assign, Check, Copy, Fill, Havoc, Load, Store
from dynamo_engine.machine.x86.instruction import Memory
from dynamo_engine.machine.x86.single import lift_instruction
from dynamo_engine.terms.softfloat import FORMATS
from support.cpu.native import CODE_ADDRESS, PAGE_END, WINDOW, WINDOW_SIZE, run_natively
from support.cpu.states import X87_DEPTH, starting_state


class Fault(Exception):
    pass


class NotComparable(Exception):
    """The run touches memory that is not recorded, or does what is declared not modelled."""


class Run:
    """The lifted statements, run with every undefined bit set to `garbage`."""

    def __init__(self, statements, state, garbage):
        self.values, self.memory = dict(state.values), bytearray(state.memory)
        self.garbage, self.stores = garbage, []
        for statement in statements:
            self.execute(statement, t.Model(self.values).value)

    def span(self, address, size):
        if size and not WINDOW <= address < PAGE_END + WINDOW_SIZE:
            raise NotComparable
        if size and address + size > PAGE_END:
            raise Fault
        return slice(address - WINDOW, address - WINDOW + size) if size else slice(0, 0)

    def execute(self, statement, value):
        match statement:
            case Assign(targets, values):
                self.values.update(zip(targets, map(value, values), strict=True))
            case Havoc(target):
                self.values[target] = t.mask(target.width) * self.garbage
            case Check(condition, reason):
                if not value(condition):
                    raise NotComparable if reason.startswith("not modelled") else Fault
            case Load(target, address):
                span = self.span(value(address), target.width // 8)
                self.values[target] = int.from_bytes(self.memory[span], "little")
            case Store(address, term):
                self.stores.append(span := self.span(value(address), term.width // 8))
                self.memory[span] = value(term).to_bytes(term.width // 8, "little")
            case Fill(address, pattern, length):
                span, size = self.span(value(address), value(length)), value(length)
                unit = value(pattern).to_bytes(pattern.width // 8, "little")
                self.memory[span] = (unit * size)[:size]
            case Copy(address, origin, length):
                copied = self.memory[self.span(value(origin), value(length))]
                self.memory[self.span(value(address), value(length))] = copied
            case _:
                raise NotImplementedError(statement)


def _float_nodes(statements):
    roots = [term for s in statements if isinstance(s, Assign) for term in s.values]
    roots += [s.value for s in statements if isinstance(s, Store)]
    return [term for term in t.walk(*roots) if term.op == "float"]


class Form:
    def __init__(self, mode, code):
        self.lifted = lift_instruction(code, mode, X87_DEPTH, CODE_ADDRESS)
        self.code, self.insn = code, self.lifted.instruction
        self.has_garbage = any(isinstance(s, Havoc) for s in self.lifted.statements)
        nodes = _float_nodes(self.lifted.statements)
        read = [node.args[0].width for node in nodes if node.value != "from_signed"]
        self.float_width = min(read, default=0)
        if self.insn.mnemonic.startswith("fi") and isinstance(self.insn.destination, Memory):
            self.float_width = 0
        # Only what an instruction computes may be another NaN than the processor's.
        self.nan_widths = {node.width for node in nodes if node.value not in ("fle", "to_signed")}

    def agree(self, expected, actual, width):
        for size in self.nan_widths:
            lanes = [
                (expected >> low & t.mask(size), actual >> low & t.mask(size))
                for low in range(0, width, size)
            ]
            is_nan = FORMATS[size].is_nan
            if width % size == 0 and all(a == b or (is_nan(a) and is_nan(b)) for a, b in lanes):
                return True
        return expected == actual

    def difference(self, before, after):
        """What the lifted statements get wrong about this step of the processor, if anything."""
        try:
            run = Run(self.lifted.statements, before, garbage=0)
            other = Run(self.lifted.statements, before, garbage=1) if self.has_garbage else run
        except Fault:
            return None if after.signal else "only the lifted code faults"
        if after.signal:
            return f"only the processor faults, with {signal.Signals(after.signal).name}"
        if after.x87_depth != self.lifted.x87_depth:
            return f"the x87 stack holds {after.x87_depth}, not {self.lifted.x87_depth}"
        for variable, actual in after.values.items():
            if (expected := run.values[variable]) != actual:
                defined = ~(expected ^ other.values[variable])
                if not self.agree(expected & defined, actual & defined, variable.width):
                    return f"{variable.value} is {actual:#x}, not {expected:#x}"
        for span in run.stores:
            stored = [int.from_bytes(side.memory[span], "little") for side in (run, after)]
            if self.agree(*stored, 8 * (span.stop - span.start)):
                run.memory[span] = after.memory[span]
        if run.memory != after.memory:
            return f"memory is {after.memory.hex()}, not {run.memory.hex()}"
        return None


@dataclass
class Report:
    differences: dict = field(default_factory=dict)  # the first, by the text of each form
    completed: Counter = field(default_factory=Counter)  # runs with no fault, by mnemonic
    faults: int = 0
    illegal: set = field(default_factory=set)  # mnemonics that the processor lacks a form of
    unsupported: list = field(default_factory=list)


def compare_with_cpu(mode, codes, rounds, seed=0):
    rng, report, cases = random.Random(seed), Report(), []
    for code in codes:
        try:
            form = Form(mode, code)
        except Unsupported as error:
            report.unsupported.append(f"{code.hex()}: {error}")
            continue
        except (IndexError, KeyError, ValueError) as error:
            report.differences[code.hex()] = f"lifting raises {error!r}"
            continue
        states = (starting_state(rng, mode, form.insn, form.float_width) for _ in range(rounds))
        cases += [(form, state) for state in states]
    results = run_natively(mode, [(form.code, state) for form, state in cases])
    for (form, before), after in zip(cases, results, strict=True):
        if after.signal == signal.SIGILL:
            report.illegal.add(form.insn.mnemonic)
            continue
        try:
            difference = form.difference(before, after)
        except NotComparable:
            continue
        report.completed[form.insn.mnemonic] += not after.signal
        report.faults += bool(after.signal)
        if difference:
            report.differences.setdefault(form.insn.text, difference)
    return report
