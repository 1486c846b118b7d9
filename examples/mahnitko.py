"""A Monte Carlo search plans a day of three plants with travel times between them.

After Mahnitko et al., "Maximizing the profit of a HPP cascade considering hydraulic link via reservoirs".
"""

import numpy as np
from matplotlib.figure import Figure

import hydrogym


def draw_convergence(axes, results, baseline, best):
    for sampling, result in results.items():
        axes.plot(result.history["samples"], result.history["objective"] / 1e3, label=sampling)
    axes.axhline(best / 1e3, color="grey", linestyle="--", label="nlnp")
    axes.axhline(baseline / 1e3, color="grey", linestyle=":", label="run-of-river")
    axes.set(xlabel="schedules drawn", ylabel="best income, 1,000 EUR", title="Monte Carlo on lagged")
    axes.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 0.08))


def draw_plan(power, levels, result):
    table = result.table
    hours = np.arange(len(table) + 1)
    for reservoir in result.scenario.reservoirs:
        name = reservoir.name  # also that of its plant
        power.stairs(table[f"{name}.power_mw"], hours, label=f"plant {name}", linewidth=2)
        rise_m = np.append(0, table[f"{name}.level_m"] - reservoir.initial_level_m)
        levels.plot(hours, rise_m, label=f"reservoir {name}")
    price = power.twinx()
    price.stairs(table["price"], hours, color="black", linestyle=":", baseline=None)
    price.set(ylabel="price (dotted), EUR/MWh")
    power.set(ylabel="power, MW", xlim=(0, 24))
    levels.set(xlabel="hour", ylabel="level above the start, m", xlim=(0, 24))
    power.legend(loc="upper left")
    levels.legend()


def main(picture="mahnitko.png", samples=60_000):
    scenario = hydrogym.load("lagged")
    results = {}
    for sampling in ("plain", "adaptive"):
        results[sampling] = hydrogym.plan(scenario, "monte-carlo", sampling=sampling, samples=samples)
    baseline = hydrogym.plan(scenario, "run-of-river").objective
    best = hydrogym.plan(scenario, "nlnp").objective
    for sampling, result in results.items():
        share = (result.objective - baseline) / (best - baseline)
        earnings = f"{result.objective:,.0f} EUR"
        print(f"{sampling:8} sampling earns {earnings}: {share:.1%} of what nlnp gains over run-of-river")

    figure = Figure(figsize=(10, 9), layout="constrained")
    convergence, power, levels = figure.subplots(3)
    draw_convergence(convergence, results, baseline, best)
    draw_plan(power, levels, results["adaptive"])
    figure.savefig(picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
