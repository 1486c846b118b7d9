"""A genetic algorithm plans a week of five plants with reversible units.

After Popa et al., "Weekly-term optimization for a hydro power plant cascade with reversible units".
"""

import numpy as np
from matplotlib.figure import Figure

import hydrogym

STEPS_A_DAY = 8


def draw_convergence(axes, history, baseline, best):
    axes.plot(history["iteration"], history["objective"] / 1e3, label="best")
    axes.plot(history["iteration"], history["mean_objective"] / 1e3, label="mean", linewidth=0.7)
    axes.axhline(baseline / 1e3, color="grey", linestyle=":", label="run-of-river")
    axes.axhline(best / 1e3, color="grey", linestyle="--", label="lp")
    axes.set(xlabel="generation", ylabel="net income, 1,000 EUR", title="The genetic algorithm on reversible")
    axes.legend(loc="center right")


def draw_plan(power, levels, result):
    table = result.table
    days = np.arange(len(table) + 1) / STEPS_A_DAY
    power.stairs(table.filter(like="power_mw").sum(axis=1), days, fill=True)
    power.set(ylabel="power of the cascade, MW\n(below 0: pumping)", xlim=(0, 7))
    price = power.twinx()
    price.stairs(table["price"], days, color="black", baseline=None)
    price.set(ylabel="price, EUR/MWh")

    reservoirs = result.scenario.reservoirs
    for reservoir in reservoirs:
        rise_m = np.append(0, table[f"{reservoir.name}.level_m"] - reservoir.initial_level_m)
        levels.plot(days, rise_m, label=reservoir.name)
    programme_m = np.cumsum([0, *reservoirs[0].daily_level_change_m])
    levels.plot(range(len(programme_m)), programme_m, "ko", label="top reservoir's programme")
    levels.set(xlabel="days from Monday 00:00", ylabel="level above the start, m", xlim=(0, 7))
    levels.legend(ncols=6, loc="upper center", bbox_to_anchor=(0.5, -0.2))


def main(picture="popa.png", generations=1000):
    scenario = hydrogym.load("reversible")
    result = hydrogym.plan(scenario, "ga", generations=generations)
    baseline = hydrogym.plan(scenario, "run-of-river").objective
    best = hydrogym.plan(scenario, "lp").objective
    share = (result.objective - baseline) / (best - baseline)
    print(f"ga earns {result.objective:,.0f} EUR in {result.seconds:.1f} s; feasible: {result.feasible}")
    print(f"That is {share:.1%} of what lp gains over run-of-river")
    print(f"It generates {result.energy_mwh:,.0f} MWh, and pumps with {result.pumping_mwh:,.0f} MWh")

    figure = Figure(figsize=(10, 9), layout="constrained")
    convergence, power, levels = figure.subplots(3)
    draw_convergence(convergence, result.history, baseline, best)
    draw_plan(power, levels, result)
    figure.savefig(picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
