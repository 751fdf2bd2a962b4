"""Control-flow analyses: block order, the loop nest, and live variables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property

from ..terms import Term, symbols_of
from .model import Assign, Graph, is_ghost, successors
from .rewrite import assigned, terms_read

Edges = Mapping[str, list[str]]
LARGEST_TANGLE = 80  # blocks of a loop with several entries, beyond which its first is the header


def reverse_postorder(edges: Edges, roots: Iterable[str]) -> list[str]:
    order, seen = [], set()
    for root in roots:
        if root in seen:
            continue
        seen.add(root)
        stack = [(root, reversed(edges[root]))]
        while stack:
            label = next((label for label in stack[-1][1] if label not in seen), None)
            if label is None:
                order.append(stack.pop()[0])
            else:
                seen.add(label)
                stack.append((label, reversed(edges[label])))
    return order[::-1]


def _reversed(edges: Edges) -> dict[str, list[str]]:
    before: dict[str, list[str]] = {label: [] for label in edges}
    for label, targets in edges.items():
        for target in targets:
            before[target].append(label)
    return before


def _components(edges: Edges) -> list[set[str]]:
    """The strongly connected components, in topological order (Kosaraju's method)."""
    before, found, placed = _reversed(edges), [], set()
    for root in reverse_postorder(edges, edges):
        if root not in placed:
            component, pending = {root}, [root]
            while pending:
                fresh = {label for label in before[pending.pop()] if label not in placed}
                pending += fresh - component
                component |= fresh
            placed |= component
            found.append(component)
    return found


def _among(edges: Edges, labels: list[str]) -> Edges:
    inside = set(labels)
    return {label: [target for target in edges[label] if target in inside] for label in labels}


def _on_cycles(edges: Edges) -> int:
    return sum(len(part) for part in _components(edges) if len(part) > 1)


class Flow:
    """The shape of a graph's reachable part. Every cycle passes through a loop header."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        every = {label: successors(block.exit) for label, block in graph.blocks.items()}
        self.edges = {label: every[label] for label in reverse_postorder(every, [graph.entry])}
        self.predecessors = _reversed(self.edges)

    @cached_property
    def _nesting(self) -> tuple[dict[str, frozenset[str]], dict[str, tuple[str, ...]]]:
        loops: dict[str, frozenset[str]] = {}
        nest: dict[str, tuple[str, ...]] = {}

        def split(labels: list[str], around: tuple[str, ...]) -> None:
            edges = _among(self.edges, labels)
            for component in _components(edges):
                members = [label for label in labels if label in component]
                header = self._header(members)
                rest = [label for label in members if label != header]
                if rest or header in edges[header]:
                    loops[header], nest[header] = frozenset(component), (*around, header)
                    split(rest, nest[header])
                else:
                    nest[header] = around

        split(list(self.edges), ())
        return loops, nest

    def _header(self, members: list[str]) -> str:
        """Of a loop with several entries, the block without which the least of it still loops.

        Compilers copy a loop's first test in front of it. To cut at one of the entries that this
        makes would turn one loop into a nest.
        """
        if len(members) > LARGEST_TANGLE or self._is_only_entry(members[0], frozenset(members)):
            return members[0]
        return min(
            members,
            key=lambda cut: _on_cycles(_among(self.edges, [x for x in members if x != cut])),
        )

    def _is_only_entry(self, first: str, body: frozenset[str]) -> bool:
        return all(body.issuperset(self.predecessors[label]) for label in body - {first})

    def has_side_entry(self, header: str) -> bool:
        """Whether a run can get into a loop without passing its header."""
        return not self._is_only_entry(header, self.loops[header])

    @cached_property
    def loops(self) -> dict[str, frozenset[str]]:
        """The blocks of each loop, inner loops included, by header."""
        return self._nesting[0]

    @cached_property
    def nest(self) -> dict[str, tuple[str, ...]]:
        """The headers of the loops around each block, outermost first."""
        return self._nesting[1]

    @cached_property
    def order(self) -> dict[str, int]:
        """A numbering in which loops are contiguous, and only edges to headers go back."""
        return {label: index for index, label in enumerate(self.nest)}

    @cached_property
    def variables(self) -> frozenset[Term]:
        blocks = self.graph.blocks.values()
        found = {v for b in blocks for i in (*b.statements, b.exit) for v in assigned(i)}
        return frozenset(variable for variable in found if not is_ghost(variable))

    def changed_in(self, header: str) -> frozenset[Term]:
        """The variables that a loop assigns."""
        blocks = (self.graph.blocks[label] for label in self.loops[header])
        return frozenset(v for b in blocks for i in (*b.statements, b.exit) for v in assigned(i))

    @cached_property
    def live(self) -> dict[str, frozenset[Term]]:
        """The variables whose values matter at the start of each block."""
        live: dict[str, frozenset[Term]] = dict.fromkeys(self.edges, frozenset())
        summaries = {label: self._summary(label) for label in self.edges}
        pending = list(self.edges)
        waiting = set(pending)
        while pending:
            label = pending.pop()
            waiting.discard(label)
            needed, sources = summaries[label]
            found = set(needed)
            for variable in frozenset().union(*[live[target] for target in self.edges[label]]):
                if variable in sources:
                    found |= sources[variable]
                else:
                    found.add(variable)
            if len(found) != len(live[label]):
                live[label] = frozenset(found)
                fresh = [other for other in self.predecessors[label] if other not in waiting]
                waiting.update(fresh)
                pending += fresh
        return live

    def _summary(self, label: str) -> tuple[set[Term], dict[Term, set[Term]]]:
        """What a block's effects read on entry, and what each value that it assigns depends on."""
        block, variables = self.graph.blocks[label], self.variables
        needed: set[Term] = set()
        sources: dict[Term, set[Term]] = {}

        def origins(term: Term) -> set[Term]:
            found: set[Term] = set()
            for variable in symbols_of(term) & variables:
                found |= sources.get(variable, {variable})
            return found

        for item in (*block.statements, block.exit):
            if isinstance(item, Assign):
                sources.update(zip(item.targets, [origins(v) for v in item.values], strict=True))
                needed.update(*[sources[target] for target in item.targets if is_ghost(target)])
            else:
                needed.update(*map(origins, terms_read(item)))
                sources.update((variable, set()) for variable in assigned(item))
        return needed, sources
