"""The most energy from a day's water on the Treska, for one day in each month of 50 years.

After Spirovski et al., "New method for analizing of common operation of cascade connected hydro power stations".
The paper does not print its flows of 1946 to 1995, so these are synthetic.
"""

import time
from functools import cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hydrogym

MONTHLY_MEAN_M3S = [24, 28, 35, 42, 38, 22, 13, 10, 10, 13, 19, 24]
"""Assumed: a spring flood and a dry summer, about the scenario's mean of 23 m³/s."""
LEAST_M3S = 6.0
"""Assumed: the dam upstream releases enough for Matka's biological minimum."""
YEAR_SPREAD = 0.25
"""Assumed: the standard deviation of the logarithm of a year's factor."""
MONTH_SPREAD = 0.35
"""The same, of a month's own factor."""


@cache
def treska():
    return hydrogym.load("treska")


def daily_problem(inflow_m3s):
    """The paper's problem: 24 hours at a price of 1, which end at the levels they began with.

    `inflow_m3s` enters Sv Petka, and is one number or 24. Matka gets an assumed 0.5 m³/s from the side.
    """
    river = treska()
    upper, lower = river.reservoirs
    return river.replace(
        time=river.time.replace(steps=24),
        market=river.market.replace(price=1),
        reservoirs=[upper.replace(inflow_m3s=inflow_m3s), lower.replace(inflow_m3s=0.5)],
    )


def synthetic_flows_m3s(years, seed=0):
    """By year and month: the monthly means, times log-normal factors for wet years and wet months."""
    rng = np.random.default_rng(seed)
    year_noise = rng.normal(0, YEAR_SPREAD, (years, 1))
    month_noise = rng.normal(0, MONTH_SPREAD, (years, 12))
    variance = YEAR_SPREAD**2 + MONTH_SPREAD**2
    factors = np.exp(year_noise + month_noise - variance / 2)  # with a mean of 1
    return np.maximum(MONTHLY_MEAN_M3S * factors, LEAST_M3S)


def study(years=50, seed=0):
    """A row for each hydrological day. The multipliers are in MWh per hm³."""
    rows = []
    for (year, month), inflow_m3s in np.ndenumerate(synthetic_flows_m3s(years, seed)):
        result = hydrogym.plan(daily_problem(inflow_m3s), "lagrangian")
        row = {
            "year": year + 1,
            "month": month + 1,
            "inflow_m3s": inflow_m3s,
            "energy_mwh": result.energy_mwh,
            "feasible": result.feasible,
            "residual": result.details["residual"],
            **result.details["water_value_per_hm3"],  # a column for each reservoir
        }
        rows.append(row)
    return pd.DataFrame(rows)


def draw(days, day, inflow_m3s):
    figure = Figure(figsize=(12, 7), layout="constrained")
    (by_month, flows), (multipliers, levels) = figure.subplots(2, 2)
    figure.suptitle(f"The Treska: {len(days)} days of synthetic flows, and one day at {inflow_m3s:g} m³/s")
    by_month.boxplot([energies for _, energies in days.groupby("month")["energy_mwh"]])
    by_month.set(xlabel="Month", ylabel="Energy, MWh a day")
    hours = np.arange(25)
    for reservoir in day.scenario.reservoirs:
        name = reservoir.name  # also that of its plant
        multipliers.plot(days["inflow_m3s"], days[name], ".", label=name)
        flows.stairs(day.table[f"{name}.flow_m3s"], hours, baseline=None, linewidth=2, label=name)
        levels_m = np.append(reservoir.initial_level_m, day.table[f"{name}.level_m"])
        levels.plot(hours, levels_m - reservoir.max_level_m, label=name)
    multipliers.set(xlabel="Inflow, m³/s", ylabel="Multiplier, MWh per hm³")
    flows.set(xlabel="Hour", ylabel="Turbine flow, m³/s")
    levels.set(xlabel="Hour", ylabel="Level relative to full, m")
    multipliers.legend()
    levels.legend()
    return figure


def main(picture="spirovski.png", years=50, inflow_m3s=23):
    day = hydrogym.plan(daily_problem(inflow_m3s), "lagrangian")
    print(f"A day at {inflow_m3s:g} m³/s: {day.energy_mwh:.2f} MWh, residual {day.details['residual']:.0e}")
    for name, value in day.details["water_value_per_hm3"].items():
        print(f"  one more hm³ in {name} would give {value:.1f} MWh")

    began_s = time.perf_counter()
    days = study(years)
    seconds = time.perf_counter() - began_s
    print(f"{len(days)} days of synthetic flows in {seconds:.1f} s, {days.feasible.sum()} feasible")
    print(f"  {days.energy_mwh.mean():.1f} MWh a day, from {days.energy_mwh.min():.1f} to {days.energy_mwh.max():.1f}")
    print(f"  residual: median {days.residual.median():.0e}, largest {days.residual.max():.0e}")

    draw(days, day, inflow_m3s).savefig(picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
