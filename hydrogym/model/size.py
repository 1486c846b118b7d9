"""The limits on a scenario's products and sums, which no single table can check. Nothing is allocated before this."""

import math

from hydrogym.errors import located
from hydrogym.model import limits
from hydrogym.model.machines import count_combinations
from hydrogym.model.nesting import tables_within
from hydrogym.model.schema import Document, Wave
from hydrogym.model.series import Daily
from hydrogym.model.synthetic import Synthetic
from hydrogym.model.travel import spill_routes

_HOURS_A_YEAR = 8766


def check_size(spec: Document) -> None:
    with located("time"):
        _check_horizon(spec)
    _check_combinations(spec)
    _check_lags(spec)


def _check_horizon(spec: Document) -> None:
    time = spec.time
    hours = time.steps * time.step_minutes / 60
    limits.YEARS.check(hours / _HOURS_A_YEAR, f"{time.steps:,} steps of {time.step_minutes:g} minutes last")

    unit_types = sum(len(plant.units) for plant in spec.plants)
    parts = len(spec.reservoirs) + len(spec.plants) + len(spec.gates) + unit_types
    limits.PART_STEPS.check(
        time.steps * parts, f"{time.steps:,} steps of {parts:,} reservoirs, plants, gates and unit types make"
    )

    # These series are made hour by hour, however long the steps are.
    patterns = sum(isinstance(table, Synthetic | Daily) for table in tables_within(spec))
    limits.PATTERN_HOURS.check(patterns * round(hours), f"{patterns:,} synthetic and daily series together last")


def _check_combinations(spec: Document) -> None:
    counts = [count_combinations(plant) for plant in spec.plants]
    for plant, count in zip(spec.plants, counts, strict=True):
        limits.COMBINATIONS.check(count, f"plant {plant.name!r}: its units make")
    limits.ALL_COMBINATIONS.check(sum(counts), "the plants' units make")


def _check_lags(spec: Document) -> None:
    lags = [(f"plant {plant.name!r}", plant.lag_minutes) for plant in spec.plants]
    lags += [(f"gate {gate.name!r}", gate.lag_minutes) for gate in spec.gates]
    for reservoir, route in zip(spec.reservoirs, spill_routes(spec), strict=True):
        lags.append((f"reservoir {reservoir.name!r}: spill", route.lag_minutes))

    all_steps = 0
    for place, lag in lags:
        minutes = max(lag.at) if isinstance(lag, Wave) else lag
        steps = math.ceil(round(minutes / spec.time.step_minutes, 9))
        limits.LAG_STEPS.check(steps, f"{place}: lag_minutes is {minutes:g}, which is")
        all_steps += steps
    limits.ALL_LAG_STEPS.check(all_steps, "lag_minutes: the lags of plants, gates and spillways last")
