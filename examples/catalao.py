"""Non-linear network programming against dynamic programming, and against linear programming.

After Catalão et al., "Scheduling of head-sensitive cascaded hydro systems".
"""

import numpy as np
from matplotlib.figure import Figure

import hydrogym


def compare(name, rival, axes, **options):
    """Print the paper's table for a scenario, and plot the plans of `rival` and of `nlnp`."""
    scenario = hydrogym.load(name)
    rival_result = hydrogym.plan(scenario, rival, **options)
    nlnp_result = hydrogym.plan(scenario, "nlnp")

    print(name)
    print_result(rival_result)
    print_result(nlnp_result)
    print(f"  nlnp against {rival}: {nlnp_result.profit / rival_result.profit - 1:+.5%}")

    draw(name, rival_result, axes, linestyle="--")
    draw(name, nlnp_result, axes, linestyle="-")
    axes[0, 0].legend()


def print_result(result):
    means_hm3 = [result.table[f"{reservoir.name}.volume_hm3"].mean() for reservoir in result.scenario.reservoirs]
    means = ", ".join(f"{mean_hm3:.2f}" for mean_hm3 in means_hm3)
    print(f"  {result.planner:4} earns {result.profit:,.2f} EUR in {result.seconds:.2f} s; mean volume {means} hm³")


def draw(name, result, axes, linestyle):
    """Each reservoir's volume and its plant's discharge, on a row of `axes`."""
    scenario = result.scenario
    table = result.table
    hours = np.arange(len(table) + 1)
    for reservoir, plant, (volume, discharge) in zip(scenario.reservoirs, scenario.plants, axes, strict=True):
        volumes_hm3 = np.append(reservoir.initial_volume_hm3, table[f"{reservoir.name}.volume_hm3"])
        volume.plot(hours, volumes_hm3, linestyle=linestyle, label=result.planner)
        volume.set(title=f"{name}: {reservoir.name}", ylabel="volume, hm³")
        discharge.stairs(table[f"{plant.name}.flow_m3s"], hours, linestyle=linestyle, baseline=None)
        discharge.set(title=f"{name}: {plant.name}", ylabel="discharge, m³/s")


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
