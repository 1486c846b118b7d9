"""What the guard knows of a river and of the time ahead."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.jit import compile_all
from hydrogym.model.curves import evaluate
from hydrogym.model.realisations import Realisations
from hydrogym.model.river import River
from hydrogym.model.table import Number, Table
from hydrogym.simulation.simulator import Simulator

from .corridors import Ahead, Corridors, Routes
from .steering import Bench, steer_all

_DROUGHT_QUANTILE = 0.002
_ROW_GROWTH, _SURGE = 1.5, 2.0
_RESERVE_SHARE = 0.02
"""Of a lake, kept for dips in its volume within rows of several steps."""
_LATER_DAYS_SHARE = 0.8
"""Of a daily limit, counted on for the days after this one."""
_HEAD_ROOM = 0.2
"""What a flow limit may exceed its samples by. It holds only for the present step, whose real limits are known."""
_MOST_KEPT_ROWS = 50_000


class Drought(Table):
    """By lake: how low the guard takes inflows to fall beyond what it sees. It is learned from the training weeks."""

    kept_a_step: list[Annotated[Number, Field(ge=0, le=1)]]
    lowest_m3s: list[Number]

    @classmethod
    def of(cls, weeks: Realisations, step_hours: float) -> Self:
        inflows = weeks.inflows_m3s
        gap = max(min(round(24 / step_hours), inflows.shape[2] - 1), 1)
        ratios = inflows[..., gap:].clip(1e-9) / inflows[..., :-gap].clip(1e-9)
        kept = np.quantile(ratios.min(axis=2, initial=1), _DROUGHT_QUANTILE, axis=0) ** (1 / gap)
        return cls(kept_a_step=kept, lowest_m3s=inflows.min(axis=(0, 2)))


class Guard:
    """For episodes that are all at one step. It reads inflows up to `known_until`, and only the present price."""

    def __init__(self, simulator: Simulator, drought: Drought, known_until: Ints) -> None:
        self._simulator, self._drought, self._known_until = simulator, drought, known_until
        river, model = simulator.river, simulator.model
        reservoirs, steps = river.reservoirs, river.timeline.steps
        self._routes = _routes(river)
        self._sure_m3s, self._possible_m3s = _capacities_m3s(simulator, self._routes)
        none = np.zeros(steps)
        releases = np.column_stack(
            [none if reservoir.min_release_m3s is None else reservoir.min_release_m3s for reservoir in reservoirs]
        )
        self._releases_m3s, self._withdrawals_m3s = (
            releases,
            np.array([reservoir.withdrawal_m3s for reservoir in reservoirs]).T,
        )
        self._daily = [
            index
            for index, reservoir in enumerate(reservoirs)
            if reservoir.imposed_change_m is not None or reservoir.spec.max_daily_level_change_m is not None
        ]
        self._day_ends = np.flatnonzero(river.timeline.ends_day) if self._daily else np.zeros(0, np.int64)
        self._bounds_hm3 = np.array(
            [[reservoir.storage.min_hm3, reservoir.storage.max_hm3] for reservoir in reservoirs]
        ).swapaxes(0, 1)
        self._has_needs = releases.any() or self._withdrawals_m3s.any()
        self._before_surges = np.zeros(0, np.int64)
        self._reserves_hm3 = _RESERVE_SHARE * self._has_needs * np.ptp(self._bounds_hm3, axis=(0, 2))
        changes = np.diff(np.column_stack([*(self._sure_m3s == 0), releases, self._withdrawals_m3s]), axis=0)
        self._changes = np.flatnonzero(changes.any(axis=1))
        rises = np.flatnonzero(np.diff(self._bounds_hm3, axis=2).any(axis=(0, 1)))
        self._ruled_steps = np.union1d(np.append(self._day_ends, steps - 1), rises + 1)
        self._is_stepwise = model.reservoirs["transit_steps"].any() or np.isfinite(self._routes.ramp_m3s).any()
        timed = (layout.FINAL_VOLUME, layout.DAILY_CHANGE, layout.MAX_DAILY_CHANGE)
        is_ruled = np.isin(np.arange(steps), self._ruled_steps) | any(kind not in timed for kind in model.rules["kind"])
        self._tries = is_ruled & bool(model.river[0]["limits_need_head"]) | (river.max_power_mw is not None)
        links, most_combinations = (
            river.first_spillway,
            int((model.waterways["combinations_end"] - model.waterways["combinations_at"]).max()),
        )
        self._one_step, self._by_step = simulator.new_outcomes(1), dict[int, tuple[Ahead, Corridors, Bench, bool]]()
        self._bench = Bench(
            np.zeros((links, 1 + most_combinations, 2)),
            np.zeros(links, np.int64),
            np.zeros(links),
            np.zeros(len(river.waterways)),
            np.zeros(len(reservoirs)),
            np.zeros((2, 1)),
            np.zeros(simulator.state_size),
            np.zeros((1, 0), np.int64),
        )
        table, cube = np.zeros((1, 1)), np.zeros((1, 1, 1))
        compile_all((steer_all, (*self._fixed(0), cube, cube[None], table, table, table, np.zeros(1, bool))))

    def begin(self, weeks: Floats, states: Floats) -> None:
        """Take up episodes: their weeks, packed as for the kernel, and their states."""
        self._weeks, self._volumes_hm3 = weeks, np.repeat(self._bounds_hm3[None], len(states), axis=0)
        self._set_targets(states)
        if self._has_needs:  # a lake is at its lowest just before a surge, as from a peaking plant above
            inflows_m3s = weeks[:, self._simulator.model.river[0]["inflows_at"] :][:, : len(self._reserves_hm3)]
            surges = (inflows_m3s[..., 1:] > _SURGE * inflows_m3s[..., :-1]).any(axis=1)
            if not np.array_equal(steps := np.flatnonzero(surges.mean(axis=0) >= 0.5), self._before_surges):
                self._before_surges, self._by_step = steps, {}

    def steer(self, states: Floats, wishes_m3s: Floats) -> tuple[Floats, Bools]:
        """From requests for the plants and gates: flows for all waterways, and where the guard has acted."""
        river, step = self._simulator.river, int(states[0, layout.STEP])
        if self._daily and river.timeline.ends_day[step - 1]:
            self._set_targets(states)
        flows_m3s, acted = np.zeros((len(states), len(river.waterways))), np.zeros(len(states), bool)
        steer_all(*self._fixed(step), self._weeks, self._volumes_hm3, states, wishes_m3s, flows_m3s, acted)
        return flows_m3s, acted

    def _set_targets(self, states: Floats) -> None:
        """Narrow the volumes at the days' ends, from the levels at which this day began, and at the horizon's end."""
        river, ends = self._simulator.river, self._day_ends[self._day_ends >= states[0, layout.STEP]]
        final_hm3 = self._weeks[:, self._simulator.model.river[0]["final_at"] :, 0]
        for index in self._daily:
            reservoir = river.reservoirs[index]
            mark_m = states[:, self._simulator.model.reservoirs[index]["state_at"] + layout.DAY_MARK, None]
            if reservoir.imposed_change_m is not None:
                levels_m = np.array([mark_m + reservoir.imposed_change_m[ends].cumsum()] * 2)
            else:
                reach_m = np.array([-1, 1])[:, None, None] * (reservoir.spec.max_daily_level_change_m or 0.0)
                levels_m = mark_m + reach_m * (1 + _LATER_DAYS_SHARE * np.arange(len(ends)))
                if reservoir.storage.final_hm3 is not None and river.timeline.ends_day[-1]:
                    final_m = reservoir.storage.level_m(final_hm3[:, index, None])
                    levels_m = (final_m + reach_m * _LATER_DAYS_SHARE * np.arange(len(ends))[::-1]).clip(*levels_m)
            volumes_hm3 = reservoir.storage.volume_hm3(levels_m).clip(*self._bounds_hm3[:, index, ends])
            self._volumes_hm3[:, :, index][..., ends] = volumes_hm3.swapaxes(0, 1)
        for index, reservoir in enumerate(river.reservoirs):
            if reservoir.storage.final_hm3 is not None:
                self._volumes_hm3[:, :, index, -1] = final_hm3[:, index, None]

    def _fixed(self, step: int) -> tuple[layout.Model, layout.Outcome, Routes, Ahead, Corridors, Bench, bool]:
        """The kernel's first arguments, which are the same for all episodes at a step."""
        if step not in self._by_step:
            ends, known = self._row_ends(step), int(self._known_until[step])
            if len(self._by_step) * len(ends) > _MOST_KEPT_ROWS:
                self._by_step.clear()
            starts = np.append(0, ends[:-1] + 1 - step)
            least, most, releases, withdrawals = (
                np.add.reduceat(by_step[step:], starts)
                for by_step in (*self._sure_m3s, self._releases_m3s, self._withdrawals_m3s)
            )
            least[0], most[0] = self._possible_m3s[:, step]
            kept = np.array(self._drought.kept_a_step) ** (ends[:, None] + 1 - known).clip(0)
            reserves_hm3 = self._reserves_hm3 * (np.diff(ends, prepend=step) > 1)[:, None]
            tables = map(np.ascontiguousarray, (least, most, releases, withdrawals, reserves_hm3, kept))
            ahead = Ahead._make([ends, *tables, np.array(self._drought.lowest_m3s, float), known])
            corridors = Corridors(*np.zeros((len(Corridors._fields), releases.shape[1], len(ends))))
            bench = self._bench._replace(scratch=np.zeros((2, len(ends))))
            self._by_step[step] = ahead, corridors, bench, bool(self._tries[step])
        return self._simulator.model, self._one_step, self._routes, *self._by_step[step]

    def _row_ends(self, step: int) -> Ints:
        """The last step of each row. Rows grow longer, and end wherever a rule is judged or a limit changes."""
        steps = self._simulator.river.timeline.steps
        if self._is_stepwise:
            return np.arange(step, steps)
        growing = step + (_ROW_GROWTH ** np.arange(np.log(steps) / np.log(_ROW_GROWTH) + 1)).astype(int) - 1
        seen = self._before_surges[self._before_surges + 1 < self._known_until[step]]
        ends = np.unique(np.concatenate([growing, self._ruled_steps, self._changes, seen]))
        return np.asarray(ends[(ends >= step) & (ends < steps)])


def _routes(river: River) -> Routes:
    waterways, below, lags, splits = river.waterways, [], [], []
    for index in range(len(river.reservoirs)):
        own = [waterways[waterway] for waterway in (*river.plants_and_gates_of(index), river.first_spillway + index)]
        below.append(own[0].target)
        lags.append(max(len(waterway.shares) - 1 for waterway in own if waterway.target == own[0].target))
        splits.append(any(waterway.target != own[0].target for waterway in own))
    longest = min(max(len(waterway.shares) for waterway in waterways), river.timeline.steps)
    running_m3s = [min(kind.least_flow_m3s for kind in station.unit_types) for station in river.plants]
    return Routes(
        np.array(below, np.int64),
        np.array(lags, np.int64),
        np.array(splits),
        np.array([np.inf if waterway.max_ramp_m3s is None else waterway.max_ramp_m3s for waterway in waterways], float),
        np.pad(np.array(running_m3s, float), (0, len(waterways) - len(running_m3s))),
        np.array([np.pad(waterway.shares, (0, longest))[:longest].cumsum() for waterway in waterways]),
    )


def _capacities_m3s(simulator: Simulator, routes: Routes) -> tuple[Floats, Floats]:
    """What each waterway can pass at all usual heads, and at some: each as [(least, most), step, waterway]."""
    river = simulator.river
    steps, tables = np.arange(river.timeline.steps), [reservoir.storage.level_table() for reservoir in river.reservoirs]
    sure, possible = np.zeros((2, 2, len(steps), len(river.waterways)))
    for index, waterway in enumerate(river.waterways):
        reservoir, (volumes_hm3, upper_m), lower_m = (
            river.reservoirs[waterway.source],
            tables[waterway.source],
            tables[waterway.target][1],
        )
        shares = np.linspace(0.1, 0.9, 5)
        if index < len(river.plants):
            heads = np.interp(shares, [0, 1], upper_m[[0, -1]]), np.interp(shares, [0, 1], lower_m[[-1, 0]])
            ranges = np.nan_to_num(simulator.flow_ranges(index, steps[:, None], *heads)).reshape(len(steps), 5, -1)
            sizes = np.stack([-ranges.min(axis=2, initial=0), ranges.max(axis=2, initial=0)])
        elif index < river.first_spillway:
            limit = river.spec.gates[index - len(river.plants)].max_flow_m3s
            most = evaluate(np.inf if limit is None else limit, volume_hm3=np.quantile(volumes_hm3, shares)).clip(0)
            sizes = np.stack([np.zeros(5), most])[:, None]
        else:
            sure[1, :, index] = possible[1, :, index] = (
                np.inf if reservoir.max_spill_m3s is None else reservoir.max_spill_m3s
            )
            continue
        # A head at which it cannot run at all is one that a policy will stay away from.
        sure[..., index] = np.where(sizes > 0, sizes, sizes.max(axis=2, keepdims=True)).min(axis=2)
        possible[..., index] = sizes.max(axis=2) * (1 + _HEAD_ROOM * np.ptp(sizes, axis=2).astype(bool))
        if routes.lag[waterway.source]:  # pumped water has no lag, so a lagged corridor cannot count on it
            sure[0, :, index] = 0
    sure[0] *= -1
    possible[0] *= -1
    return sure, possible
