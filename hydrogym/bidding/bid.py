"""Plan the river at each price scenario, to learn what to bid."""

import datetime as dt
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydrogym.arrays import Floats
from hydrogym.bidding.auction import Auction
from hydrogym.bidding.curves import Bids
from hydrogym.bidding.prices import PriceScenarios, Variations, read_price_scenarios
from hydrogym.errors import InputError
from hydrogym.model.scenario import Scenario, ScenarioLike, as_scenario, whole_seed
from hydrogym.planning.plan import plan
from hydrogym.planning.planner import Planner, Task
from hydrogym.planning.registry import find_planner
from hydrogym.results.result import Result, replay_of
from hydrogym.simulation.schedule import read_schedule
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State

_LEAST_SECONDS = 1e-3
_HURRIED_SHARE = 0.95
"""A plan that used this much of its time counts as cut short."""


def bids(
    scenario: ScenarioLike,
    planner: str | Planner = "nlnp",
    *,
    day: str | dt.date | None = None,
    plant: str | None = None,
    shifts: Sequence[float] | None = None,
    scales: Sequence[float] | None = None,
    draws: int | None = None,
    noise: float | None = None,
    price_scenarios: PriceScenarios | None = None,
    seed: int = 0,
    time_limit_s: float | None = None,
    on_progress: Callable[[int, int], object] | None = None,
    **options: Any,
) -> Bids:
    """Day-ahead bid curves, from a plan for each price scenario.

    Args:
        scenario: A `Scenario`, a built-in name or a path. Its price is the forecast.
        planner: A name or an instance.
        day: The delivery day, on the scenario's clock. Default: the first whole one.
        plant: Picks the price to bid against, where plants have their own.
        shifts, scales: A price scenario for each amount added to the forecast, and for each factor on it.
        draws, noise: So many forecasts with noise, whose standard deviation is that share of the mean price.
        price_scenarios: Your own, as the columns of a table or a file, in place of the four above.
        seed: For the noise and the planner.
        time_limit_s: For all plans together.
        on_progress: Is called with the counts of plans done and of all plans.
        options: The planner's own.

    Returns:
        A curve of MW against price for each period. Ctrl-C keeps the plans that are done.

    Raises:
        InputError: Under a price slope or a fixed load on the delivery day, where a curve has no meaning.

    Example:
        print(hydrogym.bids("treska", shifts=[-30, 30]).curves)
    """
    auction = Auction(as_scenario(scenario), day, plant)
    variations = {"shifts": shifts, "scales": scales, "draws": draws, "noise": noise}
    given = {key: value for key, value in variations.items() if value is not None}
    prices = _prices(auction, given, price_scenarios, seed)

    if isinstance(planner, str):
        planner = find_planner(planner)(**quick_options(planner, auction.scenario) | options)
        options = {}
    simulator = Simulator(auction.scenario)
    if isinstance(planner, Planner):  # `plan` explains anything else
        planner.load_kernels(simulator)  # before the clock starts

    def plan_one(priced: Scenario, share_s: float | None, start: State | None) -> Result:
        return plan(priced, planner, seed=seed, time_limit_s=share_s, state=start, **options)

    has_lead_up = auction.steps.start > 0
    series = _PlanSeries(
        plan_one=plan_one,
        count=len(prices) + 1 if has_lead_up else len(prices),
        clock=Task(simulator, time_limit_s=time_limit_s),
        on_progress=on_progress,
    )

    # What comes before the delivery day is sold already, so it cannot follow that day's prices.
    state = None
    lead_up_reason = None
    if has_lead_up:
        lead_up = series.plan_next("the days before", auction.scenario, None)
        state = _state_at(simulator, lead_up, auction.steps.start)
        _, trace = replay_of(lead_up)
        if trace.hard_breaches[: auction.steps.start].any():
            lead_up_reason = lead_up.reason

    plans: dict[str, Result] = {}
    try:
        for name, price in prices.items():
            plans[name] = series.plan_next(name, auction.at(price), state)
    except KeyboardInterrupt:
        if not plans:
            raise
    seconds = series.clock.seconds_used
    return Bids(auction, prices, plans, lead_up_reason=lead_up_reason, hurried=series.hurried, seconds=seconds)


def quick_options(planner: str, scenario: Scenario) -> dict[str, Any]:
    """The defaults of a planner that differ here, since there are many plans to make.

    With no search, `nlnp` runs the units that `lp` has chosen. That will do only where `lp` can plan the river.
    """
    if planner == "nlnp" and find_planner("lp")().refusal(scenario) is None:
        return {"searches": 0}
    return {}


@dataclass
class _PlanSeries:
    """Makes `count` plans in turn, each with an equal share of the time that is left."""

    plan_one: Callable[[Scenario, float | None, State | None], Result]
    count: int
    clock: Task
    on_progress: Callable[[int, int], object] | None
    done: int = 0
    hurried: list[str] = field(default_factory=list)
    """The names of the plans that the time limit cut short."""

    def plan_next(self, name: str, scenario: Scenario, state: State | None) -> Result:
        share_s = max(self.clock.seconds_left / (self.count - self.done), _LEAST_SECONDS)
        result = self.plan_one(scenario, share_s if math.isfinite(share_s) else None, state)
        if result.interrupted:
            raise KeyboardInterrupt  # a plan cut short would put a kink in every curve
        if (result.seconds or 0) >= _HURRIED_SHARE * share_s:
            self._require_a_plan(result, share_s)
            self.hurried.append(name)
        self.done += 1
        if self.on_progress is not None:
            self.on_progress(self.done, self.count)
        return result

    def _require_a_plan(self, result: Result, share_s: float) -> None:
        """A planner that had no time gives a baseline's plan or none at all. Neither follows prices, as a bid must."""
        has_flow = result.schedule.filter(like="flow_m3s").any(axis=None)
        has_no_plan = result.history["iteration"].max() <= 1 and not has_flow
        if has_no_plan or "fell_back_on" in result.details:
            raise InputError(
                f"the time limit of {self.clock.time_limit_s:g} s leaves {share_s:.2g} s for each of {self.count} "
                "plans, which was too short to find one. Give more time, or fewer price scenarios."
            )


def _prices(auction: Auction, varied: dict[str, Any], own: PriceScenarios | None, seed: int) -> dict[str, Floats]:
    if own is None:
        return Variations.from_dict(varied).around(auction, whole_seed(seed))
    if varied:
        raise InputError(f"price scenarios of your own cannot go with {' and '.join(varied)}. Keep one or the other.")
    return read_price_scenarios(own, auction.timeline)


def _state_at(simulator: Simulator, result: Result, step: int) -> State:
    flows_m3s, running = read_schedule(result.schedule, simulator.river)
    trace = simulator.run(flows_m3s[:step], running=None if running is None else running[:step])
    return simulator.states.decode(trace.end)
