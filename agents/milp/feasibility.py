"""Find running units that keep the rules: by a dive, which is quick, and else by branch and cut.

Each round is linearised at the last one's replay, whose heads may have moved.
"""

from hydrogym.planning.planner import Task
from hydrogym.simulation.simulator import Trace

from ..common.replays import offer_replay, outranks
from ..nlnp.commitment import CommitmentSearch
from ..nlnp.linearised import Linearised, ProposedSchedule
from ..nlnp.successive_lp import WHOLE_SPAN, second_order_correction
from .programme import CommitmentMilp

_MOST_ROUNDS = 4
_MOST_NODES = 2000


def find_commitment(task: Task, model: Linearised, trace: Trace) -> Trace:
    """Offer plans to the task until one is feasible, and give the best of them and `trace`.

    It may raise `OutOfTimeError`.
    """
    best = trace
    for _ in range(_MOST_ROUNDS):
        model.centre_on(trace)
        proposal = CommitmentSearch(task, model, least_gain=0.0).dive()
        if (proposal is None or not proposal.keeps_rules) and not trace.feasible:
            proposal = _any_within_rules(task, model, trace) or proposal
        if proposal is None:
            break
        trace = second_order_correction(task, model, proposal, WHOLE_SPAN)
        if outranks(trace, best):
            best = offer_replay(task, trace)
        if best.feasible or not proposal.keeps_rules:
            break
    return best


def _any_within_rules(task: Task, model: Linearised, trace: Trace) -> ProposedSchedule | None:
    milp = CommitmentMilp(model, trace, trust_share=1.0, seconds_left=lambda: task.seconds_left)
    return milp.any_within_rules(_MOST_NODES)
