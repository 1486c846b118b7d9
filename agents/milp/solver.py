"""One run of HiGHS's branch and cut, which can be left at any moment."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from hydrogym.arrays import Bools, Floats

from ..linear.builder import Matrix
from ..linear.programme import Programme, Status

_POLL_S, _GRACE_S = 0.05, 0.2
_OPTIONS = {"threads": 1, "mip_rel_gap": 0.0}
LEAN: dict[str, Any] = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pscost_minreliable": 0,
}
"""Options for a small programme with a good start, on which plain branching is the fastest."""


class Answer(NamedTuple):
    values: Floats | None
    is_proven: bool
    iterations: int


def branch_and_cut(
    matrix: Matrix, whole: Bools, start: Floats | None, options: dict[str, Any], seconds_left: Callable[[], float]
) -> Answer:
    """The best solution found in which the columns marked `whole` are whole numbers."""
    programme = Programme.of(matrix, _OPTIONS | options, whole)
    programme.limit_seconds(seconds_left())
    if start is not None and whole.any():
        programme.start_from(start)
    status = _run(programme, seconds_left)
    if status is None:
        return Answer(None, False, 0)
    values = programme.solution().values.clip(matrix.low, matrix.high) if programme.has_feasible_solution else None
    return Answer(values, status is Status.OPTIMAL, programme.iterations)


def _run(programme: Programme, seconds_left: Callable[[], float]) -> Status | None:
    """Solve in a thread, so that this one sees Ctrl-C and the clock. None if the solver has not ended.

    An interrupt callback would queue for Python's lock at every node, and HiGHS's heuristics never call it.
    """
    pool = ThreadPoolExecutor(1)
    run = pool.submit(programme.run)
    try:
        while seconds_left() > 0 and not run.done():
            wait([run], _POLL_S)
    finally:
        programme.limit_seconds(0)
        pool.shutdown(wait=False)
    return run.result() if wait([run], _GRACE_S).done else None
