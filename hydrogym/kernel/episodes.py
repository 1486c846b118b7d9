"""The kernel's entry points for environments: actions in, observations and rewards out."""

import math
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Floats32, Ints
from hydrogym.kernel import atomics
from hydrogym.kernel.jit import entry, inline
from hydrogym.kernel.layout import STEP, TOLERANCE, Model, Outcome, Record, Records, record
from hydrogym.kernel.money import objective
from hydrogym.kernel.step import take_step
from hydrogym.money import MONEY_TERMS

CONTROL = record(floats="on_from least_m3s m3s_per_action pump_from least_pump_m3s pump_m3s_per_action")
"""How an action asks for a flow: it generates from `on_from` up, pumps from `pump_from` down, and is off between."""
FEATURE = record(indices="plus_at minus_at", floats="plus_scale minus_scale")
"""An observed value: one scaled entry of the state less another."""
OBSERVATION_LIMIT = 10.0

# A step's report holds the reward; the counts of hard rules broken, of all rules broken and of corrections; the money
# terms of every river; and from FLOWS_AT on three blocks by waterway: the requests, the flows and the reasons for
# corrections. The rules' breaches follow. Only on a river that has any of the features' money terms does it go on with
# those, since a wider report slows a batch.
USUAL_TERMS = tuple(index for index, term in enumerate(MONEY_TERMS) if term.feature is None)
FEATURE_TERMS = tuple(index for index, term in enumerate(MONEY_TERMS) if term.feature is not None)
REWARD_AT, COST_AT, VIOLATIONS_AT, CORRECTIONS_AT, MONEY_AT = range(5)
FLOWS_AT = MONEY_AT + len(USUAL_TERMS)
# The rows of `Episodes.latest`.
LATEST_REWARDS, LATEST_STEPS = range(2)


class Episodes(NamedTuple):
    """`weeks`, `offsets` and `lookaheads` have one row for each environment, or a single row that all share."""

    controls: Records
    features: Records
    calendar: Floats32
    """By step: what is observed alike in every week."""
    weeks: Floats
    offsets: Floats
    """What is added to each feature."""
    lookaheads: Floats32
    """By series and step: the scaled prices and inflows, padded beyond the horizon."""
    no_fixed_counts: Ints
    latest: Floats
    """The last call's rewards, and its steps. From reports and states they would be fetched a cache line each."""


@inline
def _requested_m3s(control: Record, action: float) -> float:
    action = min(max(action, -1.0), 1.0)
    # Both are worked out first, so that random actions meet no branch.
    generating_m3s = control.least_m3s + (action - control.on_from) * control.m3s_per_action
    pumping_m3s = -control.least_pump_m3s - (control.pump_from - action) * control.pump_m3s_per_action
    otherwise_m3s = pumping_m3s if action <= control.pump_from else 0.0
    return float(generating_m3s if action >= control.on_from else otherwise_m3s)


@entry
def decode(controls: Records, actions: Floats, flows_m3s: Floats) -> None:
    """The flows that rows of actions ask for."""
    for row in range(len(actions)):
        for index in range(len(controls)):
            flows_m3s[row, index] = _requested_m3s(controls[index], actions[row, index])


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
    claims: Ints,
    calls: Ints,
    first_part: int,
) -> bool:
    """Step the environments that are `moving`, and observe all. If an action is not finite, do nothing and say so.

    The last three are for threads that share the work, each with an `out` of its own; see `atomics.py`. A thread that
    works alone has no `claims`.
    """
    are_finite = True
    for action in actions.flat:
        are_finite &= bool(abs(action) < math.inf)  # with no early exit, the loop takes vector instructions
    if not are_finite:
        return False

    is_shared = len(claims) > 0
    leads = first_part == 0
    parts = max(len(claims) - 1, 1)
    call = atomics.begin(calls, leads) if is_shared else 0
    for turn in range(parts):
        part = (first_part + turn) % parts
        if is_shared and not atomics.claim(claims, part):
            continue
        # Knowing that it is not negative spares the compiler a test wherever it is an index.
        first = max(part * len(states) // parts, 0)
        end = (part + 1) * len(states) // parts
        for env in range(first, end):
            week = env if len(episodes.weeks) > 1 else 0
            if moving[env]:
                _step_and_report(model, out, episodes, episodes.weeks[week], states[env], actions[env], reports[env])
            else:
                _clear(reports[env])
            episodes.latest[LATEST_REWARDS, env] = reports[env, REWARD_AT]
            episodes.latest[LATEST_STEPS, env] = states[env, STEP]
            is_like_first = env > first and len(episodes.weeks) == 1 and states[env, STEP] == states[first, STEP]
            _observe(episodes, week, states[env], observations[env], observations[first], is_like_first)
        if is_shared:
            atomics.hand_in(claims)
    if is_shared:
        atomics.linger(claims, calls, leads, call)
    return True


@inline
def _clear(report: Floats) -> None:
    for index in range(len(report)):
        report[index] = 0.0


@inline
def _step_and_report(
    model: Model, out: Outcome, episodes: Episodes, week: Floats, state: Floats, action: Floats, report: Floats
) -> None:
    waterways = len(model.waterways)
    request = report[FLOWS_AT : FLOWS_AT + waterways]
    for index in range(waterways):
        is_controlled = index < len(episodes.controls)
        request[index] = _requested_m3s(episodes.controls[index], action[index]) if is_controlled else 0.0

    take_step(model, out, week, state, request, episodes.no_fixed_counts)

    report[REWARD_AT] = objective(out.money)
    for index in range(len(USUAL_TERMS)):
        report[MONEY_AT + index] = out.money[USUAL_TERMS[index]]
    corrections = 0
    for index in range(waterways):
        corrections += abs(request[index] - out.waterways[index].flow_m3s) > TOLERANCE
        report[FLOWS_AT + waterways + index] = out.waterways[index].flow_m3s
        report[FLOWS_AT + 2 * waterways + index] = out.waterways[index].reason
    violations = 0
    hard_violations = 0
    for index in range(len(out.breaches)):
        is_broken = out.breaches[index] != 0
        violations += is_broken
        hard_violations += is_broken & (model.rules[index].is_soft == 0)
        report[FLOWS_AT + 3 * waterways + index] = out.breaches[index]
    report[COST_AT] = hard_violations
    report[VIOLATIONS_AT] = violations
    report[CORRECTIONS_AT] = corrections
    features_at = FLOWS_AT + 3 * waterways + len(out.breaches)
    if len(report) > features_at:
        for index in range(len(FEATURE_TERMS)):
            report[features_at + index] = out.money[FEATURE_TERMS[index]]


@inline
def _observe(
    episodes: Episodes, week: int, state: Floats, observation: Floats32, alike: Floats32, is_alike: bool
) -> None:
    """Write the features of the state, the calendar and the look-ahead.

    If it `is_alike`, that other observation is of the same week and step, and all but its features are taken over.
    """
    at = len(episodes.features)
    for index in range(at):
        feature = episodes.features[index]
        scaled = state[feature.plus_at] * feature.plus_scale - state[feature.minus_at] * feature.minus_scale
        observation[index] = min(max(scaled + episodes.offsets[week, index], -OBSERVATION_LIMIT), OBSERVATION_LIMIT)
    if is_alike:
        _copy(alike, at, observation, at, len(observation) - at)
        return

    step = int(state[STEP])
    _copy(episodes.calendar[step], 0, observation, at, episodes.calendar.shape[1])
    at += episodes.calendar.shape[1]
    steps_ahead = episodes.lookaheads.shape[2] - len(episodes.calendar) + 1
    for series in range(episodes.lookaheads.shape[1]):
        _copy(episodes.lookaheads[week, series], step, observation, at + series * steps_ahead, steps_ahead)


@inline
def _copy(source: Floats32, source_at: int, target: Floats32, target_at: int, count: int) -> None:
    # Unsigned indices need no test for a negative one, which lets the loop use vector instructions.
    for offset in range(count):
        target[np.uint64(target_at + offset)] = source[np.uint64(source_at + offset)]
