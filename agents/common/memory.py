"""What the planners' largest arrays would take, so that a task past the limit is refused before they are made.

Each check raises `TooLargeError`, with a remedy. The bytes for each item are rough, and on the low side.
"""

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.model.limits import BYTES_A_REPLAYED_STEP, check_memory
from hydrogym.model.river import OUT
from hydrogym.planning.planner import Task

_GENERAL_REMEDY = "Take fewer steps, shorter lags or fewer unit types, or a simpler planner such as `threshold`."

_BYTES_A_NUMBER = 8
# These are for each step.
_BYTES_A_RANGE = 48
_BYTES_A_FLOW = 1700
"""In a linear programme, with its rows and the solver's own copies."""
_BYTES_AN_ARRIVAL = 60
_BYTES_A_COMPARED_COUNT = 24
_BYTES_A_PRICED_FLOW = 5000
_BYTES_A_SAMPLE = 400
_BYTES_A_GENE = 64
_BYTES_AN_OPTION_ROW = 1000

_CELLS = 2000
"""In a corridor of `dp`."""
_CELLS_WITH_LAGS = 200
"""A sweep that must look far ahead takes fewer cells, and only long lags make a state large."""


def check_replay(task: Task) -> None:
    """A replay, and a plant's ranges of flow in every step: what any planner needs."""
    _check(task, 0, "Take fewer steps, or fewer unit types.")


def check_programme(task: Task) -> None:
    """The linear model of the river."""
    flow_bytes = _steps(task) * _BYTES_A_FLOW * len(task.river.waterways)
    _check(task, flow_bytes + _BYTES_AN_ARRIVAL * _arrivals(task))


def check_modes(task: Task) -> None:
    """A plant's combinations are compared by unit type in every step, and each has its own copy of the waterways."""
    model = task.simulator.model
    unit_types = model.waterways["units_end"] - model.waterways["units_at"]
    most_counts = int((_combinations(task) * unit_types).max())
    comparison_bytes = _steps(task) * _BYTES_A_COMPARED_COUNT * most_counts
    copy_bytes = len(model.combinations) * model.waterways.nbytes
    _check(task, comparison_bytes + copy_bytes)


def check_multipliers(task: Task, samples: int) -> None:
    """The dual of `lagrangian`, with so many samples of each combination."""
    model = task.simulator.model
    steps = _steps(task)
    # The band of its equations spans all reservoirs over each lag.
    lags = model.reservoirs["transit_steps"].astype(float).clip(max=steps)
    band_bytes = _BYTES_A_NUMBER * len(model.reservoirs) * float(((1 + lags) * (steps - lags)).sum())
    flow_bytes = steps * _BYTES_A_PRICED_FLOW * len(model.waterways)
    sample_bytes = steps * _BYTES_A_SAMPLE * samples * len(model.combinations)
    arrival_bytes = _BYTES_AN_ARRIVAL * _arrivals(task)
    _check(task, flow_bytes + sample_bytes + band_bytes + arrival_bytes + 3 * _counts_bytes(task))


def check_corridors(task: Task) -> None:
    """A sweep of `dp` keeps options for every reservoir and step, and for every cell its choices and two states."""
    model = task.simulator.model
    steps = _steps(task)
    choice_bytes = _BYTES_A_NUMBER * _CELLS * steps
    state_bytes = 2 * _BYTES_A_NUMBER * _CELLS_WITH_LAGS * task.simulator.state_size
    option_bytes = steps * _BYTES_AN_OPTION_ROW * len(model.reservoirs)
    range_bytes = steps * 2 * _BYTES_A_NUMBER * len(model.combinations)
    _check(task, choice_bytes + state_bytes + option_bytes + range_bytes + 2 * _counts_bytes(task))


def check_population(task: Task, size: int, remedy: str = _GENERAL_REMEDY) -> None:
    """So many schedules at once. Their repair also keeps the state after every step."""
    gene_bytes = _steps(task) * _BYTES_A_GENE * size * len(task.river.waterways)
    state_bytes = _steps(task) * _BYTES_A_NUMBER * task.simulator.state_size
    _check(task, gene_bytes + state_bytes, remedy, how=f" with {size:,} schedules at once")


def _check(task: Task, own_bytes: float, remedy: str = _GENERAL_REMEDY, how: str = "") -> None:
    """Check a planner's own arrays, together with those that any planner needs."""
    model = task.simulator.model
    steps = _steps(task)
    replay_bytes = steps * BYTES_A_REPLAYED_STEP * (len(model.waterways) + len(model.units))
    range_bytes = steps * _BYTES_A_RANGE * int(_combinations(task).max())
    size = f"{steps:,} steps of {len(model.waterways):,} waterways and {len(model.combinations):,} unit combinations"
    check_memory(replay_bytes + range_bytes + own_bytes, f"planning {size}{how}", remedy)


def _steps(task: Task) -> int:
    return task.river.timeline.steps - task.first_step


def _combinations(task: Task) -> Ints:
    """How many each waterway has."""
    waterways = task.simulator.model.waterways
    return np.asarray(waterways["combinations_end"] - waterways["combinations_at"], np.int64)


def _counts_bytes(task: Task) -> int:
    """A table of the running units of every unit type in every combination."""
    model = task.simulator.model
    return _BYTES_A_NUMBER * len(model.combinations) * len(model.units)


def _arrivals(task: Task) -> int:
    """The terms of the water balances: one for each step and each travel time of each waterway."""
    steps = _steps(task)
    inner_waterways = [waterway for waterway in task.river.waterways if waterway.target != OUT]
    travel_times = sum(int(np.count_nonzero(waterway.shares[:steps])) for waterway in inner_waterways)
    return steps * travel_times
