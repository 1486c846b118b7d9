"""What is bid for: the periods of one day, and the plants that sell at one price."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from hydrogym.arrays import Floats
from hydrogym.errors import InputError, suggest, warned_already
from hydrogym.features import Feature
from hydrogym.model.features import features_of
from hydrogym.model.river import River
from hydrogym.model.scenario import Scenario, river_of
from hydrogym.model.timeline import Timeline
from hydrogym.money import PRICE_IMPACT
from hydrogym.rules import measures

_TYING_FEATURES = (Feature.DAILY_VOLUMES, Feature.DAILY_RANGES, Feature.POWER_RAMPS, Feature.RUN_TIMES)
"""Their rules hold between periods, which the market clears one by one."""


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
        self._require_price_taker()
        self._require_choice_of_output()

    @property
    def usual_price(self) -> float:
        """The mean size of the price over the horizon, and at least 1."""
        return max(float(np.abs(self._price).mean()), 1.0)

    @property
    def water_is_fixed(self) -> bool:
        """Whether rules leave no choice of how much water the day uses, so that the price's level cannot matter."""
        storing = self._storing_reservoirs()
        return bool(storing) and all(map(self._is_fixed, storing))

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
            for index in filter(self._may_be_emptied_for_nothing, self._storing_reservoirs()):
                spec = river.reservoirs[index].spec
                above = "" if river.reservoirs[index].storage.min_final_hm3 is None else " above its least final volume"
                yield (
                    f"The horizon ends with the delivery day, and water left in {spec.name}{above} is worth "
                    "nothing. Give it a water_value_per_hm3, or plan more days."
                )
        yield from self._notes_on_features()
        others = [plant.spec.name for plant in river.plants if plant.spec.name not in self.plants]
        if others:
            yield f"Left out, for selling at another price: {', '.join(others)}. Name one as the plant to get its bids."
        if river.pump_price is not None and self._is_tariff(river.pump_price):
            yield "pump_price is constant, so it is taken for a tariff, and stays the same in every price scenario."

    def _notes_on_features(self) -> Iterator[str]:
        river = self._river
        if (river.view(measures.NET_POWER).low[self.steps] > 0).any():
            yield "The curves include the least output, at any price. Take off what is sold elsewhere, such as a load."
        if river.reserves:
            yield "The plans hold their reserves, whose prices stay as written. The curves bid energy only."
        tying = [feature.value for feature in features_of(river) if feature in _TYING_FEATURES]
        if tying:
            yield f"Each plan keeps its {' and '.join(tying)}, but the bids accepted from several plans may not."

    def _require_price_taker(self) -> None:
        slope = self._river.price_slope_per_mw
        if slope is not None and slope[self.steps].any():
            raise InputError(
                f"a bid curve takes the price as given, and under {Feature.PRICE_SLOPE.value} "
                f"(`{PRICE_IMPACT.keys[0]}`, up to {slope[self.steps].max():g} on {self.timeline.start.date()}) "
                "the output moves it. Set the slope to 0 on that day, or take the day's output from `hydrogym plan`."
            )

    def _require_choice_of_output(self) -> None:
        """Plants that sell at another price can still take over a part of a load."""
        output = self._river.view(measures.NET_POWER)
        is_fixed = (output.low[self.steps] >= output.high[self.steps]).all()
        if is_fixed and len(self.plants) == len(self._river.plants):
            keys = " and ".join(f"`{rule.type.key}`" for rule in output.rules)
            raise InputError(
                f"{keys} are equal throughout {self.timeline.start.date()}, and under a fixed load the output cannot "
                "follow a price. Raise or remove the maximum to bid what the plants can make beyond the load."
            )

    def _storing_reservoirs(self) -> list[int]:
        return [index for index, reservoir in enumerate(self._river.reservoirs) if reservoir.storage.active_hm3 > 0]

    def _is_fixed(self, index: int) -> bool:
        """Whether hard rules impose a reservoir's volume after the day, or its release in it."""
        last_step = self.steps.stop - 1
        hard_rules = [rule for rule in self._river.reservoirs[index].rules if not rule.is_soft]
        views = [self._river.view(measure, index) for measure in (measures.VOLUME, measures.DAILY_RELEASE)]
        has_target = any(rule.is_target and rule.is_due[last_step] for rule in hard_rules)
        return has_target or any(view.low[last_step] >= view.high[last_step] for view in views)

    def _may_be_emptied_for_nothing(self, index: int) -> bool:
        river = self._river
        reservoir = river.reservoirs[index]
        has_target = self._is_fixed(index) or any(rule.is_target for rule in reservoir.rules)
        is_in_cuts = river.cuts is not None and index in river.cuts.reservoirs
        return not has_target and not is_in_cuts and reservoir.spec.water_value_per_hm3 == 0

    def _is_tariff(self, series: Floats) -> bool:
        return bool(np.ptp(series) == 0) and not np.array_equal(series, self._price)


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
