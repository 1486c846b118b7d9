"""Each tiny river's rule binds, or a planner could keep it without knowing it."""

import pytest
from support.tiny import DAYS, RULES

import hydrogym


@pytest.mark.parametrize("rule", [rule for rule in RULES if rule != "forbidden zone"])
def test_without_its_rule_a_river_earns_more_than_it_provably_can_with_it(rule):
    with_rule = hydrogym.plan(RULES[rule](), "auto")
    without = hydrogym.plan(RULES[rule](on=False), "auto")
    assert with_rule.feasible and without.feasible
    assert without.objective > with_rule.upper_bound


def test_the_forbidden_zone_binds():
    """The bound spans a zone, so this is worked by hand."""
    prices = sorted(DAYS, reverse=True)
    # The inflow fills nine steps and 6 m³/s of a tenth. No two prices tie, so no other plan earns as much.
    assert prices[8] > prices[9] > prices[10]
    only_optimum = 6 * (10 * sum(prices[:9]) + 6 * prices[9])
    without = hydrogym.plan(RULES["forbidden zone"](on=False), "lp")
    assert without.objective == pytest.approx(only_optimum)
    assert hydrogym.simulate(RULES["forbidden zone"](), without.schedule).corrections
