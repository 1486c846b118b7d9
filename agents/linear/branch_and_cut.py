"""One run of HiGHS's branch and cut, which can be left at any moment."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from hydrogym.arrays import Bools, Floats

from ..common.watching import run_watched
from .builder import Matrix
from .programme import Options, Programme, Status
from .timed_programme import SOLVER_GRACE_S

_MOST_NODES = 2**31 - 1
"""HiGHS takes no larger limit."""
_BASE_OPTIONS: Options = {
    "mip_rel_gap": 0.0,  # the objective lacks a constant, so only an absolute gap has a meaning
}
_PLAIN_BRANCHING: Options = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}


class BranchAndCutResult(NamedTuple):
    values: Floats | None
    """The best solution found, if any."""
    is_proven: bool
    """Whether it is optimal, within the gap."""
    iterations: int
    """Of the simplex method."""


_NO_RESULT = BranchAndCutResult(values=None, is_proven=False, iterations=0)


def plain_branching(most_nodes: int, gap: float) -> Options:
    """Options for a small programme with a good start, on which heuristics and restarts cost more than they gain.

    The gap is absolute, in the units of the programme's objective.
    """
    return {**_PLAIN_BRANCHING, "mip_max_nodes": min(most_nodes, _MOST_NODES), "mip_abs_gap": gap}


def branch_and_cut(
    matrix: Matrix, is_integer: Bools, start: Floats | None, options: Options, seconds_left: Callable[[], float]
) -> BranchAndCutResult:
    """Maximise a programme whose columns marked `is_integer` are whole numbers. `start` is a solution to beat."""
    if seconds_left() <= 0:
        return _NO_RESULT
    programme = Programme.of(matrix, {**_BASE_OPTIONS, **options}, is_integer)
    programme.limit_seconds(seconds_left())
    if start is not None and is_integer.any():
        programme.start_from(start)
    # An interrupt callback would queue for Python's lock at every node, and HiGHS's heuristics never call it.
    status = run_watched(programme.run, seconds_left, partial(programme.limit_seconds, 0), SOLVER_GRACE_S)
    if status is None:
        return _NO_RESULT
    values = None
    if programme.has_feasible_solution:
        values = programme.solution().values.clip(matrix.low, matrix.high)
    return BranchAndCutResult(values, is_proven=status is Status.OPTIMAL, iterations=programme.iterations)
