"""Made-up but realistic rivers, each with a schedule that is known to be feasible.

A river is drawn with no operating rules, and a dispatcher runs it by rules of thumb. The rules are then set around what
really flowed, with margins from tight to loose. No planner takes part, so the rivers favour none.

A featured river also has a few of the features that a planner may refuse, such as a load, run times or cuts.

Example:
    known = realistic_river(7)
    assert hydrogym.plan(known.scenario, "auto").objective >= known.objective
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import hydrogym
from hydrogym.simulation.schedule import FREE, schedule_table
from hydrogym.simulation.simulator import Simulator

from .dice import Dice
from .dispatcher import Dispatcher
from .equipment import draw_features, equip
from .features import features_of
from .markets import add_markets
from .network import draw_network
from .operation import Operation
from .rules import set_rules
from .series import draw_market, draw_time, draw_weather

__all__ = ["KnownRiver", "realistic_river"]


class KnownRiver(NamedTuple):
    scenario: hydrogym.Scenario
    schedule: pd.DataFrame
    """It keeps every hard rule. On a featured river it fixes the counts of units."""
    objective: float
    """The schedule's. The optimum is no lower."""
    features: frozenset[str]
    """Names from `features.FEATURES` and `hydrogym.features.Feature`, and those of the river's rules."""


def realistic_river(seed, featured=False):
    """The river of a seed, which is any whole number."""
    time, timeline = draw_time(Dice(seed, "time"))
    market = draw_market(Dice(seed, "market"), timeline)
    weather = draw_weather(Dice(seed, "weather"), timeline)
    network = draw_network(Dice(seed, "network"), timeline, weather, market["price"])
    data = {"name": f"realistic-{seed}", "time": time, "market": market, **network}
    features = frozenset()
    if featured:
        features = draw_features(Dice(seed, "features"), timeline)
        equip(seed, data, features)

    # The kernel works out spinning room only on a river with reserves.
    room = {"reserve_up_mw": 0, "reserve_down_mw": 0} if featured else {}
    without_rules = Simulator(hydrogym.Scenario.from_dict(data | {"market": market | room}))
    dispatcher = Dispatcher(Dice(seed, "dispatcher"), without_rules, features)
    flows_m3s, running = dispatcher.run()
    if not featured:
        running = np.full_like(running, FREE)
    trace = without_rules.run(flows_m3s, running=running)
    operation = Operation(data, without_rules, trace, dispatcher.habits, features)
    set_rules(seed, operation)
    add_markets(seed, operation)

    scenario = hydrogym.Scenario.from_dict(data)
    schedule = schedule_table(without_rules.river, 0, flows_m3s, running)
    replay = hydrogym.simulate(scenario, schedule)
    if not replay.feasible:
        raise AssertionError(f"the known schedule of seed {seed} breaks the rules set around it:\n{replay.reason}")
    return KnownRiver(scenario, schedule, replay.objective, features_of(scenario, flows_m3s, weather))
