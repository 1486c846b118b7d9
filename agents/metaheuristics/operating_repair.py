"""The repair under operating rules: loads, reserves, run times, power ramps, and limits on whole days.

These tie plants and rows together, so that no change of one flow alone keeps them. The repair alternates between
rounding and projecting, as a feasibility pump does:

1. Popa's corrections bring the volumes within their limits (`corrections.py`).
2. Each plant gets a mode in each row, which keeps the run times and can meet the load and reserves (`commitment.py`).
3. The kernel runs the schedule with those counts fixed, and shows its true powers and losses (`operating_run.py`).
4. While a rule is broken, all flows move together within their modes (`operating_projection.py`), and 3 is repeated.
5. If that fails, the flows move free of any mode, and the repair goes on from 2.
"""

import math
from typing import Any

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel.jit import as_index, entry, inline
from hydrogym.kernel.layout import Model, Outcome

from .candidate import BREACH, OBJECTIVE, Candidate, RepairLimits, copy_table, copy_vector, must_stop, reset_ranges
from .commitment import Rounding, commit
from .corrections import correct_volumes
from .exempt_starts import set_ramps
from .operating_arrays import Commitment, ModeTables, OperatingLimits, forget_corrections
from .operating_projection import project_operation
from .operating_run import RunSpace, run_schedule
from .projection_step import ProjectionSpace
from .volume_tracker import start_tracking

COIN_TOSSES = 4
"""For each schedule: those of `candidate.py`, and these two."""
_COUNTS_FIRST = 2
_LATER_ROWS_WIN = 3

_HEAD_ALLOWANCES = (0.08, 0.0, 0.02, 0.0)
"""One for each attempt to commit a schedule. A load may lie at the very end of what some units can make."""
_MOST_RUNS = 12
"""Of one commitment."""
_PATIENT_RUNS = 3
"""So many may fail to halve the breach, if their projections succeed."""

# What a unit more or fewer than the genes ask for costs, against a flow that is off by the plant's capacity.
_LEADING_COUNT_COST = 2.0
_FOLLOWING_COUNT_COST = 0.005
_TIE_COUNT_COST = 1e-4
_ROUNDING_DOWN_COST = 4.0
"""A running unit can mostly take more than its least flow, so too few units are easier to repair than too many."""

# NumPy's booleans, since Numba would compile a callee anew for each of Python's.
_IN_RANDOM_ORDER: Any = np.True_
_COMMITTED: Any = np.True_
_UNCOMMITTED: Any = np.False_


@entry
def repair_all_operations(
    model: Model,
    one_step: Outcome,
    week: Floats,
    limits: RepairLimits,
    operating: OperatingLimits,
    tables: ModeTables,
    candidate: Candidate,
    commitment: Commitment,
    projection: ProjectionSpace,
    last_run: RunSpace,
    flows_m3s: Floats,
    counts: Ints,
    row_orders: Ints,
    coin_tosses: Bools,
    scores: Floats,
) -> None:
    """As `repair_all`, with `counts` by schedule, row and unit type. A schedule that is cut short gets no score.

    The ramps and the idle volumes of `limits` change with each schedule, so they must be the thread's own.
    """
    for member in range(len(flows_m3s)):
        copy_vector(row_orders[member], candidate.row_order)
        copy_vector(coin_tosses[member][: len(candidate.coin_tosses)], candidate.coin_tosses)
        copy_table(flows_m3s[member], candidate.flows_m3s)
        copy_table(counts[member], commitment.wanted_counts)
        copy_table(operating.idle_volumes_hm3, limits.idle_volumes_hm3)
        reset_ranges(limits, candidate)
        forget_corrections(tables, commitment)
        set_ramps(model, limits, operating, tables, commitment, _UNCOMMITTED)
        start_tracking(model, limits, candidate)
        correct_volumes(model, limits, candidate, as_index(0), len(candidate.flows_m3s) - 1, _IN_RANDOM_ORDER)

        best_objective = -math.inf
        least_breach = math.inf
        for attempt in range(len(_HEAD_ALLOWANCES)):
            if attempt > 0:
                project_operation(model, limits, operating, tables, candidate, commitment, projection, _UNCOMMITTED)
            commit(model, limits, operating, tables, candidate, commitment, _rounding(attempt, coin_tosses[member]))
            is_projected = True
            breach = math.inf
            for runs in range(1, _MOST_RUNS + 1):
                total_objective, hard_breach, soft_breach = run_schedule(
                    model, one_step, week, limits, operating, tables, candidate, commitment, last_run
                )
                if must_stop(limits):
                    return
                if hard_breach < least_breach or (hard_breach == least_breach and total_objective > best_objective):
                    best_objective = total_objective
                    least_breach = hard_breach
                    copy_table(last_run.flows_m3s, flows_m3s[member])
                    copy_table(last_run.counts, counts[member])

                breach_before = breach
                breach = hard_breach + (soft_breach if operating.minds_soft_rules else 0.0)
                is_hopeful = breach < breach_before / 2 or (is_projected and runs <= _PATIENT_RUNS)
                if breach == 0 or not is_hopeful or runs == _MOST_RUNS:
                    break
                is_projected = project_operation(
                    model, limits, operating, tables, candidate, commitment, projection, _COMMITTED
                )
            if breach == 0:
                break
        scores[member, OBJECTIVE] = best_objective
        scores[member, BREACH] = least_breach


@inline
def _rounding(attempt: int, coin_tosses: Bools) -> Rounding:
    """The first attempt stays near the genes. Later ones stay near the volumes, each in its own way."""
    count_cost = _TIE_COUNT_COST
    if attempt == 0:
        count_cost = _LEADING_COUNT_COST if coin_tosses[_COUNTS_FIRST] else _FOLLOWING_COUNT_COST
    overshoot_cost = _ROUNDING_DOWN_COST if attempt % 2 == 1 else 1.0
    later_rows_win = coin_tosses[_LATER_ROWS_WIN] != (attempt >= 2)
    return Rounding(count_cost, overshoot_cost, attempt > 0, later_rows_win, _HEAD_ALLOWANCES[attempt])
