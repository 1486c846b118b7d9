"""A cascade as SVG: its lakes, plants, pumps, gates and spillways, with their travel times."""

import unicodedata
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from hydrogym.model.river import ResolvedReservoir, River
from hydrogym.reports.pages.cascade_layout import LAKE_HEIGHT, LAKE_WIDTH, Layout, Point
from hydrogym.reports.pages.document import render
from hydrogym.reports.wording import counted, duration, number

_LABEL_WIDTH = 18
"""In letters of ordinary width."""


def cascade_svg(river: River, layout: Layout) -> str:
    """Each part is a group with `data-lake` or `data-waterway`, its index in the river, for a page to act on."""
    return render(
        "cascade.svg",
        name=river.spec.name,
        layout=layout,
        lake_size=(LAKE_WIDTH, LAKE_HEIGHT),
        lakes=[_lake(lake, point) for lake, point in zip(river.reservoirs, layout.lakes, strict=True)],
        waterways=[_waterway(river, index, layout) for index in range(len(river.waterways))],
    )


def waterway_sign(river: River, index: int) -> str:
    if index >= len(river.plants):
        return "gate" if index < river.first_spillway else "spillway"
    return "pump" if river.plants[index].most_pump_flow_m3s else "plant"


def _lake(lake: ResolvedReservoir, point: Point) -> dict[str, Any]:
    low, high = lake.storage.span_hm3
    return {
        "point": point,
        "name": lake.spec.name,
        "label": _fitted(lake.spec.name),
        "stores": high > low,
        "size": f"{number(high - low)} hm³ usable" if high > low else "no storage",
    }


def _waterway(river: River, index: int, layout: Layout) -> dict[str, Any]:
    way, sign, lines = river.waterways[index], waterway_sign(river, index), []
    if index < len(river.plants):
        station = river.plants[index]
        units = counted(sum(kind.spec.count for kind in station.unit_types), "unit")
        lines.append(f"{units}, {number(station.most_flow_m3s)} m³/s")
        if sign == "pump":
            lines.append(f"pumps {number(station.most_pump_flow_m3s)} m³/s")
    if len(way.shares) > 1:
        lag = duration(float(way.shares @ np.arange(len(way.shares))) * river.timeline.step_minutes * 60)
        lines.append(lag if sign == "spillway" else f"lag {lag}")
    return {
        "point": layout.waterways[index],
        "path": _path(layout.routes[index]),
        "sign": sign,
        "name": way.name,
        "label": _fitted(way.name),
        "lines": lines,
    }


def _path(route: list[Point]) -> str:
    """Bends that leave and arrive straight down. The last stops short, for its arrowhead."""
    points = [*route[:-1], Point(route[-1].x, route[-1].y - 6)]
    bends = (
        f"C{start.x:g} {(start.y + end.y) / 2:g} {end.x:g} {(start.y + end.y) / 2:g} {end.x:g} {end.y:g}"
        for start, end in pairwise(points)
    )
    return f"M{route[0].x:g} {route[0].y:g}{''.join(bends)}v1"


def _fitted(name: str) -> str:
    """Cut in the middle, since long names tend to differ at their ends."""
    widths = [2 if unicodedata.east_asian_width(letter) in "WF" else 1.3 if letter.isupper() else 1 for letter in name]
    if sum(widths) <= _LABEL_WIDTH:
        return name
    head, tail = (sum(width < _LABEL_WIDTH / 2 for width in accumulate(side)) for side in (widths, widths[::-1]))
    return f"{name[:head]}…{name[-tail:]}"
