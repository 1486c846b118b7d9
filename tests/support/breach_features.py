"""Features for the small rivers of `breaches.py`, in sizes that are hard on a penalty.

Prices of energy are around 50 there. Each other income may be nothing beside that, or dwarf it.
"""

import numpy as np

from hydrogym.model.scenario import Scenario, river_of

SIZES = (0.3, 3, 100)
"""Of an income, against that of energy."""


def add_features(rng, tables, full_m3s):
    """One hard rule, and one or two more features. The rule comes first, and a soft rule last."""
    adder = _Adder(rng, tables, full_m3s)
    rules = [adder.daily_volume, adder.daily_range, adder.final_limit, adder.power_ramp, adder.exempt_starts]
    rules += [adder.least_output, adder.load, adder.run_time, adder.reserve]
    others = [adder.slope, adder.stop_cost, adder.reserve_price, adder.cuts, adder.variable_pump]
    others += [adder.pumping_station, adder.evaporation, adder.free_energy]
    rng.choice(rules)()
    rng.choice(others)()
    if rng.random() < 0.6:
        rng.choice(rules)()
        if rng.random() < 0.6:
            adder.soft_rule()


class _Adder:
    def __init__(self, rng, tables, full_m3s):
        self.rng = rng
        self.tables = tables
        self.market = tables["market"]
        self.full_m3s = full_m3s
        self.steps = tables["time"]["steps"]
        self.minutes = tables["time"]["step_minutes"]
        self.hours = self.minutes / 60
        self.reservoir = rng.choice(tables["reservoir"])
        self.plant = rng.choice(tables["plant"])
        self.unit = self.plant["unit"][0]
        levels_m = {each["name"]: each["level_m"]["values"] for each in tables["reservoir"]}
        head_m = levels_m[self.plant["from"]][0] - levels_m.get(self.plant.get("to"), [0])[-1]
        self.full_mw = 0.75 * 0.00981 * full_m3s * head_m
        """About what the plant gives at its least head."""
        self.worth_per_hm3 = 50 * self.full_mw / full_m3s / 0.0036

    def _for_some_steps(self, value, otherwise):
        """In all steps, in one, or in about half of them."""
        only = self.rng.randrange(self.steps)
        in_one = [value if step == only else otherwise for step in range(self.steps)]
        return self.rng.choice([value, in_one, [self.rng.choice([value, otherwise]) for _ in range(self.steps)]])

    def _size(self):
        return self.rng.choice(SIZES)

    def daily_volume(self):
        full_day_hm3 = self.full_m3s * 0.0864 * min(self.steps * self.hours / 24, 1)
        key, shares = self.rng.choice([("min_daily_release_hm3", (0.02, 0.3)), ("max_daily_release_hm3", (0.3, 1))])
        self.reservoir[key] = self.rng.uniform(*shares) * full_day_hm3

    def daily_range(self):
        if self.hours < 24 and self.rng.random() < 0.6:
            self.plant["max_daily_flow_range_m3s"] = self.rng.choice([0, self.rng.uniform(0, 0.8)]) * self.full_m3s
        else:
            depth_m = np.ptp(self.reservoir["level_m"]["values"]).item()
            self.reservoir["max_daily_level_range_m"] = self.rng.uniform(0, 0.3) * depth_m / max(self.hours / 24, 1)

    def final_limit(self):
        for key in [key for key in self.reservoir if "final" in key]:
            del self.reservoir[key]
        key = self.rng.choice(["min_final_volume_hm3", "max_final_volume_hm3"])
        self.reservoir[key] = self.rng.uniform(0.7, 1) * self.reservoir["initial_volume_hm3"]

    def power_ramp(self):
        self.plant["max_ramp_mw_per_hour"] = self.rng.uniform(0, 0.8) * self.full_mw / self.hours

    def exempt_starts(self):
        if not any(key.endswith("m3s_per_hour") for key in self.plant):
            self.plant["max_ramp_m3s_per_hour"] = self.rng.uniform(0.02, 0.3) * self.full_m3s / self.hours
        self.plant["ramp_exempts_starts"] = True

    def least_output(self):
        self.market.pop("max_power_mw", None)
        self.market["min_power_mw"] = self._for_some_steps(self.rng.uniform(0.05, 1.4) * self.full_mw, 0)
        if self.rng.random() < 0.5:  # it is met only by dear water
            for reservoir in self.tables["reservoir"]:
                reservoir["water_value_per_hm3"] = self._size() * self.worth_per_hm3

    def load(self):
        self.least_output()
        self.market["max_power_mw"] = self.market["min_power_mw"]

    def run_time(self):
        self.unit.setdefault("min_flow_m3s", self.rng.uniform(0.2, 0.9) * self.unit["max_flow_m3s"])
        for key in self.rng.sample(["min_up_minutes", "min_down_minutes"], self.rng.choice([1, 2])):
            self.unit[key] = self.rng.choice([2, 3, 6]) * self.minutes

    def reserve(self):
        key = self.rng.choice(["reserve_up_mw", "reserve_down_mw"])
        self.market[key] = self._for_some_steps(self.rng.uniform(0.02, 0.7) * self.full_mw, 0)

    def slope(self):
        self.market["price_slope_per_mw"] = self._for_some_steps(self._size() * 25 / self.full_mw, 0)

    def stop_cost(self):
        self.unit["stop_cost"] = self._size() * 50 * self.full_mw * self.hours

    def reserve_price(self):
        key = self.rng.choice(["reserve_up_price", "reserve_down_price"])
        self.market[key] = self._for_some_steps(self._size() * 50, 0)

    def cuts(self):
        most_per_hm3 = self._size() * self.worth_per_hm3
        self.tables["cut"] = []
        for share in (1, 0.5, -0.1):
            per_hm3 = {each["name"]: share * self.rng.random() * most_per_hm3 for each in self.tables["reservoir"]}
            at_start = sum(per_hm3[each["name"]] * each["initial_volume_hm3"] for each in self.tables["reservoir"])
            self.tables["cut"].append({"value": -self.rng.uniform(0.8, 1) * at_start, "per_hm3": per_hm3})

    def _pump(self, flow_m3s):
        return {"flow_m3s": flow_m3s, "power_mw": {"of": "head_m", "coefficients": [0, flow_m3s / 90]}}

    def variable_pump(self):
        pump = self.unit.setdefault("pump", self._pump(0.7 * self.unit["max_flow_m3s"]))
        pump["min_flow_m3s"] = self.rng.choice([0, 0.2, 0.7]) * pump["flow_m3s"]
        pump["start_cost"] = self.rng.choice([0, self._size() * 50 * self.full_mw])

    def pumping_station(self):
        route = {key: self.plant[key] for key in ("from", "to", "tail_level_m") if key in self.plant}
        self.tables["plant"].append({"name": "P", **route, "unit": [{"pump": self._pump(0.5 * self.full_m3s)}]})

    def evaporation(self):
        self.reservoir["evaporation_mm_per_day"] = self.rng.choice([5, 100])

    def free_energy(self):
        """With a price of 0, only the other terms are left."""
        self.market["price"] = 0
        self.rng.choice([self.slope, self.stop_cost, self.reserve_price, self.cuts])()

    def soft_rule(self):
        rules = river_of(Scenario.from_dict(self.tables)).rules
        rule = self.rng.choice(rules)
        if len(rules) < 2:
            return
        depth_m = np.ptp(self.reservoir["level_m"]["values"]).item()
        worths = {
            "hm3": self.worth_per_hm3,
            "m": self.worth_per_hm3 * self.reservoir["max_volume_hm3"] / depth_m,
            "m3s": self.worth_per_hm3 * 0.0036 * self.hours,
            "mwh": 50,
            "mw": 50 * self.hours,
            "unit": 50 * self.full_mw * self.hours,
        }
        rate = self._size() * worths[rule.measure.priced_per]
        self.tables["penalty"] = {"soft": [rule.name], rule.type.penalty_key: rate}
