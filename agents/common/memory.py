"""What the planners' largest arrays would take, so that a task past the limit is refused before they are made.

The bytes for each item are rough, and on the low side.
"""

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.model.limits import BYTES_A_REPLAYED_STEP, check_memory
from hydrogym.model.river import OUT
from hydrogym.planning.planner import Task

_SHORTER = "Take fewer steps, shorter lags or fewer kinds of unit, or a simpler planner such as `threshold`."
_BYTES_A_RANGE = 48
_BYTES_A_FLOW, _BYTES_AN_ARRIVAL, _BYTES_A_MODE_KIND = 1700, 60, 24
_BYTES_A_PRICED_FLOW, _BYTES_A_SAMPLE = 5000, 400
_BYTES_A_GENE, _BYTES_AN_OPTION_ROW = 64, 1000
_CELLS, _CELLS_WITH_LAGS = 2000, 200
"""A sweep that must look far ahead takes fewer cells, and only long lags make a state large."""


def check_replay(task: Task) -> None:
    """A replay, and a plant's ranges of flow in every step: what any planner needs."""
    _check(task, 0, "Take fewer steps, or fewer kinds of unit.")


def check_programme(task: Task) -> None:
    _check(task, _steps(task) * _BYTES_A_FLOW * len(task.river.waterways) + _BYTES_AN_ARRIVAL * _arrivals(task))


def check_modes(task: Task) -> None:
    """Each plant's combinations are compared kind by kind in every step, and each has its own copy of the waterways."""
    model = task.simulator.model
    kinds = model.waterways["units_end"] - model.waterways["units_at"]
    widest = int((_combinations(task) * kinds).max())
    _check(task, _steps(task) * _BYTES_A_MODE_KIND * widest + len(model.combinations) * model.waterways.nbytes)


def check_multipliers(task: Task, samples: int) -> None:
    """With so many samples of each combination. The band of the equations spans all lakes over each lag."""
    model, steps = task.simulator.model, _steps(task)
    lags = model.reservoirs["transit_steps"].astype(float).clip(max=steps)
    band = len(model.reservoirs) * float(((1 + lags) * (steps - lags)).sum())
    curves = steps * (_BYTES_A_PRICED_FLOW * len(model.waterways) + _BYTES_A_SAMPLE * samples * len(model.combinations))
    _check(task, curves + 8 * band + _BYTES_AN_ARRIVAL * _arrivals(task) + 3 * _counts_bytes(task))


def check_corridors(task: Task) -> None:
    """A sweep keeps options for every lake and step, and a state and two choices a step for every cell."""
    steps, model = _steps(task), task.simulator.model
    cells = 8 * _CELLS * steps + 16 * _CELLS_WITH_LAGS * task.simulator.state_size
    options = steps * (_BYTES_AN_OPTION_ROW * len(model.reservoirs) + 16 * len(model.combinations))
    _check(task, cells + options + 2 * _counts_bytes(task))


def check_population(task: Task, size: int, remedy: str = _SHORTER) -> None:
    """The repair also keeps the state after every step."""
    genes = _BYTES_A_GENE * size * len(task.river.waterways)
    _check(task, _steps(task) * (genes + 8 * task.simulator.state_size), remedy, f" with {size:,} schedules at once")


def _check(task: Task, own_bytes: float, remedy: str = _SHORTER, how: str = "") -> None:
    model, steps = task.simulator.model, _steps(task)
    a_step = BYTES_A_REPLAYED_STEP * (len(model.waterways) + len(model.units))
    a_step += _BYTES_A_RANGE * int(_combinations(task).max())
    size = f"{steps:,} steps of {len(model.waterways):,} waterways and {len(model.combinations):,} unit combinations"
    check_memory(steps * a_step + own_bytes, f"planning {size}{how}", remedy)


def _steps(task: Task) -> int:
    return task.river.timeline.steps - task.first_step


def _combinations(task: Task) -> Ints:
    """By waterway."""
    waterways = task.simulator.model.waterways
    return np.asarray(waterways["combinations_end"] - waterways["combinations_at"], np.int64)


def _counts_bytes(task: Task) -> int:
    """The running units of every kind in every combination."""
    return 8 * len(task.simulator.model.combinations) * len(task.simulator.model.units)


def _arrivals(task: Task) -> int:
    """The terms of the water balances: one for each step and each travel time of each waterway."""
    steps = _steps(task)
    return steps * sum(
        int(np.count_nonzero(waterway.shares[:steps])) for waterway in task.river.waterways if waterway.target != OUT
    )
