"""What an agent sees. Every scale comes from the scenario as written, so it is the same in every drawn week."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from gymnasium import spaces
from numpy.lib.stride_tricks import sliding_window_view

from hydrogym.arrays import Floats, Floats32
from hydrogym.envs.scales import Scales
from hydrogym.errors import InputError
from hydrogym.forecasting.view import ForecastView
from hydrogym.kernel import layout
from hydrogym.kernel.episodes import FEATURE, OBSERVATION_LIMIT
from hydrogym.model.limits import LOOKAHEAD_STEPS, OBSERVATION_VALUES, check_memory
from hydrogym.model.realisations import Realisations, price_sources
from hydrogym.simulation.simulator import Simulator


class Observations:
    def __init__(self, simulator: Simulator, scales: Scales, lookahead: int, sight: ForecastView) -> None:
        if not isinstance(lookahead, int | np.integer) or lookahead < 1:
            raise InputError(f"lookahead is {lookahead!r}. Give a whole number of steps, 1 or more.")
        LOOKAHEAD_STEPS.check(lookahead, "lookahead is")
        river = simulator.river
        self._fed = np.flatnonzero([reservoir.spec.name in scales.inflows_m3s for reservoir in river.reservoirs])
        series = [*price_sources(river), *(f"{river.reservoirs[index].spec.name}.inflow" for index in self._fed)]
        OBSERVATION_VALUES.check(
            len(series) * int(lookahead) + int(simulator.model.reservoirs["transit_steps"].sum()),
            f"a lookahead of {lookahead:,} on {len(series):,} series and the water in transit make an observation of",
        )
        self.names: list[str] = []
        self._simulator, self._lookahead = simulator, int(lookahead)
        self._features: list[tuple[int, int, float, float]] = []
        self._offsets: list[float] = []
        self._targets: list[tuple[int, int, float]] = []
        self._add_state(scales)
        self.features = np.array(self._features, FEATURE)
        calendar = self._calendar()
        self.calendar = _bounded(np.column_stack(list(calendar.values())))
        self._sight, self._price_scale = sight, scales.price
        self._inflow_scales = np.array([scales.inflows_m3s[river.reservoirs[at].spec.name] for at in self._fed])[
            :, None
        ]
        self._shows_truth = sight.knows_ahead(self._lookahead)
        size = 0 if self._shows_truth else (river.timeline.steps + 1) * len(series) * self._lookahead
        self.forecast_bytes = 4 * size
        check_memory(self.forecast_bytes, "a forecast from every step", "Take fewer steps or a shorter `lookahead`.")
        self.names += [*calendar, *(f"{name}+{ahead}" for name in series for ahead in range(lookahead))]
        self.space = spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (len(self.names),), np.float32)

    def of_weeks(self, weeks: Realisations) -> tuple[Floats, Floats32]:
        """The kernel's `offsets` and `outlooks`."""
        offsets = np.tile(np.array(self._offsets, dtype=float), (len(weeks.prices), 1))
        for feature, reservoir, scale in self._targets:
            offsets[:, feature] = -weeks.final_hm3[:, reservoir] * scale
        return offsets, self._outlooks(weeks)

    def forecasts(self, weeks: Realisations, labels: Sequence[int | None]) -> Floats32 | None:
        """By week and step, the look-ahead that replaces the kernel's, which is the truth. None where that will do."""
        sight, ahead = self._sight, self._lookahead
        if self._shows_truth:
            return None
        steps = len(sight.known_until)
        table = np.zeros((len(labels), steps + 1, weeks.prices.shape[1] + len(self._fed), ahead), np.float32)
        # A forecast changes only when more becomes known, and a file's never does.
        firsts = [0] if sight.forecast.kind == "file" else np.unique(sight.known_until, return_index=True)[1].tolist()
        for first, end in pairwise([*firsts, steps]):
            seen = self._outlooks(sight.weeks(first, end + ahead, weeks, labels), first)
            table[:, first:end] = sliding_window_view(seen, ahead, axis=2)[:, :, : end - first].transpose(0, 2, 1, 3)
        return table.reshape(len(labels), steps + 1, -1)

    def _outlooks(self, weeks: Realisations, first: int = 0) -> Floats32:
        prices, inflows_m3s = weeks.prices[..., first:], weeks.inflows_m3s[:, self._fed, first:]
        scaled = np.concatenate([prices / self._price_scale, inflows_m3s / self._inflow_scales], axis=1)
        return np.pad(_bounded(scaled), ((0, 0), (0, 0), (0, self._lookahead)))

    def _add(self, name: str, at: int, size: float, origin: float = 0.0, minus_at: int | None = None) -> None:
        scale = 1 / size if size > 0 else 1.0
        self.names.append(name)
        self._features.append((at, minus_at or 0, scale, 0.0 if minus_at is None else scale))
        self._offsets.append(-origin * scale)

    def _add_state(self, scales: Scales) -> None:
        river, model = self._simulator.river, self._simulator.model
        capacities, reaching = scales.capacities_m3s, scales.reaching_m3s
        for index, (reservoir, record) in enumerate(zip(river.reservoirs, model.reservoirs, strict=True)):
            name, at, (low, high) = reservoir.spec.name, record["state_at"], reservoir.storage.span_hm3
            if high > low:
                self._add(f"{name}.fill", at + layout.VOLUME, high - low, low)
                if reservoir.storage.final_hm3 is not None:
                    self._targets.append((len(self.names), index, 1 / (high - low)))
                    self._add(f"{name}.above_final", at + layout.VOLUME, high - low)
            if reservoir.spec.max_daily_level_change_m is not None or reservoir.imposed_change_m is not None:
                height_m = float(np.ptp(reservoir.storage.level_table()[1]))
                self._add(f"{name}.day_change", at + layout.LEVEL, height_m, minus_at=at + layout.DAY_MARK)
            for ahead in range(record["transit_steps"]):
                self._add(f"{name}.transit+{ahead}", at + layout.TRANSIT + ahead, reaching[index])
        for (name, kind), unit in zip(river.unit_types.items(), model.units, strict=True):
            self._add(f"{name}.running", unit["state_at"], kind.spec.count)
        for waterway, record, capacity in zip(river.waterways, model.waterways, capacities, strict=True):
            if waterway.max_ramp_m3s is not None:
                self._add(f"{waterway.name}.last_flow", record["state_at"], capacity)

    def _calendar(self) -> dict[str, Floats]:
        river = self._simulator.river
        timeline, turns = river.timeline, 2 * np.pi * river.timeline.wall_days
        columns = {"day_sin": np.sin(turns), "day_cos": np.cos(turns), "week_sin": np.sin(turns / 7)}
        columns |= {"week_cos": np.cos(turns / 7), "time_left": np.linspace(1, 0, timeline.steps + 1)}
        limits = {"max_power": river.max_power_mw}
        for reservoir in river.reservoirs:
            name, storage = reservoir.spec.name, reservoir.storage
            limits |= {f"{name}.min_volume": storage.min_hm3, f"{name}.max_volume": storage.max_hm3}
            limits |= {f"{name}.min_release": reservoir.min_release_m3s, f"{name}.withdrawal": reservoir.withdrawal_m3s}
            if reservoir.imposed_change_m is not None:
                ends = np.flatnonzero(timeline.ends_day)
                due_m = np.append(reservoir.imposed_change_m[ends], 0)[
                    np.searchsorted(ends, np.arange(timeline.steps + 1))
                ]
                columns[f"{name}.day_target"] = due_m / (np.ptp(storage.level_table()[1]) or 1)
        for station in river.plants:
            name = station.spec.name
            limits |= {f"{name}.may_generate": station.may_generate, f"{name}.may_pump": station.may_pump}
        limits |= {f"{name}.available": kind.available for name, kind in river.unit_types.items()}
        for name, values in limits.items():
            if values is not None and np.ptp(values) > 0:
                columns[name] = np.append(values, values[-1]) / values.max()
        return columns


def _bounded(values: Floats) -> Floats32:
    return np.ascontiguousarray(values.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT), dtype=np.float32)
