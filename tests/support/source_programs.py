"""Lift C text, and run its graphs while checking every claim that they make about memory."""

import bisect
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.graph.interpret import Runtime, compile_graph
from dynamo_engine.graph.interpret_values import Failed, Inconclusive
from dynamo_engine.graph.signature import VARIADIC_VECTOR_COUNT, addressed_name, argument
from dynamo_engine.source import SourceModule
from dynamo_engine.toolchain.frontend import emit_ir

TARGETS = ("x86_64", "i386")
GARBAGE = 0xA5


@cache
def ir_of(text, target="x86_64", flags=(), family="gcc"):
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "unit.i")
        path.write_text(text)
        return emit_ir(path, target, flags, family)


def module_of(text, target="x86_64", flags=(), family="gcc"):
    return SourceModule(ir_of(text, target, flags, family), target)


def preprocessed(path, target):
    command = ["gcc", "-m32" if target == "i386" else "-m64", "-w", "-O2", "-E", str(path)]
    return subprocess.run(command, check=True, capture_output=True).stdout.decode("latin-1")


def statements(graph, kind):
    """The statements and exits of one class."""
    steps = (step for block in graph.blocks.values() for step in (*block.statements, block.exit))
    return [step for step in steps if isinstance(step, kind)]


def callees(graph):
    return [addressed_name(call.callee) for call in statements(graph, g.Call)]


def _written(step):
    if isinstance(step, g.Call):
        return step.forms[0].results
    target = getattr(step, "target", None)
    return step.targets if isinstance(step, g.Assign) else [target] if target else []


def _read(step):
    if isinstance(step, g.Call):
        return [step.callee, *step.forms[0].arguments]
    if isinstance(step, g.Branch):
        return [condition for condition, _ in step.cases]
    names = ("address", "origin", "length", "pattern", "value", "condition", "size", "mark")
    found = [getattr(step, name, None) for name in names]
    return [*getattr(step, "values", ()), *filter(None, found)]


def assert_well_formed(graph):
    """Widths agree, and every path assigns a variable before it reads it."""
    addresses = {local.address for local in graph.locals.values()}
    assigned, pending = {graph.entry: frozenset()}, [graph.entry]
    while pending:
        label = pending.pop()
        block, known = graph.blocks[label], set(assigned[label])
        for step in (*block.statements, block.exit):
            for symbol in {s for term in _read(step) for s in t.symbols_of(term)}:
                is_input = symbol in addresses or not symbol.value.startswith("s.")
                assert is_input or symbol in known, f"{symbol} is unset in {label}"
            if isinstance(step, g.Assign):
                assert [v.width for v in step.values] == [v.width for v in step.targets]
            known.update(_written(step))
        for successor in g.successors(block.exit):
            assert successor != graph.entry
            merged = assigned.get(successor, known) & known
            if assigned.get(successor) != merged:
                assigned[successor] = frozenset(merged)
                pending.append(successor)


@dataclass(eq=False)
class Allocation:
    name: str
    start: int
    data: bytearray
    frame: object = None  # for a local
    escapes: bool = True
    writable: bool = True
    alive: bool = True


@dataclass(eq=False)
class Activation:
    graph: g.Graph
    fixed: dict
    dynamic: list


class Run(Runtime):
    """One run of a module. Indeterminate bytes are `GARBAGE`, and `externals` answer calls."""

    def __init__(self, module, inline=False, machine_calls=None, externals=None, fuel=2_000_000):
        self.module, self.fuel = module, fuel
        self.inline = module.procedures if inline else ()
        self.machine_calls, self.externals = machine_calls, externals or {}
        self.width = module.pointer_width
        self.starts, self.allocations, self.end = [], [], 0x10000
        self.named, self.programs, self.frames = {}, {}, []

    def allocate(self, name, data, align=16, **facts):
        start = -(-(self.end + 64) // align) * align
        self.end = start + len(data)
        self.starts.append(start)
        self.allocations.append(Allocation(name, start, bytearray(data), **facts))
        return self.allocations[-1]

    def address(self, name):
        if name not in self.named:
            data = self.module.data.get(name)
            if data is None or data.contents is None:
                size = (data and data.size) or 1
                self.named[name] = self.allocate(name, bytes(size), 64)
                return self.named[name].start
            contents = data.contents.ljust(data.size, b"\0")
            facts = {"escapes": data.escapes, "writable": data.writable}
            block = self.named[name] = self.allocate(name, contents, max(data.align, 16), **facts)
            for offset, term in data.relocations:
                places = {s: self.address(addressed_name(s)) for s in t.symbols_of(term)}
                size = term.width // 8
                value = t.Model(places).value(term)
                block.data[offset : offset + size] = value.to_bytes(size, "little")
        return self.named[name].start

    def find(self, address, size, access=None, writes=False):
        block = self.allocations[bisect.bisect_right(self.starts, address) - 1]
        offset = address - block.start
        if not (block.alive and 0 <= offset <= len(block.data) - size):
            raise Failed("an access is outside every live object")
        assert block.writable or not writes, f"{block.name} is said to be constant"
        if access is None or access.region in (None, g.OUTSIDE):
            assert block.escapes, f"{block.name} is said not to escape"
        if access is None:
            return block.data, offset
        frame = self.frames[-1]
        if access.region == g.OUTSIDE or access.region in frame.graph.restricted:
            assert block.frame is not frame
        elif access.region is not None:
            assert block.name == access.region, f"{block.name} is said to be {access.region}"
        if address % access.align:
            raise Failed("an access is misaligned")
        return block.data, offset

    def read(self, address, size, access=None):
        if not size:
            return b""
        data, offset = self.find(address, size, access)
        return bytes(data[offset : offset + size])

    def write(self, address, contents, access=None):
        if contents:
            data, offset = self.find(address, len(contents), access, writes=True)
            data[offset : offset + len(contents)] = contents

    def string(self, address):
        data, offset = self.find(address, 1)
        return bytes(data[offset:]).partition(b"\0")[0]

    def load(self, address, size, site):
        return int.from_bytes(self.read(address, size, site.access), "little")

    def store(self, address, size, value, site):
        self.write(address, int(value).to_bytes(size, "little"), site.access)

    def copy(self, address, origin, length, site):
        self.write(address, self.read(origin, length, site.origin_access), site.access)

    def fill(self, address, pattern, length, site):
        self.write(address, bytes([pattern]) * length, site.access)

    def havoc(self, site):
        width = site.target.width
        return int.from_bytes(bytes([GARBAGE]) * (width // 8 + 1)) & t.mask(width)

    def local(self, frame, local, size):
        garbage = bytes([GARBAGE]) * size
        return self.allocate(local.name, garbage, local.align, frame=frame, escapes=local.escapes)

    def manage(self, site, operand=None):
        frame = self.frames[-1]
        if isinstance(site, g.SaveStack):
            return len(frame.dynamic)
        if isinstance(site, g.RestoreStack):
            while len(frame.dynamic) > operand:
                frame.dynamic.pop().alive = False
        elif operand is not None:
            frame.dynamic.append(self.local(frame, frame.graph.locals[site.local], operand))
            return frame.dynamic[-1].start
        else:
            block = frame.fixed[site.local]
            block.alive = isinstance(site, g.Allocate)
            block.data[:] = bytes([GARBAGE]) * len(block.data)
        return None

    def call(self, callee, offers, site):
        name = next(name for name, block in self.named.items() if block.start == callee)
        hidden = [self.frames[-1].fixed[n] for n in site.hidden if n in self.frames[-1].fixed]
        for block in hidden:
            block.escapes = False
        form, arguments = site.forms[0], offers[0][0]
        if name in self.module.procedures:
            results = self.invoke(name, *arguments, types=form.signature.parameters)
        elif name in self.externals:
            results = [self.externals[name](self, *arguments) or 0]
        else:
            raise Inconclusive(f"nothing answers a call to {name}")
        for block in hidden:
            block.escapes = True
        padded = zip([*results, 0], form.results, strict=False)
        return 0, [value & t.mask(result.width) for value, result in padded]

    def variadic_inputs(self, types, arguments, fixed):
        """Pass the arguments after the first `fixed` as the System V ABIs do."""
        inputs, stack, used = {VARIADIC_VECTOR_COUNT.value: 8}, bytearray(), [0, 0]
        for index, (type, value) in enumerate(zip(types, arguments, strict=True)):
            bank = int(type.kind in ("float", "vector"))
            words = 1 if bank else (type.width + 63) // 64
            in_memory = self.width == 32 or type.kind == "memory" or type.width == 80
            if not in_memory and used[bank] + words <= (6, 8)[bank]:
                for word in range(words):
                    part = value if bank else value >> 64 * word & t.mask(64)
                    inputs[f"variadic.{('integer', 'vector')[bank]}.{used[bank]}"] = part
                    used[bank] += 1
            elif index >= fixed:
                word = self.width // 8
                is_wide = word == 8 and type.kind != "memory" and type.width > 64
                stack += bytes(-len(stack) % max(type.align, 16 if is_wide else word))
                stack += int(value).to_bytes(-(-type.width // self.width) * word, "little")
        inputs["variadic.stack"] = self.allocate("arguments", stack + bytes(16), 64).start
        return inputs

    def invoke(self, name, *arguments, types=None):
        if name not in self.programs:
            graph = self.module.lift(name, self.inline, self.machine_calls)
            assert_well_formed(graph)
            self.programs[name] = compile_graph(graph)
        program = self.programs[name]
        graph = program.graph
        frame, inputs = Activation(graph, {}, []), {}
        for index, value in enumerate(graph.signature.parameters[: len(arguments)]):
            inputs[argument(index, value.width).value] = arguments[index] & t.mask(value.width)
        if graph.signature.variadic:
            inputs |= self.variadic_inputs(types, arguments, len(graph.signature.parameters))
        for local in graph.locals.values():
            if local.address is not None:
                block = frame.fixed[local.name] = self.local(frame, local, local.size)
                block.alive, inputs[local.address.value] = False, block.start
        values = [
            self.address(global_name)
            if (global_name := addressed_name(symbol))
            else inputs.get(symbol.value, 0)
            for symbol in program.inputs
        ]
        self.frames.append(frame)
        results = program.run(self, values, bytearray(len(program.labels)))[1]
        self.frames.pop()
        for block in (*frame.fixed.values(), *frame.dynamic):
            block.alive = False
        return [int(result) for result in results]
