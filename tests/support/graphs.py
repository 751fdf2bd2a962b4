"""Random graphs, and a way to run them that is too simple to be wrong."""

import random

from dynamo_engine import terms as t
from dynamo_engine.graph import model as g
from dynamo_engine.graph.signature import Signature, Value, address_of, argument

INPUTS = [argument(index, 8) for index in range(2)]
VARIABLES = [t.symbol(f"s.{name}", 8) for name in "abc"]
SIGNATURE = Signature((Value("integer", 8),) * 2, (Value("integer", 8),))


def call(name, arguments, result, following):
    return g.Call(address_of(name, 8), (g.CallForm(SIGNATURE, arguments, (result,), following),))


def graph_of(blocks):
    return g.Graph("f", SIGNATURE, 8, "entry", blocks)


def random_graph(seed, size=6, calls=True):
    """Its cycles may be irreducible, and need not end."""
    rng, labels = random.Random(seed), [f"block{index}" for index in range(size)]

    def operand():
        return rng.choice([*VARIABLES * 2, *INPUTS, t.const(rng.randrange(4), 8)])

    def value():
        return rng.choice((operand(), operand(), operand() + 1, operand() - operand()))

    def test():
        return rng.choice((t.eq(operand(), rng.randrange(4)), t.ult(operand(), operand())))

    def statement():
        targets = tuple(rng.sample(VARIABLES, rng.randint(1, 3)))
        assignment = g.Assign(targets, tuple(value() for _ in targets))
        others = g.Load(targets[0], value()), g.Store(value(), value())
        return rng.choice((assignment, assignment, *others, g.Check(t.ne(value(), 7), "seven")))

    def exit():
        cases = tuple((test(), rng.choice(labels)) for _ in range(rng.randrange(4)))
        event = call("g", (value(), value()), rng.choice(VARIABLES), rng.choice(labels))
        branch = g.Branch(cases, rng.choice(labels))
        return rng.choice([branch] * 4 + [g.Return((value(),))] + [event] * calls)

    blocks = {
        label: g.Block(tuple(statement() for _ in range(rng.randrange(4))), exit())
        for label in labels
    }
    first = g.Assign(tuple(VARIABLES), (*INPUTS, t.const(2, 8)))
    return graph_of({"entry": g.Block((first,), g.jump(labels[0])), **blocks})


class Memory(t.Model):
    """Each byte starts as three times its address."""

    def invent_bytes(self, memory, address, size):
        return sum((address + index) * 3 % 256 << 8 * index for index in range(size))


def trace(graph, inputs, steps=40, visit=lambda label, values: None):
    """What a run does in so many blocks. Reading a variable that has no value is an error."""
    values, memory, events, label = dict(zip(INPUTS, inputs)), {}, [], graph.entry

    def value(term):
        return t.Model({name: values[name] for name in t.symbols_of(term)}).value(term)

    for _ in range(steps):
        visit(label, values)
        block = graph.blocks[label]
        for item in block.statements:
            if isinstance(item, g.Assign):
                values.update(list(zip(item.targets, map(value, item.values))))
            elif isinstance(item, g.Load):
                events.append(("load", address := value(item.address)))
                values[item.target] = memory.get(address, address * 3 % 256)
            elif isinstance(item, g.Store):
                events.append(("store", value(item.address), value(item.value)))
                memory[events[-1][1]] = events[-1][2]
            elif not value(item.condition):
                return [*events, ("fault",)]
        exit = block.exit
        if isinstance(exit, g.Return):
            return [*events, ("return", value(exit.values[0]))]
        if isinstance(exit, g.Branch):
            label = next((to for test, to in exit.cases if value(test)), exit.default)
            continue
        (form,) = exit.forms
        arguments = list(map(value, form.arguments))
        if exit.callee is address_of(graph.name, 8):
            *inner, (_, result) = trace(graph, arguments, steps)
            events += inner
        else:
            events.append(("call", *arguments))
            result = sum(arguments) % 5
        values[form.results[0]], label = result, form.next
    return [*events, ("running",)]
