"""Every rule and money term against the plain calculation. Set HYDROGYM_TEST_RIVERS to try more rivers."""

import os
from functools import cache

import pytest
from support.audit import audit
from support.featured_rivers import featured_river, random_schedule

import hydrogym
from hydrogym.features import Feature
from hydrogym.model.features import features_of
from hydrogym.model.scenario import river_of
from hydrogym.money import MONEY_TERMS
from hydrogym.rules.table import RULE_TYPES

FIRST_SEED = 10
"""`test_properties.py` has those before it."""
SEEDS = range(FIRST_SEED, FIRST_SEED + int(os.environ.get("HYDROGYM_TEST_RIVERS", "24")))

pytestmark = pytest.mark.filterwarnings("ignore:.*the river has no such rule")


@cache
def audited(seed):
    """The names of what the river has, of the rules that its run breaks, and of the money that it moves."""
    data = featured_river(seed)
    scenario = hydrogym.Scenario.from_dict(data)
    river = river_of(scenario)
    result = audit(data, scenario, random_schedule(river, seed))
    terms = {term.name for term in MONEY_TERMS if getattr(result, term.name)}
    return {*features_of(river), *(event.rule for event in result.violations), *terms}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_run_with_fixed_and_free_counts_matches_a_plain_calculation(seed):
    audited(seed)


def test_those_runs_have_every_feature_break_every_rule_and_move_every_kind_of_money():
    found = set().union(*map(audited, SEEDS))
    assert found == {*Feature, *(each.name for each in (*RULE_TYPES, *MONEY_TERMS))}
