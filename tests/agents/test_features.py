"""Every planner against every feature: it comes near the best plan, or refuses at once, as the manual says."""

import functools
import re

import pytest
from support.featured import FEATURED, feature_of

import hydrogym
from hydrogym.features import Feature
from hydrogym.planning.registry import find_planner, planner_paths
from hydrogym.results.result import replay_of
from hydrogym.simulation.simulator import Simulator

TAKE_EVERY_FEATURE = ["auto", "milp", "nlnp", "mpc", "ga"]
BASELINES = ["run-of-river", "threshold"]
OPTIONS = {
    "nlnp": {"searches": 1, "rounds": 20},
    "milp": {"nodes": 50},
    "mpc": {"forecast": "perfect", "every_hours": 48},
    "dp": {"states": 200},
    "ga": {"generations": 60, "population": 30, "mutation": 0.15},
    "monte-carlo": {"samples": 2000},
}
LEAST_SHARE = {"auto": 0.99, "milp": 0.999, "nlnp": 0.995, "ga": 0.9, "monte-carlo": 0.9}
"""Of the best plan's objective. Any other optimiser must reach 95%."""


@functools.cache
def planned(river, planner):
    def stop_when_good_enough(progress):
        if progress.feasible and progress.objective >= LEAST_SHARE["auto"] * planned(river, "milp").objective:
            raise KeyboardInterrupt

    # Where the bound is loose, `auto` would search on to its limit.
    on_progress = stop_when_good_enough if planner == "auto" else None
    return hydrogym.plan(FEATURED[river](), planner, on_progress=on_progress, **OPTIONS.get(planner, {}))


def test_every_feature_has_a_river():
    assert {feature_of(river) for river in FEATURED} == set(Feature)


@pytest.mark.parametrize("planner", TAKE_EVERY_FEATURE)
def test_some_planners_refuse_nothing(planner):
    assert [find_planner(planner)().refusal(make()) for make in FEATURED.values()] == [None] * len(FEATURED)


@pytest.mark.parametrize("river", FEATURED)
def test_the_feature_changes_the_best_plan(river):
    without = hydrogym.plan(FEATURED[river](on=False), "milp", **OPTIONS["milp"])
    assert abs(without.objective / planned(river, "milp").objective - 1) > 0.003


@pytest.mark.parametrize("planner", planner_paths())
@pytest.mark.parametrize("river", FEATURED)
def test_a_planner_plans_for_a_feature_or_refuses_it(river, planner):
    feature = feature_of(river)
    if feature in find_planner(planner).refused_features:
        with pytest.raises(hydrogym.InputError, match=rf"cannot plan for {re.escape(feature.value)} .* Use auto"):
            planned(river, planner)
        return

    result = planned(river, planner)
    best = planned(river, "milp").objective
    assert result.feasible
    assert hydrogym.simulate(result.scenario, result.schedule).objective == pytest.approx(result.objective)
    assert result.objective <= 1.001 * best
    assert result.upper_bound is None or result.upper_bound >= best - 1e-6 * abs(best)
    if planner not in BASELINES:
        assert result.objective >= LEAST_SHARE.get(planner, 0.95) * best


@pytest.mark.parametrize("river", FEATURED)
@pytest.mark.parametrize("step", [5, 8])
def test_the_rest_of_a_best_plan_is_found_again_from_its_state(river, step):
    whole = planned(river, "milp")
    simulator = Simulator(whole.scenario)
    _, trace = replay_of(whole)
    done = simulator.run(trace.flows_m3s[:step], running=trace.fixed_running[:step])
    rest = hydrogym.plan(whole.scenario, "milp", state=simulator.states.decode(done.end), **OPTIONS["milp"])
    assert rest.feasible and done.objective + rest.objective == pytest.approx(whole.objective, rel=1e-3)
