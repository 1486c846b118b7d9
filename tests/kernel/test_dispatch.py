"""The best combination of units and the best split between kinds, against brute force and published figures."""

import itertools

import numpy as np
import pytest

import hydrogym


def run(units, flows):
    scenario = {
        "time": {"start": "2024-05-06", "step_minutes": 60, "steps": len(flows)},
        "market": {"price": 1},
        "reservoir": [{"name": "lake", "max_volume_hm3": 1e4, "initial_volume_hm3": 1e4, "level_m": 100}],
        "plant": [{"name": "p", "from": "lake", "tail_level_m": 0, "unit": units}],
    }
    return hydrogym.simulate(hydrogym.Scenario.from_dict(scenario), {"p.flow_m3s": list(flows)}).table


def bumpy_unit(rng, count):
    """Power rises by uneven steps between whole flows, so it has many local optima."""
    low = int(rng.integers(2, 6))
    flows = low + 3 * np.arange(int(rng.integers(3, 7)))
    powers = 0.8 * low + np.cumsum(rng.uniform(1, 4, len(flows))) - 2
    return {
        "count": count,
        "min_flow_m3s": low,
        "max_flow_m3s": int(flows[-1]),
        "power_mw": {"of": "flow_m3s", "at": flows.tolist(), "values": powers.clip(0.1).tolist()},
        "forbidden_flow_m3s": [[low + 2, low + 4]] if rng.random() < 0.3 else [],
    }


def most_power(units, flow):
    """Exact for tables: at an optimum, every kind but one is off or at a corner, and corners are whole flows."""

    def power(unit, each):
        allowed = unit["min_flow_m3s"] <= each <= unit["max_flow_m3s"]
        allowed &= not any(low < each < high for low, high in unit["forbidden_flow_m3s"])
        return np.interp(each, unit["power_mw"]["at"], unit["power_mw"]["values"]) if allowed else -np.inf

    corners = [
        [(0, 0)]
        + [(n * q, n * power(unit, q)) for n in range(1, unit["count"] + 1) for q in range(unit["max_flow_m3s"] + 1)]
        for unit in units
    ]
    corners = [[corner for corner in kind if corner[1] >= 0] for kind in corners]
    best = -np.inf
    for free, unit in enumerate(units):
        for others in itertools.product(*corners[:free], *corners[free + 1 :]):
            left, mw = flow - sum(corner[0] for corner in others), sum(corner[1] for corner in others)
            best = max(best, *(mw + n * power(unit, left / n) for n in range(1, unit["count"] + 1)))
    return best


@pytest.mark.parametrize("counts", [(3,), (1, 1), (2, 3), (1, 1, 1), (2, 1, 2)], ids=str)
def test_the_best_split_of_non_concave_curves_matches_brute_force(counts):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        units = [bumpy_unit(rng, count) for count in counts]
        flows = rng.uniform(6, sum(unit["count"] * unit["max_flow_m3s"] for unit in units), 12)
        best = np.array([most_power(units, flow) for flow in flows])
        table, possible = run(units, flows), np.isfinite(best)
        np.testing.assert_array_equal(np.isclose(table["p.flow_m3s"], flows, rtol=0), possible)
        np.testing.assert_allclose(table["p.power_mw"][possible], best[possible], atol=1e-4, err_msg=f"seed {seed}")


def test_concave_kinds_run_at_equal_marginal_power():
    # P = q - b q², so 70 m³/s splits in inverse proportion to b: 40, 20 and 10.
    units = [
        {"max_flow_m3s": 50, "power_mw": {"of": "flow_m3s", "coefficients": [0, 1, -b]}} for b in (1e-3, 2e-3, 4e-3)
    ]
    assert run(units, [70])["p.power_mw"].item() == pytest.approx(70 - 1.6 - 0.8 - 0.4, abs=1e-6)


def test_a_tie_goes_to_the_fewest_units():
    table = run([{"count": 3, "max_flow_m3s": 10, "mw_per_m3s": 0.7}], [0, 4, 10, 11, 21])
    assert table["p.unit1.running"].tolist() == [0, 1, 1, 2, 3]


def paper_unit(name, low_mw, high_mw, coefficients):
    curve = {"of": "power_mw", "coefficients": coefficients}
    limits = {"min_power_mw": low_mw, "max_power_mw": high_mw, "max_flow_m3s": 1.25 * high_mw}
    return {"name": name, "count": 2, "efficiency": curve, **limits}


@pytest.fixture(scope="module")
def four_units():
    """Nikolova-Poceva's plant (eqs. 10 and 11), at flows about 0.05 MW apart."""
    a, b = [0.588, 0.0065922, -0.0000347], [0.793482, 0.003829, -0.000046]
    table = run([paper_unit("A", 40, 120, a), paper_unit("B", 15, 50, b)], np.arange(15, 400, 0.05))
    # The figures are for the least water at each power, and just past a unit's limit more water gives less.
    return table[table["p.power_mw"] == table["p.power_mw"].cummax()]


@pytest.mark.parametrize(
    ("mw", "efficiency"), {80: 0.8933, 120: 0.89231, 200: 0.90022, 300: 0.89022, 340: 0.87658}.items()
)
def test_the_four_unit_plant_has_its_known_efficiency(four_units, mw, efficiency):
    flow = np.interp(mw - 1e-9, four_units["p.power_mw"], four_units["p.flow_m3s"])
    assert mw / (0.981 * flow) == pytest.approx(efficiency, abs=1e-5)


def test_each_combination_of_the_four_unit_plant_is_first_best_at_its_known_power(four_units):
    first_mw = four_units.groupby(["p.A.running", "p.B.running"])["p.power_mw"].min().to_dict()
    known = {(0, 1): 15, (0, 2): 50.1, (1, 0): 64.7, (1, 1): 110.9, (2, 0): 153.1, (2, 1): 213.9, (2, 2): 257.3}
    assert first_mw == pytest.approx(known, abs=0.15)  # their grid of 0.1 MW, and ours of 0.05
