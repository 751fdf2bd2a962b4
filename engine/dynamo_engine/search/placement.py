"""Propose where the source's locals live: from calls, debug information, trials and gaps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from .. import terms as t
from ..graph import model as g
from ..graph.signature import addressed_name
from ..graph.symbolic import Site, State
from ..proof.frame import RELEASE, Frame, Offer, Place
from ..proof.pair import Pair, Problem, accesses
from ..proof.product import Placement
from ..smt.samples import Sample
from ..terms import Term
from .trial import Trial, note_kinds

Hints = Callable[[], Sequence[tuple[str, int, int]]]  # name, line, offset from the entry's pointer
TRIAL_BLOCKS = 300


def placements(problem: Problem, hints: Hints) -> Iterator[Placement]:
    """The likeliest placements, best first."""
    frame = problem.bare_frame
    offers = _offers(problem)
    fixed = [local for local in problem.source.locals.values() if local.size is not None]
    pointers = {use.place for use in frame.uses if use.kind == "pointer"}
    pointers.update(frame.arguments.values())  # The base itself is passed with no assignment.
    if not pointers:
        yield Placement({}, offers)
        # An address may be disguised, by a tag in its low bits for one.
        escaping = [local for local in fixed if local.escapes]
        found = _from_debug(frame, escaping, hints) if escaping else {}
        if disguised := {k: at[0] + at[1] for k, at in found.items() if _fits(problem, k, at)}:
            yield Placement(disguised, offers)
        return
    seen = []
    from_calls = _from_calls(problem)
    guesses: list[Callable[[], dict[str, Place]]] = [
        lambda: _from_debug(frame, fixed, hints),
        lambda: _from_trials(problem),
        dict,
    ]
    for first in range(len(guesses)):
        homes = dict(from_calls)
        for guess in guesses[first:]:
            if _unexplained(problem, homes, pointers) and len(homes) < len(fixed):
                homes = {k: v for k, v in guess().items() if _fits(problem, k, v)} | homes
        _from_gaps(problem, fixed, homes, pointers)
        placement = Placement(
            {k: base + offset for k, (base, offset) in homes.items()},
            offers,
            # Until a release is known, the slots that are read after it look unread.
            () if RELEASE in offers.values() else _scratch(problem, homes, pointers),
        )
        if placement not in seen:
            seen.append(placement)
            yield placement


def _fits(problem: Problem, name: str, place: Place) -> bool:
    frame, size = problem.bare_frame, problem.source.locals[name].size or 0
    lowest = -frame.depth - frame.stack.red_zone
    return place[0] in frame.tops and lowest <= place[1] <= frame.tops[place[0]] - size


def _unexplained(problem: Problem, homes: dict[str, Place], pointers: set[Place]) -> list[Place]:
    """The frame addresses that the code computes with, and that no home accounts for."""
    spans = [
        (base, start, start + (problem.source.locals[name].size or 0))
        for name, (base, start) in homes.items()
    ]
    found = [
        p for p in pointers if not any(p[0] is base and a <= p[1] <= b for base, a, b in spans)
    ]
    found += [
        p
        for p in problem.bare_frame.arguments.values()
        if p in pointers and not any(p[0] is base and a <= p[1] < b for base, a, b in spans)
    ]
    return sorted(set(found), key=lambda place: (place[0].id, place[1]))


def _constants(graph: g.Graph) -> dict[Term, Term]:
    """The variables that only ever hold one value, such as the address of a local."""
    values: dict[Term, set[Term]] = {}
    for block in graph.blocks.values():
        for statement in block.statements:
            if isinstance(statement, g.Assign):
                for target, value in zip(statement.targets, statement.values, strict=True):
                    values.setdefault(target, set()).add(value)
    known = {
        name: next(iter(found))
        for name, found in values.items()
        if len(found) == 1 and name.width == graph.pointer_width
    }
    for _ in range(3):
        known = {
            name: t.substitute(value, known) if len(t.walk(value)) < 5 else value
            for name, value in known.items()
        }
    return known


def _from_calls(problem: Problem) -> dict[str, Place]:
    """Match the calls that pass a local's address with those that pass a frame address."""
    owners = {local.address: name for name, local in problem.source.locals.items()}
    constants = _constants(problem.source)
    theirs: dict[tuple[object, ...], list[tuple[str, int, int]]] = {}
    ours: dict[tuple[object, ...], list[tuple[Place, int]]] = {}
    for block in problem.source.blocks.values():
        if isinstance(call := block.exit, g.Call):
            for position, value in enumerate(call.forms[0].arguments):
                base, offset = t.split_offset(t.substitute(value, constants))
                if base in owners:
                    key = (addressed_name(call.callee), call.forms[0].signature, position)
                    theirs.setdefault(key, []).append((owners[base], offset, call.where.line))
    frame = problem.bare_frame
    for (label, form, position), place in sorted(
        frame.arguments.items(), key=lambda item: frame.flow.order[item[0][0]]
    ):
        call = problem.machine.blocks[label].exit
        assert isinstance(call, g.Call)
        ours.setdefault(
            (addressed_name(call.callee), call.forms[form].signature, position), []
        ).append((place, call.where.line))
    votes: Counter[tuple[str, Place]] = Counter()
    for slot, wanted in theirs.items():
        offered = ours.get(slot, [])
        for index, (name, offset, line) in enumerate(wanted):
            on_line = [at for at, other in offered if other == line]
            in_order = (
                [offered[index][0]] if len(offered) == len(wanted) else [at for at, _ in offered]
            )
            if sum(other == line for *_, other in wanted) > 1 and len(offered) == len(wanted):
                on_line = []
            for base, start in (options := on_line or in_order):
                votes[name, (base, start - offset)] += 60 // len(options)
    return _elected(problem, votes)


def _elected(problem: Problem, votes: Counter[tuple[str, Place]]) -> dict[str, Place]:
    homes: dict[str, Place] = {}
    for (name, place), _ in votes.most_common():
        if _fits(problem, name, place):
            homes.setdefault(name, place)
    return homes


def _from_debug(frame: Frame, fixed: list[g.Local], hints: Hints) -> dict[str, Place]:
    base, start = frame.entry
    homes, left = {}, list(hints())
    for local in fixed:
        named = [hint for hint in left if hint[0] == local.title]
        if found := [hint for hint in named if hint[1] == local.where.line] or named:
            homes[local.name] = (base, start + found[0][2])
            if len(found) > 1:
                left.remove(found[0])
    return homes


def _from_trials(problem: Problem) -> dict[str, Place]:
    """Run both sides, and match the stores and arguments that carry the same values."""
    pair, frame = Pair(problem, Placement()), problem.bare_frame
    note_kinds(problem.source)
    machine, source = pair.initial_states()
    machine = State({frame.stack.pointer: frame.stack.entry}, machine.views)
    votes: Counter[tuple[str, Place]] = Counter()
    for seed in range(4):
        sample = Sample(seed)
        trial = Trial(pair, machine, source, sample)
        theirs = trial.start(True, pair.source.graph, problem.source.entry, ()).run(
            3 * TRIAL_BLOCKS
        )
        ours = trial.start(False, problem.machine, problem.machine.entry, ()).run(TRIAL_BLOCKS)
        base = list(frame.tops)[-1]
        origin = sample.value(base)
        starts = {
            name: sample.value(local.address)
            for name, local in pair.locals.items()
            if local.address is not None
        }
        sizes = {name: pair.locals[name].size or 0 for name in starts}
        stored: dict[tuple[int, int], set[int]] = {}
        for access in ours.accesses:
            for size in (
                (1, 2, 4, 8)
                if access.writes and abs(access.address - origin) <= frame.depth + 256
                else ()
            ):
                for at in (
                    range(0, min(access.size, 64) - size + 1, size)
                    if access.size > 8 or size == access.size
                    else ()
                ):
                    stored.setdefault((size, access.value >> 8 * at & t.mask(8 * size)), set()).add(
                        access.address + at
                    )
        for access in theirs.accesses[:400]:
            if access.writes and access.region in starts:
                found = stored.get((access.size, access.value), set())
                for address in found if len(found) <= 12 else ():
                    votes[
                        access.region,
                        (base, address - origin - (access.address - starts[access.region])),
                    ] += 12 // len(found)
        for (_, wanted), (_, passed) in zip(theirs.calls, ours.calls, strict=False):
            for value, address in zip(wanted, passed, strict=False):
                for name, start in starts.items():
                    if 0 <= value - start < sizes[name]:
                        votes[name, (base, address - origin - (value - start))] += 1000
    return _elected(problem, +votes)


def _from_gaps(
    problem: Problem, fixed: list[g.Local], homes: dict[str, Place], pointers: set[Place]
) -> None:
    """Put each local that is left at a frame address that nothing else explains."""
    used = {access.region for access, _ in accesses(problem.source)}
    left = [
        local
        for local in fixed
        if local.name not in homes and (local.escapes or local.name in used)
    ]
    for local in sorted(left, key=lambda local: -(local.size or 0)):
        for base, start in _unexplained(problem, homes, pointers):
            end = start + (local.size or 0)
            others = [
                (at, at + (problem.source.locals[name].size or 0))
                for name, (b, at) in homes.items()
                if b is base
            ]
            limit = problem.bare_frame.entry[1] if base is problem.bare_frame.entry[0] else end
            if (
                end <= limit
                and _fits(problem, local.name, (base, start))
                and all(end <= a or b <= start for a, b in others)
            ):
                homes[local.name] = (base, start)
                break


def _scratch(
    problem: Problem, homes: dict[str, Place], pointers: set[Place]
) -> tuple[tuple[Term, int], ...]:
    """Runs of slots that are written but never read by name must be read through a pointer."""
    frame, found = problem.bare_frame, []
    if not _unexplained(problem, homes, pointers):
        return ()
    for base in frame.tops:
        uses = [use for use in frame.uses if use.place[0] is base and use.kind != "pointer"]
        taken = {use.place[1] + at for use in uses if use.kind == "load" for at in range(use.size)}
        for name, (other, start) in homes.items():
            taken.update(
                range(start, start + (problem.source.locals[name].size or 0))
                if other is base
                else ()
            )
        limit = frame.entry[1] if base is frame.entry[0] else frame.tops[base]
        runs: list[list[int]] = []
        for start, end in sorted(
            {(use.place[1], use.place[1] + use.size) for use in uses if use.kind == "store"}
        ):
            if end <= limit and taken.isdisjoint(range(start, end)):
                if runs and runs[-1][1] >= start:
                    runs[-1][1] = max(runs[-1][1], end)
                else:
                    runs.append([start, end])
        near = [offset for other, offset in _unexplained(problem, homes, pointers) if other is base]
        found += [
            (base + a, b - a)
            for a, b in runs
            if b - a >= 8 and any(a - 64 <= at < b for at in near)
        ]
    return tuple(found)


def _lowers(value: Term, definitions: dict[Term, list[Term]], depth: int = 2) -> bool:
    """Whether a new stack pointer looks like an old one minus a size."""
    for atom, factor in t.linear(value)[0]:
        if t.signed(factor, value.width) < 0:
            return True
        inner = (
            [part for part in t.walk(atom) if part.op == "add"]
            if atom.args
            else definitions.get(atom, [])
        )
        if depth and any(_lowers(part, definitions, depth - 1) for part in inner):
            return len(t.linear(value)[0]) == 1
    return False


def _offers(problem: Problem) -> dict[Site, Offer]:
    """Match the moves of the stack pointer that allocate with the source's dynamic locals."""
    frame = problem.bare_frame
    wanted = [
        (problem.source.locals[statement.local], statement)
        for block in problem.source.blocks.values()
        for statement in block.statements
        if isinstance(statement, g.Allocate) and statement.size is not None
    ]
    if not wanted:
        return {}
    definitions: dict[Term, list[Term]] = {}
    for block in problem.machine.blocks.values():
        for statement in block.statements:
            if isinstance(statement, g.Assign):
                for target, value in zip(statement.targets, statement.values, strict=True):
                    definitions.setdefault(target, []).append(value)
    moves = [
        (site, move) for site, move, step in frame.moves if step is None and _lowers(move.value, {})
    ]
    constant = [
        statement
        for _, statement in wanted
        if statement.size is not None and statement.size.is_const
    ]
    for statement in constant:
        assert statement.size is not None
        options = [
            # A step that leaves the stack misaligned more likely makes room for arguments.
            ((move.where.line != statement.where.line, step % 16 != 0), -step, site, move)
            for site, move, step in frame.moves
            if step is not None
            and -step >= statement.size.value
            and frame.rebased
            and (frame.flow.nest[site[0]] or move.where.line == statement.where.line)
        ]
        best = [option for option in options if option[:2] == min(o[:2] for o in options)]
        moves += [(site, move) for *_, site, move in best]
    moves.sort(key=lambda item: (frame.flow.order[item[0][0]], item[0][1]))
    offers, turns = {}, Counter[int]()
    for site, move in moves:
        line = move.where.line if any(s.where.line == move.where.line for _, s in wanted) else 0
        line = (
            0
            if len(moves) == len(wanted)
            and len({m.where.line for _, m in moves}) < len({s.where.line for _, s in wanted})
            else line
        )
        options_ = [
            local for local, statement in wanted if not line or statement.where.line == line
        ]
        local = options_[turns[line] % len(options_)]
        turns[line] += 1
        offers[site] = Offer(local.name, 0, local.align)
    return dict.fromkeys(_releases(frame), RELEASE) | offers


def _releases(frame: Frame) -> list[Site]:
    """The last move that adds a size to the stack pointer, if the code has no frame pointer."""
    rises = [
        site
        for site, move, step in frame.moves
        if step is None
        and len(parts := dict(t.linear(move.value)[0])) > 1
        and parts.get(frame.stack.pointer) == 1
        and not _lowers(move.value, {})
    ]
    return sorted(rises, key=lambda site: (frame.flow.order[site[0]], site[1]))[-1:]
