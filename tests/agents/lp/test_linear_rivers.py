"""`lp` on random linear rivers, against a dense linear programme written from the format alone."""

import os

import numpy as np
import pytest
from scipy.optimize import linprog

import hydrogym

STEPS = 10
TRANSIT_STEPS = 5
"""More than the longest travel time."""
HM3_PER_M3S_MINUTE = 60e-6


def linear_river(seed):
    """One to four reservoirs, each with a plant whose power is in proportion to its flow."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 5))
    minutes = int(rng.choice([15, 60, 180]))
    reservoirs = []
    plants = []
    for index in range(count):
        to = f"R{rng.integers(index + 1, count)}" if index + 1 < count else "outlet"
        reservoirs.append(random_reservoir(rng, index, minutes))
        plants.append(random_plant(rng, index, to, minutes))
    return {
        "time": {"start": "2024-01-01", "step_minutes": minutes, "steps": STEPS},
        "market": {"price": rng.uniform(-30, 100, STEPS), "max_power_mw": rng.uniform(5, 25) * count},
        "reservoir": reservoirs,
        "plant": plants,
    }


def random_reservoir(rng, index, minutes):
    size_hm3 = 60 * minutes * HM3_PER_M3S_MINUTE
    reservoir = {
        "name": f"R{index}",
        "max_volume_hm3": size_hm3,
        "initial_volume_hm3": rng.uniform() * size_hm3,
        "inflow_m3s": rng.uniform(0, 15, STEPS),
        "withdrawal_m3s": rng.uniform(0, 2),
        "min_release_m3s": rng.uniform(0, 4),
        "water_value_per_hm3": rng.uniform(0, 8000),
        "spill": {"lag_minutes": rng.uniform(0, 2.5) * minutes, "max_flow_m3s": rng.uniform(10, 60)},
    }
    if rng.random() < 0.5:
        reservoir["final_volume_hm3"] = rng.uniform() * size_hm3
    return reservoir


def random_plant(rng, index, to, minutes):
    unit = {"max_flow_m3s": rng.uniform(5, 20), "mw_per_m3s": rng.uniform(0.1, 1), "count": 2}
    return {
        "name": f"P{index}",
        "from": f"R{index}",
        "to": to,
        "lag_minutes": rng.uniform(0, 3) * minutes,
        "past_flow_m3s": rng.uniform(0, 5),
        "max_ramp_m3s_per_hour": rng.uniform(5, 30) * 60 / minutes,
        "unit": [{**unit, "available": rng.choice([1, 2, 2], STEPS)}],
    }


class DenseProgramme:
    """Each quantity is a row of coefficients on the flows, spills and surpluses at the end, with a constant last."""

    def __init__(self, river):
        self.market = river["market"]
        self.reservoirs = river["reservoir"]
        self.plants = river["plant"]
        self.minutes = river["time"]["step_minutes"]
        self.hm3_per_m3s = self.minutes * HM3_PER_M3S_MINUTE

        count = len(self.reservoirs)
        identity = np.eye(count + 2 * count * STEPS + 1)
        self.one = identity[-1]
        self.surpluses = identity[:count]
        self.flows, self.spills = identity[count:-1].reshape(2, count, STEPS, -1)
        self.gain = np.zeros_like(self.one)
        self.at_most_zero = []
        for index in range(len(self.reservoirs)):
            self.add_reservoir(index)
            self.add_plant(index)
        self.add_power_cap()

    def optimum(self):
        """None if there is no solution."""
        rows = np.array(self.at_most_zero)
        solved = linprog(-self.gain[:-1], rows[:, :-1], -rows[:, -1])
        return self.gain[-1] - solved.fun if solved.success else None

    def bound(self, quantity, low=None, high=None):
        if low is not None:
            self.at_most_zero.append(low * self.one - quantity)
        if high is not None:
            self.at_most_zero.append(quantity - high * self.one)

    def add_reservoir(self, index):
        reservoir = self.reservoirs[index]
        volume = reservoir["initial_volume_hm3"] * self.one
        stock_before = np.minimum(volume + self.in_transit_hm3(index, 0), self.most_stock_hm3(index, 0) * self.one)
        for step in range(STEPS):
            spill = self.spills[index, step]
            release = self.flows[index, step] + spill
            own_supply = (reservoir["inflow_m3s"][step] - reservoir["withdrawal_m3s"]) * self.one
            volume = volume + self.hm3_per_m3s * (own_supply + self.arriving(index, step, STEPS) - release)
            self.bound(volume, low=0, high=reservoir["max_volume_hm3"])
            self.bound(release, low=reservoir["min_release_m3s"])
            self.bound(spill, high=reservoir["spill"]["max_flow_m3s"])
        if "final_volume_hm3" in reservoir:
            self.bound(volume, low=reservoir["final_volume_hm3"], high=reservoir["final_volume_hm3"])
        stock_after = volume + self.in_transit_hm3(index, STEPS) - self.surpluses[index]
        self.bound(stock_after, high=self.most_stock_hm3(index, STEPS - 1))
        self.gain += reservoir["water_value_per_hm3"] * (stock_after - stock_before)

    def add_plant(self, index):
        plant = self.plants[index]
        unit = plant["unit"][0]
        hours = self.minutes / 60
        ramp_m3s = plant["max_ramp_m3s_per_hour"] * hours
        flow_before = plant["past_flow_m3s"] * self.one
        for step, flow in enumerate(self.flows[index]):
            self.bound(flow - flow_before, low=-ramp_m3s, high=ramp_m3s)
            self.bound(flow, high=unit["max_flow_m3s"] * unit["available"][step])
            self.gain += self.market["price"][step] * unit["mw_per_m3s"] * hours * flow
            flow_before = flow

    def add_power_cap(self):
        powers = sum(plant["unit"][0]["mw_per_m3s"] * self.flows[index] for index, plant in enumerate(self.plants))
        for power in powers:
            self.bound(power, high=self.market["max_power_mw"])

    def most_stock_hm3(self, index, step):
        """What a reservoir can hold, and use while the water in transit arrives."""
        lags_minutes = [0]
        for upper, plant in enumerate(self.plants):
            if plant["to"] == f"R{index}":
                lags_minutes += [plant["lag_minutes"], self.reservoirs[upper]["spill"]["lag_minutes"]]
        reservoir = self.reservoirs[index]
        unit = self.plants[index]["unit"][0]
        used_m3s = unit["max_flow_m3s"] * unit["available"][step] + reservoir["withdrawal_m3s"]
        return reservoir["max_volume_hm3"] + used_m3s * np.ceil(max(lags_minutes) / self.minutes) * self.hm3_per_m3s

    def in_transit_hm3(self, index, step):
        """What is on its way to a reservoir as a step begins."""
        arrivals = [self.arriving(index, step + later, released_before=step) for later in range(TRANSIT_STEPS)]
        return self.hm3_per_m3s * sum(arrivals)

    def arriving(self, index, step, released_before):
        """What reaches a reservoir in a step, of the water that left another before the step `released_before`."""
        total = np.zeros_like(self.one)
        for upper, plant in enumerate(self.plants):
            if plant["to"] != f"R{index}":
                continue
            waterways = [
                (self.flows[upper], plant["lag_minutes"], plant["past_flow_m3s"]),
                (self.spills[upper], self.reservoirs[upper]["spill"]["lag_minutes"], 0),
            ]
            for flows, lag_minutes, past_m3s in waterways:
                whole_steps, fraction = divmod(lag_minutes / self.minutes, 1)
                latest = step - int(whole_steps)
                for released_at, share in ((latest, 1 - fraction), (latest - 1, fraction)):
                    if released_at < released_before:
                        flow = flows[released_at] if released_at >= 0 else past_m3s * self.one
                        total += share * flow
        return total


@pytest.mark.parametrize("seed", range(int(os.environ.get("HYDROGYM_TEST_RIVERS", 20))))
def test_lp_finds_the_optimum_or_agrees_that_there_is_none(seed):
    river = linear_river(seed)
    result = hydrogym.plan(hydrogym.Scenario.from_dict(river), "lp")
    best = DenseProgramme(river).optimum()
    assert result.feasible == (best is not None)
    if best is not None:
        assert result.objective == pytest.approx(best, rel=1e-6)
