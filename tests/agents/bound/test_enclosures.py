"""The bound's enclosures hold the curves and the kernel's powers."""

import numpy as np
import pytest
from featured_rivers import add_machine_features
from fitted_rivers import RIVERS, add_odd_curves, index_of, ranges_of, task_of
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


def powers_mw(points, running, flow_m3s, level_m, tail_m):
    """Of any mean of a hull's points with that count, flow, levels and products: least, most, ceiling and floor."""
    inside = points.running[:, 0] == running
    for points_m, value_m in ((points.level_m, level_m), (points.tail_m, tail_m)):
        inside &= (points_m.min(axis=1) <= value_m + 1e-9) & (points_m.max(axis=1) >= value_m - 1e-9)
    _, flows_m3s, levels_m, tails_m, *values_mw = (each[inside].ravel() for each in points)
    flow_off = flows_m3s - flow_m3s
    level_off = levels_m - level_m
    tail_off = tails_m - tail_m
    rows = [flow_off, level_off, tail_off, flow_off * level_off, flow_off * tail_off, np.ones(len(flows_m3s))]
    sums = [0, 0, 0, 0, 0, 1]
    # The four problems share no weight, so they are solved as one.
    costs = np.array(values_mw) * [[1], [-1], [-1], [1]]
    weights = linprog(costs.ravel(), A_eq=np.kron(np.eye(4), rows), b_eq=sums * 4).x.reshape(4, -1)
    return (weights * values_mw).sum(axis=1)


@pytest.mark.parametrize("seed", range(RIVERS))
def test_the_kernels_power_and_room_lie_within_the_hulls(seed):
    data = random_river(seed)
    rng = np.random.default_rng(seed)
    add_odd_curves(data, rng)
    keys = data["plant"][0] | {"from": "A", "to": "B", "tail_level_m": 0, "may_generate": 1, "may_pump": 1}
    add_machine_features(keys, rng)
    keys.pop("max_ramp_m3s_per_hour", None)  # the hulls hold only what a ramp allows, and these flows are random
    keys["unit"] = [each | {"available": None} for each in keys["unit"]]
    reservoirs = [
        reservoir(name, 5000, most=10_000, inflow_m3s=1e4, level_m=table("volume_hm3", [0, 36], levels_m))
        for name, levels_m in (("A", [45, 60]), ("B", [-1, 5]))
    ]
    task = task_of(river([1] * STEPS, reservoirs, [keys], reserve_up_price=1))
    ranges = ranges_of(task)
    requests_m3s = rng.uniform([-30, 3e3, 8e3], [60, 17e3, 32e3], (STEPS, 3))
    requests_m3s[::7, 0] = 0
    trace = task.simulator.run(requests_m3s, running=rng.choice([-1, -1, 1], (STEPS, len(keys["unit"]))))
    for step in range(STEPS):
        level_m, lower_m = trace.reservoirs["head_level_m"][step]
        total_mw = np.zeros(4)
        for units in ranges.unit_types[0]:
            state = trace.units[step, index_of(units, task.river)]
            running = units.sign * state["running"]
            if running <= 0:
                continue
            points = ranges.hull_points(0, units)
            levels_m = (level_m, max(lower_m, 0)) if units.needs_head else (points.level_m[0, 0], points.tail_m[0, 0])
            # A count that has no piece of its own is a share of all the units.
            in_piece = running if running in points.running else points.running.max()
            total_mw += powers_mw(points, in_piece, in_piece * state["flow_m3s"], *levels_m) * running / in_piece
        least_mw, most_mw, ceiling_mw, floor_mw = total_mw
        outcome = trace.waterways[step, 0]
        power_mw = abs(outcome["power_mw"])
        assert least_mw - 1e-6 <= power_mw <= most_mw + 1e-6
        assert floor_mw - 1e-6 <= power_mw - outcome["room_down_mw"]
        assert power_mw + outcome["room_up_mw"] <= ceiling_mw + 1e-6
