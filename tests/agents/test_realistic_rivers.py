"""The generated rivers are feasible and varied. `benchmarks/realistic.py` plans hundreds of them."""

from functools import cache

import pytest
from support import audit, realistic
from support.realistic.features import FEATURES, OTHER_FEATURES
from support.realistic.rules import RULE_SETTERS

import hydrogym
from hydrogym.rules.table import RULE_TYPES
from hydrogym.simulation.simulator import Simulator

SEEDS = [4, 7, 11, 12, 14, 15, 18, 21, 23, 29, 36, 37, 41, 44, 45, 46, 47, 48, 51, 53, 54, 59, 61, 69]
"""Rivers that are quick to make, and have every feature and rule between them. Add one for a rule that they lack."""
SMALL_SEEDS = [4, 44, 46, 61]
AUDITED_SEEDS = [18, 44, 59]
"""The audit reads no clock change or programme by day, and is not exact for these area and water value curves."""

realistic_river = cache(realistic.realistic_river)


def test_every_rule_has_a_setter():
    assert set(RULE_SETTERS) == {rule_type.name for rule_type in RULE_TYPES}


def test_known_schedules_are_feasible_on_rivers_with_every_feature_and_rule():
    found = set()
    for seed in SEEDS:
        known = realistic_river(seed)
        replay = hydrogym.simulate(known.scenario, known.schedule)
        assert replay.feasible, seed
        assert replay.objective == known.objective, seed
        assert not replay.corrections, seed
        found |= known.features
    assert found == {*FEATURES, *OTHER_FEATURES, *(rule_type.name for rule_type in RULE_TYPES)}


@pytest.mark.parametrize("seed", AUDITED_SEEDS)
def test_a_plain_calculation_agrees_on_the_known_schedule(seed, monkeypatch):
    known = realistic_river(seed)
    simulator = Simulator(known.scenario)
    monkeypatch.setattr(audit, "START_MINUTE", 60 * simulator.river.timeline.start.hour)
    data = known.scenario.model_dump(by_alias=True, exclude_unset=True)
    replay = hydrogym.simulate(known.scenario, known.schedule)
    units = simulator.run(known.schedule.to_numpy()).units
    unit_flows = [dict(zip(simulator.river.unit_types, row, strict=True)) for row in units["flow_m3s"]]
    most_flows_m3s = {name: each.most_flow_m3s for name, each in simulator.river.unit_types.items()}
    audit.Audit(data, replay, unit_flows, most_flows_m3s).check(simulator.states.decode(simulator.start_vector()))


def test_a_seed_always_gives_the_same_river():
    first = realistic_river(23)
    again = realistic.realistic_river(23)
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
    result = hydrogym.plan(realistic_river(seed).scenario, planner, **options)
    assert result.feasible, result.reason
