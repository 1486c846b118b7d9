"""`nlnp` beside Ipopt, and `lp` beside PyPSA with HiGHS, each on the same cascade: python benchmarks/peers.py

It needs the `peers` extra. Both sides are timed from the numbers to the plan, in one process, after a first run.
"""

import logging
import time
import warnings
from importlib.util import find_spec
from statistics import median
from typing import NamedTuple

import numpy as np
import pandas as pd

import hydrogym

ROUNDS = 5
HOURS = 168
HM3_PER_M3S = 0.0036
"""What 1 m³/s brings in an hour."""
DEPTH_M = 10
"""Of every reservoir. Its level is linear in its volume."""
# With heads, power = flow × (MW_PER_M3S + MW_PER_M3S_PER_M × head).
MW_PER_M3S = -0.02
MW_PER_M3S_PER_M = 0.0092
MONEY_SCALE = 1e4
"""Ipopt's objective is counted in so many EUR, which suits the solver."""


def cascade(plants):
    """The three reservoirs of `head-sensitive`, over and over down one river. Each begins and ends half full."""
    drops_m = np.resize([40.0, 55.0, 55.0], plants)
    return pd.DataFrame(
        {
            "size_hm3": np.resize([9.9, 13.5, 26.4], plants),
            "most_m3s": np.resize([390.0, 330.0, 420.0], plants),
            "floor_m": drops_m[::-1].cumsum()[::-1],  # its own drop, and all those below it
            "inflow_m3s": [200.0] + [0.0] * (plants - 1),
            "mw_per_m3s": np.resize([0.35, 0.48, 0.53], plants),
        },
        index=[f"L{number}" for number in range(plants)],
    )


def names_below(reservoirs):
    """Where the water of each reservoir goes."""
    return [*reservoirs.index[1:], "outlet"]


def with_hydrogym(reservoirs, prices, planner):
    """Like the two peers below, it returns the objective and the seconds of solving."""
    reservoir_tables = []
    plant_tables = []
    for reservoir, below in zip(reservoirs.itertuples(), names_below(reservoirs), strict=True):
        name = reservoir.Index
        reservoir_tables.append(
            {
                "name": name,
                "inflow_m3s": reservoir.inflow_m3s,
                "level_m": {
                    "of": "volume_hm3",
                    "at": [0, reservoir.size_hm3],
                    "values": [reservoir.floor_m, reservoir.floor_m + DEPTH_M],
                },
                "max_volume_hm3": reservoir.size_hm3,
                "initial_volume_hm3": reservoir.size_hm3 / 2,
                "final_volume_hm3": reservoir.size_hm3 / 2,
            }
        )
        by_head = {"of": "head_m", "coefficients": [MW_PER_M3S, MW_PER_M3S_PER_M]}
        unit = {"max_flow_m3s": reservoir.most_m3s, "mw_per_m3s": reservoir.mw_per_m3s if planner == "lp" else by_head}
        plant_tables.append({"name": name, "from": name, "to": below, "tail_level_m": 0, "unit": [unit]})
    scenario = hydrogym.Scenario.from_dict(
        {
            "head_at": "end",
            "time": {"start": "2024-02-05T00:00:00+00:00", "step_minutes": 60, "steps": HOURS},
            "market": {"price": prices},
            "reservoir": reservoir_tables,
            "plant": plant_tables,
        }
    )
    result = hydrogym.plan(scenario, planner)
    assert result.feasible
    return result.objective, result.seconds


def with_ipopt(reservoirs, prices):
    """Maximise Σ price × power, with heads, subject to each reservoir's water balance in each hour."""
    import casadi

    count = len(reservoirs)
    size_hm3 = reservoirs["size_hm3"].to_numpy()
    # By hour and reservoir. Flows and volumes are shares of their limits, which suits the solver.
    load = casadi.SX.sym("load", HOURS, count)
    spill = casadi.SX.sym("spill", HOURS, count)
    fill = casadi.SX.sym("fill", HOURS, count)
    flow_m3s = load @ np.diag(reservoirs["most_m3s"])
    spill_m3s = spill @ np.diag(reservoirs["most_m3s"])

    level_m = DEPTH_M * fill + np.tile(reservoirs["floor_m"], (HOURS, 1))
    tail_level_m = casadi.horzcat(level_m[:, 1:], np.zeros(HOURS))
    head_m = level_m - tail_level_m
    power_mw = flow_m3s * (MW_PER_M3S + MW_PER_M3S_PER_M * head_m)
    sales = casadi.sum2(prices[None] @ power_mw)

    release_m3s = flow_m3s + spill_m3s
    from_above_m3s = casadi.horzcat(np.zeros(HOURS), release_m3s[:, :-1])
    net_inflow_m3s = from_above_m3s - release_m3s + np.tile(reservoirs["inflow_m3s"], (HOURS, 1))
    fill_before = casadi.vertcat(np.full((1, count), 0.5), fill[:-1, :])
    balances = fill - fill_before - net_inflow_m3s @ np.diag(HM3_PER_M3S / size_hm3)

    problem = {"x": casadi.veccat(load, spill, fill), "f": -sales / MONEY_SCALE, "g": casadi.vec(balances)}
    solver = casadi.nlpsol("cascade", "ipopt", problem, {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes"}})
    low, high, start = ipopt_bounds_and_start(count)
    began_s = time.perf_counter()
    solution = solver(x0=start, lbx=low, ubx=high, lbg=0, ubg=0)
    assert solver.stats()["success"]
    return -MONEY_SCALE * float(solution["f"]), time.perf_counter() - began_s


def ipopt_bounds_and_start(count):
    """Vectors in the order of the variables: load, spill and fill, each by reservoir and then by hour."""
    _, spill, fill = range(3)
    low = np.zeros((3, count, HOURS))
    high = np.ones((3, count, HOURS))
    start = np.full((3, count, HOURS), 0.5)
    high[spill] = np.inf
    start[spill] = 0
    low[fill, :, -1] = 0.5
    high[fill, :, -1] = 0.5
    return low.ravel(), high.ravel(), start.ravel()


def with_pypsa(reservoirs, prices):
    """The same river with fixed heads. Water is counted in m³/s for an hour, on a bus for each reservoir."""
    import pypsa

    names = reservoirs.index
    below = names_below(reservoirs)
    network = pypsa.Network()
    network.set_snapshots(range(HOURS))
    network.add("Bus", [*names, "outlet", "grid"])

    size = reservoirs["size_hm3"].to_numpy() / HM3_PER_M3S
    least_fill = pd.DataFrame(0.0, network.snapshots, names)
    most_fill = pd.DataFrame(1.0, network.snapshots, names)
    least_fill.iloc[-1] = 0.5
    most_fill.iloc[-1] = 0.5
    network.add("Store", names, bus=names, e_nom=size, e_initial=size / 2, e_min_pu=least_fill, e_max_pu=most_fill)
    network.add("Load", names, bus=names, p_set=-reservoirs["inflow_m3s"].to_numpy())

    network.add(
        "Link",
        names + " plant",
        bus0=list(names),
        bus1=below,
        p_nom=reservoirs["most_m3s"].to_numpy(),
        efficiency2=reservoirs["mw_per_m3s"].to_numpy(),
        bus2="grid",
    )
    network.add("Link", names + " spill", bus0=list(names), bus1=below, p_nom=1e5)

    # A generator that can only run backwards takes whatever reaches its bus.
    sink = {"p_nom": 1e6, "p_min_pu": -1, "p_max_pu": 0}
    network.add("Generator", "sea", bus="outlet", **sink)
    network.add("Generator", "market", bus="grid", marginal_cost=pd.Series(prices, network.snapshots), **sink)

    network.optimize.create_model()
    began_s = time.perf_counter()
    status = network.optimize.solve_model(solver_name="highs", io_api="direct", log_to_console=False)
    assert status == ("ok", "optimal")
    return -network.objective, time.perf_counter() - began_s


class Timing(NamedTuple):
    objective: float
    total_s: float
    solving_s: float


def timed(solve, *arguments):
    began_s = time.perf_counter()
    objective, solving_s = solve(*arguments)
    return Timing(objective, time.perf_counter() - began_s, solving_s)


def compare(planner, peer, solve, plants, target):
    prices = hydrogym.plan("head-sensitive", "run-of-river").table["price"].to_numpy()
    reservoirs = cascade(plants)

    def time_both():
        return timed(with_hydrogym, reservoirs, prices, planner), timed(solve, reservoirs, prices)

    time_both()  # imports and compiles
    rounds = [time_both() for _ in range(ROUNDS)]
    ratio = median(theirs.total_s / ours.total_s for ours, theirs in rounds)
    ours, theirs = (Timing(*medians) for medians in np.median(rounds, axis=0))
    print(
        f"{planner} and {peer}, {plants} plants: objective {ours.objective / theirs.objective - 1:+.5%}; "
        f"{ours.total_s:.3f} s and {theirs.total_s:.3f} s (of which solving {theirs.solving_s:.3f} s): "
        f"{ratio:.2f} x as fast (target {target})"
    )


def main():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    peers = [("nlnp", "Ipopt", "casadi", with_ipopt, 3), ("lp", "PyPSA", "pypsa", with_pypsa, 10)]
    for planner, peer, module, solve, target in peers:
        if find_spec(module) is None:
            print(f'Skipped {peer}: it needs {module}. Install it with: pip install -e ".[peers]"')
            continue
        for plants in (3, 15):
            compare(planner, peer, solve, plants, target)


if __name__ == "__main__":
    main()
