"""The table of money terms, and what a planner does about a term that its model lacks."""

import pytest
from support.tiny import HOUR, PUMPING, UNIT, plant, reservoir, river

import hydrogym
from hydrogym import money
from hydrogym.errors import InputError
from hydrogym.model.nesting import money_terms_in, money_terms_listed
from hydrogym.planning.registry import find_planner, planner_paths

STARTING = UNIT | {"start_cost": 3}


class SellsOnly(hydrogym.Planner):
    money_terms = frozenset({money.SALES})

    def plan(self, task):
        return {"A.flow_m3s": 1}


def test_every_term_is_summed_with_its_sign():
    reservoirs = [reservoir(water_value_per_hm3=2 / HOUR, min_release_m3s=1)]
    scenario = river([10, 4], reservoirs, [plant(unit=PUMPING | STARTING)])
    scenario = scenario.replace(penalty={"min_release_per_hm3": 7 / HOUR})
    result = hydrogym.simulate(scenario, {"A.flow_m3s": [8, -5]})
    by_hand = {"sales": 80, "pumping_cost": 24, "start_cost": 3, "end_value": -6, "penalty": 7}
    assert {term.name: getattr(result, term.name) for term in money_terms_listed(scenario)} == pytest.approx(by_hand)
    assert result.profit == pytest.approx(80 - 24 - 3)
    assert result.objective == pytest.approx(80 - 24 - 3 - 6 - 7)


@pytest.mark.parametrize(
    ("stored", "unit", "further_terms"),
    [
        (reservoir(), UNIT, []),
        (reservoir(water_value_per_hm3=0), UNIT | {"start_cost": 0}, []),
        (reservoir(), PUMPING, [money.PUMPING_COST]),
        (reservoir(), STARTING, [money.START_COST]),
        (reservoir(water_value_per_hm3=1), UNIT, [money.END_VALUE]),
    ],
)
def test_a_river_has_the_terms_whose_keys_it_sets(stored, unit, further_terms):
    assert money_terms_in(river([1], [stored], [plant(unit=unit)])) == [money.SALES, *further_terms]


def test_a_planner_refuses_a_term_that_its_model_lacks():
    assert hydrogym.plan(river([5], [reservoir()]), SellsOnly()).objective == pytest.approx(5)
    with pytest.raises(InputError, match=r"cannot represent the end_value that `water_value_per_hm3`.* such as ga"):
        hydrogym.plan(river([5], [reservoir(water_value_per_hm3=1)]), SellsOnly())


def test_lp_says_that_it_plans_without_start_costs_and_still_pays_them():
    assert "money_terms_left_out" not in hydrogym.plan(river([5], [reservoir()]), "lp").details
    result = hydrogym.plan(river([5], [reservoir()], [plant(unit=STARTING)]), "lp")
    assert result.details["money_terms_left_out"] == "start_cost"
    assert result.objective == pytest.approx(50 - 3)


@pytest.mark.parametrize("planner", ["lp", "nlnp", "milp", "lagrangian", "mpc", "auto"])
def test_a_planner_with_a_model_of_its_own_refuses_a_term_that_is_added_to_the_table(planner, monkeypatch):
    subsidy = money.MoneyTerm("subsidy", 1.0, "Subsidy", is_profit=True, keys=("price",))
    monkeypatch.setattr("hydrogym.model.nesting.MONEY_TERMS", (*money.MONEY_TERMS, subsidy))
    with pytest.raises(InputError, match="cannot represent the subsidy"):
        hydrogym.plan(river([5], [reservoir()]), planner)


@pytest.mark.parametrize("planner", planner_paths())
def test_no_planner_refuses_a_term_of_today(planner):
    scenario = river([5], [reservoir(water_value_per_hm3=1)], [plant(unit=PUMPING | STARTING)])
    assert find_planner(planner)().money_terms_left_out(scenario) == ([money.START_COST] if planner == "lp" else [])
