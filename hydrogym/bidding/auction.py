"""What is bid for: the periods of one day, and the plants that sell at one price."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, suggest, warned_already
from hydrogym.model.river import River
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.timeline import Timeline


class Auction:
    """`steps` are the delivery day's, `timeline` is that day alone, and `forecast` its price in the scenario."""

    def __init__(self, scenario: Scenario, day: str | dt.date | None, plant: str | None) -> None:
        self.scenario, self._river = scenario, river_of(scenario)
        river = self._river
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
        timeline, last = self._river.timeline, self.steps.stop - 1
        stores = [lake for lake in self._river.reservoirs if lake.storage.span_hm3[1] > lake.storage.span_hm3[0]]
        return bool(stores) and all(
            (lake.storage.final_hm3 is not None and last == timeline.steps - 1)
            or (lake.imposed_change_m is not None and timeline.ends_day[last])
            for lake in stores
        )

    def at(self, prices: Floats) -> Scenario:
        """The scenario with these prices on the delivery day. Later days and end values keep the water's worth."""
        river, market = self._river, self.scenario.market

        def moved(series: Floats | None) -> Floats | None:
            if series is None or self._is_tariff(series):
                return series
            series = series.copy()
            series[self.steps] += prices - self.forecast
            return series

        with warned_already():
            return self.scenario.replace(
                market=market.replace(price=moved(river.price), pump_price=moved(river.pump_price)),
                plants=[station.spec.replace(price=moved(station.price)) for station in river.plants],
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
            for lake in river.reservoirs:
                stores = lake.storage.span_hm3[1] > lake.storage.span_hm3[0]
                is_free = lake.storage.final_hm3 is None and lake.imposed_change_m is None
                if stores and is_free and lake.spec.water_value_per_hm3 == 0:
                    yield (
                        f"The horizon ends with the delivery day, and water left in {lake.spec.name} is worth nothing. "
                        "Give it a water_value_per_hm3, or plan more days."
                    )
        if others := [station.spec.name for station in river.plants if station.spec.name not in self.plants]:
            yield f"Left out, for selling at another price: {', '.join(others)}. Name one as the plant to get its bids."
        if river.pump_price is not None and self._is_tariff(river.pump_price):
            yield "pump_price is constant, so it is taken for a tariff, and stays the same in every price scenario."

    def _is_tariff(self, series: Floats) -> bool:
        return bool(np.ptp(series) == 0) and not np.array_equal(series, self._price)


def _bid_price(river: River, sells_at: dict[str, Floats], plant: str | None) -> Floats:
    if not sells_at:
        raise InputError("the scenario has no plant, so there is nothing to bid. Add a [[plant]].")
    if plant is None:
        in_market = any(np.array_equal(price, river.price) for price in sells_at.values())
        return river.price if in_market else next(iter(sells_at.values()))
    if plant not in sells_at:
        raise InputError(f"there is no plant {plant!r}. {suggest(plant, sells_at)}")
    return sells_at[plant]


def _delivery_steps(timeline: Timeline, day: str | dt.date | None) -> slice:
    """The steps that start on a local day. By default that is the first whole one, or failing that the first."""
    dates = timeline.times.date
    if day is None:
        dates_before = timeline.local(timeline.edges_s[:-1] - timeline.step_minutes * 60).date
        begun = dates[dates != dates_before]
        wanted = begun[0] if len(begun) and begun[0] < timeline.edges[-1].date() else dates[0]
    else:
        try:
            wanted = day.date() if isinstance(day, dt.datetime) else dt.date.fromisoformat(str(day))
        except ValueError:
            raise InputError(f"the delivery day is {day!r}. Give a date, such as {dates[0]}.") from None
    if not (steps := np.flatnonzero(dates == wanted)).size:
        raise InputError(f"no step starts on {wanted}. Give a day from {dates[0]} to {dates[-1]}, or move the start.")
    return slice(int(steps[0]), int(steps[-1]) + 1)
