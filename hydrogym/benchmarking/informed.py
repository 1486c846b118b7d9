"""Planners that react, with the information that an environment gives its agent, and no more."""

from typing import NamedTuple

from hydrogym.forecasting.forecast import Forecast
from hydrogym.planning.planner import Planner
from hydrogym.planning.registry import find_planner

_PLANS_A_LOOKAHEAD = 4
_LEAST_WINDOW_HOURS = 96


class Information(NamedTuple):
    """An environment's forecast, and how far its observation looks into that."""

    forecast: Forecast
    lookahead_hours: float

    @property
    def label(self) -> str:
        source = "the truth" if self.forecast.is_perfect else self.forecast.label
        return f"{self.lookahead_hours:g} hours of {source}"

    @property
    def for_planner(self) -> Forecast:
        """A planner has no look-ahead to limit it, so its forecast knows the truth no further than that."""
        knows_more = self.forecast.kind == "rolling" and self.forecast.known_hours > self.lookahead_hours
        if self.forecast.is_perfect or knows_more:
            return Forecast(kind="rolling", known_hours=self.lookahead_hours)
        return self.forecast


def informed_mpc(information: Information) -> tuple[Planner, Forecast]:
    """`mpc` and its forecast. Where it estimates what it cannot see, it has learned from training weeks too."""
    forecast = information.for_planner
    lookahead_hours = information.lookahead_hours
    options = {"every_hours": min(lookahead_hours / _PLANS_A_LOOKAHEAD, 24), "horizon_hours": lookahead_hours}
    if forecast.kind == "day-ahead" and lookahead_hours >= 48 - forecast.published_hour:
        options = {}  # it learns nothing between two publications
    elif forecast.kind == "rolling":
        options["horizon_hours"] = max(_LEAST_WINDOW_HOURS, lookahead_hours)
    if forecast.kind in ("rolling", "day-ahead") and forecast.fitted_on is None:
        forecast = forecast.replace(fitted_on="training")
    return find_planner("mpc").from_dict(options), forecast
