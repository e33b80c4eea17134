"""Where the boxes and arrows of a flow diagram go. It reads from the top down.

Boxes take the even rows. Each arrow has a waypoint in every row that it passes, which keeps it
clear of the boxes, and one waypoint holds its label.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import combinations, pairwise
from random import Random
from statistics import fmean

import numpy as np

from geoplan.core.story import FlowDiagram
from geoplan.report.tables import wrapped

_ROW_PX, _GAP_PX, _MARGIN_PX = 42, 16, 30
_LETTER_PX, _LINE_PX = 7, 14
_SWEEPS = 8
_MOST_TRIED_NODES = 600
"""A larger diagram gets fewer tries, so that none takes long."""


@dataclass(eq=False)
class Node:
    """A box, or a waypoint of an arrow."""

    row: int
    text: str = ""
    role: str = "waypoint"
    """Or the role of a box."""
    x: float = 0
    neighbours: list["Node"] = field(default_factory=list, repr=False)

    @property
    def lines(self) -> list[str]:
        return wrapped(self.text, 28)

    @property
    def y(self) -> float:
        return _MARGIN_PX + self.row * _ROW_PX

    @property
    def width(self) -> float:
        letters = max(map(len, self.lines), default=0)
        return letters * _LETTER_PX + (0 if self.role == "waypoint" else 24)

    @property
    def height(self) -> float:
        return len(self.lines) * _LINE_PX + (0 if self.role == "waypoint" else 14)


@dataclass(frozen=True)
class Diagram:
    title: str
    nodes: Sequence[Node]
    paths: Sequence[str]
    """SVG path data for each arrow."""
    width: float
    height: float
    kind = "diagram"


def diagram(flow: FlowDiagram) -> Diagram:
    boxes = _boxes([(start, end) for start, end, _ in flow.arrows])
    for name in boxes.keys() & flow.boxes.keys():
        boxes[name].text, boxes[name].role = flow.boxes[name].text, flow.boxes[name].role
    chains = [_chain(boxes[start], boxes[end], label) for start, end, label in flow.arrows]
    nodes = list(dict.fromkeys(node for chain in chains for node in chain))
    _spread(nodes)
    left = min((node.x - node.width / 2 for node in nodes), default=0)
    for node in nodes:
        node.x = round(node.x - left + _GAP_PX, 1)
    width = max((node.x + node.width / 2 for node in nodes), default=0) + _GAP_PX
    height = max((node.y for node in nodes), default=0) + _MARGIN_PX
    return Diagram(flow.title, nodes, [_path(chain) for chain in chains], width, height)


def _boxes(links: Sequence[tuple[str, str]]) -> dict[str, Node]:
    starts, ends = dict.fromkeys(a for a, _ in links), dict.fromkeys(b for _, b in links)
    onward = _without_loops(links, sorted(starts, key=lambda name: name in ends))
    upwards = list(TopologicalSorter(onward).static_order())
    rows = dict.fromkeys(upwards, 0)
    for name in reversed(upwards):
        for later in onward[name]:
            rows[later] = max(rows[later], rows[name] + 2)
    for name in upwards:  # a box goes just above the first that it feeds
        rows[name] = min((rows[later] - 2 for later in onward[name]), default=rows[name])
    return {
        name: Node(
            row, name, "source" if name not in ends else "step" if name in starts else "product"
        )
        for name, row in rows.items()
    }


def _without_loops(links: Sequence[tuple[str, str]], starts: Sequence[str]) -> dict[str, list[str]]:
    """What each box feeds, with the arrows that lead back upstream turned round."""
    onward: dict[str, list[str]] = {}

    def visit(name: str, upstream: set[str]) -> None:
        if name in onward:
            return
        onward[name] = []
        for end in (end for start, end in links if start == name != end):
            if end in upstream:
                onward[end].append(name)
            else:
                onward[name].append(end)
                visit(end, upstream | {name})

    for name in starts:
        visit(name, set())
    return onward


def _chain(start: Node, end: Node, label: str) -> list[Node]:
    step = 1 if end.row >= start.row else -1
    waypoints = [Node(row) for row in range(start.row + step, end.row, step) or [start.row + 1]]
    waypoints[0].text = label
    chain = [start, *waypoints, end]
    for one, other in pairwise(chain):
        one.neighbours.append(other)
        other.neighbours.append(one)
    return chain


def _spread(nodes: Sequence[Node]) -> None:
    """Order each row so that few arrows cross, and then straighten the arrows."""
    by_row = defaultdict(list)
    for node in nodes:
        by_row[node.row].append(node)
    rows = [by_row[row] for row in sorted(by_row)]
    # The result depends on the first order, so several are tried. The arrows' own order is first.
    shuffle, fewest, best = Random(0).shuffle, np.inf, {}
    for _ in range(max(1, _MOST_TRIED_NODES // max(len(nodes), 20))):
        _order(rows)
        if (crossings := _crossings(rows)) < fewest:
            fewest, best = crossings, {node: node.x for node in nodes}
        if not crossings:
            break
        for row in rows:
            shuffle(row)
    for row in rows:
        row.sort(key=best.__getitem__)
        _place(row, [best[node] for node in row])
    for row in rows * _SWEEPS:
        _place(row, [fmean(other.x for other in node.neighbours) for node in row], reorder=False)


def _order(rows: Sequence[list[Node]]) -> None:
    """The barycentre method: move each node towards its neighbours, down the rows and up again."""
    for row in rows:
        _place(row, [0.0] * len(row))
    for side in (-1, 1) * _SWEEPS:
        for row in rows[::-side]:
            pulls = [[n.x for n in node.neighbours if n.row == node.row + side] for node in row]
            _place(row, [fmean(xs or [node.x]) for node, xs in zip(row, pulls, strict=True)])


def _crossings(rows: Sequence[list[Node]]) -> int:
    steps = ([(a.x, b.x) for a in row for b in a.neighbours if b.row > a.row] for row in rows)
    return sum((a - c) * (b - d) < 0 for own in steps for (a, b), (c, d) in combinations(own, 2))


def _place(row: list[Node], wanted: Sequence[float], *, reorder: bool = True) -> None:
    """Put the nodes as near to where they are wanted as they can be without touching."""
    order = np.argsort(wanted, kind="stable") if reorder else np.arange(len(row))
    row[:] = [row[index] for index in order]
    widths = np.array([node.width + _GAP_PX for node in row])
    packed = widths.cumsum() - widths / 2
    shifts = np.array(wanted)[order] - packed
    pushed_right = np.maximum.accumulate(shifts)
    pushed_left = np.minimum.accumulate(shifts[::-1])[::-1]
    for node, x in zip(row, packed + (pushed_left + pushed_right) / 2, strict=True):
        node.x = float(x)


def _path(chain: Sequence[Node]) -> str:
    """A smooth curve that is upright where it meets or passes boxes."""
    inner = [(node.x, node.y) for node in chain[1:-1]]
    points = np.array([_port(chain[0], chain[1]), *inner, _port(chain[-1], chain[-2])])
    handles = np.gradient(points, axis=0) / 3
    handles[[node.row % 2 == 0 for node in chain]] *= (0, 1.5)
    curves = np.stack([(points + handles)[:-1], (points - handles)[1:], points[1:]], axis=1)
    first, *rest = (f"{x:.1f},{y:.1f}" for x, y in [points[0], *curves.reshape(-1, 2)])
    return f"M{first} C{' '.join(rest)}"


def _port(node: Node, towards: Node) -> tuple[float, float]:
    """Where an arrow meets a box. Those on one side fan out along it."""
    side = towards.row - node.row
    beside = sorted((n for n in node.neighbours if n.row == towards.row), key=lambda n: n.x)
    share = (beside.index(towards) + 1) / (len(beside) + 1) - 0.5
    return node.x + share * node.width, node.y + side * node.height / 2
