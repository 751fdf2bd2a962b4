"""Simplifying a term with the help of facts, so that equal values become the same term.

Samples suggest each step, and a quick query justifies it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce

from .. import terms as t
from ..terms import FALSE, TRUE, Term
from ..terms.bits import unextended
from ..terms.memory import written_size
from .facts import QUICK, Facts
from .integers import leaves
from .samples import is_pointer

SPAN_SECONDS = 0.3  # for showing that a test for overlap means what it seems to
MOST_WORD_PAIRS = 16
LONGEST_JOIN = 512  # bytes
MOST_BASES = 40
NEAR = 1024  # bytes


def simplify(facts: Facts, term: Term) -> Term:
    """Return a term that equals `term` wherever the facts hold."""
    if term.op == "const":
        return term
    done = facts.simplified
    result = done.get(term)
    if result is None:
        done[term] = term  # Equations may lead back here; then this is as simple as it gets.
        result = done[term] = _simplify(facts, term)
    return result


def _simplify(facts: Facts, term: Term) -> Term:
    if (equal := facts.known.get(term)) is not None:
        return simplify(facts, equal)
    if term.op == "ite" and (condition := simplify(facts, term.args[0])).is_const:
        return simplify(facts, term.args[1 if condition.value else 2])
    args = [simplify(facts, arg) for arg in term.args]
    if term.op in ("load", "store", "copy"):
        args[1] = simplify_address(facts, term.args[1])
    rebuilt = t.rebuild(term, args)
    if rebuilt is not term:
        return simplify(facts, rebuilt)
    if term.op == "store":
        return _in_order(facts, *term.args)
    if term.op == "copy":
        return _plainer_copy(facts, term)
    if term.width == 1:
        return decided(facts, term) if term.op != "not" else term
    better = term
    if term.op == "load":
        better = _resolved(facts, term)
    elif term.op == "sext" or term.op == "concat" and len(term.args) == 2:
        better = _widened(facts, term)
    elif term.op in ("or", "xor") and len(term.args) == 2 and term.args[1].is_const:
        value, bits = term.args
        if facts.follows(t.eq(value & bits, 0)):
            better = value + bits
    elif term.op in ("sdiv", "srem", "ashr"):
        better = _unsigned(facts, term)
    return term if better is term else simplify(facts, better)


def _plainer_copy(facts: Facts, write: Term) -> Term:
    """A copy that was rounded to whole words, at its constant place; a short one as a store."""
    memory, address, length, other, origin = write.args
    pointers = [leaf for leaf in leaves(address) if is_pointer(leaf)]
    if len(pointers) == 1 and leaves(length) == {*pointers} and (samples := facts.samples()):
        place = pointers[0] + samples[0].value(address - pointers[0])
        size = length.like(samples[0].value(length))
        if facts.follows(t.eq(address, place) & t.eq(length, size), SPAN_SECONDS):
            return simplify(facts, t.copy(memory, place, size, other, origin))
    if len(pointers) == 1 and (whole := _with_ends(facts, write, pointers[0])) is not None:
        return simplify(facts, whole)
    if other.op == "filled" and length.is_const and length.value <= LONGEST_JOIN:
        return _in_order(facts, memory, address, t.load(other, origin, length.value), TRUE)
    return write


def _with_ends(facts: Facts, write: Term, pointer: Term) -> Term | None:
    """A fill of the aligned words of a range, with the two words at its ends that came before."""
    memory, address, length, other, origin = write.args
    if other.op != "filled" or other.args[0].width != 8 or leaves(length) != {pointer}:
        return None
    word = address.width // 8
    pattern = t.load(other, origin, word)
    for sample in facts.samples()[:1]:
        first = t.signed(sample.value(address - pointer), address.width)
        last = first + sample.value(length)
        starts = (pointer + at for at in range(first - word, first + 1))
        ends = (pointer + at for at in range(last + word - 1, last - 1, -1))
        start = next((at for at in starts if t.load(memory, at, word) is pattern), None)
        end = next((at for at in ends if t.load(memory, at - word, word) is pattern), None)
        if start is not None and end is not None and last - first >= 2 * word:
            is_between = t.ule(address - start, word) & t.ule(end - address - length, word)
            if facts.follows(is_between, SPAN_SECONDS):
                return t.copy(memory, start, end - start, other, origin)
    return None


def _in_order(facts: Facts, memory: Term, address: Term, value: Term, active: Term) -> Term:
    """A store on top of simplified ones, such that independent stores come out the same whatever
    their order and width: those that touch each other are joined, and the rest are sorted.
    """
    if memory.op != "store":
        return t.store(memory, address, value, active)
    before, start, old, was_active = memory.args
    size, extent, gap = value.width // 8, old.width // 8, t.distance(address, start)
    if gap is not None and -size <= gap <= extent and active is was_active:
        below = [t.extract(old, 0, 8 * gap)] if gap > 0 else []
        above = (
            [t.extract(old, 8 * (gap + size), 8 * (extent - gap - size))]
            if gap + size < extent
            else []
        )
        if size + extent <= LONGEST_JOIN or not below and not above:
            return _in_order(
                facts,
                before,
                start if gap > 0 else address,
                t.concat(*above, value, *below),
                active,
            )
    bases = [t.split_offset(place)[0].id for place in (address, start)]
    if gap < 0 if gap is not None else bases[0] < bases[1] and facts.relates(address, start):
        if facts.follows(t.implies(active & was_active, t.disjoint(address, size, start, extent))):
            under = _in_order(facts, before, address, value, active)
            if under.args[1:3] == (address, value):
                return t.store(under, start, old, was_active)
            return _in_order(facts, under, start, old, was_active)
    return t.store(memory, address, value, active)


def simplify_address(facts: Facts, address: Term) -> Term:
    """Simplify an address, and spell it like an earlier one that lies a constant away."""
    address = simplify(facts, address)
    base, offset = t.split_offset(address)
    if base in facts.bases or len(t.linear(base)[0]) < 2:
        return address
    pointers = set(filter(is_pointer, leaves(base)))
    for other in facts.bases:
        if other.width == base.width and pointers and pointers <= leaves(other):
            gaps = {sample.value(base - other) for sample in facts.samples(2)}
            if len(gaps) == 1 and abs(gap := t.signed(gaps.pop(), base.width)) <= NEAR:
                if facts.follows(t.eq(base, other + gap)):
                    return other + (gap + offset)
    facts.bases = (*facts.bases[-MOST_BASES:], base)
    return address


def decided(facts: Facts, condition: Term) -> Term:
    """`TRUE` or `FALSE` if a quick argument settles the condition, and otherwise the condition."""
    if facts.by_words and condition.op == "eq" and not facts.relates(*condition.args):
        return condition
    if condition.op == "eq" and not all(map(facts.mentions, leaves(condition))):
        if not any(sample.value(condition) for sample in facts.samples()):
            return condition  # Seldom true by chance, and nothing keeps it from being true.
    if facts.follows(condition):
        return TRUE
    return FALSE if facts.follows(~condition) else condition


def _unsigned(facts: Facts, term: Term) -> Term:
    left, right = term.args
    if term.op == "ashr":
        return t.lshr(left, right) if facts.follows(~t.sign_bit(left)) else term
    if facts.follows(~t.sign_bit(left) & ~t.sign_bit(right)):
        return (t.udiv if term.op == "sdiv" else t.urem)(left, right)
    return term


def _wide_forms(narrow: Term, width: int, is_signed: bool) -> Iterator[Term]:
    """Terms that equal the extension of `narrow` if nothing overflows."""

    def wide(atom: Term, as_signed: bool, whole: bool) -> Term:
        if atom.op == "mul":
            return reduce(t.mul, [wide(arg, as_signed, whole) for arg in atom.args])
        if whole and atom.op == "extract" and not atom.value:
            return t.resize(atom.args[0], width, as_signed)
        return t.resize(atom, width, as_signed)

    pairs, constant = t.linear(narrow)
    for whole in (True, False):
        for as_signed in (is_signed, not is_signed) if narrow.op == "add" else (is_signed,):
            total = t.const(t.signed(constant, narrow.width), width)
            for atom, factor in pairs:
                total += wide(atom, as_signed, whole) * t.signed(factor, narrow.width)
            yield total


def _widened(facts: Facts, term: Term) -> Term:
    """Move an extension inside a sum or product, and prefer zero extension where both agree."""
    is_signed = term.op == "sext"
    narrow = term.args[0] if is_signed else unextended(term)
    if narrow is term or narrow.width == 1:
        return term
    if narrow.op in ("add", "mul") or narrow.op == "extract" and not narrow.value:
        for candidate in dict.fromkeys(_wide_forms(narrow, term.width, is_signed)):
            if candidate is not term and facts.follows(t.eq(term, candidate)):
                return candidate
    if is_signed and any(map(facts.mentions, leaves(narrow))):
        if facts.follows(~t.sign_bit(narrow)):
            return t.zext(narrow, term.width)
    return term


def _by_words(facts: Facts, write: Term, address: Term, size: int) -> Term | None:
    """A load through a store, if alignment makes their words coincide or miss each other."""
    if write.op == "copy":
        before, start, length, other, origin = write.args
        places = [address + offset for offset in range(size if size <= 8 else 0)]
        cases = [
            (
                t.ult(at - start, length),
                t.load(other, origin + (at - start), 1),
                t.load(before, at, 1),
            )
            for at in places
        ]
        return t.join_lanes([t.ite(*case) for case in cases]) if cases else None
    before, start, value, active = write.args
    word = math.gcd(size, value.width // 8, 8)
    while word > 1 and not facts.follows(
        t.implies(active, t.eq((address - start) & (word - 1), 0))
    ):
        word //= 2
    if size * value.width // 8 > MOST_WORD_PAIRS * word * word:
        return None
    parts = []
    for offset in range(0, size, word):
        part = t.load(before, address + offset, word)
        for index, stored in enumerate(t.lanes(value, 8 * word)):
            part = t.ite(active & t.eq(address + offset, start + index * word), stored, part)
        parts.append(part)
    return t.join_lanes(parts)


def _misses(
    facts: Facts, address: Term, size: int, start: Term, length: Term | int, active: Term
) -> bool:
    """Whether a write misses a load. Behind a test for overlap, one hard question about the two
    arrays and an easy one about each access stand in for a hard one about each pair of accesses.
    """
    for ours, theirs in facts.tested_spans(address, start):
        if (
            facts.follows(t.disjoint(*ours, *theirs), SPAN_SECONDS)
            and facts.follows(t.within(address, size, *ours), QUICK)
            and facts.follows(t.implies(active, t.within(start, length, *theirs)), QUICK)
        ):
            return True
    return facts.follows(t.implies(active, t.disjoint(address, size, start, length)))


def _looked_up(facts: Facts, load: Term) -> Term | None:
    """An indexed load from a row of saved words, as a choice that does not name the row's place."""
    memory, address = load.args
    if memory.op != "store" or memory.args[3] is not TRUE or load.width > 64:
        return None
    offset, row = address - memory.args[1], memory.args[2]
    if row.op != "concat" or row.width % 64 or t.eq(offset & 7, 0) is not TRUE:
        return None
    cases = [
        (t.eq(offset, 8 * index), t.extract(word, 0, load.width))
        for index, word in enumerate(t.lanes(row, 64))
        if word.op == "symbol"
    ]
    if len(cases) < 2 or not facts.follows(t.any_of(hit for hit, _ in cases)):
        return None
    return reduce(lambda other, case: t.ite(case[0], case[1], other), cases[1:], cases[0][1])


def _resolved(facts: Facts, load: Term) -> Term:
    """Drop the writes that miss a load, and line up those that hit it."""
    (memory, address), size = load.args, load.width // 8
    if (entry := _looked_up(facts, load)) is not None:
        return entry
    kept: list[tuple[Term, Term]] = []
    while memory.op in ("store", "copy"):
        start, extent = memory.args[1], written_size(memory)
        active = memory.args[3] if memory.op == "store" else TRUE
        length = memory.args[2] if extent is None else extent
        if not facts.by_words and not facts.relates(address, start):
            kept.append((memory, start))
        elif not _misses(facts, address, size, start, length, active):
            if memory.op == "copy" and facts.follows(t.within(address, size, start, length)):
                memory = t.moved(memory.args[3], start - memory.args[4])
                break
            if t.distance(address, start) is None and (samples := facts.samples()):
                guess = address + samples[0].value(start - address)
                if t.disjoint(address, size, guess, length) is not TRUE:
                    start = guess if facts.follows(t.eq(start, guess)) else start
            if facts.by_words and not kept and (cases := _by_words(facts, memory, address, size)):
                return cases
            kept.append((memory, start))
        memory = memory.args[0]
    if memory.op == "moved" and memory.args[1].is_const and not memory.args[1].value:
        memory = memory.args[0]
    for write, start in reversed(kept):
        memory = t.rebuild(write, [memory, start, *write.args[2:]])
    return t.load(memory, address, size)


def in_halves(term: Term) -> Term:
    """Spell the high half of each 64-bit sum or product as a 32-bit processor computes it."""

    def halves(whole: Term) -> tuple[Term, Term]:
        return t.extract(whole, 0, 32), high(whole)

    def high(whole: Term) -> Term:
        if whole.op == "mul" and len(whole.args) == 2:
            (a, a_high), (b, b_high) = map(halves, whole.args)
            return t.extract(t.zext(a, 64) * t.zext(b, 64), 32, 32) + a * b_high + a_high * b
        if whole.op != "add":
            return t.extract(whole, 32, 32)
        pairs, constant = t.linear(whole)
        low, upper = t.const(constant & t.mask(32), 64), t.const(constant >> 32, 32)
        for atom, factor in pairs:
            a, a_high = halves(atom)
            factor = t.signed(factor, 64)
            size, sign = abs(factor), 1 if factor > 0 else -1
            product = t.zext(a, 64) * (size & t.mask(32))
            low += t.zext(t.extract(product, 0, 32), 64) * sign
            upper += (t.extract(product, 32, 32) + a_high * size + a * (size >> 32)) * sign
        return upper + t.extract(low, 32, 32)

    done: dict[Term, Term] = {}
    for part in t.walk(term):
        done[part] = new = t.rebuild(part, [done[arg] for arg in part.args])
        if new.op == "extract" and new.value >= 32 and new.args[0].width == 64:
            done[part] = t.extract(high(new.args[0]), new.value - 32, new.width)
        elif new.op == "eq" and new.args[0].width == 64:
            difference = new.args[0] - new.args[1]
            for atom, factor in t.linear(difference)[0]:
                if (
                    atom.op == "concat"
                    and not atom.args[0].is_const
                    and t.signed(factor, 64) in (1, -1)
                ):
                    left, right = halves(atom), halves(atom - difference * factor)
                    done[part] = t.eq(left[0], right[0]) & t.eq(left[1], right[1])
    return done[term]
