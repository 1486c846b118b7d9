"""A forecast at work on one river: what is seen from each step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.errors import warned_already
from hydrogym.forecasting import estimates
from hydrogym.forecasting.forecast import Forecast
from hydrogym.model.horizon import document_of, with_series
from hydrogym.model.realisations import Realisations, written_week
from hydrogym.model.scenario import Scenario, as_built, river_of, week_of
from hydrogym.model.synthetic import Noise
from hydrogym.model.timeline import wall_days

_ERROR_MEMORY_AN_HOUR = 0.97
_MOST_LEAD_DAYS = 9.0
"""Beyond it, the error grows no more."""


class ForecastView:
    """`seed` is the run's. Together with the week, it picks the errors, which are the same for every planner."""

    def __init__(self, scenario: Scenario, forecast: Forecast, seed: int = 0) -> None:
        self.forecast, self._scenario, self._river = forecast.frozen(scenario), scenario, river_of(scenario)
        self._seed, self._timeline, self._truth = seed, self._river.timeline, written_week(self._river)
        timeline = self._timeline
        self._days = timeline.wall_days[:-1]
        self.known_until: Ints = np.full(timeline.steps, timeline.steps)
        """For each step, the first one that is not yet known from it."""
        if forecast.kind == "file":
            self.known_until = np.arange(timeline.steps)
        elif forecast.kind == "rolling":
            ahead = max(int(min(forecast.known_hours / timeline.step_hours + 1e-9, timeline.steps)), 1)
            self.known_until = np.minimum(np.arange(timeline.steps) + ahead, timeline.steps)
        elif not forecast.is_perfect:
            days = np.maximum.accumulate(timeline.wall_days)  # the clock goes back in autumn
            published = np.floor(days[:-1] + 2 - forecast.published_hour / 24 + 1e-9)
            # A step is known when all of it is published, or when it is the one to decide.
            whole = np.searchsorted(days[1:], published + 1e-9, side="right")
            self.known_until = np.maximum(whole, np.arange(timeline.steps) + 1)

    def knows_ahead(self, steps: int) -> bool:
        """Whether the truth is known so many steps ahead from every step."""
        count = self._timeline.steps
        return bool((self.known_until >= np.minimum(np.arange(count) + steps, count)).all())

    def weeks(
        self, step: int, end: int | None = None, truth: Realisations | None = None, labels: Sequence[int | None] = ()
    ) -> Realisations:
        """Prices and inflows as seen from `step`, up to the step `end`.

        `truth` is the scenario's own week by default; else `labels` has the seed that drew each of its weeks.
        """
        truth, end = truth or self._truth, min(end or self._timeline.steps, self._timeline.steps)
        seen = replace(truth, prices=truth.prices[..., :end].copy(), inflows_m3s=truth.inflows_m3s[..., :end].copy())
        forecast, known = self.forecast, int(self.known_until[step])
        if known >= end:
            return seen
        if forecast.kind == "file":
            self._from_files(seen, known, end)
        elif forecast.kind == "noisy":
            self._add_errors(seen, known, labels, 0)
        else:
            self._estimate(seen, known, end)
        return seen

    def cautious(self, step: int) -> Realisations:
        """What is seen from `step`, with uncertain inflows no higher than a quick recession would leave them."""
        seen, known = self.weeks(step), int(self.known_until[step])
        if self.forecast.kind not in ("perfect", "file") and not self.forecast.true_inflows:
            before, later = seen.inflows_m3s[..., :known], seen.inflows_m3s[..., known:]
            np.minimum(later, estimates.low_inflows(before, later.shape[-1], self._timeline.step_hours), out=later)
        return seen

    def members(self, step: int, end: int, count: int) -> list[Realisations]:
        """Equally likely ways in which the forecast may be wrong. Each second one mirrors the one before."""
        found = [self.weeks(step, end) for _ in range(count)]
        if (known := int(self.known_until[step])) < end:
            for number, weeks in enumerate(found):
                self._add_errors(weeks, known, (), 1 + number // 2, (-1) ** number)
        return found

    def scenario(self, step: int) -> Scenario:
        """The whole scenario as seen from `step`."""
        if self.forecast.is_perfect:
            return self._scenario
        seen = self.weeks(step)
        with warned_already():
            document = with_series(document_of(self._scenario), seen.prices[0], seen.inflows_m3s[0])
            return as_built(document, week_of(self._scenario))

    def _from_files(self, seen: Realisations, known: int, end: int) -> None:
        if isinstance(price := self.forecast.price, list):
            seen.prices[:, 0, known:] = price[known:end]
        for index, reservoir in enumerate(self._river.reservoirs):
            if isinstance(inflow_m3s := self.forecast.inflows.get(reservoir.spec.name), list):
                seen.inflows_m3s[:, index, known:] = inflow_m3s[known:end]

    def _estimate(self, seen: Realisations, known: int, end: int) -> None:
        timeline, before, later = self._timeline, self._days[:known], self._days[known:end]
        seen.prices[..., known:] = estimates.prices(seen.prices[..., :known], before, later, timeline.step_hours)
        if past := self.forecast.past_price:
            past_s = timeline.edges_s[0] + np.arange(-len(past), 0) * timeline.step_minutes * 60
            market = np.concatenate([np.tile(past, (len(seen.prices), 1)), seen.prices[:, 0, :known]], axis=1)
            days = np.append(wall_days(timeline.local(past_s)), before)
            seen.prices[:, 0, known:] = estimates.prices(market, days, later, timeline.step_hours)
        if not self.forecast.true_inflows:
            seen.inflows_m3s[..., known:] = estimates.inflows(seen.inflows_m3s[..., :known], before, later)

    def _add_errors(
        self, seen: Realisations, known: int, labels: Sequence[int | None], stream: int, sign: int = 1
    ) -> None:
        """They grow with the square root of the time past what is known."""
        forecast, hours, count = self.forecast, self._timeline.step_hours, seen.prices.shape[-1] - known
        spread = np.sqrt(np.minimum((np.arange(count) + 1) * hours / 24, _MOST_LEAD_DAYS))
        issued = int(self._timeline.edges_s[known] // 60) + 2**32
        labels = labels or [week_of(self._scenario)]
        seeds = [(forecast.seed, self._seed, 0 if label is None else label + 1, issued, stream) for label in labels]
        price_errors, inflow_errors = (
            sign * Noise(seeds, name).drift(count, _ERROR_MEMORY_AN_HOUR**hours)[:, None]
            for name in ("price", "inflow")
        )
        known_part = seen.prices[..., max(known - round(estimates.HISTORY_DAYS * 24 / hours), 0) : known or None]
        seen.prices[..., known:] += (
            forecast.price_error * np.abs(known_part).mean(-1, keepdims=True) * spread * price_errors
        )
        if not forecast.true_inflows:
            spread = forecast.inflow_error * spread
            seen.inflows_m3s[..., known:] *= np.exp(spread * inflow_errors - spread**2 / 2)
