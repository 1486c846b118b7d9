"""What a policy does when its time runs out: the steps that it has not decided go by the baseline."""

from collections.abc import Sequence

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.planning.planner import Task
from hydrogym.planning.registry import find_planner
from hydrogym.simulation.simulator import Simulator

_BASELINE = "run-of-river"
_NO_TIME_S = 1e-9
"""The baseline makes its plan even so, and only leaves out its repair."""


def load_baseline(simulator: Simulator) -> None:
    find_planner(_BASELINE)().load_kernels(simulator)


def completed(task: Task, decided_m3s: Sequence[Floats]) -> Floats:
    """The flows decided, by step, and after them any that are missing: the baseline's, on the forecast from there."""
    flows_m3s = np.reshape(decided_m3s, (-1, len(task.river.waterways)))
    step = task.first_step + len(flows_m3s)
    if step == task.river.timeline.steps:
        return flows_m3s
    state = task.simulator.states.decode(task.simulator.run(flows_m3s, task.start).end, task.state.week)
    rest = Task(Simulator(task.sight.scenario(step)), state=state, time_limit_s=_NO_TIME_S)
    find_planner(_BASELINE)().plan(rest)
    assert rest.best is not None
    task.details["fell_back_on"] = _BASELINE
    return np.concatenate([flows_m3s, rest.best.flows_m3s])
