"""Mahnitko et al.: a Monte Carlo search plans a day of three plants with travel times between them."""

import numpy as np
from matplotlib.figure import Figure

import hydrogym


def main(picture="mahnitko.png", samples=60_000):
    scenario = hydrogym.load("lagged")
    results = {
        way: hydrogym.plan(scenario, "monte-carlo", sampling=way, samples=samples) for way in ("plain", "adaptive")
    }
    baseline, best = (hydrogym.plan(scenario, name).objective for name in ("run-of-river", "nlnp"))
    for way, result in results.items():
        share = (result.objective - baseline) / (best - baseline)
        print(f"{way:8} sampling earns {result.objective:,.0f} EUR: {share:.1%} of what nlnp gains over run-of-river")

    figure = Figure(figsize=(10, 9), layout="constrained")
    convergence, power, levels = figure.subplots(3)
    for way, result in results.items():
        convergence.plot(result.history["samples"], result.history["objective"] / 1e3, label=way)
    convergence.axhline(best / 1e3, color="grey", linestyle="--", label="nlnp")
    convergence.axhline(baseline / 1e3, color="grey", linestyle=":", label="run-of-river")
    convergence.set(xlabel="schedules drawn", ylabel="best income, 1,000 EUR", title="Monte Carlo on lagged")
    convergence.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 0.08))

    table = results["adaptive"].table
    hours = np.arange(len(table) + 1)
    for lake in scenario.reservoirs:
        power.stairs(table[f"{lake.name}.power_mw"], hours, label=f"plant {lake.name}", linewidth=2)
        levels.plot(
            hours, np.append(0, table[f"{lake.name}.level_m"] - lake.initial_level_m), label=f"lake {lake.name}"
        )
    price = power.twinx()
    price.stairs(table["price"], hours, color="black", linestyle=":", baseline=None)
    price.set(ylabel="price (dotted), EUR/MWh")
    power.set(ylabel="power, MW", xlim=(0, 24))
    levels.set(xlabel="hour", ylabel="level above the start, m", xlim=(0, 24))
    power.legend(loc="upper left")
    levels.legend()
    figure.savefig(picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
