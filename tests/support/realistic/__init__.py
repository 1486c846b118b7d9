"""Made-up but realistic rivers, each with a schedule that is known to be feasible.

A river is drawn with no operating rules, and a dispatcher runs it by rules of thumb. The rules are then set around what
really flowed, with margins from tight to loose. No planner takes part, so the rivers favour none.

Example:
    known = realistic_river(7)
    assert hydrogym.plan(known.scenario, "auto").objective >= known.objective
"""

from typing import NamedTuple

import pandas as pd

import hydrogym
from hydrogym.simulation.simulator import Simulator

from .dice import Dice
from .dispatcher import Dispatcher
from .features import features_of
from .network import draw_network
from .rules import Operation, set_rules
from .series import draw_market, draw_time, draw_weather

__all__ = ["KnownRiver", "realistic_river"]


class KnownRiver(NamedTuple):
    scenario: hydrogym.Scenario
    schedule: pd.DataFrame
    """It keeps every rule."""
    objective: float
    """The schedule's. The optimum is no lower."""
    features: frozenset[str]
    """Names from `features.FEATURES`, and those of the river's rules."""


def realistic_river(seed):
    """The river of a seed, which is any whole number."""
    time, timeline = draw_time(Dice(seed, "time"))
    market = draw_market(Dice(seed, "market"), timeline)
    weather = draw_weather(Dice(seed, "weather"), timeline)
    network = draw_network(Dice(seed, "network"), timeline, weather, market["price"])
    data = {"name": f"realistic-{seed}", "time": time, "market": market, **network}

    without_rules = Simulator(hydrogym.Scenario.from_dict(data))
    dispatcher = Dispatcher(Dice(seed, "dispatcher"), without_rules)
    flows_m3s = dispatcher.run()
    set_rules(seed, Operation(data, without_rules.river, without_rules.run(flows_m3s), dispatcher.habits))

    scenario = hydrogym.Scenario.from_dict(data)
    schedule = pd.DataFrame(flows_m3s, index=timeline.times, columns=without_rules.river.columns)
    replay = hydrogym.simulate(scenario, schedule)
    if not replay.feasible:
        raise AssertionError(f"the known schedule of seed {seed} breaks the rules set around it:\n{replay.reason}")
    return KnownRiver(scenario, schedule, replay.objective, features_of(scenario, flows_m3s, weather))
