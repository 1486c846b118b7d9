"""One run of HiGHS's branch and cut, which can be left at any moment."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import highspy
import numpy as np

from hydrogym.arrays import Bools, Floats

from ..linear.programme import Matrix

_POLL_S, _GRACE_S = 0.05, 0.2
_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}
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
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in (_OPTIONS | options | {"time_limit": seconds_left()}).items():
        highs.setOptionValue(name, value)
    factors = matrix.factors
    highs.passModel(
        *(*factors.shape[::-1], factors.nnz, highspy.MatrixFormat.kColwise, highspy.ObjSense.kMaximize, 0.0),
        *(matrix.gain, matrix.low, matrix.high, matrix.row_low, matrix.row_high),
        *(factors.indptr.astype(np.int32), factors.indices.astype(np.int32), factors.data, whole.astype(np.int32)),
    )
    if start is not None and whole.any():
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    if not _run(highs, seconds_left):
        return Answer(None, False, 0)
    info = highs.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    values = np.array(highs.getSolution().col_value).clip(matrix.low, matrix.high) if found else None
    return Answer(values, highs.getModelStatus() == highspy.HighsModelStatus.kOptimal, info.simplex_iteration_count)


def _run(highs: Any, seconds_left: Callable[[], float]) -> bool:
    """Solve in a thread, so that this one sees Ctrl-C and the clock. Says whether the solver has ended.

    An interrupt callback would queue for Python's lock at every node, and HiGHS's heuristics never call it.
    """
    pool = ThreadPoolExecutor(1)
    run = pool.submit(highs.run)
    try:
        while seconds_left() > 0 and not run.done():
            wait([run], _POLL_S)
    finally:
        highs.setOptionValue("time_limit", 0.0)
        pool.shutdown(wait=False)
    return bool(wait([run], _GRACE_S).done)
