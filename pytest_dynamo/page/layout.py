"""Places the nodes of a product graph in rows, so that only loops point upwards."""

from collections.abc import Mapping
from typing import Any


def lay_out(proof: Mapping[str, Any]) -> list[list[int]]:
    """The rows from top to bottom, each a list of indexes into the proof's nodes."""
    index = {node["id"]: number for number, node in enumerate(proof.get("nodes", ()))}
    successors: list[list[int]] = [[] for _ in index]
    for edge in proof.get("edges", ()):
        if edge["from"] in index and edge["to"] in index:
            successors[index[edge["from"]]].append(index[edge["to"]])
    order = _reverse_postorder(successors)
    position = {node: number for number, node in enumerate(order)}
    depth = dict.fromkeys(order, 0)
    for node in order:
        for successor in successors[node]:
            if position[successor] > position[node]:
                depth[successor] = max(depth[successor], depth[node] + 1)
    rows: list[list[int]] = [[] for _ in range(max(depth.values(), default=-1) + 1)]
    for node in sorted(order):
        rows[depth[node]].append(node)
    return rows


def _reverse_postorder(successors: list[list[int]]) -> list[int]:
    order: list[int] = []
    seen: set[int] = set()
    stack = [(-1, iter(range(len(successors))))]  # a root that leads to every node
    while stack:
        node, remaining = stack[-1]
        following = next((each for each in remaining if each not in seen), None)
        if following is None:
            order.append(node)
            stack.pop()
        else:
            seen.add(following)
            stack.append((following, iter(successors[following])))
    return order[-2::-1]
