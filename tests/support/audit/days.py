"""The local days of a horizon, from the standard library's calendar."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo

DAY_MINUTES = 1440


class Period(NamedTuple):
    """The steps that start in one local day. The last of them answers for all the days that end in it."""

    steps: range
    ended_days: list[int]
    """Counted from the day of the start."""
    cut_days: list[int]
    """The day that the horizon cuts short, if this period answers for it."""


class Calendar:
    def __init__(self, time):
        start = dt.datetime.fromisoformat(str(time["start"]))
        zone = ZoneInfo(time["timezone"]) if "timezone" in time else start.tzinfo
        step = dt.timedelta(minutes=time["step_minutes"])
        edges = [(start.astimezone(dt.UTC) + count * step).astimezone(zone) for count in range(time["steps"] + 1)]
        days = [(edge.date() - edges[0].date()).days for edge in edges]
        ends_mid_day = edges[-1].time() != dt.time()

        self.starts_mid_day = edges[0].time() != dt.time()
        self.day_count = days[-1] + ends_mid_day
        self.share_of_last_day_left = 1 - (60 * edges[-1].hour + edges[-1].minute) / DAY_MINUTES
        self.periods = []
        first = 0
        for edge in range(1, len(edges)):
            ended_days = list(range(days[edge - 1], days[edge]))
            is_cut = edge == time["steps"] and ends_mid_day and (not ended_days or time["step_minutes"] > DAY_MINUTES)
            if ended_days or is_cut:
                self.periods.append(Period(range(first, edge), ended_days, [days[edge]] if is_cut else []))
                first = edge
