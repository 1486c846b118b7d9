"""`mpc` meets a level programme by pumping, and final volumes on a river that recedes."""

import numpy as np
import pytest

import hydrogym
from hydrogym.agents.mpc.end_volumes import EndVolumes


@pytest.mark.parametrize("may_pump", [True, False])
def test_no_floor_contradicts_the_level_programme_of_reversible(may_pump):
    """Friday ends a metre below the start, at 8.5 hm³. Saturday lifts it by as much again, mostly by pumping."""
    week = hydrogym.load("reversible").draw(1)
    if not may_pump:
        week = week.replace(plants=[plant.replace(may_pump=0) for plant in week.plants])
    task = hydrogym.Task(hydrogym.Simulator(week))
    weeks = task.simulator.weeks
    floors_hm3 = [EndVolumes(task).floors_hm3(0, weeks.initial_hm3[0], end, weeks)[0] for end in range(33, 42)]
    *friday_hm3, saturday_hm3 = floors_hm3
    assert max(friday_hm3) <= 8.5
    pump_m3s = np.interp(96 - 84.5 + 0.00002 * 64.4**2, [11, 17], [66, 50])  # at the lowest head, with its loss
    sure_m3s = 0.7 * (weeks.inflows_m3s[0, 0, 41:48].sum() + may_pump * 4 * 4 * pump_m3s)  # four pumps in four steps
    assert saturday_hm3 == pytest.approx(17 - sure_m3s * 0.0108, abs=1e-3)


@pytest.mark.parametrize("kept_a_day", [0.7, 0.85])
def test_the_final_volumes_are_met_on_a_river_that_recedes(kept_a_day):
    """Early prices are high, which tempts it to draw all three reservoirs down."""
    river = hydrogym.load("head-sensitive")
    upper, *others = river.reservoirs
    inflows_m3s = np.repeat(90 * kept_a_day ** np.array([0, 0, 0, 1, 2, 3, 4]), 24)
    week = river.replace(
        reservoirs=[upper.replace(inflow_m3s=inflows_m3s), *others],
        market=river.market.replace(
            price=np.tile(np.linspace(0, 60, 24), 7) + np.repeat([0, 300, 200, 0, 0, 0, 0], 24)
        ),
    )
    result = hydrogym.plan(week, "mpc", inner="lp")
    assert result.feasible, result.violations
    assert result.objective > 1.3 * hydrogym.plan(week, "run-of-river").objective
