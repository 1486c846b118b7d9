"""No optimiser gives less than run-of-river."""

import pytest
from support.tiny import NO_SPILL, UNIT, flows, plant, reservoir, river

import hydrogym
from hydrogym.agents.common.deadline import OutOfTimeError
from hydrogym.agents.optimiser import Optimiser

OPTIMISERS = ["auto", "lp", "nlnp", "milp", "dp", "lagrangian", "ga", "monte-carlo"]
# Passing 4 m³/s earns 4 × (10 + 50 + 20) = 320.
STEADY = river([10, 50, 20], [reservoir(start=10, final=10, inflow_m3s=4)])


class Given(Optimiser):
    """Offers one schedule, or none, and then stops in some way."""

    flows_m3s: list[float] | None = None
    stop: type[BaseException] | None = None

    def check_size(self, task):
        pass

    def search(self, task):
        if self.flows_m3s is not None:
            task.offer({"A.flow_m3s": self.flows_m3s})
        if self.stop is not None:
            raise self.stop


@pytest.mark.parametrize("stop", [None, OutOfTimeError, KeyboardInterrupt])
@pytest.mark.parametrize("offered", [None, [10, 0, 2], [0, 10, 10]], ids=["nothing", "less", "infeasible"])
def test_a_search_that_ends_with_less_gives_the_baseline(offered, stop):
    result = hydrogym.plan(STEADY, Given(flows_m3s=offered, stop=stop))
    assert flows(result) == pytest.approx([4, 4, 4])
    assert result.objective == pytest.approx(320)
    assert result.interrupted == (stop is KeyboardInterrupt)
    assert result.details == {"fell_back_on": "run-of-river"}
    (warning,) = result.warnings
    assert "nothing better than the baseline run-of-river" in warning


@pytest.mark.parametrize("offered", [[0, 10, 2], [4, 4, 4]], ids=["more", "the same"])
def test_a_plan_that_is_as_good_stays_the_planners_own(offered):
    result = hydrogym.plan(STEADY, Given(flows_m3s=offered))
    assert flows(result) == pytest.approx(offered)
    assert result.details == {}
    assert result.warnings == []


@pytest.mark.parametrize("planner", OPTIMISERS)
def test_no_time_gives_the_baseline_and_never_no_flow(planner):
    result = hydrogym.plan(STEADY, planner, time_limit_s=1e-9)
    assert result.feasible
    assert result.objective >= 320 - 1e-6
    assert ("fell_back_on" in result.details) == (flows(result) == pytest.approx([4, 4, 4]))


@pytest.mark.parametrize("time_limit_s", [None, 600])
def test_the_floor_is_repaired_where_the_baseline_alone_breaks_a_rule(time_limit_s):
    # The full pond cannot pass the 9 m³/s that arrive above it in the first step, so the lake must hold some back.
    lake = reservoir(start=10, final=10, inflow_m3s=[9, 0, 0])
    pond = reservoir("B", start=1, most=1, spill=NO_SPILL)
    scenario = river([10, 50, 20], [lake, pond], [plant(to="B"), plant("B", {**UNIT, "max_flow_m3s": 4})])
    result = hydrogym.plan(scenario, Given(), time_limit_s=time_limit_s)
    assert result.feasible
    assert result.details == {"fell_back_on": "run-of-river"}
