"""The `lp` planner. `fixed_head` states its programme."""

from pydantic import Field

from hydrogym.money import START_COST
from hydrogym.planning.planner import Planner, Task

from ..common.deadline import OutOfTimeError
from ..common.horizon import RemainingHorizon
from ..common.memory import check_programme
from ..common.replays import no_flows
from ..linear.network import NETWORK_MONEY_TERMS
from ..linear.programme import CHEAP_PRICING
from .fixed_head import FixedHeadModel
from .rounds import plan_in_rounds


class LinearProgramme(Planner):
    """A linear programme at the start's heads, moved onto flows that the machines can take.

    Example:
        result = hydrogym.plan("head-sensitive", "lp", segments=8)
    """

    money_terms = NETWORK_MONEY_TERMS
    ignored_money_terms = frozenset({START_COST})

    segments: int = Field(4, ge=1, le=32, description="The most straight pieces in a plant's power curve.")

    def plan(self, task: Task) -> None:
        check_programme(task)
        horizon = RemainingHorizon(task)
        try:
            network = FixedHeadModel(horizon, self.segments, task)
            if not network.has_bends:
                network.programme.set_options(CHEAP_PRICING)
            plan_in_rounds(task, network)
        except OutOfTimeError:
            task.offer(no_flows(task))
