"""The `lp` planner. `linear.fixed_head` states its programme, and `linear.dive` how its flows are rounded."""

from pydantic import Field

from hydrogym.features import Feature
from hydrogym.model.features import features_of
from hydrogym.money import START_COST, STOP_COST
from hydrogym.planning.planner import Task

from ..baselines.run_of_river import pass_the_water
from ..common.deadline import check_time
from ..common.horizon import RemainingHorizon
from ..common.memory import check_programme
from ..linear.fixed_head import FEATURES_KEPT_BY_UNITS, FEATURES_THAT_NEED_UNITS, FixedHeadModel
from ..linear.network import NETWORK_MONEY_TERMS
from ..linear.programme import CHEAP_PRICING
from ..linear.rounds import keeps_rules_unrounded, plan_in_rounds, plan_once
from ..optimiser import Optimiser


class LinearProgramme(Optimiser):
    """A linear programme at the start's heads, moved onto flows that the machines can take.

    Example:
        result = hydrogym.plan("head-sensitive", "lp", segments=8)
    """

    money_terms = NETWORK_MONEY_TERMS
    ignored_money_terms = frozenset({START_COST, STOP_COST})
    refused_features = FEATURES_THAT_NEED_UNITS | {Feature.PRICE_SLOPE, Feature.RESERVE_SALES}

    segments: int = Field(4, ge=1, le=32, description="The most straight pieces in a plant's power curve.")

    def check_size(self, task: Task) -> None:
        check_programme(task)

    def search_for_start(self, task: Task) -> None:
        """For `nlnp` to go on from. Further rounds would be wasted on rules that its model keeps far better."""
        if FEATURES_KEPT_BY_UNITS.intersection(features_of(task.river)):
            plan_once(task, FixedHeadModel(RemainingHorizon(task), self.segments, task))
        else:
            self.search(task)

    def search(self, task: Task) -> None:
        """Where rounding finds no feasible plan, start again: with no pumping, and then from `run-of-river`."""
        network = FixedHeadModel(RemainingHorizon(task), self.segments, task)
        if not network.has_bends:
            network.programme.set_options(CHEAP_PRICING)
        plan_in_rounds(task, network)
        if task.best is None or task.best.feasible:
            return

        rounding_is_at_fault = keeps_rules_unrounded(task, network, task.best)
        has_pumps = any(plant.most_pump_flow_m3s > 0 for plant in task.river.plants)
        if rounding_is_at_fault and has_pumps:
            plan_in_rounds(task, network, may_pump=False)
        if not task.best.feasible:
            check_time(task)
            baseline = pass_the_water(task)
            if rounding_is_at_fault or baseline.feasible:
                plan_in_rounds(task, network, start=baseline)
