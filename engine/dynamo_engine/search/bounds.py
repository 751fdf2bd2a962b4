"""Candidate inequalities for a loop, and its number of iterations, from the conditions it tests."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

from .. import terms as t
from ..smt.samples import is_pointer
from ..terms import Term
from ..terms.compare import as_order
from .preview import Preview, is_clean

MOST_CASES = 4  # equations on one value; more are a switch, of which none is likely to be invariant


def comparisons(condition: Term) -> Iterator[Term]:
    if condition.op in ("not", "and", "xor"):
        for arg in condition.args:
            yield from comparisons(arg)
    elif is_clean(condition) and not condition.is_const:
        yield condition


def _one_iteration_earlier(test: Term, look: Preview) -> Iterator[Term]:
    """What the test at the end of the last iteration says about the values now."""
    steps = look.steps()
    changing = t.symbols_of(test) & look.following.keys()
    if changing <= steps.keys():
        yield t.substitute(test, {name: name - steps[name] for name in changing})
        return
    marks = {
        value: t.symbol(f"next:{name.value}", name.width)
        for name, value in look.following.items()
        if value.args
    }
    for value, mark in list(marks.items()):
        if value.op == "concat" and value.width == 64:  # A register is compared by its low half.
            marks[t.extract(value, 0, 32)] = t.extract(mark, 0, 32)
    marked = t.substitute(test, marks)
    if not t.symbols_of(marked) & look.following.keys():
        yield t.substitute(
            marked, {t.symbol(f"next:{name.value}", name.width): name for name in look.following}
        )


def _growth(term: Term, counter: Term) -> tuple[Term, int] | None:
    """Read `term` as `start + step * counter`, supposing that extensions do not wrap."""
    step, start = 0, term.like(t.linear(term)[1])
    for atom, factor in t.linear(term)[0]:
        if counter not in t.symbols_of(atom):
            start += atom * factor
        elif atom is t.resize(counter, atom.width):
            step += factor
        elif (
            atom.op == "sext"
            or atom.op == "concat"
            and len(atom.args) == 2
            and atom.args[0].is_const
        ):
            if (inner := _growth(atom.args[-1], counter)) is None:
                return None
            start += t.resize(inner[0], atom.width, atom.op == "sext") * factor
            step += inner[1] * factor
        else:
            return None
    return start, t.signed(step & t.mask(term.width), term.width)


def trip_count(stays: Term, counter: Term) -> Term | None:
    """The first value of `counter` for which `stays` fails, if that has a simple form."""
    inner = stays.args[0] if stays.op == "not" else stays
    if inner.op == "eq" and inner is not stays:
        found = _growth(inner.args[0] - inner.args[1], counter)
        if found is None or not found[1]:
            return None
        gap = found[0] * (-1 if found[1] > 0 else 1)
        return t.resize(t.udiv(gap, gap.like(abs(found[1]))), counter.width)
    if (order := as_order(inner)) is None:
        return None
    _, low, high = order if inner is stays else (order[0], order[2], order[1])
    lows, highs = _growth(low, counter), _growth(high, counter)
    if lows is None or highs is None or lows[1] <= highs[1]:
        return None
    gap = highs[0] - lows[0] - int(inner is stays)
    count = t.resize(t.udiv(gap, gap.like(lows[1] - highs[1])), counter.width) + 1
    return t.ite(t.substitute(stays, {counter: counter.like(0)}), count, count.like(0))


def _variants(tests: list[Term]) -> Iterator[list[Term]]:
    """For related tests, lists of what might hold, each from the strongest to the weakest."""
    below: list[Term] = []
    above: list[Term] = []
    for test in tests:
        if (order := as_order(test)) is not None:
            less, left, right = order
            below += [test, ~less(right, left)]
            above += [less(right, left), ~test]
        else:
            yield [test]
            yield [~test]
            if test.op == "eq" and not any(
                term.op == "load" or is_pointer(term) and test.args[1].is_const
                for term in t.walk(test)
            ):
                left, right = test.args
                yield from ([t.ule(a, b), t.sle(a, b)] for a, b in ((left, right), (right, left)))
    yield from (below, above)


def inequalities(
    look: Preview, inductions: Mapping[Term, Term], changing: set[Term], counter: Term
) -> Iterator[list[Term]]:
    """Lists of candidates, of which the first that holds is enough.

    `inductions` gives the variables that are linear in `counter`; the rest of `changing` is not.
    """
    tests = dict.fromkeys(test for c in look.conditions for test in comparisons(c))
    cases = Counter(test.args[0] for test in tests if test.op == "eq")
    for test in tests:
        if (
            not t.symbols_of(test) & changing
            or test.op == "eq"
            and cases[test.args[0]] > MOST_CASES
        ):
            continue
        linear = t.substitute(test, inductions)
        if not t.symbols_of(linear) & changing:
            stays = [~test] if test.op == "eq" else [e for e in look.exits if e in (test, ~test)]
            for last in filter(
                None, (trip_count(t.substitute(s, inductions), counter) for s in stays)
            ):
                yield [t.ult(counter, last), t.ule(counter, last)][test.op == "eq" :]
                if test.op == "eq":
                    break
            else:
                yield from _variants([test, *_one_iteration_earlier(test, look)])
            continue
        loads = [term for term in t.walk(test) if term.op in ("load", "float")]
        if any(not t.symbols_of(term).isdisjoint(look.following) for term in loads):
            for exit in (exit for exit in look.exits if test in comparisons(exit)):
                literal = [part for part in t.conjuncts(exit) if part in (test, ~test)]
                yield from ([each] for each in literal or (test, ~test))
        elif not loads or any(test in comparisons(exit) for exit in look.exits):
            yield from _variants([test, *_one_iteration_earlier(test, look)])


def no_wrap(field: Term, term: Term, counter: Term) -> Iterator[Term]:
    """Bounds on the counter which say that an induction variable has not wrapped around."""
    found = _growth(term, counter)
    if found is None or not found[1] or field.width > counter.width:
        return
    start, step = found
    for limit in (t.mask(field.width - 1), t.mask(field.width)):
        room = limit - start if step > 0 else start - (limit + 1)
        yield t.ule(counter, t.zext(t.udiv(room, room.like(abs(step))), counter.width))
