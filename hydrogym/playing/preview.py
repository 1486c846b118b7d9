"""What a step would do, in figures and in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hydrogym.model.river import ResolvedReservoir
from hydrogym.money import MONEY_TERMS
from hydrogym.playing.board import Board
from hydrogym.playing.controls import Control, Setting, requests_m3s
from hydrogym.reports.reasons import broken_rules
from hydrogym.reports.wording import number
from hydrogym.simulation.events import Correction

_BECAUSE = {
    "not enough water": "there is not enough water",
    "machine limits": "its machines cannot take that flow",
    "closed": "it may not generate in this step",
    "gate limit": "that is the most that it can pass",
    "no storage": "its reservoir cannot store what arrives",
    "overflow": "the reservoir is full",
}
_NEAR_MW = 1e-3


class FlowPreview(NamedTuple):
    requested_m3s: float
    flow_m3s: float
    power_mw: float | None
    head_m: float | None
    units_running: int


class LakePreview(NamedTuple):
    """At a step's end. `fill` runs from 0 at the lowest volume to 1 at the highest; None without storage."""

    volume_hm3: float
    level_m: float | None
    fill: float | None

    @classmethod
    def of(cls, lake: ResolvedReservoir, volume_hm3: float, level_m: float) -> "LakePreview":
        low, high = lake.storage.span_hm3
        fill = float((volume_hm3 - low) / (high - low)) if high > low else None
        return cls(float(volume_hm3), None if lake.storage.level is None else float(level_m), fill)


@dataclass(frozen=True)
class Preview:
    """The next step with the present settings. Under a forecast, it is worked out on what is seen."""

    flows: dict[str, FlowPreview]
    """By the schedule's column."""
    lakes: dict[str, LakePreview]
    power_mw: float
    money: dict[str, float]
    """`sales`, `pumping_cost`, `start_cost`, `end_value` and `penalty`."""
    earnings: float
    """What the step adds to the score."""
    corrections: list[str]
    broken_rules: list[str]


def preview(board: Board, controls: Sequence[Control], settings: Sequence[Setting]) -> Preview:
    simulator, river = board.expecting, board.river
    trace = simulator.run(requests_m3s(simulator, board.trace.end, settings), board.trace.end)
    running, stations = np.abs(trace.units["running"][0]), river.plants
    flows = {
        column: FlowPreview(
            float(trace.requested_m3s[0, index]),
            float(way["flow_m3s"]),
            float(way["power_mw"]) if index < len(stations) else None,
            float(way["head_m"]) if index < len(stations) and stations[index].has_head else None,
            int(running[record["units_at"] : record["units_end"]].sum()),
        )
        for index, (column, way, record) in enumerate(
            zip(river.columns, trace.waterways[0], simulator.model.waterways, strict=True)
        )
    }
    corrected = {correction.column: correction for correction in simulator.corrections(trace)}
    corrections = [
        _explain(
            control, setting, flows[control.column], _because(board, index, setting, corrected.get(control.column))
        )
        for index, (control, setting) in enumerate(zip(controls, settings, strict=True))
    ]
    return Preview(
        flows,
        {
            lake.spec.name: LakePreview.of(lake, end["volume_hm3"], end["level_m"])
            for lake, end in zip(river.reservoirs, trace.reservoirs[0], strict=True)
        },
        sum(flow.power_mw or 0.0 for flow in flows.values()),
        {term.name: trace.total(term.name) for term in MONEY_TERMS},
        trace.objective,
        list(filter(None, corrections)),
        broken_rules(simulator, trace),
    )


def _because(board: Board, way: int, setting: Setting, correction: Correction | None) -> str | None:
    if setting.value and way < len(board.river.plants):
        station = board.river.plants[way]
        if not (station.may_pump if setting.value < 0 else station.may_generate)[board.step]:
            return f"it may not {'pump' if setting.value < 0 else 'generate'} in this step"
    return None if correction is None else _BECAUSE[correction.reason]


def _explain(control: Control, setting: Setting, flow: FlowPreview, because: str | None) -> str | None:
    if setting.unit == "m3s":
        return because and f"{control.name} takes {_apart(flow.flow_m3s, flow.requested_m3s, 'm³/s')}: {because}."
    if abs((flow.power_mw or 0.0) - setting.value) <= _NEAR_MW:
        return None
    because = because or "that is the nearest that it can do in this step"
    return f"{control.name} gives {_apart(flow.power_mw or 0.0, setting.value, 'MW')}: {because}."


def _apart(actual: float, asked: float, unit: str) -> str:
    """With enough digits to tell the two apart."""
    first, second = (
        (number(actual), number(asked)) if number(actual) != number(asked) else (f"{actual:.7g}", f"{asked:.7g}")
    )
    return f"{first} {unit}, not {second}"
