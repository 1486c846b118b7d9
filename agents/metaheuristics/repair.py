"""Popa's simulation with repair, compiled: it bends a schedule until it keeps the rules, and scores it.

A ledger tracks where each change of flow leaves the volumes. The kernel then runs the steps and has the last word:
where its machines take another flow, the ledger follows, the repair acts again, and the run goes back to that step.
"""

import math

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.entries import run
from hydrogym.kernel.jit import as_index, entry, inline
from hydrogym.kernel.layout import Model, Outcome
from hydrogym.kernel.money import objective

from .ledger import CLOSE_M3S, Draft, Limits, book, nearest_m3s, open_ledger
from .mend import mend

_RUNS = 6
"""The most times that the run goes back from one step."""
_MOST_PASSES = 12
"""A schedule that has cost this many runs of the horizon is scored as it stands."""
_SHUFFLED, _LATEST_FIRST = np.array([True, False])


@inline
def _follow_machines(model: Model, out: Outcome, limits: Limits, draft: Draft, row: int) -> None:
    """Book the flows that the machines took in place of the requests, and keep their limits."""
    for waterway in range(model.river[0].first_spillway):
        asked_m3s, flow_m3s, ranges = (
            draft.flows_m3s[row, waterway],
            out.waterways[waterway].flow_m3s,
            draft.ranges_m3s[row, waterway],
        )
        if abs(flow_m3s - asked_m3s) <= CLOSE_M3S or out.waterways[waterway].reason in (
            layout.NO_WATER,
            layout.NO_STORAGE,
        ):
            continue
        for index in range(len(ranges)):
            low, high = ranges[index, 0], ranges[index, 1]
            if asked_m3s != 0 and low - CLOSE_M3S <= asked_m3s <= high + CLOSE_M3S:
                fell = flow_m3s < asked_m3s
                ranges[index, 0] = min(low, flow_m3s) if fell and low < high else flow_m3s
                ranges[index, 1] = flow_m3s if fell or low == high else max(high, flow_m3s)
        book(model, limits, draft, row, waterway, flow_m3s)


@inline
def _keep_power_cap(model: Model, out: Outcome, limits: Limits, draft: Draft, row: int, cap_mw: float) -> bool:
    """If the cascade is above its cap, cut all generating flows alike, and hold them there. Says if it was."""
    generated_mw, excess_mw = 0.0, -cap_mw
    for plant in range(model.river[0].plant_count):
        generated_mw += max(out.waterways[plant].power_mw, 0.0)
        excess_mw += out.waterways[plant].power_mw
    if excess_mw <= layout.TOLERANCE:
        return False
    # Power is not in proportion to flow, so each further try cuts deeper.
    kept = max(1 - excess_mw / generated_mw * (1 + 0.5 * draft.runs[row]), 0.0)
    for plant in range(model.river[0].plant_count):
        ranges, most_m3s = draft.ranges_m3s[row, plant], kept * out.waterways[plant].flow_m3s
        if most_m3s > 0:
            for index in range(len(ranges)):
                fits = ranges[index, 0] <= most_m3s
                ranges[index, 0], ranges[index, 1] = fits * ranges[index, 0], fits * min(ranges[index, 1], most_m3s)
            book(model, limits, draft, row, plant, nearest_m3s(ranges, most_m3s, 0.0, most_m3s, 0.0))
    return True


@inline
def _accept(model: Model, out: Outcome, limits: Limits, draft: Draft, row: int) -> None:
    """Take the kernel's step as it stands, and score it: Popa eq. 7 less eq. 11, and the breaches in tolerances."""
    for waterway in range(len(model.waterways)):
        if out.waterways[waterway].flow_m3s != draft.flows_m3s[row, waterway]:
            book(model, limits, draft, row, waterway, out.waterways[waterway].flow_m3s)
    for reservoir in range(len(model.reservoirs)):
        unserved_hm3 = out.reservoirs[reservoir].unserved_m3s * model.river[0].hm3_per_m3s
        if unserved_hm3 > 0:
            drift_hm3 = out.reservoirs[reservoir].volume_hm3 - draft.volumes_hm3[row, reservoir]
            for later in range(row, len(draft.volumes_hm3)):
                draft.volumes_hm3[later, reservoir] += drift_hm3
    breach = 0.0
    for rule in range(len(model.rules)):
        breach += abs(out.breaches[rule]) / max(model.rules[rule].tolerance, 1e-12)
    draft.scores[row, 0] = objective(out.money)
    draft.scores[row, 1] = breach


@entry
def repair_all(
    model: Model,
    one_step: Outcome,
    week: Floats,
    limits: Limits,
    draft: Draft,
    flows_m3s: Floats,
    orders: Ints,
    coins: Bools,
    scores: Floats,
) -> None:
    """Repair each schedule of [schedule, row, waterway] in place, and give it a score of (objective, breach)."""
    reservoirs, waterways, units = one_step.reservoirs, one_step.waterways, one_step.units
    money, breaches, combinations = one_step.money, one_step.breaches, one_step.combinations
    out = Outcome(reservoirs[0], waterways[0], units[0], money[0], breaches[0], combinations)
    count, first_step = flows_m3s.shape[1], int(limits.start[layout.STEP])
    for index in range(len(limits.start)):
        draft.states[0, index] = limits.start[index]
    for member in range(len(flows_m3s)):
        for row in range(count):
            draft.order[row], draft.runs[row] = orders[member, row], 0
        draft.coins[0], draft.coins[1] = coins[member, 0], coins[member, 1]
        open_ledger(model, limits, draft, flows_m3s[member])
        mend(model, limits, draft, as_index(0), count - 1, _SHUFFLED)
        row, steps_left = as_index(0), _MOST_PASSES * count
        while row < count:
            for index in range(len(limits.start)):
                draft.states[row + 1, index] = draft.states[row, index]
            # A call of the finished kernel, where `take_step` would compile all of it again.
            state, request = draft.states[row + 1], draft.flows_m3s[row : row + 1]
            run(
                model,
                week,
                state,
                request,
                limits.no_fixed_counts,
                reservoirs,
                waterways,
                units,
                money,
                breaches,
                combinations,
            )
            again, steps_left = row + 1, steps_left - 1
            if draft.runs[row] < _RUNS and steps_left > 0:
                _follow_machines(model, out, limits, draft, row)
                cap_mw = model.series[first_step + row, layout.MAX_POWER_MW]
                capped = cap_mw < math.inf and _keep_power_cap(model, out, limits, draft, row, cap_mw)
                again = min(mend(model, limits, draft, row, row, _LATEST_FIRST), row if capped else again)
            if again <= row:
                draft.runs[row] += 1
            else:
                _accept(model, out, limits, draft, row)
            row = again
        scores[member, 0] = scores[member, 1] = 0.0
        for row in range(count):
            scores[member, 0] += draft.scores[row, 0]
            scores[member, 1] += draft.scores[row, 1]
            for waterway in range(len(model.waterways)):
                flows_m3s[member, row, waterway] = draft.flows_m3s[row, waterway]
