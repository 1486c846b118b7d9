"""Where each part of a cascade stands in a drawing, with the water running down the page.

It is a layered drawing of a graph, in three steps: give each part a row, order each row so that few waterways cross,
and move each part towards its neighbours. Rows of reservoirs alternate with rows of waterways. A waterway that skips
rows holds a place in each, so that it never runs behind anything. Lengths are pixels, from the top left.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from hydrogym.model.river import OUT, River

RESERVOIR_WIDTH = 150
RESERVOIR_HEIGHT = 38
_WATERWAY_HEIGHT = 40
_ROW_PITCH = 60
_MARGIN = 4
_MOUTH_GAP = 14
"""Between two waterways where they meet a reservoir."""
_MOUTH_INSET = 16
"""Keeps them clear of its rounded corners."""
_SPILLWAY_SHIFT = -36
"""Where a spillway stands best: a little to the left of the reservoir's plants."""
_SWEEPS = 8
_MOST_WATERWAYS_DRAWN = 300

Role = Literal["reservoir", "outlet", "plant", "gate", "spillway", "passage"]
"""A passage is the place that a waterway holds in a row which it skips."""


class _Clearance(NamedTuple):
    """The room that a part needs to each side, with its label."""

    left: int
    right: int


_CLEARANCES: dict[Role, _Clearance] = {
    "reservoir": _Clearance(RESERVOIR_WIDTH // 2 + 6, RESERVOIR_WIDTH // 2 + 6),
    "outlet": _Clearance(54, 54),
    "plant": _Clearance(20, 150),
    "gate": _Clearance(20, 150),
    "spillway": _Clearance(62, 14),
    "passage": _Clearance(9, 9),
}


class PagePoint(NamedTuple):
    x: float
    y: float


@dataclass(frozen=True)
class CascadeLayout:
    width: float
    height: float
    reservoirs: list[PagePoint]
    """The middle of each, in the order of `river.reservoirs`."""
    waterways: list[PagePoint]
    """Where the sign of each stands, in the order of `river.waterways`."""
    routes: list[list[PagePoint]]
    """For each waterway, the points that it passes: from its source's lower edge to its target's upper edge."""
    outlets: list[PagePoint]
    """One below each reservoir from which water leaves the system."""


@dataclass(eq=False)
class _LayoutNode:
    role: Role
    row: int
    x: float = 0.0
    y: float = 0.0
    above: list["_LayoutNode"] = field(default_factory=list)
    below: list["_LayoutNode"] = field(default_factory=list)

    @property
    def point(self) -> PagePoint:
        return PagePoint(self.x, self.y)

    @property
    def clearance(self) -> _Clearance:
        return _CLEARANCES[self.role]

    @property
    def shift(self) -> float:
        """How far to the right of the node above it this one stands best."""
        is_beside_others = self.role == "spillway" and len(self.above[0].below) > 1
        return _SPILLWAY_SHIFT if is_beside_others else 0

    def neighbours_behind(self, downward: bool) -> list["_LayoutNode"]:
        """Those in the row that a sweep has just left."""
        return self.above if downward else self.below


Rows = list[list[_LayoutNode]]


def lay_out_if_small(river: River) -> CascadeLayout | None:
    return lay_out(river) if len(river.waterways) <= _MOST_WATERWAYS_DRAWN else None


def lay_out(river: River) -> CascadeLayout:
    reservoirs = [_LayoutNode("reservoir", 2 * rank) for rank in _ranks(river)]
    outlets = {
        waterway.source: _LayoutNode("outlet", reservoirs[waterway.source].row + 2)
        for waterway in river.waterways
        if waterway.target == OUT
    }
    chains = []
    for index, waterway in enumerate(river.waterways):
        target = outlets[waterway.source] if waterway.target == OUT else reservoirs[waterway.target]
        chains.append(_connect(reservoirs[waterway.source], waterway_role(river, index), target))

    headwaters = [reservoir for reservoir in reservoirs if not reservoir.above]
    rows = _with_fewest_crossings(_rows_depth_first(headwaters))
    _set_x(rows)
    _set_y(rows)
    _align_left(rows)
    return CascadeLayout(
        width=max(row[-1].x + row[-1].clearance.right for row in rows),
        height=rows[-1][0].y + _MARGIN,
        reservoirs=[reservoir.point for reservoir in reservoirs],
        waterways=[chain[1].point for chain in chains],
        routes=[_route(chain) for chain in chains],
        outlets=[outlet.point for outlet in outlets.values()],
    )


def waterway_role(river: River, index: int) -> Role:
    if index < len(river.plants):
        return "plant"
    return "gate" if index < river.first_spillway else "spillway"


def _ranks(river: River) -> list[int]:
    """Each reservoir is below all that feed it, and as near as it can be to those that it feeds."""
    targets = defaultdict(list)
    for waterway in river.waterways:
        if waterway.target != OUT:
            targets[waterway.source].append(waterway.target)
    ranks = [0] * len(river.reservoirs)
    for reservoir in river.order:
        for target in targets[reservoir]:
            ranks[target] = max(ranks[target], ranks[reservoir] + 1)
    for reservoir in reversed(river.order):
        if targets[reservoir]:
            ranks[reservoir] = min(ranks[target] for target in targets[reservoir]) - 1
    return ranks


def _connect(source: _LayoutNode, role: Role, target: _LayoutNode) -> list[_LayoutNode]:
    """Join two nodes by a waterway, and return its chain: the source, the sign, any passages, and the target."""
    sign = _LayoutNode(role, source.row + 1)
    passages = [_LayoutNode("passage", row) for row in range(source.row + 2, target.row)]
    chain = [source, sign, *passages, target]
    for upper, lower in pairwise(chain):
        upper.below.append(lower)
        lower.above.append(upper)
    return chain


def _rows_depth_first(headwaters: list[_LayoutNode]) -> Rows:
    """Following each branch to its end before the next keeps a branch's parts side by side."""
    rows = defaultdict(list)
    seen = set()
    stack = list(reversed(headwaters))
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            rows[node.row].append(node)
            left_to_right = sorted(node.below, key=lambda lower: lower.shift)
            stack += reversed(left_to_right)
    return [rows[row] for row in sorted(rows)]


def _with_fewest_crossings(rows: Rows) -> Rows:
    """Sort each row by where its neighbours stand, down and up in turn, and keep the best of those orders."""
    orders = [rows]
    for sweep in range(_SWEEPS):
        downward = sweep % 2 == 0
        first_row, *later_rows = orders[-1] if downward else orders[-1][::-1]
        order = [first_row]
        for row in later_rows:
            order.append(_sorted_by_neighbours(row, order[-1], downward))
        orders.append(order if downward else order[::-1])
    return min(orders, key=_crossings)


def _sorted_by_neighbours(row: list[_LayoutNode], row_behind: list[_LayoutNode], downward: bool) -> list[_LayoutNode]:
    places = {node: place for place, node in enumerate(row_behind)}
    mean_places = {}
    mean_place = -1.0
    for node in row:
        neighbours = node.neighbours_behind(downward)
        if neighbours:  # one with none stays next to the one before it
            mean_place = fmean(places[neighbour] for neighbour in neighbours)
        mean_places[node] = mean_place
    return sorted(row, key=lambda node: mean_places[node])


def _crossings(rows: Rows) -> int:
    count = 0
    for upper, lower in pairwise(rows):
        places = {node: place for place, node in enumerate(lower)}
        lower_ends = []
        for node in upper:
            lower_ends += sorted(places[neighbour] for neighbour in node.below)
        # The edges are listed by their upper ends, so two cross where their lower ends are out of order.
        is_out_of_order = np.triu(np.greater.outer(lower_ends, lower_ends))
        count += int(is_out_of_order.sum())
    return count


def _set_x(rows: Rows) -> None:
    """Move each node towards its neighbours, down and up in turn, as far as the others in its row allow."""
    for sweep in range(_SWEEPS + 1):
        downward = sweep % 2 == 0
        for row in rows if downward else reversed(rows):
            ideal_xs = [_ideal_x(node, downward) for node in row]
            gaps: list[float] = [left.clearance.right + right.clearance.left for left, right in pairwise(row)]
            for node, x in zip(row, _spread(ideal_xs, gaps), strict=True):
                node.x = x


def _ideal_x(node: _LayoutNode, downward: bool) -> float:
    neighbours = node.neighbours_behind(downward)
    if not neighbours:
        return node.x
    if node.role in ("reservoir", "outlet"):
        return fmean(neighbour.x - neighbour.shift for neighbour in neighbours)
    return neighbours[0].x + node.shift


def _set_y(rows: Rows) -> None:
    """Rows stand further apart where water goes far sideways between them, so that its bends stay gentle."""
    y = _MARGIN + RESERVOIR_HEIGHT / 2
    for row in rows:
        for node in row:
            node.y = y
        sideways = max((abs(node.x - lower.x) for node in row for lower in node.below), default=0)
        extra = max(sideways - RESERVOIR_WIDTH / 3, 0) / 4
        y += _ROW_PITCH + round(min(extra, _ROW_PITCH))


def _align_left(rows: Rows) -> None:
    left = min(row[0].x - row[0].clearance.left for row in rows)
    for row in rows:
        for node in row:
            node.x = round(node.x - left, 1)


def _route(chain: list[_LayoutNode]) -> list[PagePoint]:
    source, *between, target = chain
    points = [_mouth(source, between[0], source.below)]
    for node in between:
        points.append(PagePoint(node.x, node.y - _WATERWAY_HEIGHT / 2))
        points.append(PagePoint(node.x, node.y + _WATERWAY_HEIGHT / 2))
    points.append(_mouth(target, between[-1], target.above))
    return points


def _mouth(reservoir: _LayoutNode, waterway: _LayoutNode, same_side: list[_LayoutNode]) -> PagePoint:
    """Where a waterway meets a reservoir or outlet: straight ahead, if that leaves room for the others on its side."""
    count = len(same_side)
    half_width = reservoir.clearance.left - _MOUTH_INSET
    gap = min(_MOUTH_GAP, 2 * half_width / count)
    left_to_right = sorted(same_side, key=lambda node: node.x)
    ideal_xs = []
    for place, node in enumerate(left_to_right):
        leftmost = reservoir.x - half_width + gap * place
        rightmost = reservoir.x + half_width - gap * (count - 1 - place)
        ideal_xs.append(min(max(node.x, leftmost), rightmost))
    xs = _spread(ideal_xs, [gap] * (count - 1))
    x = xs[left_to_right.index(waterway)]
    y = reservoir.y + math.copysign(RESERVOIR_HEIGHT / 2, waterway.y - reservoir.y)
    return PagePoint(round(x, 1), y)


def _spread(ideal_xs: list[float], gaps: list[float]) -> list[float]:
    """Places near the ideal ones, in the same order and at least `gaps` apart."""
    packed = np.cumsum([0, *gaps])
    offsets = np.array(ideal_xs) - packed
    # Pushing all to the right makes room, and so does pushing all to the left; so does their mean.
    pushed_right = np.maximum.accumulate(offsets)
    pushed_left = np.minimum.accumulate(offsets[::-1])[::-1]
    return [float(x) for x in packed + (pushed_right + pushed_left) / 2]
