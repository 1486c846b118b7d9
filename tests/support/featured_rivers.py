"""The random rivers of `rivers.py` with every feature, on steps that need not divide a day."""

import random

import numpy as np

from hydrogym.rules.table import RULE_TYPES

from .audit.days import Calendar
from .rivers import STEPS, Maker, random_river, with_further_rules

STEP_MINUTES = (25, 60, 100, 180, 180, 420, 1440, 2160)
TIMES = (
    {"start": "2024-05-06T00:00:00Z"},
    {"start": "2024-05-06T18:00:00Z"},
    {"start": "2024-05-06T21:40:00+05:30"},
    {"start": "2024-03-30T15:00:00+01:00", "timezone": "Europe/Oslo"},
    {"start": "2024-10-26T00:00:00+02:00", "timezone": "Europe/Oslo"},
)
"""The last two are just before a clock change."""


def featured_river(seed):
    return _FeatureMaker(random.Random(f"{seed} features")).add_to(with_further_rules(random_river(seed), seed))


def random_schedule(river, seed):
    """Flows that often stand still or sit at a least flow, with the counts of units fixed in some steps."""
    rng = np.random.default_rng(seed)
    schedule = {column: rng.uniform(0, 15, STEPS) * (rng.random(STEPS) < 0.2) for column in river.columns}
    for column, plant in zip(river.columns, river.plants, strict=False):
        generating = rng.uniform(0, 1.1 * plant.most_flow_m3s, STEPS)
        pumping = rng.uniform(-1.1 * plant.most_pump_flow_m3s, 0, STEPS)
        choices = [0, 0.8 * plant.least_flow_m3s, generating, generating, generating / 2, pumping]
        schedule[column] = np.choose(rng.integers(len(choices), size=STEPS), choices)
        is_fixed = rng.random(STEPS) < 0.3
        for unit_type in plant.unit_types:
            counts = rng.integers(unit_type.spec.count + 1, size=STEPS)
            schedule[f"{plant.spec.name}.{unit_type.name}.running"] = np.where(is_fixed, counts, np.nan)
    return schedule


class _FeatureMaker(Maker):
    def add_to(self, data):
        self.minutes = self.pick(*STEP_MINUTES)
        data["time"] = {**self.pick(*TIMES), "step_minutes": self.minutes, "steps": STEPS}
        self.day_count = Calendar(data["time"]).day_count
        for reservoir in data["reservoir"]:
            self.add_to_reservoir(reservoir)
        for waterway in data["plant"] + data["gate"]:
            waterway |= self.some(0.4, max_daily_flow_range_m3s=self.by_day(0, 30))
        for plant in data["plant"]:
            self.add_to_plant(plant)
        self.add_to_market(data["market"])
        if self.rng.random() < 0.5:
            data["cut"] = [self.cut(data["reservoir"]) for _ in range(4)]
        if self.rng.random() < 0.5:
            data["penalty"] = {rule_type.penalty_key: self.between(1, 100) for rule_type in RULE_TYPES}
            data["penalty"]["soft"] = [rule_type.name for rule_type in RULE_TYPES if self.rng.random() < 0.5]
        data["market"] |= self.some(0.4, max_power_mw=self.series(5, 10))
        return data

    def by_day(self, low, high):
        days = [self.between(low, high) for _ in range(self.day_count)]
        # Beside a clock change, daily steps could be read as having one value each.
        return days[0] if self.minutes == 1440 else self.pick(days[0], days)

    def add_to_reservoir(self, spec):
        spec |= self.some(0.4, min_daily_release_hm3=self.by_day(0, 0.7), max_daily_release_hm3=self.by_day(0.7, 2))
        spec |= self.some(0.4, max_daily_level_range_m=self.by_day(0, 2))
        if "area_km2" in spec or isinstance(spec["level_m"], dict):
            spec |= self.some(0.6, evaporation_mm_per_day=self.series(-100, 400))
        form = "level_m" if "area_km2" in spec else "volume_hm3"
        if f"final_{form}" not in spec:
            lowest, highest = (np.atleast_1d(spec[f"{side}_{form}"])[-1] for side in ("min", "max"))
            least, most = sorted(float(lowest + self.rng.random() * (highest - lowest)) for _ in range(2))
            spec |= self.some(0.5, **{f"min_final_{form}": least, f"max_final_{form}": most})

    def add_to_plant(self, plant):
        hours = self.minutes / 60
        plant |= self.some(0.4, max_ramp_mw_per_hour=self.between(0, 10) / hours)
        if self.rng.random() < 0.4:
            plant["ramp_exempts_starts"] = True
            for key in plant.keys() & {
                "max_ramp_m3s_per_hour",
                "max_ramp_up_m3s_per_hour",
                "max_ramp_down_m3s_per_hour",
            }:
                plant[key] /= 5 * hours
        for unit in plant["unit"]:
            unit |= self.some(0.5, stop_cost=self.between(0, 100))
            unit |= self.some(0.5, min_up_minutes=self.run_minutes(), min_down_minutes=self.run_minutes())

        pump = {"flow_m3s": self.of_head(12), "power_mw": self.of_head(8), "start_cost": 20}
        pump_only = {"name": "pump", "count": self.pick(1, 2), "pump": pump, **self.some(0.3, loss_coefficient=1e-3)}
        plant["unit"] = self.pick(*[plant["unit"]] * 6, [*plant["unit"][:2], pump_only], [pump_only])
        for unit in plant["unit"]:
            if "pump" in unit:
                unit["pump"] |= self.some(0.6, min_flow_m3s=self.pick(0, 3.0, self.of_head(3)))

    def run_minutes(self):
        return self.pick(2, 3, self.between(0, 6)) * self.minutes

    def add_to_market(self, market):
        market |= self.some(0.5, min_power_mw=self.series(-5, 5), price_slope_per_mw=self.series(0, 0.5))
        for direction in ("up", "down"):
            market |= self.some(0.5, **{f"reserve_{direction}_mw": self.series(0, 8)})
            if self.rng.random() < 0.5:
                market[f"reserve_{direction}_price"] = self.series(0, 20)
                market |= self.some(0.5, **{f"max_reserve_{direction}_sale_mw": self.series(0, 6)})

    def cut(self, reservoirs):
        per_hm3 = self.some(0.8, **{spec["name"]: self.between(-500, 6000) for spec in reservoirs})
        return {"value": self.between(0, 3000), "per_hm3": per_hm3}
