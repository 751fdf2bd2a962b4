"""Build small objects, and run their graphs with an interpreter too plain to hide a mistake."""

import random
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.graph.signature import Signature, Value, addressed_name, argument
from dynamo_engine.machine.module import MachineModule

TARGETS = {"x86_64": 64, "i386": 32}
INT = Value("integer", 32)
VOID = Signature()
INT_TO_INT = Signature((INT,), (INT,))


@cache
def object_of(text, target, flags=(), compiler="gcc", suffix=".c"):
    if shutil.which(compiler) is None:
        pytest.skip(f"{compiler} is not installed")
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, f"unit{suffix}"), Path(folder, "unit.o")
        source.write_text(text)
        command = [compiler, f"-m{TARGETS[target]}", *flags, "-c", source, "-o", output]
        subprocess.run(command, check=True)
        return output.read_bytes()


def compiled(text, target="x86_64", flags="-O2", compiler="gcc"):
    image = object_of(text, target, tuple(flags.split()), compiler)
    return MachineModule(image, target, interposable="-fPIC" in flags)


def assembled(target="x86_64", data="", interposable=False, **procedures):
    """Global procedures from Intel syntax, in which `;` separates instructions."""
    text = ".intel_syntax noprefix\n.text\n"
    for name, body in procedures.items():
        text += f".globl {name}\n.type {name}, @function\n{name}:\n{body}\n.size {name}, .-{name}\n"
    return MachineModule(object_of(f"{text}{data}\n", target, suffix=".s"), target, interposable)


def statements(graph, kind):
    return [s for block in graph.blocks.values() for s in block.statements if isinstance(s, kind)]


def exits(graph, kind):
    return [block.exit for block in graph.blocks.values() if isinstance(block.exit, kind)]


class Stopped(Exception):
    """A failed check, or an exit that is no return."""


class _Values(t.Model):
    def __init__(self, run):
        super().__init__()
        self.run = run

    def invent_symbol(self, term):
        return self.run.symbol(term)


class Run:
    """Whatever is not given is random: addresses, garbage, and memory that was never written.

    `callees` maps a name to a function from a call's arguments to its results.
    """

    def __init__(self, module, graph, callees=None, seed=0):
        self.graph, self.callees, self.random = graph, callees or {}, random.Random(seed)
        self.values, self.memory, self.calls = {}, {}, []
        public = [data for data in module.data.values() if data.public]
        for data in (*module.sections.values(), *public):
            start = self.value(data.address)
            self.memory.update(enumerate(data.contents.ljust(data.size, b"\0"), start))
            for offset, value in data.relocations:
                self.store(start + offset, self.value(value), value.width // 8)

    def symbol(self, term):
        if term not in self.values:
            assert not term.value.startswith("m."), f"{term} is read before it is assigned"
            # Close enough together for 32-bit displacements, as a linker would put them.
            place = (len(self.values) + 1) << 20
            is_placed = addressed_name(term) or term.value in ("stack", "machine.got")
            noise = self.random.getrandbits(term.width)
            self.values[term] = place + (noise & 0xFF & term.maximum) * (term.value == "stack")
            if not is_placed:
                self.values[term] = noise
        return self.values[term]

    def value(self, term):
        return _Values(self).value(term)

    def load(self, address, size):
        span = range(address, address + size)
        found = [self.memory.setdefault(at, self.random.getrandbits(8)) for at in span]
        return int.from_bytes(bytes(found), "little")

    def store(self, address, value, size):
        self.memory.update(enumerate(value.to_bytes(size, "little"), address))

    def __call__(self, *arguments):
        parameters = self.graph.signature.parameters
        for index, (parameter, value) in enumerate(zip(parameters, arguments, strict=True)):
            self.values[argument(index, parameter.width)] = value & t.mask(parameter.width)
        label = self.graph.entry
        for _ in range(10_000):
            block = self.graph.blocks[label]
            for statement in block.statements:
                self._execute(statement)
            match block.exit:
                case g.Return(values):
                    return tuple(map(self.value, values))
                case g.Branch(cases, default):
                    label = next((to for when, to in cases if self.value(when)), default)
                case g.Call():
                    label = self._call(block.exit)
                case other:
                    raise Stopped(f"{type(other).__name__}: {getattr(other, 'reason', '')}")
        raise Stopped("too many steps")

    def _call(self, call):
        (form,) = call.forms
        for check in form.valid:
            self._execute(check)
        target = self.value(call.callee)
        (name,) = {addressed_name(at) for at, to in self.values.items() if to == target} - {None}
        arguments = tuple(map(self.value, form.arguments))
        self.calls.append((name, *arguments))
        if form.next is None:
            raise Stopped(f"{name} does not return")
        results = self.callees[name](*arguments) if form.results else ()
        self.values.update(zip(form.results, results, strict=True))
        return form.next

    def _execute(self, statement):
        match statement:
            case g.Assign(targets, values):
                assert self.graph.stack.pointer not in targets or len(targets) == 1
                self.values.update(zip(targets, [self.value(v) for v in values], strict=True))
            case g.Havoc(target):
                self.values[target] = self.random.getrandbits(target.width)
            case g.Load(target, address):
                self.values[target] = self.load(self.value(address), target.width // 8)
            case g.Store(address, value):
                self.store(self.value(address), self.value(value), value.width // 8)
            case g.Copy(address, origin, length):
                size = self.value(length)
                self.store(self.value(address), self.load(self.value(origin), size), size)
            case g.Fill(address, pattern, length):
                for offset in range(0, self.value(length), size := pattern.width // 8):
                    self.store(self.value(address) + offset, self.value(pattern), size)
            case g.Check(condition, reason):
                if not self.value(condition):
                    raise Stopped(reason)


def runner(module, signature=INT_TO_INT, signatures=None, callees=None, seed=0, **options):
    """A `Run` of the procedure `f`."""
    return Run(module, module.lift("f", signature, signatures or {}, **options), callees, seed)
