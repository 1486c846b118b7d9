"""How a river is shown to an agent. It is the same in every week, so it tells nothing of the week in hand.

It is taken from the scenario as written. A drawn week, a week of history and a backtest all take it from the scenario
that they were made from. A policy then sees them as it saw its training weeks.
"""

from typing import NamedTuple

from hydrogym.envs.calendar import calendar_columns
from hydrogym.envs.scales import Scales, scales_of
from hydrogym.forecasting.view import ForecastView
from hydrogym.model.realisations import written_week
from hydrogym.model.scenario import Scenario, river_of


class Frame(NamedTuple):
    written: Scenario
    """Its drawn weeks tell the guard how fast a river can recede."""
    scales: Scales
    calendar_names: list[str] | None = None
    """The limits that are observed. By default, those that vary on the horizon in hand."""


def frame_of(scenario: Scenario, written: Scenario, view: ForecastView) -> Frame:
    """For a scenario that was made from a `written` one, or is that. `view` is a forecast of the written one."""
    river = river_of(scenario)
    written_river = river_of(written)
    inflows_m3s = written_week(written_river).inflows_m3s[0]
    scales = scales_of(river, view.weeks(0), has_inflow=inflows_m3s.any(axis=1), written_m3s=inflows_m3s)
    if river.timeline.edges.equals(written_river.timeline.edges) or river.columns != written_river.columns:
        return Frame(written, scales)
    return Frame(written, scales, list(calendar_columns(written_river, scales)))
