"""Where each part of a cascade stands in a drawing, with the water running down the page.

Rows of lakes alternate with rows of waterways. A waterway that skips rows holds a place in each, so that it never
runs behind anything. Lengths are pixels, from the top left.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from hydrogym.model.river import OUT, River

LAKE_WIDTH, LAKE_HEIGHT = 150, 38
_ROW_PITCH, _WAY_HEIGHT, _MOUTH_GAP, _MARGIN = 60, 40, 14, 4
_SWEEPS, _MOST_WATERWAYS_DRAWN = 8, 300
_SPILL_SHIFT = -36
"""Where a spillway stands best: a little to the left of the lake's plants."""

Role = Literal["lake", "outlet", "plant", "gate", "spillway", "passage"]
_REACH: dict[Role, tuple[int, int]] = {
    "lake": (LAKE_WIDTH // 2 + 6, LAKE_WIDTH // 2 + 6),
    "outlet": (54, 54),
    "plant": (20, 150),
    "gate": (20, 150),
    "spillway": (62, 14),
    "passage": (9, 9),
}
"""The room that each needs to its left and right, with its label."""


class Point(NamedTuple):
    x: float
    y: float


@dataclass(frozen=True)
class Layout:
    width: float
    height: float
    lakes: list[Point]
    """The middle of each, in the order of `river.reservoirs`."""
    waterways: list[Point]
    """Where the sign of each stands, in the order of `river.waterways`."""
    routes: list[list[Point]]
    """For each waterway, the points that it passes: from its lake's lower edge to its target's upper edge."""
    outlets: list[Point]
    """One below each lake from which water leaves the system."""


@dataclass(eq=False)
class _Node:
    role: Role
    row: int
    x: float = 0.0
    y: float = 0.0
    above: list["_Node"] = field(default_factory=list)
    below: list["_Node"] = field(default_factory=list)

    @property
    def point(self) -> Point:
        return Point(self.x, self.y)

    @property
    def shift(self) -> float:
        return _SPILL_SHIFT if self.role == "spillway" and len(self.above[0].below) > 1 else 0


def lay_out_if_small(river: River) -> Layout | None:
    return lay_out(river) if len(river.waterways) <= _MOST_WATERWAYS_DRAWN else None


def lay_out(river: River) -> Layout:
    lakes = [_Node("lake", 2 * rank) for rank in _ranks(river)]
    outlets = {way.source: _Node("outlet", lakes[way.source].row + 2) for way in river.waterways if way.target == OUT}
    chains = []
    for index, way in enumerate(river.waterways):
        source, target = lakes[way.source], outlets[way.source] if way.target == OUT else lakes[way.target]
        role: Role = "plant" if index < len(river.plants) else "gate" if index < river.first_spillway else "spillway"
        passages = [_Node("passage", row) for row in range(source.row + 2, target.row)]
        chains.append(chain := [source, _Node(role, source.row + 1), *passages, target])
        for upper, lower in pairwise(chain):
            upper.below.append(lower)
            lower.above.append(upper)
    rows = _untangled(_rows_by_descent([lake for lake in lakes if not lake.above]))
    _place(rows)
    _space_rows(rows)
    left = min(row[0].x - _REACH[row[0].role][0] for row in rows)
    for row in rows:
        for node in row:
            node.x = round(node.x - left, 1)
    return Layout(
        width=max(row[-1].x + _REACH[row[-1].role][1] for row in rows),
        height=rows[-1][0].y + _MARGIN,
        lakes=[lake.point for lake in lakes],
        waterways=[chain[1].point for chain in chains],
        routes=[_route(chain) for chain in chains],
        outlets=[outlet.point for outlet in outlets.values()],
    )


def _ranks(river: River) -> list[int]:
    """Each lake is below all that feed it, and as near as it can be to those that it feeds."""
    targets = defaultdict(list)
    for way in river.waterways:
        if way.target != OUT:
            targets[way.source].append(way.target)
    ranks = [0] * len(river.reservoirs)
    for lake in river.order:
        for target in targets[lake]:
            ranks[target] = max(ranks[target], ranks[lake] + 1)
    for lake in reversed(river.order):
        ranks[lake] = min((ranks[target] - 1 for target in targets[lake]), default=ranks[lake])
    return ranks


def _rows_by_descent(heads: list[_Node]) -> list[list[_Node]]:
    """Following each branch to its end before the next keeps a branch's parts side by side."""
    seen: dict[_Node, None] = {}
    waiting = heads[::-1]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen[node] = None
            waiting += sorted(node.below, key=lambda lower: lower.shift)[::-1]
    rows: list[list[_Node]] = [[] for _ in {node.row for node in seen}]
    for node in seen:
        rows[node.row].append(node)
    return rows


def _untangled(rows: list[list[_Node]]) -> list[list[_Node]]:
    """Sort each row by where its neighbours stand, down and up in turn, and keep the order with fewest crossings."""
    orders = [rows]
    for sweep in range(_SWEEPS):
        downward = sweep % 2 == 0
        done, *rest = orders[-1] if downward else orders[-1][::-1]
        order = [done]
        for row in rest:
            places = {node: place for place, node in enumerate(order[-1])}
            wishes: dict[_Node, float] = {}
            wish = -1.0  # one with no neighbour on that side stays next to the one before it
            for node in row:
                neighbours = node.above if downward else node.below
                wishes[node] = wish = fmean(places[each] for each in neighbours) if neighbours else wish
            order.append(sorted(row, key=wishes.__getitem__))
        orders.append(order if downward else order[::-1])
    return min(orders, key=_crossings)


def _crossings(rows: list[list[_Node]]) -> int:
    count = 0
    for upper, lower in pairwise(rows):
        places = {node: place for place, node in enumerate(lower)}
        ends = np.array([end for node in upper for end in sorted(places[each] for each in node.below)])
        count += int(np.triu(ends[:, None] > ends).sum())
    return count


def _place(rows: list[list[_Node]]) -> None:
    """Move each node towards its neighbours, up and down in turn, as far as the others in its row allow."""
    for sweep in range(_SWEEPS + 1):
        downward = sweep % 2 == 0
        for row in rows if downward else rows[::-1]:
            gaps: list[float] = [_REACH[one.role][1] + _REACH[other.role][0] for one, other in pairwise(row)]
            for node, x in zip(row, _spread([_wished_x(node, downward) for node in row], gaps), strict=True):
                node.x = x


def _wished_x(node: _Node, downward: bool) -> float:
    if not (neighbours := node.above if downward else node.below):
        return node.x
    if node.role in ("lake", "outlet"):
        return fmean(each.x - each.shift for each in neighbours)
    return neighbours[0].x + node.shift


def _space_rows(rows: list[list[_Node]]) -> None:
    """Rows stand further apart where water goes far sideways between them, so that its bends stay gentle."""
    y = _MARGIN + LAKE_HEIGHT / 2
    for row in rows:
        sideways = max((abs(node.x - lower.x) for node in row for lower in node.below), default=0)
        for node in row:
            node.y = y
        y += _ROW_PITCH + round(min(max(sideways - LAKE_WIDTH / 3, 0) / 4, _ROW_PITCH))


def _route(chain: list[_Node]) -> list[Point]:
    source, *middle, target = chain
    points = [Point(node.x, node.y + side * _WAY_HEIGHT / 2) for node in middle for side in (-1, 1)]
    return [_mouth(source, middle[0], source.below), *points, _mouth(target, middle[-1], target.above)]


def _mouth(lake: _Node, way: _Node, ways: list[_Node]) -> Point:
    """Where one of the ways on a lake's side meets it: straight ahead, if that leaves room for the others."""
    reach = _REACH[lake.role][0] - 16
    gap = min(_MOUTH_GAP, 2 * reach / len(ways))
    ways = sorted(ways, key=lambda each: each.x)
    wishes = [
        min(max(each.x, lake.x - reach + gap * place), lake.x + reach - gap * (len(ways) - 1 - place))
        for place, each in enumerate(ways)
    ]
    x = _spread(wishes, [gap] * (len(ways) - 1))[ways.index(way)]
    return Point(round(x, 1), lake.y + math.copysign(LAKE_HEIGHT / 2, way.y - lake.y))


def _spread(wishes: list[float], gaps: list[float]) -> list[float]:
    """Places near those wished for, in the same order and at least `gaps` apart."""
    packed = np.cumsum([0, *gaps])
    slack = np.array(wishes) - packed
    # Pushing all to the right makes room, and so does pushing all to the left; so does their mean.
    fair = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return [float(x) for x in packed + fair]
