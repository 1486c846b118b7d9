"""What a result says about its plan: the gap, the worth of water, and why it is not feasible."""

import numpy as np
import pytest
from support.tiny import HILL, HOUR, UNIT, plant, reservoir, river

from hydrogym import Planner, plan, simulate


class Claims(Planner):
    flow_m3s: float = 5
    bound: float | None = None
    proven: bool = False

    def plan(self, task):
        task.upper_bound, task.details["proven_infeasible"] = self.bound, self.proven
        task.water_value_per_hm3 = np.full((task.river.timeline.steps, len(task.river.reservoirs)), 1 / HOUR)
        return dict.fromkeys(task.river.columns[: task.river.first_spillway], self.flow_m3s)


@pytest.mark.parametrize(
    ("price", "final", "bound", "gap"),
    [
        (20, None, 103, 0.03),
        (-20, None, -90, 0.1),
        (20, None, 100 - 1e-12, 0),
        (20, None, 99, -0.01),  # a false bound is not hidden
        (0, None, 0, 0),
        (0, None, 0.5, 0.5),
        (20, None, None, None),
        (20, 0, 103, None),
    ],
)
def test_gap_by_hand(price, final, bound, gap):
    result = plan(river([price], [reservoir(final=final)]), Claims(bound=bound))
    assert result.gap == result.summary()["gap"] == (gap and pytest.approx(gap))


def test_water_values_agree_with_finite_differences():
    prices = [31, 12, 47, 25, 58, 19, 40, 36]

    def cascade(inflows_m3s):
        upper = reservoir("A", 9, 8, 14, inflow_m3s=inflows_m3s[:, 0])
        lower = reservoir("B", 4.3, None, 7.1, inflow_m3s=inflows_m3s[:, 1], water_value_per_hm3=61 / HOUR)
        plants = [plant(to="B", lag_minutes=60), plant("B", {"max_flow_m3s": 11.7, "mw_per_m3s": 2})]
        return river(prices, [upper, lower], plants)

    inflows_m3s = np.tile([4.13, 1.07], (len(prices), 1))
    result = plan(cascade(inflows_m3s), "nlnp")
    slopes = np.zeros(inflows_m3s.shape)
    for place in np.ndindex(slopes.shape):
        more_m3s = inflows_m3s.copy()
        more_m3s[place] += 0.01
        slopes[place] = (plan(cascade(more_m3s), "lp").objective - result.objective) / (0.01 * HOUR)
    assert len(np.unique(slopes.round())) > 4
    table = result.table
    assert table[["A.water_value_per_hm3", "B.water_value_per_hm3"]].to_numpy() == pytest.approx(slopes, rel=1e-5)
    per_mwh = table[["A.water_value_per_mwh", "B.water_value_per_mwh"]].to_numpy()
    assert per_mwh == pytest.approx(slopes * HOUR / [3, 2], rel=1e-5)
    assert result.water_values["B"] == pytest.approx({"per_hm3": slopes[0, 1], "per_mwh": per_mwh[0, 1]})


def test_the_value_per_mwh_is_the_price_of_the_marginal_hour():
    result = plan(river([10, 30, 50], [reservoir(start=15)], [plant(unit={**UNIT, "mw_per_m3s": 0.7})]), "nlnp")
    assert result.table["A.water_value_per_mwh"].tolist()[:2] == pytest.approx([30, 30])
    labels = [axes.get_ylabel() for axes in result.plot().axes]
    assert labels[2:4] == ["Water value\n(EUR/MWh)", "Water value\n(EUR/hm³)"]


def test_energy_is_counted_along_the_best_way_down_at_the_best_efficiency():
    reservoirs = [reservoir("A"), reservoir("B", level_m=100), reservoir("C"), reservoir("D")]
    plants = [plant("A", to="D"), plant("B", HILL, to="C", tail_level_m=0), plant("C", to="D")]
    scenario = river([10], reservoirs, plants, [{"name": "G", "from": "A", "to": "B"}])
    values = plan(scenario, Claims()).water_values
    through_b = 0.00981 * 0.9 * 100 + 1
    per_mwh = [values[name]["per_mwh"] for name in "ABC"]
    assert per_mwh == pytest.approx([1 / through_b, 1 / through_b, 1], rel=1e-3)
    assert list(values["D"]) == ["per_hm3"]


ONE_METRE_FOR_240 = {"of": "volume_hm3", "coefficients": [100, 1 / (240 * HOUR)]}
STEP_2 = "in the step from 2024-01-01 01:00+00:00."


@pytest.mark.parametrize(
    ("scenario", "flows_m3s", "reason"),
    [
        (
            lambda: river([1, 1], [reservoir(final=10)]),
            5,
            "A ends 0.036 hm³ below its final volume, at 2024-01-01 02:00+00:00.",
        ),
        (
            lambda: river([1, 1], [reservoir(final=5)]),
            0,
            "A ends 0.018 hm³ above its final volume, at 2024-01-01 02:00+00:00.",
        ),
        (
            lambda: river([1, 1], [reservoir(min_volume_hm3=[0, 0.1])]),
            0,
            "A is 0.064 hm³ below its minimum volume at 2024-01-01 02:00+00:00.",
        ),
        (
            lambda: river([1, 1], [reservoir(withdrawal_m3s=[0, 1244.4])]),
            0,
            f"A lacks 1,234 m³/s for its withdrawal or negative inflow {STEP_2}",
        ),
        (
            lambda: river([1, 1], [reservoir(min_release_m3s=3)]),
            [3, 2.9998],
            f"A releases 0.0002 m³/s less than its minimum release {STEP_2}",
        ),
        (
            lambda: river([1, 1], [reservoir(inflow_m3s=50, spill={"max_flow_m3s": 4})]),
            0,
            f"A spills 6 m³/s more than its maximum spill {STEP_2}",
        ),
        (
            lambda: river([1, 1], [reservoir()], [plant(max_ramp_m3s_per_hour=2)]),
            [7, 1],
            f"A changes its flow by 4 m³/s more than its maximum ramp {STEP_2}",
        ),
        (
            lambda: river([1, 1], [reservoir()], max_power_mw=4),
            [1, 6.5],
            f"The cascade gives 2.5 MW more than its maximum power {STEP_2}",
        ),
        (
            lambda: river(
                [1, 1],
                [reservoir(start=500, most=900, level_m=ONE_METRE_FOR_240, max_daily_level_change_m=0.3)],
                minutes=1440,
            ),
            [1, 10],
            "A moves 0.7 m more than its maximum daily level change on 2024-01-02.",
        ),
        (
            lambda: river(
                [1, 1],
                [reservoir(start=500, most=900, level_m=ONE_METRE_FOR_240, daily_level_change_m=-0.5)],
                minutes=1440,
            ),
            [1, 6],
            "A ends the day 0.4 m above its imposed daily level change on 2024-01-01. "
            "That is the worst of 2 days from 2024-01-01 to 2024-01-02.",
        ),
    ],
)
def test_each_kind_of_rule_has_its_sentence(scenario, flows_m3s, reason):
    assert simulate(scenario(), {"A.flow_m3s": flows_m3s}).reason == reason


def test_breaches_are_grouped_with_the_worst_first():
    scenario = river([1] * 4, [reservoir(final=2.1, min_release_m3s=3)])
    assert simulate(scenario, {"A.flow_m3s": [3, 2, 1, 2]}).reason.splitlines() == [
        "A releases 2 m³/s less than its minimum release in the step from 2024-01-01 02:00+00:00. "
        "That is the worst of 3 steps between 2024-01-01 01:00+00:00 and 2024-01-01 04:00+00:00.",
        "A ends 0.00036 hm³ below its final volume, at 2024-01-01 04:00+00:00.",
    ]


def test_only_the_worst_of_many_rules_are_told():
    reservoirs = [reservoir(f"L{number}", final=11 + number) for number in range(12)]
    lines = simulate(river([1], reservoirs, []), {}).reason.splitlines()
    assert lines[0].startswith("L11 ends") and lines[10:] == ["These are the worst 10 of 12 broken rules."]


def test_none_found_is_told_from_none_exists():
    scenario = river([1], [reservoir(final=50)])
    assert plan(scenario, Claims()).reason.startswith("Claims found no feasible plan.")
    assert "no feasible plan exists" in plan(scenario, Claims(proven=True)).reason
    assert plan(river([1], [reservoir()]), Claims()).reason is None
