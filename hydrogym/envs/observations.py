"""What an agent sees. Every scale comes from the scenario as written, so it is the same in every drawn week.

An observation has three parts: features of the state, the calendar, and the look-ahead on prices and inflows.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.lib.stride_tricks import sliding_window_view

from hydrogym.arrays import Floats, Floats32
from hydrogym.envs.calendar import calendar_columns
from hydrogym.envs.frame import Frame
from hydrogym.envs.scales import Scales, daily_size, flow_size_m3s
from hydrogym.errors import InputError
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import layout
from hydrogym.kernel.episodes import FEATURE, OBSERVATION_LIMIT
from hydrogym.model.limits import LOOKAHEAD_STEPS, OBSERVATION_VALUES, check_memory
from hydrogym.model.realisations import Realisations, price_sources
from hydrogym.rules.declaration import Judged, Sense
from hydrogym.rules.quantities import Quantity, When
from hydrogym.rules.rule import Rule
from hydrogym.simulation.memory import Entry
from hydrogym.simulation.simulator import Simulator

_BYTES_A_VALUE = 4
FINAL_NAMES = {Sense.EXACTLY: "above_final", Sense.AT_LEAST: "above_min_final", Sense.AT_MOST: "above_max_final"}


class _WeeklyTarget(NamedTuple):
    """A feature that is counted from a reservoir's final volume, which each week may have its own of."""

    feature: int
    reservoir: int
    above_first_hm3: float
    """How far its limit lies above the one that a week states."""
    scale: float


class Observations:
    """The names and the space of observations, and the tables from which the kernel fills them in."""

    def __init__(self, simulator: Simulator, frame: Frame, lookahead: int, view: ForecastView) -> None:
        if not isinstance(lookahead, int | np.integer) or lookahead < 1:
            raise InputError(f"lookahead is {lookahead!r}. Give a whole number of steps, 1 or more.")
        LOOKAHEAD_STEPS.check(lookahead, "lookahead is")
        river = simulator.river
        scales = frame.scales
        self._simulator = simulator
        self._view = view
        self._lookahead = int(lookahead)

        reservoir_names = [reservoir.spec.name for reservoir in river.reservoirs]
        self._with_inflow = np.flatnonzero([name in scales.inflows_m3s for name in reservoir_names])
        inflow_names = [reservoir_names[index] for index in self._with_inflow]
        self._price_scale = scales.price
        self._inflow_scales_m3s = np.array([scales.inflows_m3s[name] for name in inflow_names])[:, None]
        series = [*price_sources(river), *(f"{name}.inflow" for name in inflow_names)]
        OBSERVATION_VALUES.check(
            len(series) * self._lookahead + int(simulator.model.reservoirs["transit_steps"].sum()),
            f"a lookahead of {lookahead:,} on {len(series):,} series and the water in transit make an observation of",
        )

        self._shows_truth = view.knows_ahead(self._lookahead)
        self.forecast_bytes = 0
        if not self._shows_truth:
            self.forecast_bytes = _BYTES_A_VALUE * (river.timeline.steps + 1) * len(series) * self._lookahead
        check_memory(self.forecast_bytes, "a forecast from every step", "Take fewer steps or a shorter `lookahead`.")

        self.names: list[str] = []
        self._features: list[tuple[int, int, float, float]] = []
        self._offsets: list[float] = []
        self._weekly_targets: list[_WeeklyTarget] = []
        self._add_state(scales)
        self.features = np.array(self._features, FEATURE)

        calendar = calendar_columns(river, scales, frame.calendar_names)
        self.calendar = _bounded(np.column_stack(list(calendar.values())))
        self.names += calendar
        self.names += [f"{name}+{ahead}" for name in series for ahead in range(lookahead)]
        self.space = spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (len(self.names),), np.float32)

    def of_weeks(self, weeks: Realisations) -> tuple[Floats, Floats32]:
        """The kernel's `offsets` and `lookaheads`."""
        offsets = np.tile(np.array(self._offsets, dtype=float), (len(weeks), 1))
        for feature, reservoir, above_first_hm3, scale in self._weekly_targets:
            offsets[:, feature] = -(weeks.final_hm3[:, reservoir] + above_first_hm3) * scale
        return offsets, self._lookaheads(weeks)

    def forecasts(self, weeks: Realisations, labels: Sequence[int | None]) -> Floats32 | None:
        """By week and step, the look-ahead that replaces the kernel's, which is the truth. None where that will do."""
        if self._shows_truth:
            return None
        view = self._view
        steps = len(view.known_until)
        series = weeks.prices.shape[1] + len(self._with_inflow)
        table = np.zeros((len(labels), steps + 1, series, self._lookahead), np.float32)

        # A forecast changes only when more becomes known, and a file's never does.
        issued_at = [0]
        if view.forecast.kind != "file":
            issued_at = np.unique(view.known_until, return_index=True)[1].tolist()
        for first, end in pairwise([*issued_at, steps]):
            seen = self._lookaheads(view.weeks(first, end + self._lookahead, weeks, labels), first)
            by_week_series_step = sliding_window_view(seen, self._lookahead, axis=2)[:, :, : end - first]
            table[:, first:end] = by_week_series_step.swapaxes(1, 2)
        return table.reshape(len(labels), steps + 1, -1)

    def _lookaheads(self, weeks: Realisations, first: int = 0) -> Floats32:
        prices = weeks.prices[..., first:] / self._price_scale
        inflows = weeks.inflows_m3s[:, self._with_inflow, first:] / self._inflow_scales_m3s
        scaled = _bounded(np.concatenate([prices, inflows], axis=1))
        return np.pad(scaled, ((0, 0), (0, 0), (0, self._lookahead)))

    def _add(self, name: str, at: int, size: float, origin: float = 0.0, minus_at: int | None = None) -> None:
        """Observe (state[at] − state[minus_at] − origin) / size."""
        scale = 1 / size if size > 0 else 1.0
        self.names.append(name)
        if minus_at is None:
            self._features.append((at, 0, scale, 0.0))
        else:
            self._features.append((at, minus_at, scale, scale))
        self._offsets.append(-origin * scale)

    def _add_state(self, scales: Scales) -> None:
        """What the physics needs to go on, and what the rules look back on."""
        river = self._simulator.river
        model = self._simulator.model
        for index in range(len(river.reservoirs)):
            self._add_reservoir(index, scales)
        for (name, unit_type), record in zip(river.unit_types.items(), model.units, strict=True):
            self._add(f"{name}.running", record["state_at"], unit_type.spec.count)

        ramped = {rule.index for rule in river.rules if rule.measure.reads(Quantity.FLOW, When.STEP_BEFORE)}
        for index in sorted(ramped):
            name = river.waterways[index].name
            flow = "flow" if index < river.first_spillway else "spill"
            self._add(f"{name}.last_{flow}", model.waterways["state_at"][index], flow_size_m3s(river, scales, index))
        for entry in self._simulator.memory.entries:
            self._add_memory(entry, scales)

    def _add_memory(self, entry: Entry, scales: Scales) -> None:
        """A day's highest and lowest level are counted from the present one."""
        index = entry.rule.index
        minus_at = None
        if entry.term.quantity is Quantity.LEVEL and entry.term.when in (When.DAY_HIGHEST, When.DAY_LOWEST):
            minus_at = self._simulator.model.reservoirs["state_at"][index] + layout.LEVEL
        for name, at in zip(entry.names, entry.places, strict=True):
            self._add(name, at, self._size_of(entry, scales), minus_at=minus_at)

    def _size_of(self, entry: Entry, scales: Scales) -> float:
        """What a day has done so far has the scale of its limit, and anything else that of its quantity."""
        river = self._simulator.river
        rule = entry.rule
        if rule.type.judged is Judged.AT_DAY_ENDS:
            return daily_size(river, scales, rule) / abs(entry.term.factor)
        match entry.term.quantity:
            case Quantity.FLOW | Quantity.LEAST_FLOW:
                return flow_size_m3s(river, scales, rule.index)
            case Quantity.POWER:
                return self._simulator.plant_scales[rule.index].most_mw
            case Quantity.STARTS | Quantity.STOPS:
                return float(self._simulator.model.units["count"][rule.index])
        return float(rule.limit_a_step.max() / abs(entry.term.factor))

    def _add_reservoir(self, index: int, scales: Scales) -> None:
        reservoir = self._simulator.river.reservoirs[index]
        record = self._simulator.model.reservoirs[index]
        storage = reservoir.storage
        name = reservoir.spec.name
        at = record["state_at"]

        if storage.active_hm3 > 0:
            self._add(f"{name}.fill", at + layout.VOLUME, storage.active_hm3, origin=storage.span_hm3[0])
            for rule in (rule for rule in reservoir.rules if rule.type.follows_week):
                above_first_hm3 = float(rule.limit[-1]) - storage.first_final_hm3
                target = _WeeklyTarget(len(self.names), index, above_first_hm3, 1 / storage.active_hm3)
                self._weekly_targets.append(target)
                self._add(f"{name}.{FINAL_NAMES[rule.type.sense]}", at + layout.VOLUME, storage.active_hm3)
        if any(map(_looks_back_a_day, reservoir.rules)):
            self._add(f"{name}.day_change", at + layout.LEVEL, storage.level_range_m, minus_at=at + layout.DAY_MARK)
        for ahead in range(record["transit_steps"]):
            self._add(f"{name}.transit+{ahead}", at + layout.TRANSIT + ahead, scales.reaching_m3s[index])


def _looks_back_a_day(rule: Rule) -> bool:
    return rule.measure.reads(Quantity.LEVEL, When.DAY_BEFORE)


def _bounded(values: Floats) -> Floats32:
    return np.ascontiguousarray(values.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT), dtype=np.float32)
