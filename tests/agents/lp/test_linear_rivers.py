"""`lp` on random linear rivers, against a dense linear programme written from the format alone."""

import os

import numpy as np
import pytest
from scipy.optimize import linprog

import hydrogym

STEPS = 10


def linear_river(seed):
    rng = np.random.default_rng(seed)
    count, minutes = int(rng.integers(1, 5)), int(rng.choice([15, 60, 180]))
    lakes, plants, size_hm3 = [], [], 60 * minutes * 60e-6
    for index in range(count):
        to = f"L{rng.integers(index + 1, count)}" if index + 1 < count else "outlet"
        lake = {"name": f"L{index}", "max_volume_hm3": size_hm3, "initial_volume_hm3": rng.uniform() * size_hm3}
        lake |= {"inflow_m3s": rng.uniform(0, 15, STEPS), "withdrawal_m3s": rng.uniform(0, 2)}
        lake |= {"min_release_m3s": rng.uniform(0, 4), "water_value_per_hm3": rng.uniform(0, 8000)}
        lake["spill"] = {"lag_minutes": rng.uniform(0, 2.5) * minutes, "max_flow_m3s": rng.uniform(10, 60)}
        if rng.random() < 0.5:
            lake["final_volume_hm3"] = rng.uniform() * size_hm3
        unit = {"max_flow_m3s": rng.uniform(5, 20), "mw_per_m3s": rng.uniform(0.1, 1), "count": 2}
        plant = {"name": f"P{index}", "from": f"L{index}", "to": to, "lag_minutes": rng.uniform(0, 3) * minutes}
        plant |= {"past_flow_m3s": rng.uniform(0, 5), "max_ramp_m3s_per_hour": rng.uniform(5, 30) * 60 / minutes}
        lakes.append(lake)
        plants.append({**plant, "unit": [{**unit, "available": rng.choice([1, 2, 2], STEPS)}]})
    market = {"price": rng.uniform(-30, 100, STEPS), "max_power_mw": rng.uniform(5, 25) * count}
    time = {"start": "2024-01-01", "step_minutes": minutes, "steps": STEPS}
    return {"time": time, "market": market, "reservoir": lakes, "plant": plants}


def optimum(river):
    """Each quantity is a row of coefficients on the flows, with a constant last."""
    lakes, plants, minutes = river["reservoir"], river["plant"], river["time"]["step_minutes"]
    rows, hm3 = np.eye(2 * len(lakes) * STEPS + 1), minutes * 60e-6
    one, (flows, spills) = rows[-1], rows[:-1].reshape(2, len(lakes), STEPS, -1)
    at_most_zero, zero, gain = [], [], 0 * one

    def arriving(index, step, released_before):
        total = 0 * one
        for upper, plant in enumerate(plants):
            routes = (
                (flows, plant["lag_minutes"], plant["past_flow_m3s"]),
                (spills, lakes[upper]["spill"]["lag_minutes"], 0),
            )
            for series, lag_minutes, past in routes if plant["to"] == f"L{index}" else ():
                whole, part = divmod(lag_minutes / minutes, 1)
                for when, share in ((step - int(whole), 1 - part), (step - int(whole) - 1, part)):
                    if when < released_before:
                        total = total + share * (series[upper, when] if when >= 0 else past * one)
        return total

    for index, (lake, plant) in enumerate(zip(lakes, plants, strict=True)):
        unit, volume, last = plant["unit"][0], lake["initial_volume_hm3"] * one, plant["past_flow_m3s"] * one
        ramp = plant["max_ramp_m3s_per_hour"] * minutes / 60 * one
        before = volume + hm3 * sum(arriving(index, step, 0) for step in range(5))
        for step, (flow, spill) in enumerate(zip(flows[index], spills[index], strict=True)):
            supply = (lake["inflow_m3s"][step] - lake["withdrawal_m3s"]) * one + arriving(index, step, STEPS)
            volume = volume + hm3 * (supply - flow - spill)
            at_most_zero += [-volume, volume - lake["max_volume_hm3"] * one, flow - last - ramp, last - flow - ramp]
            at_most_zero += [lake["min_release_m3s"] * one - flow - spill, spill - lake["spill"]["max_flow_m3s"] * one]
            at_most_zero += [flow - unit["max_flow_m3s"] * unit["available"][step] * one]
            gain, last = gain + river["market"]["price"][step] * unit["mw_per_m3s"] * minutes / 60 * flow, flow
        after = volume + hm3 * sum(arriving(index, STEPS + step, STEPS) for step in range(5))
        gain = gain + lake["water_value_per_hm3"] * (after - before)
        zero += [volume - lake["final_volume_hm3"] * one] if "final_volume_hm3" in lake else []
    power = sum(plant["unit"][0]["mw_per_m3s"] * flows[index] for index, plant in enumerate(plants))
    upper = np.array([*at_most_zero, *(power - river["market"]["max_power_mw"] * one), *zero, *(-row for row in zero)])
    solved = linprog(-gain[:-1], upper[:, :-1], -upper[:, -1])
    return gain[-1] - solved.fun if solved.success else None


@pytest.mark.parametrize("seed", range(int(os.environ.get("HYDROGYM_TEST_RIVERS", 20))))
def test_lp_finds_the_optimum_or_agrees_that_there_is_none(seed):
    river = linear_river(seed)
    result, best = hydrogym.plan(hydrogym.Scenario.from_dict(river), "lp"), optimum(river)
    assert result.feasible == (best is not None)
    assert best is None or result.objective == pytest.approx(best, rel=1e-6)
