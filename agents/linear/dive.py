"""From a programme's optimum to flows that the units can take.

The programme knows only the outermost ends of a plant's flows. For a flow in a gap (below, above),

    flow ≤ below    or    flow ≥ above

A dive imposes one of the two and solves again, until no flow lies in a gap. It is one descent of a branch and bound.
Where both sides break a rule, it backtracks: the reduced costs show which earlier bounds cause the breach, and those
are lifted.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Task

from .allowed_flows import TOLERANCE_M3S, AllowedFlows, FlowBounds
from .network import NetworkModel, NetworkPlan
from .ramp_traps import RampTraps

_MOST_BACKTRACKS = 40
_GUARDED_DEAD_ENDS = 3
"""The bounds of the latest dead ends are not lifted, or the dive would walk into them again."""


class _FlowBranch(NamedTuple):
    """A step whose flow must be at most `below_m3s` or at least `above_m3s`."""

    step: int
    plant: int
    below_m3s: float
    above_m3s: float
    is_nearer_above: bool


class _Node(NamedTuple):
    bounds: FlowBounds
    plan: NetworkPlan


def dive(
    task: Task,
    network: NetworkModel,
    allowed: AllowedFlows,
    held_m3s: Floats | None = None,
    most_branchings: float = np.inf,
) -> NetworkPlan | None:
    """The programme's plan with no flow in a gap, unless the time ran out. None if not even one solve ended.

    Args:
        task: For its time limit.
        network: The programme. The bounds of its plants' flows are changed.
        allowed: The flows that the plants can take.
        held_m3s: A schedule to begin from. Each plant stays on its side of every gap, unless that breaks a rule.
        most_branchings: After so many it stops, and may leave flows in gaps.
    """
    return _Dive(task, network, allowed).run(held_m3s, most_branchings)


class _Dive:
    def __init__(self, task: Task, network: NetworkModel, allowed: AllowedFlows) -> None:
        self._task = task
        self._network = network
        self._allowed = allowed
        self._traps = RampTraps(network.horizon, allowed)
        self._heeds_traps = self._traps.exist
        self._accepted_breach = 0.0
        """What cannot be helped, or what backtracking has failed to mend."""
        self._backtracks_left = _MOST_BACKTRACKS
        self._dead_ends: deque[tuple[int, int]] = deque(maxlen=_GUARDED_DEAD_ENDS)

    def run(self, held_m3s: Floats | None, most_branchings: float) -> NetworkPlan | None:
        """Many flows are bound at once. The batch is halved when it breaks a rule, and doubled when it does not."""
        node = self._root() if held_m3s is None else self._held(held_m3s)
        if node is None:
            return None
        batch_size = self._network.pumped.size
        branchings = 0
        while self._task.seconds_left > 0 and (branches := self._find_branches(node.plan)):
            branchings += 1
            if branchings > most_branchings:
                break
            trap = next(filter(self._is_trap, branches), None)
            batch = branches[:batch_size] if trap is None else [trap]
            child = self._solve(_branched(node.bounds, batch, to_nearer_side=True))
            is_sound = child is not None and not self._breaks_more(child)
            if not is_sound and len(batch) > 1:
                batch_size = len(batch) // 2
                continue
            # The side of a trap decides many steps, so the nearer one need not be the better.
            if not is_sound or trap is not None:
                other = self._solve(_branched(node.bounds, batch, to_nearer_side=False))
                child = _better(child, other)
            if child is None:
                break
            if self._breaks_more(child):
                self._dead_ends.append((batch[0].step, batch[0].plant))
                child = self._backtracked(child)
            node = child
            if trap is None:
                batch_size = 2 * len(batch)
        return node.plan

    def _root(self) -> _Node | None:
        root = self._solve(self._allowed.outermost)
        if root is None and self._heeds_traps:  # a ramp has to give
            self._heeds_traps = False
            root = self._solve(self._allowed.outermost)
        if root is not None:
            self._accepted_breach = root.plan.breach
        return root

    def _held(self, held_m3s: Floats) -> _Node | None:
        node = self._solve(self._allowed.around(held_m3s))
        if node is not None and not self._breaks_more(node):
            return node
        root = self._root()
        if node is None or root is None:
            return root
        return self._backtracked(node)

    def _backtracked(self, node: _Node) -> _Node:
        """Lift the bounds that cause a node's breach, until it is gone or there is none left to lift."""
        while self._breaks_more(node) and self._backtracks_left > 0:
            self._backtracks_left -= 1
            outermost = self._allowed.outermost
            lift_low = node.plan.is_pressed_down & (node.bounds.low_m3s > outermost.low_m3s)
            lift_high = node.plan.is_pressed_up & (node.bounds.high_m3s < outermost.high_m3s)
            for cell in self._dead_ends:
                lift_low[cell] = False
                lift_high[cell] = False
            if not (lift_low.any() or lift_high.any()):
                break
            lifted = self._solve(
                FlowBounds(
                    low_m3s=np.where(lift_low, outermost.low_m3s, node.bounds.low_m3s),
                    high_m3s=np.where(lift_high, outermost.high_m3s, node.bounds.high_m3s),
                )
            )
            if lifted is None:
                break
            node = lifted
        self._accepted_breach = max(self._accepted_breach, node.plan.breach)
        return node

    def _solve(self, bounds: FlowBounds) -> _Node | None:
        narrowed = self._traps.narrowed(bounds) if self._heeds_traps else bounds
        if narrowed is None:
            return None
        self._network.bound_plants(*narrowed)
        plan = self._network.solve(self._task.seconds_left)
        return None if plan is None else _Node(bounds, plan)

    def _breaks_more(self, node: _Node) -> bool:
        return node.plan.breach > self._accepted_breach + TOLERANCE_M3S

    def _is_trap(self, branch: _FlowBranch) -> bool:
        return self._heeds_traps and self._traps.is_trap(branch.plant, branch.above_m3s - branch.below_m3s)

    def _find_branches(self, plan: NetworkPlan) -> list[_FlowBranch]:
        """The flows that the units cannot take. The earliest come first, since later steps can make up for them."""
        branches = []
        for plant, gaps in enumerate(self._allowed.gaps):
            flows_m3s = plan.flows_m3s[:, plant]
            pumps_and_generates = plan.cycled_m3s[:, plant] > TOLERANCE_M3S
            for step in np.flatnonzero(pumps_and_generates).tolist():
                branches.append(_FlowBranch(step, plant, 0.0, 0.0, is_nearer_above=flows_m3s[step] > 0))

            is_above_gap_start = flows_m3s[:, None] > gaps.below_m3s + TOLERANCE_M3S
            is_below_gap_end = flows_m3s[:, None] < gaps.above_m3s - TOLERANCE_M3S
            is_in_gap = is_above_gap_start & is_below_gap_end & ~pumps_and_generates[:, None]
            is_nearer_above = flows_m3s[:, None] > gaps.middle_m3s
            for step, gap in np.argwhere(is_in_gap).tolist():
                below_m3s = gaps.below_m3s[step, gap]
                above_m3s = gaps.above_m3s[step, gap]
                branches.append(_FlowBranch(step, plant, below_m3s, above_m3s, is_nearer_above[step, gap]))
        return sorted(branches)


def _branched(bounds: FlowBounds, branches: list[_FlowBranch], to_nearer_side: bool) -> FlowBounds:
    branched = bounds.copy()
    for branch in branches:
        goes_above = branch.is_nearer_above if to_nearer_side else not branch.is_nearer_above
        if goes_above:
            branched.low_m3s[branch.step, branch.plant] = branch.above_m3s
        else:
            branched.high_m3s[branch.step, branch.plant] = branch.below_m3s
    return branched


def _better(node: _Node | None, other: _Node | None) -> _Node | None:
    if node is None or (other is not None and other.plan.objective > node.plan.objective):
        return other
    return node
