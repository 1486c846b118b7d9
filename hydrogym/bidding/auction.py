"""What is bid for: the periods of one day, and the plants that sell at one price."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, suggest, warned_already
from hydrogym.model.river import ResolvedReservoir, River
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.timeline import Timeline


class Auction:
    """One delivery day of a scenario.

    Attributes:
        steps: The day's, within the scenario's horizon.
        timeline: That day alone.
        plants: The names of those that sell at the price which is bid against.
        forecast: That price in the day's steps.
    """

    def __init__(self, scenario: Scenario, day: str | dt.date | None, plant: str | None) -> None:
        river = river_of(scenario)
        self.scenario = scenario
        self._river = river

        self.steps = _delivery_steps(river.timeline, day)
        start = river.timeline.edges[self.steps.start].to_pydatetime()
        self.timeline = Timeline(start, river.timeline.step_minutes, self.steps.stop - self.steps.start)

        sells_at = {each.spec.name: river.price if each.price is None else each.price for each in river.plants}
        self._price = _bid_price(river, sells_at, plant)
        self.plants = [name for name, price in sells_at.items() if np.array_equal(price, self._price)]
        self.forecast = self._price[self.steps]

    @property
    def usual_price(self) -> float:
        """The mean size of the price over the horizon, and at least 1."""
        return max(float(np.abs(self._price).mean()), 1.0)

    @property
    def water_is_fixed(self) -> bool:
        """Whether rules leave no choice of how much water the day uses, so that the price's level cannot matter."""
        storing = self._storing_reservoirs()
        last_step = self.steps.stop - 1
        return bool(storing) and all(
            any(rule.is_target and rule.is_due[last_step] for rule in reservoir.rules) for reservoir in storing
        )

    def at(self, prices: Floats) -> Scenario:
        """The scenario with these prices on the delivery day. Later days and end values keep the water's worth."""
        river = self._river

        def moved(series: Floats | None) -> Floats | None:
            if series is None or self._is_tariff(series):
                return series
            series = series.copy()
            series[self.steps] += prices - self.forecast
            return series

        with warned_already():
            return self.scenario.replace(
                market=self.scenario.market.replace(price=moved(river.price), pump_price=moved(river.pump_price)),
                plants=[plant.spec.replace(price=moved(plant.price)) for plant in river.plants],
            )

    def notes(self) -> Iterator[str]:
        """What a bidder should know about the curves."""
        river = self._river
        if self.water_is_fixed:
            yield (
                "Rules fix every reservoir's volume at the end of the delivery day, so prices only move output "
                "between its periods, and the bids accepted may add up to more or less than the day's water. "
                "To bid against a water value, give water_value_per_hm3 in place of those rules, or plan more days."
            )
        elif self.steps.stop == river.timeline.steps:
            for reservoir in filter(_may_be_emptied_for_nothing, self._storing_reservoirs()):
                yield (
                    f"The horizon ends with the delivery day, and water left in {reservoir.spec.name} is worth "
                    "nothing. Give it a water_value_per_hm3, or plan more days."
                )
        others = [plant.spec.name for plant in river.plants if plant.spec.name not in self.plants]
        if others:
            yield f"Left out, for selling at another price: {', '.join(others)}. Name one as the plant to get its bids."
        if river.pump_price is not None and self._is_tariff(river.pump_price):
            yield "pump_price is constant, so it is taken for a tariff, and stays the same in every price scenario."

    def _storing_reservoirs(self) -> list[ResolvedReservoir]:
        return [reservoir for reservoir in self._river.reservoirs if reservoir.storage.active_hm3 > 0]

    def _is_tariff(self, series: Floats) -> bool:
        return bool(np.ptp(series) == 0) and not np.array_equal(series, self._price)


def _may_be_emptied_for_nothing(reservoir: ResolvedReservoir) -> bool:
    has_target = any(rule.is_target for rule in reservoir.rules)
    return not has_target and reservoir.spec.water_value_per_hm3 == 0


def _bid_price(river: River, sells_at: dict[str, Floats], plant: str | None) -> Floats:
    """That of the plant named. With none, the market's, or the first plant's if no plant sells at the market's."""
    if not sells_at:
        raise InputError("the scenario has no plant, so there is nothing to bid. Add a [[plant]].")
    if plant is None:
        in_market = any(np.array_equal(price, river.price) for price in sells_at.values())
        return river.price if in_market else next(iter(sells_at.values()))
    if plant not in sells_at:
        raise InputError(f"there is no plant {plant!r}. {suggest(plant, sells_at)}")
    return sells_at[plant]


def _delivery_steps(timeline: Timeline, day: str | dt.date | None) -> slice:
    """The steps that start on a local day."""
    dates = timeline.times.date
    wanted = _first_whole_day(timeline) if day is None else _as_date(day, example=dates[0])
    steps = np.flatnonzero(dates == wanted)
    if not steps.size:
        raise InputError(f"no step starts on {wanted}. Give a day from {dates[0]} to {dates[-1]}, or move the start.")
    return slice(int(steps[0]), int(steps[-1]) + 1)


def _first_whole_day(timeline: Timeline) -> dt.date:
    """Or the first day, if none is whole."""
    dates: list[dt.date] = timeline.times.date.tolist()
    dates_a_step_before = timeline.local(timeline.edges_s[:-1] - timeline.step_minutes * 60).date
    begun = [date for date, before in zip(dates, dates_a_step_before, strict=True) if date != before]
    if begun and begun[0] < timeline.edges[-1].date():
        return begun[0]
    return dates[0]


def _as_date(day: str | dt.date, example: dt.date) -> dt.date:
    if isinstance(day, dt.datetime):
        return day.date()
    try:
        return dt.date.fromisoformat(str(day))
    except ValueError:
        raise InputError(f"the delivery day is {day!r}. Give a date, such as {example}.") from None
