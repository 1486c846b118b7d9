"""Water in transit is worth only as much of it as its reservoir can hold or use."""

import pytest
from support.tiny import HOUR, UNIT, gate, plant, reservoir, river

import hydrogym

VALUE = 5 / HOUR
"""Per hm³, which makes 5 for 1 m³/s for an hour."""
FALLING = {"of": "volume_hm3", "at": [0, 50 * HOUR], "values": [6 / HOUR, 1 / HOUR]}


def lake_above_a_pond(pond=None, below=None, gates=(), more_reservoirs=(), upper=None):
    """The pond is full at 10, and its plant takes 10 an hour. The lake's water needs two hours to reach it."""
    pond = reservoir("B", **{"start": 10, "most": 10, "water_value_per_hm3": VALUE, **(pond or {})})
    plants = [plant(to="B", lag_minutes=120, **(upper or {})), plant("B", **(below or {}))]
    return river([20, 20, 20], [reservoir(start=500, most=500), pond, *more_reservoirs], plants, gates)


def end_value_of_a_flood(scenario):
    schedule = {f"{each.name}.flow_m3s": [0, 0, 0] for each in [*scenario.plants, *scenario.gates]}
    return hydrogym.simulate(scenario, schedule | {"A.spill_m3s": [0, 0, 400]}).end_value


@pytest.mark.parametrize(
    ("keys", "valued_gain"),
    [
        pytest.param({}, 20, id="a plant"),
        pytest.param({"pond": {"start": 4}}, 26, id="room in the pond"),
        pytest.param({"pond": {"start": 0, "most": 0}}, 20, id="a junction"),
        pytest.param({"pond": {"max_volume_hm3": [10 * HOUR, 10 * HOUR, 3 * HOUR]}}, 13, id="a falling maximum"),
        pytest.param({"below": {"unit": UNIT | {"count": 3, "available": [3, 3, 2]}}}, 40, id="an outage"),
        pytest.param({"below": {"may_generate": [1, 1, 0]}}, 0, id="a closed plant"),
        pytest.param({"pond": {"max_release_m3s": 4}}, 8, id="a limit on release"),
        pytest.param({"pond": {"withdrawal_m3s": 3, "inflow_m3s": 3}}, 26, id="a withdrawal"),
        pytest.param(
            {"gates": [gate(source="B", max_flow_m3s={"of": "volume_hm3", "at": [0, 20 * HOUR], "values": [0, 14]})]},
            34,
            id="a gate's curve",
        ),
        pytest.param({"gates": [gate(source="B")]}, 20, id="a gate that is a spillway"),
        pytest.param(
            {"gates": [gate(source="B", to="C")], "more_reservoirs": [reservoir("C", start=0, most=7)]},
            27,
            id="a tunnel to another pond",
        ),
        pytest.param({"pond": {"water_value_per_hm3": -VALUE}}, -400, id="water that is a burden"),
        pytest.param({"upper": {"past_flow_m3s": 90}}, 0, id="a flood at the start too"),
    ],
)
def test_a_flood_counts_up_to_what_the_pond_can_take(keys, valued_gain):
    assert end_value_of_a_flood(lake_above_a_pond(**keys)) == pytest.approx(5 * valued_gain)


def test_a_curve_is_integrated_up_to_that_stock():
    # From 10 to 30, over which the value falls from 5 to 3.
    assert end_value_of_a_flood(lake_above_a_pond({"water_value_per_hm3": FALLING})) == pytest.approx(20 * 4)


@pytest.mark.parametrize("planner", ["lp", "nlnp", "milp", "lagrangian", "mpc", "auto"])
@pytest.mark.parametrize(("value", "worth_of_20"), [(3 / HOUR, 60), (FALLING, 80)], ids=["constant", "curve"])
def test_planners_send_no_more_than_has_a_value(planner, value, worth_of_20):
    pond = reservoir("B", start=10, most=10, water_value_per_hm3=value)
    lake = reservoir(start=500, most=500, water_value_per_hm3=2 / HOUR)
    scenario = river([1, 1], [lake, pond], [plant("B")], [gate(to="B", lag_minutes=120)])
    result = hydrogym.plan(scenario, planner)
    assert result.objective == pytest.approx(worth_of_20 - 20 * 2, rel=1e-3)
    if planner == "auto":
        assert result.objective <= result.upper_bound <= 1.01 * result.objective


def test_a_flood_towards_a_full_pond_earns_nothing(shared):
    result = hydrogym.plan(shared / "faults" / "plans" / "transit_overfill.toml", "auto")
    # Both plants run at 50 MW throughout, and the pond ends as it began.
    assert result.objective == pytest.approx(2 * 50 * 24 * 50)
    assert result.upper_bound == pytest.approx(result.objective)
