"""A cascade as SVG: its reservoirs, plants, pumps, gates and spillways, with their travel times."""

import unicodedata
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from hydrogym.model.river import ResolvedReservoir, River
from hydrogym.reports.pages.cascade_layout import (
    RESERVOIR_HEIGHT,
    RESERVOIR_WIDTH,
    CascadeLayout,
    PagePoint,
    waterway_role,
)
from hydrogym.reports.pages.document import render
from hydrogym.reports.wording import counted, duration, number

_LABEL_WIDTH = 18
"""In letters of ordinary width."""
_ARROWHEAD_PX = 6


def cascade_svg(river: River, layout: CascadeLayout) -> str:
    """The drawing. Each part is a group with `data-lake` or `data-waterway`, its index, for a page to act on."""
    placed = zip(river.reservoirs, layout.reservoirs, strict=True)
    return render(
        "cascade.svg",
        name=river.spec.name,
        layout=layout,
        reservoir_size=(RESERVOIR_WIDTH, RESERVOIR_HEIGHT),
        reservoirs=[_reservoir(reservoir, point) for reservoir, point in placed],
        waterways=[_waterway(river, index, layout) for index in range(len(river.waterways))],
    )


def waterway_sign(river: River, index: int) -> str:
    """Which sign of `templates/signs.svg` stands for a waterway: "plant", "pump", "gate" or "spillway"."""
    role = waterway_role(river, index)
    if role == "plant" and river.plants[index].most_pump_flow_m3s:
        return "pump"
    return role


def _reservoir(reservoir: ResolvedReservoir, point: PagePoint) -> dict[str, Any]:
    active_hm3 = reservoir.storage.active_hm3
    return {
        "point": point,
        "name": reservoir.spec.name,
        "label": _fitted(reservoir.spec.name),
        "stores": active_hm3 > 0,
        "size": f"{number(active_hm3)} hm³ usable" if active_hm3 > 0 else "no storage",
    }


def _waterway(river: River, index: int, layout: CascadeLayout) -> dict[str, Any]:
    waterway = river.waterways[index]
    sign = waterway_sign(river, index)
    lines = []
    if index < len(river.plants):
        plant = river.plants[index]
        unit_count = sum(unit_type.spec.count for unit_type in plant.unit_types)
        units = counted(unit_count, "unit")
        lines.append(f"{units}, {number(plant.most_flow_m3s)} m³/s" if plant.most_flow_m3s else units)
        if sign == "pump":
            lines.append(f"pumps {number(plant.most_pump_flow_m3s)} m³/s")
    if len(waterway.shares) > 1:
        mean_lag_steps = float(waterway.shares @ np.arange(len(waterway.shares)))
        lag = duration(mean_lag_steps * river.timeline.step_minutes * 60)
        lines.append(lag if sign == "spillway" else f"lag {lag}")
    return {
        "point": layout.waterways[index],
        "path": _path(layout.routes[index]),
        "sign": sign,
        "name": waterway.name,
        "label": _fitted(waterway.name),
        "lines": lines,
    }


def _path(route: list[PagePoint]) -> str:
    """An SVG path of bends that leave and arrive straight down. The last stops short, for its arrowhead."""
    last = PagePoint(route[-1].x, route[-1].y - _ARROWHEAD_PX)
    path = f"M{route[0].x:g} {route[0].y:g}"
    for start, end in pairwise([*route[:-1], last]):
        middle_y = (start.y + end.y) / 2
        path += f"C{start.x:g} {middle_y:g} {end.x:g} {middle_y:g} {end.x:g} {end.y:g}"
    return f"{path}v1"


def _fitted(name: str) -> str:
    """Cut in the middle, since long names tend to differ at their ends."""
    widths = [_letter_width(letter) for letter in name]
    if sum(widths) <= _LABEL_WIDTH:
        return name
    head = _letters_in_half_a_label(widths)
    tail = _letters_in_half_a_label(widths[::-1])
    return f"{name[:head]}…{name[-tail:]}"


def _letter_width(letter: str) -> float:
    if unicodedata.east_asian_width(letter) in ("W", "F"):
        return 2
    return 1.3 if letter.isupper() else 1


def _letters_in_half_a_label(widths: list[float]) -> int:
    return sum(width < _LABEL_WIDTH / 2 for width in accumulate(widths))
