"""The page of one plan: what it earns, on what river, and how."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from hydrogym.model.river import River
from hydrogym.money import END_VALUE, PROFIT_TERMS, MoneyTerm, terms_without
from hydrogym.reports import events
from hydrogym.reports.pages import chart_data
from hydrogym.reports.pages.cascade_drawing import cascade_svg, waterway_sign
from hydrogym.reports.pages.cascade_layout import lay_out_if_small
from hydrogym.reports.pages.document import document
from hydrogym.reports.pages.plan_charts import plan_charts

_MOST_EVENT_ROWS = 40


def plan_page(river: River, table: pd.DataFrame, summary: Mapping[str, Any], history: pd.DataFrame) -> str:
    """The HTML for a result's table, summary and history."""
    data = plan_charts(river, table, summary["violations"])
    data["convergence"] = _convergence(history, summary)
    layout = lay_out_if_small(river)
    spills_m3s = table[river.columns[river.first_spillway :]].to_numpy()
    spill_hm3 = float(spills_m3s.sum()) * river.timeline.hm3_per_m3s
    return document(
        "plan",
        data,
        summary=summary,
        scenario=river.spec,
        timeline=river.timeline,
        first_time=table.index[0],
        step_count=len(table),
        within_profit=_amounts(PROFIT_TERMS, summary),
        beyond_profit=_amounts(terms_without(*PROFIT_TERMS), summary),
        spill_hm3=round(spill_hm3, 6),
        layout=layout,
        drawing=None if layout is None else cascade_svg(river, layout),
        signs={waterway_sign(river, index) for index in range(len(river.waterways))},
        broken=events.by_rule_and_place(events.hard_violations(summary["violations"])),
        priced=events.by_rule_and_place(events.soft_violations(summary["violations"])),
        has_soft_rules=any(rule.is_soft for rule in river.rules),
        corrected=events.by_column_and_reason(summary["corrections"]),
        breach_words=events.breach_words,
        most_rows=_MOST_EVENT_ROWS,
    )


def _convergence(history: pd.DataFrame, summary: Mapping[str, Any]) -> dict[str, Any]:
    rows = [] if history.empty else history[["seconds", "objective", "feasible"]].to_numpy(float).tolist()
    return chart_data.convergence(rows) | {"upper_bound": summary.get("upper_bound"), "currency": summary["currency"]}


def _amounts(terms: Iterable[MoneyTerm], summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    amounts = []
    for term in terms:
        if term.name not in summary:
            continue
        amount = summary[term.name]
        if term is END_VALUE:
            amount = round(amount, 2)  # a difference of two large values, so rounding alone can leave a little
        amounts.append({"label": term.label, "amount": amount})
    return amounts
