"""The kernel's entry points for environments: actions in, observations and rewards out."""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Floats32, Ints
from hydrogym.kernel import atomics
from hydrogym.kernel.jit import entry, inline
from hydrogym.kernel.layout import STEP, Model, Outcome, Record, Records, record
from hydrogym.kernel.step import take_step

CONTROL = record(floats="on_from least_m3s m3s_per_action pump_from least_pump_m3s pump_m3s_per_action")
FEATURE = record("plus_at minus_at", "plus_scale minus_scale")
OBSERVATION_LIMIT = 10.0
MONEY_TERMS = ("sales", "pumping_cost", "start_cost", "end_value", "penalty")
FLOWS_AT = 1 + len(MONEY_TERMS)
"""A report holds the reward and the money terms; then requests, flows and reasons by waterway; then breaches."""


class Episodes(NamedTuple):
    """`weeks`, `offsets` and `outlooks` have one row for each environment, or a single row that all share."""

    controls: Records
    features: Records
    calendar: Floats32
    """By step: what is observed alike in every week."""
    weeks: Floats
    offsets: Floats
    outlooks: Floats32
    """By series and step: the scaled look-ahead, padded beyond the horizon."""
    no_fixed_counts: Ints
    latest: Floats
    """The last call's rewards, and its steps. From reports and states they would be fetched a cache line each."""


@inline
def _requested_m3s(control: Record, action: float) -> float:
    action = min(max(action, -1.0), 1.0)
    generating = control.least_m3s + (action - control.on_from) * control.m3s_per_action
    pumping = -control.least_pump_m3s - (control.pump_from - action) * control.pump_m3s_per_action
    return float(generating if action >= control.on_from else pumping if action <= control.pump_from else 0.0)


@entry
def decode(controls: Records, actions: Floats, flows_m3s: Floats) -> None:
    for row in range(len(actions)):
        for index in range(len(controls)):
            flows_m3s[row, index] = _requested_m3s(controls[index], actions[row, index])


@inline
def _copy(source: Floats32, source_at: int, target: Floats32, target_at: int, count: int) -> None:
    # Unsigned indices need no test for a negative one, which lets the loop use vector instructions.
    for offset in range(count):
        target[np.uint64(target_at + offset)] = source[np.uint64(source_at + offset)]


@inline
def _observe(
    episodes: Episodes, week: int, state: Floats, observation: Floats32, alike: Floats32, is_alike: bool
) -> None:
    """If it `is_alike`, that one is of the same week and step, and all but its state's part is taken over."""
    step, at = int(state[STEP]), len(episodes.features)
    for index in range(at):
        feature = episodes.features[index]
        scaled = state[feature.plus_at] * feature.plus_scale - state[feature.minus_at] * feature.minus_scale
        observation[index] = min(max(scaled + episodes.offsets[week, index], -OBSERVATION_LIMIT), OBSERVATION_LIMIT)
    if is_alike:
        _copy(alike, at, observation, at, len(observation) - at)
        return
    _copy(episodes.calendar[step], 0, observation, at, episodes.calendar.shape[1])
    at += episodes.calendar.shape[1]
    ahead = episodes.outlooks.shape[2] - len(episodes.calendar) + 1
    for series in range(episodes.outlooks.shape[1]):
        _copy(episodes.outlooks[week, series], step, observation, at + series * ahead, ahead)


@entry
def advance(
    model: Model,
    out: Outcome,
    episodes: Episodes,
    states: Floats,
    actions: Floats,
    moving: Bools,
    observations: Floats32,
    reports: Floats,
    shares: Ints,
    clock: Ints,
    first_part: int,
) -> bool:
    """Step the environments that are `moving`, and observe all. If an action is not finite, do nothing and say so.

    The last three are for threads that work together, each with an `out` of its own. One that is alone has no `shares`.
    """
    are_finite = True
    for action in actions.flat:
        are_finite &= bool(abs(action) < math.inf)  # with no early exit, the loop takes vector instructions
    if not are_finite:
        return False
    is_shared, parts = len(shares) > 0, max(len(shares) - 1, 1)
    call = atomics.begin(clock, first_part == 0) if is_shared else 0
    for turn in range(parts):
        part = (first_part + turn) % parts
        if not is_shared or atomics.claim(shares, part):
            first, end = part * len(states) // parts, (part + 1) * len(states) // parts
            _advance_some(model, out, episodes, states, actions, moving, observations, reports, first, end)
            if is_shared:
                atomics.hand_in(shares)
    if is_shared:
        atomics.linger(shares, clock, first_part == 0, call)
    return True


@inline
def _advance_some(
    model: Model,
    out: Outcome,
    episodes: Episodes,
    states: Floats,
    actions: Floats,
    moving: Bools,
    observations: Floats32,
    reports: Floats,
    first: int,
    end: int,
) -> None:
    waterways, money = len(model.waterways), out.money[0]
    first = max(first, 0)  # which spares the compiler a test wherever it is an index
    for env in range(first, end):
        week, report = env if len(episodes.weeks) > 1 else 0, reports[env]
        if not moving[env]:
            for index in range(len(report)):
                report[index] = 0.0
        else:
            request = report[FLOWS_AT : FLOWS_AT + waterways]
            for index in range(waterways):
                is_set = index < len(episodes.controls)
                request[index] = _requested_m3s(episodes.controls[index], actions[env, index]) if is_set else 0.0
            take_step(model, out, episodes.weeks[week], states[env], request, episodes.no_fixed_counts)
            report[0] = money.sales - money.pumping_cost - money.start_cost + money.end_value - money.penalty
            report[1], report[2], report[3] = money.sales, money.pumping_cost, money.start_cost
            report[4], report[5] = money.end_value, money.penalty
            for index in range(waterways):
                report[FLOWS_AT + waterways + index] = out.waterways[index].flow_m3s
                report[FLOWS_AT + 2 * waterways + index] = out.waterways[index].reason
            for index in range(len(out.breaches)):
                report[FLOWS_AT + 3 * waterways + index] = out.breaches[index]
        episodes.latest[0, env], episodes.latest[1, env] = report[0], states[env, STEP]
        is_alike = env > first and len(episodes.weeks) == 1 and states[env, STEP] == states[first, STEP]
        _observe(episodes, week, states[env], observations[env], observations[first], is_alike)
