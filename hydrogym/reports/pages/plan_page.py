"""The page of one plan: what it earns, on what river, and how."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from hydrogym.model.river import River
from hydrogym.reports.pages import chart_data
from hydrogym.reports.pages.cascade_drawing import cascade_svg, waterway_sign
from hydrogym.reports.pages.cascade_layout import lay_out_if_small
from hydrogym.reports.pages.document import document
from hydrogym.reports.pages.plan_charts import plan_charts

_MOST_EVENT_ROWS = 40

Event = Mapping[str, Any]


def plan_page(river: River, table: pd.DataFrame, summary: Mapping[str, Any], history: pd.DataFrame) -> str:
    """The HTML for a result's table, summary and history."""
    data = plan_charts(river, table, summary["violations"])
    rows = [] if history.empty else history[["seconds", "objective", "feasible"]].to_numpy(float).tolist()
    data["convergence"] = chart_data.convergence(rows) | {key: summary.get(key) for key in ("upper_bound", "currency")}
    layout = lay_out_if_small(river)
    spills_m3s = table[river.columns[river.first_spillway :]].to_numpy()
    return document(
        "plan",
        data,
        summary=summary,
        scenario=river.spec,
        timeline=river.timeline,
        first_time=table.index[0],
        step_count=len(table),
        spill_hm3=round(float(spills_m3s.sum()) * river.timeline.hm3_per_m3s, 6),
        layout=layout,
        drawing=layout and cascade_svg(river, layout),
        signs={waterway_sign(river, index) for index in range(len(river.waterways))},
        broken=_alike(summary["violations"], ("rule", "place"), lambda event: event["amount"]),
        corrected=_alike(
            summary["corrections"], ("column", "reason"), lambda each: abs(each["requested"] - each["actual"])
        ),
        most_rows=_MOST_EVENT_ROWS,
    )


def _alike(events: list[Event], keys: tuple[str, str], size: Callable[[Event], float]) -> list[dict[str, Any]]:
    """A year can hold thousands of events, so those of one kind and place share a row."""
    groups = defaultdict(list)
    for event in events:
        groups[tuple(event[key] for key in keys)].append(event)
    return [{"count": len(group), "first": group[0], "worst": max(group, key=size)} for group in groups.values()]
