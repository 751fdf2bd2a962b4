"""Drop the parameters and results of static procedures that carry no information, as Clang does.

A procedure is changed together with all its calls, and only if nothing else can reach it. So the
file means what it did, and its calls have the shape that they have in the machine code.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache

from ..errors import Unsupported
from .ir import Module
from .parser import parse_instruction
from .syntax import Body, Instruction, Operand

_SCALAR = r"(i\d+|ptr|float|double)(?: noundef| signext| zeroext)*"
_CONSTANT = re.compile(rf"{_SCALAR} (@[\w.$]+|getelementptr [^%]*|null|true|false|-?\d[\w.+-]*)")
_PARAMETER = re.compile(rf"{_SCALAR}(?: noalias| nonnull)*(?: noundef)? %[\w.]+")
_KEEPS_INTERFACE = ("optnone", "naked", "weak")


@dataclass(frozen=True)
class _Site:
    caller: str
    line: str
    call: Instruction
    arguments: list[str]
    span: tuple[int, int]  # of the arguments in the line


def trim(ir: str, target: str, compiled: Collection[str]) -> str:
    """Return IR in which those of the `compiled` procedures that are private are trimmed."""
    names = [n for n in re.findall(r"^define internal [^@\n]*@(\w+)\(", ir, re.M) if n in compiled]
    if not names:
        return ir
    trimmer = _Trimmer(Module(ir, target))
    try:
        changes = dict(change for name in names for change in trimmer.changes(name))
    except Unsupported:
        return ir
    lines, procedure = ir.split("\n"), ""
    for number, line in enumerate(lines if changes else ()):
        if line.startswith("define "):
            procedure = line
        lines[number] = changes.get((procedure, line), line)
    return "\n".join(lines)


class _Trimmer:
    def __init__(self, module: Module) -> None:
        self.module = module
        self.sites = cache(self._sites)

    def _sites(self, name: str) -> list[_Site]:
        """All calls of a procedure, or none unless they are its only uses and fit its type."""
        module = self.module
        head = module.head_texts.get(name, "")
        is_private = head.startswith("define internal ") and name not in module.assembly
        if not is_private or name in module.used_by_code or name in module.used_by_data:
            return []
        prototype = module.prototypes[name]
        is_special = "cc " in head or " inreg " in head or prototype.variadic
        if is_special or any(word in prototype.attributes for word in _KEEPS_INTERFACE):
            return []
        wanted = [prototype.result, *(each.type for each in prototype.parameters)]
        sites, callers = [], [c for c in module.body_texts if module.mentions[c][0][name]]
        for caller in callers:
            for line in re.findall(rf"^.*@{re.escape(name)}\(.*", module.body_texts[caller], re.M):
                call = parse_instruction(line, module)
                types = [call.type, *(each.type for each in call.operands[:-1])]
                if call.callee != name or types != wanted or "musttail" in line:
                    return []
                sites.append(_Site(caller, line, call, *_listed(line, name)))
        is_all = len(sites) == sum(module.mentions[caller][0][name] for caller in callers)
        is_read = all(_is_known(module.bodies[each]) for each in (name, *callers))
        return sites if is_all and is_read else []

    def _reads(self, name: str, index: int) -> list[Instruction] | None:
        """The loads of a parameter, if it is put in a variable that never changes."""
        body, parameter = self.module.bodies[name], self.module.prototypes[name].parameters[index]
        match body.users.get(parameter.value, []):
            case []:
                return []
            case [store] if store.opcode == "store" and store.operands[0].names(parameter.value):
                stores, loads = _accesses(body, store.operands[1])
                is_first = store in next(iter(body.blocks.values()))
                is_whole = all(load.type == parameter.type for load in loads)
                return loads if stores == [store] and is_first and is_whole else None
        return None

    def constant(self, name: str, index: int, open_: frozenset[object] = frozenset()) -> str | None:
        """The "TYPE VALUE" that every call passes; "" if they only pass it round to each other."""
        if (name, index) in open_:
            return ""
        sites, open_ = self.sites(name), open_ | {(name, index)}
        found = {self._passed(site, index, open_) for site in sites}
        found = found - {""} or found
        return found.pop() if len(found) == 1 else None

    def _passed(self, site: _Site, index: int, open_: frozenset[object]) -> str | None:
        operand = site.call.operands[index]
        if operand.kind != "local":
            match = _CONSTANT.fullmatch(site.arguments[index])
            return match and f"{match[1]} {match[2]}"
        made = self.module.bodies[site.caller].definitions.get(operand.value)
        for position in range(len(self.module.prototypes[site.caller].parameters)):
            if len(open_) < 8 and made in (self._reads(site.caller, position) or ()):
                return self.constant(site.caller, position, open_)
        return None

    def is_unused(self, name: str, index: int) -> bool:
        loads, users = self._reads(name, index), self.module.bodies[name].users
        return loads is not None and not any(load.result in users for load in loads)

    def _result(self, name: str) -> int | None:
        """The integer that a procedure always returns, if there is one."""
        body, values = self.module.bodies[name], list[Operand]()
        for step in (block[-1] for block in body.blocks.values() if block[-1].opcode == "ret"):
            value = step.operands[0]
            load = body.definitions.get(value.value) if value.kind == "local" else None
            if load is not None and load.opcode == "load" and load.operands[0].names("retval"):
                stores = _accesses(body, load.operands[0])[0]
                values += [store.operands[0] for store in stores] or [value]
            else:
                values.append(value)
        type = self.module.prototypes[name].result
        found = {v.value if v.kind == "bits" and v.type == type else None for v in values}
        return found.pop() if len(found) == 1 and type.kind == "integer" else None

    def changes(self, name: str) -> Iterator[tuple[tuple[str, str], str]]:
        """For (the first line of a procedure, a line in it), what takes the place of that line."""
        if not (sites := self.sites(name)):
            return
        module, head = self.module, self.module.head_texts[name]
        (parameters, span), type = _listed(head, name), module.prototypes[name].result
        dropped = {}
        for index, text in enumerate(parameters):
            if match := _PARAMETER.fullmatch(text):
                zero = {"ptr": "null", "float": "0.0", "double": "0.0"}.get(match[1], "0")
                if value := self.constant(name, index):
                    dropped[index] = value
                elif self.is_unused(name, index):
                    dropped[index] = f"{match[1]} {zero}"
        result = None if type.kind == "void" else self._result(name)
        is_ignored = not any(s.call.result in module.bodies[s.caller].users for s in sites)
        is_void = type.kind != "void" and (is_ignored or result is not None)

        def trimmed(line: str, items: list[str], span: tuple[int, int], start: str) -> str:
            kept = ", ".join(item for index, item in enumerate(items) if index not in dropped)
            before = f"{start} void @{name}(" if is_void else line[: span[0]]
            return before + kept + line[span[1] :]

        yield (head, head), trimmed(head, parameters, span, "define internal")
        lines = module.body_texts[name].split("\n")
        given = [
            f"  {parameters[index].split()[-1]} = bitcast {value} to {value.split()[0]}"
            for index, value in dropped.items()
        ]
        yield (head, lines[1]), "\n".join([lines[1], *given])
        for line in (line for line in lines if is_void and line.startswith("  ret ")):
            yield (head, line), "  ret void" + "".join(re.findall(r", !dbg !\d+", line))
        for site in sites:
            line = trimmed(site.line, site.arguments, site.span, "  call")
            if is_void and not is_ignored:
                integer = f"i{type.width}"
                line += f"\n  %{site.call.result} = bitcast {integer} {result} to {integer}"
            yield (module.head_texts[site.caller], site.line), line


def _is_known(body: Body) -> bool:
    return all(step.opcode != "unknown" for block in body.blocks.values() for step in block)


def _accesses(body: Body, slot: Operand) -> tuple[list[Instruction], list[Instruction]]:
    """The stores to a variable and the loads from it; neither if it has any other use."""
    made = body.definitions.get(slot.value) if slot.kind == "local" else None
    users = body.users[slot.value] if made is not None and made.opcode == "alloca" else []
    plain = [user for user in users if "volatile" not in user.flags]
    stores = [u for u in plain if u.opcode == "store" and not u.operands[0].names(slot.value)]
    loads = [user for user in plain if user.opcode == "load"]
    return (stores, loads) if len(stores) + len(loads) == len(users) else ([], [])


def _listed(line: str, name: str) -> tuple[list[str], tuple[int, int]]:
    """The items between the brackets after `@name`, and where they start and end."""
    first = start = line.index(f"@{name}(") + len(name) + 2
    items, depth = [], 0
    for match in re.compile(r'"[^"]*"|[][(){}<>,]').finditer(line, first):
        depth += (match[0] in "[({<") - (match[0] in "])}>")
        if depth < 0 or match[0] == "," and not depth:
            items.append(line[start : match.start()].strip())
            start = match.end()
        if depth < 0:
            return [item for item in items if item], (first, match.start())
    raise Unsupported(f"the arguments of {name} have no end")
