"""Catalão et al.: non-linear network programming against dynamic programming, and against linear programming."""

import numpy as np
from matplotlib.figure import Figure

import hydrogym


def compare(name, rival, axes, **options):
    """Print the paper's table for a scenario, and plot each lake's volume and discharge on a row of `axes`."""
    scenario = hydrogym.load(name)
    results = {rival: hydrogym.plan(scenario, rival, **options), "nlnp": hydrogym.plan(scenario, "nlnp")}
    print(name)
    for (planner, result), style in zip(results.items(), ("--", "-"), strict=True):
        table, hours = result.table, np.arange(len(result.table) + 1)
        means = ", ".join(f"{table[f'{lake.name}.volume_hm3'].mean():.2f}" for lake in scenario.reservoirs)
        print(f"  {planner:4} earns {result.profit:,.2f} EUR in {result.seconds:.2f} s; mean volume {means} hm³")
        for lake, plant, (volume, discharge) in zip(scenario.reservoirs, scenario.plants, axes, strict=True):
            volumes_hm3 = np.append(lake.initial_volume_hm3, table[f"{lake.name}.volume_hm3"])
            volume.plot(hours, volumes_hm3, linestyle=style, label=planner)
            volume.set(title=f"{name}: {lake.name}", ylabel="volume, hm³")
            discharge.stairs(table[f"{plant.name}.flow_m3s"], hours, linestyle=style, baseline=None)
            discharge.set(title=f"{name}: {plant.name}", ylabel="discharge, m³/s")
    axes[0, 0].legend()
    print(f"  nlnp against {rival}: {results['nlnp'].profit / results[rival].profit - 1:+.5%}")


def main(picture="catalao.png", states=2000):
    figure = Figure(figsize=(13, 10), layout="constrained")
    axes = figure.subplots(4, 2, sharex=True)
    compare("single-plant", "dp", axes[:1], states=states)
    compare("head-sensitive", "lp", axes[1:])
    figure.supxlabel("hour")
    figure.savefig(picture)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    main()
