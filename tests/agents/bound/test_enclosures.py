"""The bound's enclosures hold the curves and the kernel's powers."""

import numpy as np
import pytest
from fitted_rivers import RIVERS, add_odd_curves, ranges_of, task_of
from scipy.optimize import linprog
from support.rivers import STEPS, random_river, table
from support.tiny import reservoir, river

from hydrogym.agents.bound.affine import Affine, enclose
from hydrogym.model.curves import Curve


@pytest.mark.parametrize(
    "curve",
    [
        table("head_m", [1, 2, 2, 4], [3, -1, 5, 0]),
        table(["head_m", "flow_m3s"], [[0, 2, 5], [1, 3]], [[1, 4], [7, -2], [0, 3]]),
        {"of": ["flow_m3s", "head_m"], "coefficients": [[1, -2, 0.5], [3, 1, -0.4]], "origin": [1, 2]},
        {"of": "flow_m3s", "coefficients": [2, -3, 1, -0.1], "limits": [1, 4]},
        {"of": ["head_m", "flow_m3s"], "coefficients": [[1, 2], [-3, 1]], "powers": [[0.5, 2], [0, 1.5]]},
        {"of": "head_m", "coefficients": [1], "powers": [-1], "origin": -3},
    ],
)
@pytest.mark.parametrize("size", [2, 1e-3])
def test_a_curve_stays_within_its_enclosure(curve, size):
    curve = Curve.from_dict(curve)
    rng = np.random.default_rng(0)
    centres = rng.uniform(0, 5, (2, 200))
    places = rng.uniform(-1, 1, (2, 100, 200))
    flow, head = (Affine.between(centres[axis] - size, centres[axis] + size, axis) for axis in range(2))
    found = enclose(curve, flow_m3s=flow, head_m=head)
    flows, heads = centres[:, None] + size * places
    plane = found.centre + found.slopes[0] * places[0] + found.slopes[1] * places[1]
    assert (abs(curve(flow_m3s=flows, head_m=heads) - plane) <= found.error + 1e-12).all()
    assert np.median(found.error) <= 100 * size**2


def power_range_mw(points, running, flow_m3s, level_m, tail_m):
    """The least and most power of any mean of a hull's points with that count, flow, levels and products."""
    inside = points.running[:, 0] == running
    for points_m, value_m in ((points.level_m, level_m), (points.tail_m, tail_m)):
        inside &= (points_m.min(axis=1) <= value_m + 1e-9) & (points_m.max(axis=1) >= value_m - 1e-9)
    _, flows_m3s, levels_m, tails_m, least_mw, most_mw = (each[inside].ravel() for each in points)
    flow_off = flows_m3s - flow_m3s
    level_off = levels_m - level_m
    tail_off = tails_m - tail_m
    rows = [flow_off, level_off, tail_off, flow_off * level_off, flow_off * tail_off, np.ones(len(flows_m3s))]
    sums = [0, 0, 0, 0, 0, 1]
    return linprog(least_mw, A_eq=rows, b_eq=sums).fun, -linprog(-most_mw, A_eq=rows, b_eq=sums).fun


@pytest.mark.parametrize("seed", range(RIVERS))
def test_the_kernels_power_lies_within_the_hulls(seed):
    data = random_river(seed)
    rng = np.random.default_rng(seed)
    add_odd_curves(data, rng)
    keys = data["plant"][0] | {"from": "A", "to": "B", "tail_level_m": 0, "may_generate": 1, "may_pump": 1}
    keys.pop("max_ramp_m3s_per_hour", None)  # the hulls hold only what a ramp allows, and these flows are random
    keys["unit"] = [each | {"available": None} for each in keys["unit"]]
    reservoirs = [
        reservoir(name, 5000, most=10_000, inflow_m3s=1e4, level_m=table("volume_hm3", [0, 36], levels_m))
        for name, levels_m in (("A", [45, 60]), ("B", [-1, 5]))
    ]
    task = task_of(river([1] * STEPS, reservoirs, [keys]))
    ranges = ranges_of(task)
    trace = task.simulator.run(rng.uniform([-30, 3e3, 8e3], [60, 17e3, 32e3], (STEPS, 3)))
    for step in range(STEPS):
        level_m, lower_m = trace.reservoirs["head_level_m"][step]
        total_mw = np.zeros(2)
        for units in ranges.unit_types[0]:
            state = trace.units[step, units.plant.spec.units.index(units.unit_type.spec)]
            running = units.sign * state["running"]
            if running <= 0:
                continue
            points = ranges.hull_points(0, units)
            levels_m = (level_m, max(lower_m, 0)) if units.needs_head else (points.level_m[0, 0], points.tail_m[0, 0])
            # A count that has no piece of its own is a share of all the units.
            in_piece = running if running in points.running else points.running.max()
            ends_mw = power_range_mw(points, in_piece, in_piece * state["flow_m3s"], *levels_m)
            total_mw += np.multiply(ends_mw, running / in_piece)
        assert total_mw[0] - 1e-6 <= abs(trace.waterways["power_mw"][step, 0]) <= total_mw[1] + 1e-6
