"""Plan the river at each price scenario, to learn what to bid."""

import datetime as dt
from collections.abc import Callable, Sequence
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
from hydrogym.results.result import Result
from hydrogym.simulation.schedule import read_schedule
from hydrogym.simulation.simulator import Simulator
from hydrogym.simulation.state import State

QUICK_OPTIONS: dict[str, dict[str, Any]] = {"nlnp": {"searches": 0}}
"""Defaults of planners that differ here, since there are many plans to make."""
_LEAST_SECONDS, _HURRIED_SHARE = 1e-3, 0.95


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
    """Day-ahead bid curves for `day`, by default the first whole one, from a plan for each price scenario.

    The scenarios are the forecast with `shifts` added, times `scales`, and with `draws` of `noise`; or else the
    columns of `price_scenarios`. `plant` picks the price to bid against, where plants have their own.
    `time_limit_s` is for all plans together, and `on_progress` is given the counts of plans done and of all plans.
    `options` are the planner's own. Ctrl-C keeps the plans that are done.
    """
    auction = Auction(as_scenario(scenario), day, plant)
    varied = {"shifts": shifts, "scales": scales, "draws": draws, "noise": noise}
    prices = _prices(auction, {key: value for key, value in varied.items() if value is not None}, price_scenarios, seed)
    if isinstance(planner, str):
        planner, options = find_planner(planner)(**QUICK_OPTIONS.get(planner, {}) | options), {}
    simulator = Simulator(auction.scenario)
    if isinstance(planner, Planner):  # `plan` explains anything else
        planner.load_kernels(simulator)  # before the clock starts
    clock = Task(simulator, time_limit_s=time_limit_s)
    total, done = len(prices) + (auction.steps.start > 0), 0

    hurried: list[str] = []

    def plan_next(name: str, priced: Scenario, state: State | None) -> Result:
        nonlocal done
        share_s = None if time_limit_s is None else max(clock.seconds_left / (total - done), _LEAST_SECONDS)
        result = plan(priced, planner, seed=seed, time_limit_s=share_s, state=state, **options)
        if result.interrupted:
            raise KeyboardInterrupt  # a plan cut short would put a kink in every curve
        if share_s is not None and (result.seconds or 0) >= _HURRIED_SHARE * share_s:
            # A planner that had no time gives a plan of no flow, which is no bid.
            if result.history["iteration"].max() <= 1 and not result.schedule.filter(like="flow_m3s").any(axis=None):
                raise InputError(
                    f"the time limit of {time_limit_s:g} s leaves {share_s:.2g} s for each of {total} plans, which "
                    "was too short to find one. Give more time, or fewer price scenarios."
                )
            hurried.append(name)
        done += 1
        if on_progress is not None:
            on_progress(done, total)
        return result

    # What comes before the delivery day is sold already, so it cannot follow that day's prices.
    state, lead_up_reason = None, None
    if auction.steps.start > 0:
        lead_up = plan_next("the days before", auction.scenario, None)
        state = _state_at(simulator, lead_up, auction.steps.start)
        if any(violation.step < auction.steps.start for violation in lead_up.violations):
            lead_up_reason = lead_up.reason
    plans: dict[str, Result] = {}
    try:
        for name, price in prices.items():
            plans[name] = plan_next(name, auction.at(price), state)
    except KeyboardInterrupt:
        if not plans:
            raise
    return Bids(auction, prices, plans, lead_up_reason=lead_up_reason, hurried=hurried, seconds=clock.seconds_used)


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
