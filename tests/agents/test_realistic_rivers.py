"""The generated rivers are feasible and varied. `benchmarks/realistic.py` plans hundreds of them."""

from functools import cache

import pytest
from support import realistic
from support.audit import audit
from support.realistic.features import FEATURES, OTHER_FEATURES
from support.realistic.rules import RULE_SETTERS

import hydrogym
from hydrogym import Simulator, Task
from hydrogym.agents.baselines.run_of_river import pass_the_water
from hydrogym.agents.milp.feasibility import find_commitment
from hydrogym.agents.nlnp.linearised import Linearised
from hydrogym.features import Feature
from hydrogym.rules.table import RULE_TYPES

SEEDS = [4, 7, 11, 12, 14, 15, 18, 21, 23, 29, 36, 37, 41, 44, 45, 46, 47, 48, 51, 53, 54, 59, 61, 69]
FEATURED_SEEDS = [7, 15, 23, 32, 35, 41, 44]
"""Rivers that are quick to make, and have every feature and rule between them. Add one for a rule that they lack."""
SMALL_SEEDS = [4, 44, 46, 61]
AUDITED = [(18, False), (44, False), (59, False), (7, True), (23, True), (44, True)]
"""Seeds, and whether they are featured. The audit is not exact for every area curve."""

realistic_river = cache(realistic.realistic_river)


def test_every_rule_has_a_setter():
    assert set(RULE_SETTERS) == {rule_type.name for rule_type in RULE_TYPES}


def test_known_schedules_are_feasible_on_rivers_with_every_feature_and_rule():
    found = set()
    for seed, featured in [(seed, False) for seed in SEEDS] + [(seed, True) for seed in FEATURED_SEEDS]:
        known = realistic_river(seed, featured)
        replay = hydrogym.simulate(known.scenario, known.schedule)
        assert replay.feasible, seed
        assert replay.objective == known.objective, seed
        assert not replay.corrections, seed
        found |= known.features
    rules = {rule_type.name for rule_type in RULE_TYPES}
    assert found == {*FEATURES, *OTHER_FEATURES, *rules, *(feature.value for feature in Feature)}


@pytest.mark.parametrize(("seed", "featured"), AUDITED)
def test_a_plain_calculation_agrees_on_the_known_schedule(seed, featured):
    known = realistic_river(seed, featured)
    audit(known.scenario.model_dump(by_alias=True, exclude_unset=True), known.scenario, known.schedule)


@pytest.mark.parametrize(("seed", "featured"), [(23, False), (FEATURED_SEEDS[0], True)])
def test_a_seed_always_gives_the_same_river(seed, featured):
    first = realistic_river(seed, featured)
    again = realistic.realistic_river(seed, featured)
    assert again.scenario.model_dump() == first.scenario.model_dump()
    assert again.schedule.equals(first.schedule)


def test_a_rule_that_the_schedule_breaks_is_an_error(monkeypatch):
    def forbid_all_output(dice, operation):
        operation.data["market"]["max_power_mw"] = 0

    monkeypatch.setitem(RULE_SETTERS, "max_power", forbid_all_output)
    with pytest.raises(AssertionError, match=r"(?s)seed 23 breaks the rules.*maximum power"):
        realistic.realistic_river(23)


@pytest.mark.parametrize(("planner", "options"), [("lp", {}), ("nlnp", {"searches": 0, "rounds": 3})])
@pytest.mark.parametrize("seed", SMALL_SEEDS)
def test_small_rivers_get_a_feasible_plan(seed, planner, options):
    result = hydrogym.plan(realistic_river(seed, False).scenario, planner, **options)
    assert result.feasible, result.reason


@pytest.mark.parametrize("seed", [146, 37], ids=["the pump stalls", "heads move far within a step"])
def test_units_and_flows_are_found_that_keep_a_load_or_a_reserve(seed):
    task = Task(Simulator(realistic_river(seed, True).scenario))
    start = pass_the_water(task)
    assert not start.feasible
    assert find_commitment(task, Linearised(task, start), start).feasible
