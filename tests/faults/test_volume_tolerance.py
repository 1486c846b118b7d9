"""However large a lake is, a volume must be met to within 1,000 m³."""

import pytest
from support.tiny import DAYS, HILL, plant, river

import hydrogym
from hydrogym.planning.registry import planner_paths

SMALL_BUDGETS = {"auto": {"gap": 0.2}, "ga": {"generations": 2, "population": 10}, "monte-carlo": {"samples": 20}}


@pytest.fixture
def big_lake(shared):
    return hydrogym.load(shared / "faults" / "plans" / "big_lake.toml")


@pytest.mark.parametrize(("missed_m3", "feasible"), [(900, True), (-900, True), (1100, False), (288_000, False)])
def test_a_final_volume_is_met_within_1000_m3(big_lake, missed_m3, feasible):
    assert hydrogym.simulate(big_lake, {"P.flow_m3s": [0, 1000 + missed_m3 / 3600]}).feasible == feasible


def test_the_plan_is_proven_best(big_lake):
    result = hydrogym.plan(big_lake, "auto")
    assert result.objective == pytest.approx(100_000)
    assert result.gap < 1e-3


@pytest.mark.parametrize("planner", planner_paths())
def test_every_planner_meets_the_final_volume_of_a_huge_lake(planner):
    lake = {
        "name": "A",
        "max_volume_hm3": 30_000,
        "initial_volume_hm3": 15_000.3,
        "final_volume_hm3": 15_000,
        "inflow_m3s": 3.3,
        "level_m": {"of": "volume_hm3", "at": [0, 30_000], "values": [100, 130]},
    }
    scenario = river(DAYS[:8], [lake], [plant(unit=HILL | {"count": 2, "min_flow_m3s": 4}, tail_level_m=0)])
    result = hydrogym.plan(scenario, planner, **SMALL_BUDGETS.get(planner, {}))
    assert result.table["A.volume_hm3"].iloc[-1] == pytest.approx(15_000, abs=1e-3)
    assert result.feasible and result.profit > 0
