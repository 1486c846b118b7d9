"""The rounding of a mix of modes to whole ones."""

import numpy as np
from support.featured import STIFF
from support.tiny import big, four_days, plant

from hydrogym import Simulator, Task
from hydrogym.agents.nlnp.linearised import Linearised
from hydrogym.agents.nlnp.mode_sequence import ModeSequence
from hydrogym.simulation.modes import OFF


def test_a_plant_that_starts_at_full_load_ramps_down_before_it_stops():
    """It may fall by 6 m³/s a step. That allows a stop from its least flow of 4, but not from the 10 that it has."""
    task = Task(Simulator(four_days([big()], [plant(unit=STIFF, past_flow_m3s=10, max_ramp_down_m3s_per_hour=1)])))
    steps = task.river.timeline.steps
    model = Linearised(task, task.simulator.run(np.zeros((steps, 2))))
    (points,) = model.all_points()
    sequence = ModeSequence(model.horizon, model.operations[0].modes, points)

    all_off = (points.mode == OFF).astype(float)
    modes = sequence.nearest(all_off, spare_room_mw=np.full((steps, 2), np.inf), growth=np.ones((steps, 2)))
    assert (modes != OFF).tolist() == [True] + [False] * (steps - 1)
