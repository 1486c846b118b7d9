"""`nlnp` beside Ipopt, and `lp` beside PyPSA with HiGHS, each on the same cascade: python benchmarks/peers.py

It needs the `peers` extra. Both sides are timed from the numbers to the plan, in one process, after a first run.
"""

import logging
import time
import warnings
from importlib.util import find_spec
from statistics import median

import numpy as np
import pandas as pd

import hydrogym

ROUNDS, HOURS, HM3_PER_M3S = 5, 168, 0.0036
DEPTH_M, MW_PER_M3S, MW_PER_M3S_PER_M = 10, -0.02, 0.0092


def cascade(plants):
    """The three lakes of `head-sensitive`, over and over down one river. Each begins and ends half full."""
    return pd.DataFrame(
        {
            "size_hm3": np.resize([9.9, 13.5, 26.4], plants),
            "most_m3s": np.resize([390.0, 330.0, 420.0], plants),
            "floor_m": np.resize([40.0, 55.0, 55.0], plants)[::-1].cumsum()[::-1],
            "inflow_m3s": [200.0] + [0.0] * (plants - 1),
            "mw_per_m3s": np.resize([0.35, 0.48, 0.53], plants),
        },
        [f"L{number}" for number in range(plants)],
    )


def ours(lakes, prices, planner):
    reservoirs, plants = [], []
    for lake, below in zip(lakes.itertuples(), [*lakes.index[1:], "outlet"], strict=True):
        level = {"of": "volume_hm3", "at": [0, lake.size_hm3], "values": [lake.floor_m, lake.floor_m + DEPTH_M]}
        volumes = {"max_volume_hm3": lake.size_hm3, "initial_volume_hm3": lake.size_hm3 / 2}
        volumes["final_volume_hm3"] = lake.size_hm3 / 2
        reservoirs.append({"name": lake.Index, "inflow_m3s": lake.inflow_m3s, "level_m": level, **volumes})
        by_head = {"of": "head_m", "coefficients": [MW_PER_M3S, MW_PER_M3S_PER_M]}
        unit = {"max_flow_m3s": lake.most_m3s, "mw_per_m3s": lake.mw_per_m3s if planner == "lp" else by_head}
        plants.append({"name": lake.Index, "from": lake.Index, "to": below, "tail_level_m": 0, "unit": [unit]})
    horizon = {"start": "2024-02-05T00:00:00+00:00", "step_minutes": 60, "steps": HOURS}
    tables = {"head_at": "end", "time": horizon, "market": {"price": prices}, "reservoir": reservoirs, "plant": plants}
    result = hydrogym.plan(hydrogym.Scenario.from_dict(tables), planner)
    assert result.feasible
    return result.objective, result.seconds


def with_ipopt(lakes, prices):
    import casadi

    count, size_hm3 = len(lakes), lakes["size_hm3"].to_numpy()
    # Flows and volumes are shares of their limits, which suits the solver.
    load, spill, fill = (casadi.SX.sym(name, HOURS, count) for name in ("load", "spill", "fill"))
    flow_m3s, spill_m3s = (share @ np.diag(lakes["most_m3s"]) for share in (load, spill))
    level_m = DEPTH_M * fill + np.tile(lakes["floor_m"], (HOURS, 1))
    head_m = level_m - casadi.horzcat(level_m[:, 1:], np.zeros(HOURS))
    sales = casadi.sum2(prices[None] @ (flow_m3s * (MW_PER_M3S + MW_PER_M3S_PER_M * head_m)))
    released = flow_m3s + spill_m3s
    gained = casadi.horzcat(np.zeros(HOURS), released[:, :-1]) - released + np.tile(lakes["inflow_m3s"], (HOURS, 1))
    balances = fill - casadi.vertcat(np.full((1, count), 0.5), fill[:-1, :]) - gained @ np.diag(HM3_PER_M3S / size_hm3)
    low, high, start = np.zeros((3, count, HOURS)), np.ones((3, count, HOURS)), np.full((3, count, HOURS), 0.5)
    high[1], start[1], low[2, :, -1], high[2, :, -1] = np.inf, 0, 0.5, 0.5
    problem = {"x": casadi.veccat(load, spill, fill), "f": -sales / 1e4, "g": casadi.vec(balances)}
    solver = casadi.nlpsol("cascade", "ipopt", problem, {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes"}})
    began = time.perf_counter()
    found = solver(x0=start.ravel(), lbx=low.ravel(), ubx=high.ravel(), lbg=0, ubg=0)
    assert solver.stats()["success"]
    return -1e4 * float(found["f"]), time.perf_counter() - began


def with_pypsa(lakes, prices):
    import pypsa

    network, names, below = pypsa.Network(), lakes.index, [*lakes.index[1:], "outlet"]
    network.set_snapshots(range(HOURS))
    network.add("Bus", [*names, "outlet", "grid"])
    size = lakes["size_hm3"].to_numpy() / HM3_PER_M3S  # water is counted in m³/s for an hour
    low, high = (pd.DataFrame(share, network.snapshots, names) for share in (0.0, 1.0))
    low.iloc[-1] = high.iloc[-1] = 0.5
    network.add("Store", names, bus=names, e_nom=size, e_initial=size / 2, e_min_pu=low, e_max_pu=high)
    network.add("Load", names, bus=names, p_set=-lakes["inflow_m3s"].to_numpy())
    machines = {"p_nom": lakes["most_m3s"].to_numpy(), "efficiency2": lakes["mw_per_m3s"].to_numpy(), "bus2": "grid"}
    network.add("Link", names + " plant", bus0=list(names), bus1=below, **machines)
    network.add("Link", names + " spill", bus0=list(names), bus1=below, p_nom=1e5)
    sink = {"p_nom": 1e6, "p_min_pu": -1, "p_max_pu": 0}
    network.add("Generator", "sea", bus="outlet", **sink)
    network.add("Generator", "market", bus="grid", marginal_cost=pd.Series(prices, network.snapshots), **sink)
    network.optimize.create_model()
    began = time.perf_counter()
    status = network.optimize.solve_model(solver_name="highs", io_api="direct", log_to_console=False)
    assert status == ("ok", "optimal")
    return -network.objective, time.perf_counter() - began


def timed(solve, *arguments):
    began = time.perf_counter()
    objective, solving_s = solve(*arguments)
    return objective, time.perf_counter() - began, solving_s


def compare(planner, peer, solve, plants, target):
    prices = hydrogym.plan("head-sensitive", "run-of-river").table["price"].to_numpy()
    lakes = cascade(plants)
    rounds = [(timed(ours, lakes, prices, planner), timed(solve, lakes, prices)) for _ in range(ROUNDS + 1)][1:]
    (own, own_s, _), (other, other_s, solving_s) = np.median(rounds, axis=0)
    ratio = median(theirs[1] / mine[1] for mine, theirs in rounds)
    print(
        f"{planner} and {peer}, {plants} plants: objective {own / other - 1:+.5%}; {own_s:.3f} s and {other_s:.3f} s "
        f"(of which solving {solving_s:.3f} s): {ratio:.2f} x as fast (target {target})"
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
