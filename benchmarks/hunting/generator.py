"""Random C procedures with loops, arrays and locals, defined by construction.

Arithmetic is unsigned, or signed over ranges too narrow to overflow. Divisors, shift counts and
indices are masked, expressions have no side effects, and every local is initialized. So `f` is
defined for all arguments, provided that each pointer has LENGTH elements; the two may overlap.
"""

import random
from collections.abc import Callable
from dataclasses import dataclass, replace

LENGTH = 32
TYPES = (
    "signed char", "unsigned char", "short", "unsigned short",
    "int", "int", "unsigned", "unsigned", "long long", "unsigned long long",
)  # fmt: skip
CONSTANTS = (0, 1, 2, 3, 5, 7, 8, 15, 16, 31, 100, 127, 128, 255, 256, 32767, 65535, -1, -2, -128)
# {0} to {2} are subexpressions, {t} a type, {u} an unsigned type, {k} a constant, {s} a small one.
EXPRESSIONS = (
    "(({u}){0} + ({u}){1})",
    "(({u}){0} - ({u}){1})",
    "(({u}){0} * ({u}){1})",
    "(({u}){0} * ({u}){k})",
    "(-({u}){0})",
    "((short){0} + (short){1})",
    "((signed char){0} - (unsigned short){1})",
    "((short){0} * (short){1})",
    "((long long)(int){0} * (int){1} >> {s})",
    "({0} & {1})",
    "({0} | {1})",
    "({0} ^ {1})",
    "({0} & {k})",
    "(~{0})",
    "(!{0})",
    "(({u}){0} << {s})",
    "({0} >> {s})",
    "(({u}){0} << ({1} & 31))",
    "({0} >> ({1} & 31))",
    "((unsigned){0} << {s} | (unsigned){0} >> (32 - {s}))",
    "({0} / {s})",
    "({0} % {s})",
    "({0} / (({1} & 255) + 1))",
    "({0} < {1})",
    "({0} >= {k})",
    "({0} == {1})",
    "({0} && {1})",
    "({0} || {1})",
    "({0} < {1} ? {0} : {1})",
    "({0} > {k} ? {k} : {0})",
    "((short){0} < 0 ? -(short){0} : (short){0})",
    "({0} ? {1} : {2})",
    "({0} > {1} ? {2} : {k})",
    "(({t}){0})",
    "(({t}){0})",
)
# Each keeps {i} within 0 to LENGTH - 2, so that the next element is in bounds too.
LOOPS = (
    "for (int {i} = 0; {i} < {bound}; {i}++)",
    "for (int {i} = 0; {i} < {bound}; {i}++)",
    "for (unsigned {i} = 1; {i} < {bound}; {i}++)",
    "for (int {i} = 0; {i} < {bound}; {i} += 2)",
    "for (int {i} = {bound} - 1; {i} >= 0; {i}--)",
)
BOUNDS = (f"(count & {LENGTH - 1})", f"(count & {LENGTH - 1})", "3", "4", "8", "16", "19")


@dataclass(frozen=True)
class Scope:
    scalars: tuple[str, ...]
    arrays: tuple[str, ...]
    counters: tuple[str, ...] = ()
    depth: int = 0


class Generator:
    def __init__(self, seed: int) -> None:
        self.chance = random.Random(seed)
        self.names = 0
        # A few types and operators a program make like ones meet, which is what optimizers match.
        self.types = self.chance.sample(TYPES, 3)
        self.expressions = self.chance.sample(EXPRESSIONS, 10)

    def fresh(self, stem: str) -> str:
        self.names += 1
        return f"{stem}{self.names}"

    def type(self) -> str:
        return self.chance.choice(self.types)

    def constant(self) -> str:
        value = self.chance.choice(CONSTANTS)
        return f"({value})" if value < 0 else str(value)

    def element(self, scope: Scope) -> str:
        indices = [
            str(self.chance.randrange(4)),
            f"{self.chance.choice(scope.scalars)} & {LENGTH - 1}",
        ]
        for counter in scope.counters:
            indices += [counter] * 5 + [f"{counter} + 1", f"{LENGTH - 1} - {counter}"]
        return f"{self.chance.choice(scope.arrays)}[{self.chance.choice(indices)}]"

    def place(self, scope: Scope) -> str:
        is_element = self.chance.random() < (0.55 if scope.counters else 0.2)
        return self.element(scope) if is_element else self.chance.choice(scope.scalars)

    def expression(self, scope: Scope, depth: int = 2) -> str:
        chance = self.chance
        if depth == 0 or chance.random() < 0.15:
            return chance.choice([self.place(scope)] * 6 + [self.constant(), *scope.counters])
        return chance.choice(self.expressions).format(
            *(self.expression(scope, depth - 1) for _ in range(3)),
            t=self.type(),
            u=chance.choice(["unsigned"] * 4 + ["unsigned long long"]),
            k=self.constant(),
            s=chance.choice([1, 2, 3, 4, 7, 8, 15, 16, 31]),
        )

    def assignment(self, scope: Scope) -> list[str]:
        return [f"{self.place(scope)} = {self.expression(scope, self.chance.randint(1, 3))};"]

    def update(self, scope: Scope) -> list[str]:
        place, operator = self.place(scope), self.chance.choice("++-^|&*")
        wide = "unsigned long long" if any("long" in name for name in self.types) else "unsigned"
        return [f"{place} = ({wide}){place} {operator} ({wide}){self.expression(scope, 1)};"]

    def branch(self, scope: Scope) -> list[str]:
        lines = [f"if ({self.expression(scope)}) {{", *self.block(scope)]
        if self.chance.random() < 0.4:
            lines += ["} else {", *self.block(scope)]
        return [*lines, "}"]

    def loop(self, scope: Scope) -> list[str]:
        counter = self.fresh("i")
        head = self.chance.choice(LOOPS).format(i=counter, bound=self.chance.choice(BOUNDS))
        inner = replace(scope, counters=(*scope.counters, counter))
        body = self.block(inner)
        if self.chance.random() < 0.15:
            body.append(f"  if ({self.expression(inner, 1)}) break;")
        return [f"{head} {{", *body, "}"]

    def switch(self, scope: Scope) -> list[str]:
        lines = [f"switch ({self.place(scope)} & 7) {{"]
        for value in self.chance.sample(range(8), self.chance.randint(2, 6)):
            ending = " break;" * (self.chance.random() < 0.8)
            lines.append(f"case {value}: {self.assignment(scope)[0]}{ending}")
        return [*lines, "}"]

    def local_array(self, scope: Scope) -> list[str]:
        name, counter = self.fresh("local"), self.fresh("i")
        size = self.chance.choice([str(LENGTH)] * 3 + [f"{LENGTH} + (count & 7)"])
        first = self.expression(replace(scope, counters=()), 1)
        inner = replace(scope, arrays=(*scope.arrays, name, name))
        return [
            "{",
            f"  {self.type()} {name}[{size}];",
            f"  for (int {counter} = 0; {counter} < {LENGTH}; {counter}++) "
            f"{name}[{counter}] = {first} ^ {counter};",
            *self.block(inner),
            f"  observe({name}, {LENGTH} * sizeof *{name});",
            "}",
        ]

    def call(self, scope: Scope) -> list[str]:
        name = self.chance.choice(["x", "y", "pair"])
        return [f"observe(&{name}, sizeof {name});"]

    def block(self, scope: Scope, size: int = 0) -> list[str]:
        kinds: list[Callable[[Scope], list[str]]] = [self.assignment, self.update] * 3
        if scope.depth < 2:
            kinds += [self.loop, self.branch]
        if scope.depth == 0:
            kinds += [self.loop] * 4 + [self.switch, self.local_array, self.call]
        inner = replace(scope, depth=scope.depth + 1)
        chosen = self.chance.choices(kinds, k=size or self.chance.randint(1, 2))
        return [f"  {line}" for kind in chosen for line in kind(inner)]

    def program(self) -> str:
        element = self.type()
        outside = Scope(("a", "b", "state"), ("p", "q", "table"))
        scope = replace(outside, scalars=(*outside.scalars, "x", "y", "pair.low", "pair.high"))
        member = self.type()
        lines = [
            f"{self.type()} state, table[{LENGTH}];",
            "void observe(const void *object, unsigned size);",
            "",
            f"unsigned long long f({element} *p, {element} *q, int count, "
            f"{self.type()} a, {self.type()} b) {{",
            f"  {self.type()} x = {self.expression(outside, 1)}, y = {self.constant()};",
            f"  struct {{ {member} low, high; }} pair = {{a, b}};",
            *self.block(scope, self.chance.randint(1, 4)),
            "  return x ^ (unsigned long long)y << 7 ^ pair.low ^ pair.high * 3ull ^ a ^ b * 5ull;",
            "}",
        ]
        return "\n".join(lines) + "\n"


def generate(seed: int) -> str:
    return Generator(seed).program()
