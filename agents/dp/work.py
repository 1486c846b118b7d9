"""Estimates of work, counted in readings of a power curve. A clock would not give the same plan twice."""

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.kernel.layout import Model
from hydrogym.simulation.modes import OFF, ModeSampler

_READINGS_BY_UNIT_TYPES = {0: 1, 1: 1, 2: 120, 3: 8_000, 4: 25_000}
"""To load a mode in which so many types of turbine run. Unlike units need a search for their split."""
_READINGS_TO_SOLVE_POWER = 6
"""Where efficiency depends on power, each reading is an iteration."""
_ROUNDS_TO_SETTLE_HEADS = 8
"""Where flow limits depend on head, a step routes the water several times."""


def dispatch_work(model: Model, sampler: ModeSampler) -> Floats:
    """By mode: roughly what it takes to load its units. It is 0 for off."""
    work = np.zeros(len(sampler))
    for mode, counts in enumerate(sampler.counts()):
        if mode == OFF:
            continue
        generates = counts > 0
        unit_types = int(np.count_nonzero(generates))
        work[mode] = _READINGS_BY_UNIT_TYPES.get(unit_types, 1_000 * unit_types**2)
        if model.units["solves_power"][generates].any():
            work[mode] *= _READINGS_TO_SOLVE_POWER
    return work


def step_work(model: Model, work_by_mode: Floats) -> float:
    """Roughly what one step of the simulator takes, given the `dispatch_work`."""
    rounds = _ROUNDS_TO_SETTLE_HEADS if model.river["limits_need_head"][0] else 1
    power_limits = np.count_nonzero(model.units["has_power_limit"])
    routing_work = 2 * len(model.waterways) + len(model.combinations) / 2 + 3 * power_limits
    return float(4 + rounds * routing_work + work_by_mode.sum() / 3)
