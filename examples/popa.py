"""Popa et al.: a genetic algorithm plans a week of five plants with reversible units."""

import numpy as np
from matplotlib.figure import Figure

import hydrogym


def main(picture="popa.png", generations=1000):
    scenario = hydrogym.load("reversible")
    result = hydrogym.plan(scenario, "ga", generations=generations)
    references = {name: hydrogym.plan(scenario, name).objective for name in ("run-of-river", "lp")}
    share = (result.objective - references["run-of-river"]) / (references["lp"] - references["run-of-river"])
    print(f"ga earns {result.objective:,.0f} EUR in {result.seconds:.1f} s; feasible: {result.feasible}")
    print(f"That is {share:.1%} of what lp gains over run-of-river")
    print(f"It generates {result.energy_mwh:,.0f} MWh, and pumps with {result.pumping_mwh:,.0f} MWh")

    figure = Figure(figsize=(10, 9), layout="constrained")
    convergence, power, levels = figure.subplots(3)
    history = result.history
    convergence.plot(history["iteration"], history["objective"] / 1e3, label="best")
    convergence.plot(history["iteration"], history["mean_objective"] / 1e3, label="mean", linewidth=0.7)
    for (name, objective), style in zip(references.items(), (":", "--"), strict=True):
        convergence.axhline(objective / 1e3, color="grey", linestyle=style, label=name)
    convergence.set(xlabel="generation", ylabel="net income, 1,000 EUR", title="The genetic algorithm on reversible")
    convergence.legend(loc="center right")

    table, days = result.table, np.arange(len(result.table) + 1) / 8
    power.stairs(table.filter(like="power_mw").sum(axis=1), days, fill=True)
    power.set(ylabel="power of the cascade, MW\n(below 0: pumping)", xlim=(0, 7))
    power.twinx().stairs(table["price"], days, color="black", baseline=None).axes.set(ylabel="price, EUR/MWh")
    for lake in scenario.reservoirs:
        levels.plot(days, np.append(0, table[f"{lake.name}.level_m"] - lake.initial_level_m), label=lake.name)
    programme_m = np.cumsum([0, *scenario.reservoirs[0].daily_level_change_m])
    levels.plot(range(8), programme_m, "ko", label="top lake's programme")
    levels.set(xlabel="days from Monday 00:00", ylabel="level above the start, m", xlim=(0, 7))
    levels.legend(ncols=6, loc="upper center", bbox_to_anchor=(0.5, -0.2))
    figure.savefig(picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
