"""What a step would do, in figures and in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.model.nesting import money_terms_listed
from hydrogym.model.river import ResolvedReservoir
from hydrogym.model.scenario import Scenario
from hydrogym.playing.controls import NEAR_MW, Control, Setting, requests_m3s
from hydrogym.playing.game_state import GameState
from hydrogym.playing.standing import Standing
from hydrogym.reports.reasons import broken_rules, priced_breaches
from hydrogym.reports.wording import counted, number
from hydrogym.simulation.events import Correction
from hydrogym.simulation.schedule import FREE, running_columns
from hydrogym.simulation.simulator import Simulator, Trace

_CAUSES = {
    "not enough water": "there is not enough water",
    "machine limits": "its machines cannot take that flow",
    "closed": "it may not generate in this step",
    "gate limit": "that is the most that it can pass",
    "no storage": "its reservoir cannot store what arrives",
    "overflow": "the reservoir is full",
}
"""By a correction's reason."""
_COUNTS_ARE_SET = "the units that are set to run cannot take that flow"


class FlowPreview(NamedTuple):
    """Of a plant, gate or spillway. Only a plant has a power, and only some have a head."""

    requested_m3s: float
    flow_m3s: float
    power_mw: float | None
    head_m: float | None
    units_running: int


class ReservoirPreview(NamedTuple):
    """At a step's end. `fill` runs from 0 at the lowest volume to 1 at the highest; None without storage."""

    volume_hm3: float
    level_m: float | None
    fill: float | None

    @classmethod
    def of(cls, reservoir: ResolvedReservoir, volume_hm3: float, level_m: float) -> "ReservoirPreview":
        storage = reservoir.storage
        least_hm3, _ = storage.span_hm3
        return cls(
            volume_hm3=float(volume_hm3),
            level_m=None if storage.level is None else float(level_m),
            fill=float((volume_hm3 - least_hm3) / storage.active_hm3) if storage.active_hm3 > 0 else None,
        )


@dataclass(frozen=True)
class Preview:
    """The next step with the present settings. Under a forecast, it is worked out on what is seen."""

    flows: dict[str, FlowPreview]
    """By the schedule's column."""
    lakes: dict[str, ReservoirPreview]
    """By the reservoir's name."""
    power_mw: float
    money: dict[str, float]
    """Each term of the objective by its name, such as `sales` or `penalty`. `soft_penalty` is a part of `penalty`."""
    earnings: float
    """What the step adds to the score."""
    corrections: list[str]
    broken_rules: list[str]
    """The hard rules that the step breaks, or that it leaves sure to be broken at the day's end."""
    priced_breaches: list[str] = field(default_factory=list)
    """The same for soft rules, with their costs."""
    standing: list[str] = field(default_factory=list)
    """The load, room, run times and ramps, and what is left of today's volumes and ranges."""


def money_words(scenario: Scenario) -> dict[str, str]:
    """What the game calls each term of `Preview.money`."""
    return {
        term.name: term.name.replace("_", " ") if term.feature is None else term.label.lower()
        for term in money_terms_listed(scenario)
    }


def preview(game_state: GameState, controls: Sequence[Control], settings: Sequence[Setting], counts: Ints) -> Preview:
    simulator = game_state.seen_simulator
    river = game_state.river
    start = game_state.trace.end
    trace = simulator.run(requests_m3s(simulator, start, settings, counts), start, counts[None])

    flows = {column: _flow_preview(simulator, trace, index) for index, column in enumerate(river.columns)}
    reservoirs = {
        reservoir.spec.name: ReservoirPreview.of(reservoir, outcome["volume_hm3"], outcome["level_m"])
        for reservoir, outcome in zip(river.reservoirs, trace.reservoirs[0], strict=True)
    }

    corrections = {correction.column: correction for correction in simulator.corrections(trace)}
    explanations = []
    for index, (control, setting) in enumerate(zip(controls, settings, strict=True)):
        cause = _cause(game_state, index, setting, corrections.get(control.column))
        if _has_set_counts(simulator, index, counts) and cause == _CAUSES["machine limits"]:
            cause = _COUNTS_ARE_SET
        explanation = _explanation(control, setting, flows[control.column], cause)
        if explanation is not None:
            explanations.append(explanation)
    for name, column in zip(river.unit_types, running_columns(river), strict=True):
        if column in corrections:
            ran = counted(int(corrections[column].actual), "unit")
            why = "so many cannot take this flow, or are not available"
            explanations.append(f"{name} runs {ran}, not {corrections[column].requested:g}: {why}.")

    standing = Standing(game_state, trace)
    return Preview(
        flows=flows,
        lakes=reservoirs,
        power_mw=sum(flow.power_mw or 0.0 for flow in flows.values()),
        money={term.name: trace.total(term.name) for term in game_state.traits.money_terms},
        earnings=trace.objective,
        corrections=explanations,
        broken_rules=broken_rules(simulator, trace) + standing.breaches_to_come(soft=False),
        priced_breaches=priced_breaches(simulator, trace) + standing.breaches_to_come(soft=True),
        standing=standing.lines(),
    )


def _has_set_counts(simulator: Simulator, waterway: int, counts: Ints) -> bool:
    record = simulator.model.waterways[waterway]
    return bool((counts[record["units_at"] : record["units_end"]] != FREE).any())


def _flow_preview(simulator: Simulator, trace: Trace, waterway: int) -> FlowPreview:
    plants = simulator.river.plants
    is_plant = waterway < len(plants)
    outcome = trace.waterways[0, waterway]
    record = simulator.model.waterways[waterway]
    running = trace.units["running"][0, record["units_at"] : record["units_end"]]
    return FlowPreview(
        requested_m3s=float(trace.requested_m3s[0, waterway]),
        flow_m3s=float(outcome["flow_m3s"]),
        power_mw=float(outcome["power_mw"]) if is_plant else None,
        head_m=float(outcome["head_m"]) if is_plant and plants[waterway].has_head else None,
        units_running=int(np.abs(running).sum()),
    )


def _cause(game_state: GameState, waterway: int, setting: Setting, correction: Correction | None) -> str | None:
    """Why a waterway does not do as it is set, if that is known."""
    if waterway < len(game_state.river.plants):
        plant = game_state.river.plants[waterway]
        if setting.value < 0 and not plant.may_pump[game_state.step]:
            return "it may not pump in this step"
        if setting.value > 0 and not plant.may_generate[game_state.step]:
            return _CAUSES["closed"]
    return None if correction is None else _CAUSES[correction.reason]


def _explanation(control: Control, setting: Setting, flow: FlowPreview, cause: str | None) -> str | None:
    if setting.unit == "m3s":
        if cause is None:
            return None
        return f"{control.name} takes {_contrast(flow.flow_m3s, flow.requested_m3s, 'm³/s')}: {cause}."

    power_mw = flow.power_mw or 0.0
    if abs(power_mw - setting.value) <= NEAR_MW:
        return None
    if cause is None:
        cause = "that is the nearest that it can do in this step"
    return f"{control.name} gives {_contrast(power_mw, setting.value, 'MW')}: {cause}."


def _contrast(actual: float, asked: float, unit: str) -> str:
    """With enough digits to tell the two apart."""
    if number(actual) == number(asked):
        return f"{actual:.7g} {unit}, not {asked:.7g}"
    return f"{number(actual)} {unit}, not {number(asked)}"
