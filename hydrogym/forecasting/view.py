"""A forecast applied to one scenario: which prices and inflows are seen from each step.

Up to `known_until[step]` they are the truth. Beyond it they are read from a file, estimated from the known part
(see `estimates` and `fitted`), or, for a noisy forecast, the truth with an error:

    price  = truth + price_error × mean |known price| × √lead × z
    inflow = truth × exp(sigma × z − sigma² / 2),   sigma = inflow_error × √lead

`lead` is in days past the known part, and z is autocorrelated standard normal noise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hydrogym.arrays import Ints
from hydrogym.errors import warned_already
from hydrogym.forecasting import estimates
from hydrogym.forecasting.fitted import TrainingFit, prices_from_the_past
from hydrogym.forecasting.forecast import Forecast
from hydrogym.model.horizon import document_of, with_series
from hydrogym.model.realisations import Realisations, written_week
from hydrogym.model.scenario import Scenario, as_built, river_of, week_of
from hydrogym.model.synthetic import Noise
from hydrogym.model.timeline import Timeline, wall_days

_ERROR_MEMORY_AN_HOUR = 0.97
"""The correlation of two errors that are an hour apart."""
_MOST_LEAD_DAYS = 9.0
"""Beyond it, the error grows no more."""


class ForecastView:
    """What a forecast shows of a scenario, from each of its steps.

    `seed` is the run's. Together with the week, it picks the errors, which are the same for every planner.

        view = ForecastView(scenario, as_forecast("day-ahead"))
        seen_at_noon = view.scenario(12)
    """

    def __init__(self, scenario: Scenario, forecast: Forecast, seed: int = 0) -> None:
        self.forecast = forecast.frozen(scenario)
        self._scenario = scenario
        self.seed = seed
        self._river = river_of(scenario)
        self._timeline = self._river.timeline
        self._truth = written_week(self._river)
        self._days = self._timeline.wall_days[:-1]
        fit = TrainingFit(scenario) if forecast.fitted_on == "training" else None
        self._fit = fit if fit is not None and fit.applies else None
        self.known_until: Ints = _known_until(forecast, self._timeline)
        """For each step, the first one that is not yet known from it."""

    def knows_ahead(self, steps: int) -> bool:
        """Whether the truth is known so many steps ahead from every step."""
        return bool((self.known_until >= _steps_ahead(steps, self._timeline)).all())

    def weeks(
        self, step: int, end: int | None = None, truth: Realisations | None = None, labels: Sequence[int | None] = ()
    ) -> Realisations:
        """Prices and inflows as seen from `step`, from the horizon's start up to the step `end`.

        `truth` is the scenario's own week by default; else `labels` has the seed that drew each of its weeks.
        """
        truth = truth or self._truth
        end = min(end or self._timeline.steps, self._timeline.steps)
        seen = replace(truth, prices=truth.prices[..., :end].copy(), inflows_m3s=truth.inflows_m3s[..., :end].copy())
        known = int(self.known_until[step])
        if known >= end:
            return seen
        if self.forecast.kind == "file":
            self._fill_from_files(seen, known, end)
        elif self.forecast.kind == "noisy":
            self._add_errors(seen, known, labels, stream=0)
        elif self._fit is not None:
            self._fill_from_fit(self._fit, seen, known, end)
        else:
            self._fill_with_estimates(seen, known, end)
        return seen

    def cautious(self, step: int, end: int | None = None) -> Realisations:
        """What is seen from `step`, with uncertain inflows no higher than a quick recession would leave them."""
        seen = self.weeks(step, end)
        known = int(self.known_until[step])
        known_m3s = seen.inflows_m3s[..., :known]
        later_m3s = seen.inflows_m3s[..., known:]
        if self.forecast.kind in ("perfect", "file") or self.forecast.true_inflows or not later_m3s.size:
            return seen
        if self._fit is None:
            low_m3s = estimates.low_inflows(known_m3s, later_m3s.shape[-1], self._timeline.step_hours)
        else:
            low_m3s = self._fit.inflows_m3s(known_m3s, seen.inflows_m3s.shape[-1], is_low=True)
        seen.inflows_m3s[..., known:] = np.minimum(later_m3s, low_m3s)
        return seen

    def members(self, step: int, end: int, count: int) -> list[Realisations]:
        """An ensemble of `count` equally likely outcomes around the forecast, in antithetic pairs."""
        members = [self.weeks(step, end) for _ in range(count)]
        known = int(self.known_until[step])
        if known < end:
            for number, member in enumerate(members):
                pair = number // 2
                sign = 1 if number % 2 == 0 else -1
                self._add_errors(member, known, labels=(), stream=1 + pair, sign=sign)
        return members

    def scenario(self, step: int) -> Scenario:
        """The whole scenario as seen from `step`."""
        if self.forecast.is_perfect:
            return self._scenario
        seen = self.weeks(step)
        with warned_already():
            document = with_series(document_of(self._scenario), seen.prices[0], seen.inflows_m3s[0])
            return as_built(document, week_of(self._scenario))

    def _fill_from_files(self, seen: Realisations, known: int, end: int) -> None:
        price = self.forecast.price
        if isinstance(price, list):
            seen.prices[:, 0, known:] = price[known:end]
        for index, reservoir in enumerate(self._river.reservoirs):
            inflow_m3s = self.forecast.inflows.get(reservoir.spec.name)
            if isinstance(inflow_m3s, list):
                seen.inflows_m3s[:, index, known:] = inflow_m3s[known:end]

    def _fill_from_fit(self, fit: TrainingFit, seen: Realisations, known: int, end: int) -> None:
        seen.prices[..., known:] = fit.prices(seen.prices[..., :known], end)
        if not self.forecast.true_inflows:
            seen.inflows_m3s[..., known:] = fit.inflows_m3s(seen.inflows_m3s[..., :known], end)

    def _fill_with_estimates(self, seen: Realisations, known: int, end: int) -> None:
        timeline = self._timeline
        known_days = self._days[:known]
        later_days = self._days[known:end]
        known_prices = seen.prices[..., :known]
        seen.prices[..., known:] = estimates.prices(known_prices, known_days, later_days, timeline.step_hours)

        past_price = self.forecast.past_price
        if past_price:  # the market price alone has a history before the start
            past_starts_s = timeline.edges_s[0] + np.arange(-len(past_price), 0) * timeline.step_minutes * 60
            history_days = np.append(wall_days(timeline.local(past_starts_s)), known_days)
            past_by_week = np.tile(past_price, (len(seen), 1))
            history = np.concatenate([past_by_week, known_prices[:, 0]], axis=1)
            seen.prices[:, 0, known:] = estimates.prices(history, history_days, later_days, timeline.step_hours)

        if self.forecast.fitted_on == "past":
            for prices in seen.prices[:, 0]:
                prices[known:] = prices_from_the_past(np.append(past_price, prices[:known]), prices[known:], timeline)

        if not self.forecast.true_inflows:
            seen.inflows_m3s[..., known:] = estimates.inflows(seen.inflows_m3s[..., :known], known_days, later_days)

    def _add_errors(
        self, seen: Realisations, known: int, labels: Sequence[int | None], stream: int, sign: int = 1
    ) -> None:
        """Disturb the steps from `known` on. Each `stream` gives independent errors, and `sign` mirrors them."""
        forecast = self.forecast
        step_hours = self._timeline.step_hours
        unknown_steps = seen.prices.shape[-1] - known
        lead_days = (np.arange(unknown_steps) + 1) * step_hours / 24
        growth = np.sqrt(np.minimum(lead_days, _MOST_LEAD_DAYS))
        seeds = self._error_seeds(known, labels, stream)
        memory_a_step = _ERROR_MEMORY_AN_HOUR**step_hours

        if known == 0:  # a file forecast at the start: it is all that there is to take the size from
            recent_prices = seen.prices
        else:
            history_steps = round(estimates.HISTORY_DAYS * 24 / step_hours)
            recent_prices = seen.prices[..., max(known - history_steps, 0) : known]
        price_size = np.abs(recent_prices).mean(axis=-1, keepdims=True)
        price_noise = sign * Noise(seeds, "price").drift(unknown_steps, memory_a_step)[:, None]
        seen.prices[..., known:] += forecast.price_error * price_size * growth * price_noise

        if not forecast.true_inflows:
            inflow_noise = sign * Noise(seeds, "inflow").drift(unknown_steps, memory_a_step)[:, None]
            sigma = forecast.inflow_error * growth
            seen.inflows_m3s[..., known:] *= np.exp(sigma * inflow_noise - sigma**2 / 2)

    def _error_seeds(self, known: int, labels: Sequence[int | None], stream: int) -> list[tuple[int, ...]]:
        """A seed for each week. It holds the time at which knowledge ends, so each publication has its own errors."""
        issue = int(self._timeline.edges_s[known] // 60) + 2**32  # a seed must not be negative, even before 1970
        seeds: list[tuple[int, ...]] = []
        for label in labels or [week_of(self._scenario)]:
            week = 0 if label is None else label + 1
            seeds.append((self.forecast.seed, self.seed, week, issue, stream))
        return seeds


def _known_until(forecast: Forecast, timeline: Timeline) -> Ints:
    if forecast.is_perfect:
        return np.full(timeline.steps, timeline.steps)
    if forecast.kind == "file":
        return np.arange(timeline.steps)
    if forecast.kind == "rolling":
        known_steps = int(min(forecast.known_hours / timeline.step_hours + 1e-9, timeline.steps))
        return _steps_ahead(max(known_steps, 1), timeline)

    edge_days = np.maximum.accumulate(timeline.wall_days)  # the clock goes back in autumn
    # Before the hour of publication, today is known. From then on, tomorrow is too.
    published_until_day = np.floor(edge_days[:-1] + 2 - forecast.published_hour / 24 + 1e-9)
    # A step is known when all of it is published, or when it is the one to decide.
    published_steps = np.searchsorted(edge_days[1:], published_until_day + 1e-9, side="right")
    return np.asarray(np.maximum(published_steps, np.arange(timeline.steps) + 1))


def _steps_ahead(steps: int, timeline: Timeline) -> Ints:
    """For each step, the one that is so many later, or the horizon's end."""
    return np.minimum(np.arange(timeline.steps) + steps, timeline.steps)
