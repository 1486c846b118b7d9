"""Under the default penalties, no schedule that breaks a rule beats the best feasible one."""

import pytest
from support.breaches import search, small_river
from support.tiny import HOUR, gate, plant, reservoir, river

import hydrogym
from hydrogym.simulation import penalties
from hydrogym.simulation.leverage import Leverage

BEST_FEASIBLE = {"cannot_start": 0, "level_breach_pays": 380_971}


class NoLeverage(Leverage):
    """Prices freed water by its own energy alone."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.is_locked = False

    def factor(self, rule):
        return 1.0


@pytest.mark.parametrize("name", BEST_FEASIBLE)
def test_the_shared_breaches_earn_less_than_the_best_feasible_plan(shared, name):
    plans = shared / "faults" / "plans"
    broken = hydrogym.simulate(plans / f"{name}.toml", plans / f"{name}.breach.csv")
    assert broken.profit > BEST_FEASIBLE[name] > broken.objective


@pytest.mark.parametrize("name", BEST_FEASIBLE)
def test_the_search_finds_them_only_where_the_penalties_are_too_low(shared, monkeypatch, name):
    scenario = hydrogym.load(shared / "faults" / "plans" / f"{name}.toml")
    finding = search(scenario, trials=1, changes=20)
    assert finding.feasible == pytest.approx(BEST_FEASIBLE[name], abs=1)
    assert not finding.pays
    monkeypatch.setattr(penalties, "Leverage", NoLeverage)
    finding = search(scenario, trials=1, changes=20, confirms=False)
    assert finding.feasible == pytest.approx(BEST_FEASIBLE[name], abs=1)
    assert finding.pays


def test_a_fuller_pond_does_not_pay_through_its_gate():
    level = {"of": "volume_hm3", "at": [0, HOUR], "values": [0, 1]}
    pond = reservoir(start=0.5, most=1, inflow_m3s=10, level_m=level, max_level_rise_m_per_hour=0)
    tunnel = gate(to="B", max_flow_m3s=level | {"values": [0, 10]})
    pond["spill"] = {"to": "outlet"}
    scenario = river([10] * 6, [pond, reservoir("B", start=0, most=0)], [plant("B")], [tunnel])
    full_load = {"B.flow_m3s": [10] * 6, "G.flow_m3s": [10] * 6}
    kept = hydrogym.simulate(scenario, full_load | {"A.spill_m3s": [5] * 6})
    broken = hydrogym.simulate(scenario, full_load)
    assert kept.feasible and len(broken.violations) == 1
    assert (kept.profit, broken.profit) == pytest.approx((300, 550))
    assert broken.objective < kept.objective


@pytest.mark.parametrize("seed", [4, 22, 25])
def test_no_breach_pays_on_a_random_river(seed):
    finding = search(small_river(seed), seed)
    assert finding.broken
    assert not finding.pays
