"""Rules that bound a release from above, or one side of a change of flow or level."""

import numpy as np
import pytest
from support.tiny import DAYS, HOUR, RATE_LIMITS, RULES, reservoir, river

import hydrogym
from hydrogym.simulation.simulator import Simulator


def plan(scenario, **options):
    return hydrogym.plan(scenario, "lagrangian", **options)


@pytest.mark.parametrize("name", RATE_LIMITS)
def test_it_finds_the_optimum_that_nlnp_finds(name):
    scenario = RULES[name]()
    result = plan(scenario)
    assert result.feasible
    assert result.details["residual"] < 1e-5
    assert result.objective == pytest.approx(hydrogym.plan(scenario, "nlnp").objective, rel=1e-4)


@pytest.mark.parametrize("name", ["max release", "ramp down", "level fall"])
def test_the_rest_of_a_plan_is_found_again_from_midway(name):
    scenario = RULES[name]()
    simulator = Simulator(scenario)
    whole = plan(scenario)
    done = simulator.run(whole.table[simulator.river.columns].to_numpy()[:6])
    rest = plan(scenario, state=simulator.states.decode(done.end))
    assert rest.feasible
    assert done.objective + rest.objective == pytest.approx(whole.objective, rel=1e-4)


@pytest.mark.parametrize("datum_m", [0, 2000, -2000])
@pytest.mark.parametrize(
    ("key", "least_m3s", "most_m3s"), [("max_level_fall_m_per_hour", 0, 8), ("max_level_rise_m_per_hour", 2, 10)]
)
def test_a_level_rate_is_kept_at_any_altitude(key, least_m3s, most_m3s, datum_m):
    # The level moves by 1 mm for each m³/s in an hour, so the flow stays within 3 of the inflow on one side.
    level = {"of": "volume_hm3", "coefficients": [datum_m, 0.001 / HOUR]}
    limited = reservoir(start=500, final=500, most=1000, inflow_m3s=5, level_m=level, **{key: 0.003})
    result = plan(river(DAYS, [limited]))
    flows_m3s = result.table["A.flow_m3s"].to_numpy()
    assert result.feasible
    assert result.details["residual"] < 1e-5
    assert (np.min(flows_m3s), np.max(flows_m3s)) == pytest.approx((least_m3s, most_m3s), abs=1e-4)


def test_it_finds_the_optimum_under_unequal_ramps_at_glen_canyon(shared):
    result = plan(shared / "cases" / "rules" / "ramp_glen_solar.toml")
    assert result.feasible
    assert result.objective == pytest.approx(10_290_687.52, abs=0.01)
