"""Terms as text for people."""

from __future__ import annotations

from collections.abc import Mapping

from .core import Term, signed

_INFIX = {
    "mul": "*", "and": "&", "or": "|", "xor": "^", "udiv": "/u", "sdiv": "/s", "urem": "%u",
    "srem": "%s", "shl": "<<", "lshr": ">>u", "ashr": ">>s", "eq": "==", "ult": "<u", "slt": "<s",
}  # fmt: skip
_NEGATED = {"eq": "!=", "ult": ">=u", "slt": ">=s"}


def _number(value: int, width: int) -> str:
    number = signed(value, width) if width > 1 else value
    return str(number) if abs(number) < 1 << 20 else hex(number)


def show(term: Term, titles: Mapping[Term, str] | None = None, depth: int = 8) -> str:
    """Render `term`, calling subterms by their `titles` and eliding what lies below `depth`."""
    names = titles or {}

    def text(current: Term, room: int, nested: bool = True) -> str:
        if current in names:
            return names[current]
        op, args, width = current.op, current.args, current.width
        if op == "const":
            return _number(current.value, width)
        if op == "symbol":
            return str(current.value)
        if not room:
            return "..."
        inner = current.args[0] if op == "not" and args[0].op in _NEGATED else current
        parts = [text(arg, room - 1) for arg in inner.args]
        if inner is not current:
            plain = f" {_NEGATED[inner.op]} ".join(parts)
        elif op in _INFIX:
            plain = f" {_INFIX[op]} ".join(parts)
        elif op == "add":
            factors = [_number(factor, width) for factor in current.value[0]]
            parts = [
                {"1": "", "-1": "-"}.get(factor, f"{factor}*") + part
                for factor, part in zip(factors, parts, strict=True)
            ]
            parts += [_number(current.value[1], width)] * bool(current.value[1])
            plain = " + ".join(parts).replace("+ -", "- ")
        elif op == "ite":
            plain = "{} ? {} : {}".format(*parts)
        elif op == "not":
            return f"!{parts[0]}"
        elif op == "extract":
            return f"{parts[0]}[{current.value}:{current.value + width}]"
        elif op == "concat" and len(args) == 2 and parts[0] == "0":
            return f"zext{width}({text(args[1], room - 1, False)})"
        else:
            name = current.value if op in ("float", "apply") else op
            size = width if op in ("sext", "load") else ""
            return f"{name}{size}({', '.join(text(arg, room - 1, False) for arg in args)})"
        return f"({plain})" if nested else plain

    return text(term, depth, False)
