"""The guard as episodes use it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hydrogym.arrays import Bools, Floats, Ints
from hydrogym.kernel import layout
from hydrogym.kernel.jit import compile_all, without_type_checks
from hydrogym.rules import measures
from hydrogym.rules.declaration import Judged
from hydrogym.simulation.simulator import Simulator

from .drought import Drought
from .operating import has_operating_rules, operating_of
from .periods import PeriodCutter
from .power import flows_for_obligations_m3s
from .records import Corridors, Periods, RateBounds, StepWorkspace
from .steering import steer_all, steer_all_with_operating_rules, steer_all_with_rate_limits
from .volumes import AllowedVolumes
from .waterways import routes_of, step_limits_of

_MOST_KEPT_PERIODS = 50_000
"""Bounds the memory of the arrays that are kept from one episode to the next."""
_PIECES_A_COMBINATION = 3
"""The choice of units may come back to a combination after another has been more efficient."""
_MEASURES_OF_WATER = (
    measures.VOLUME,
    measures.LEVEL_CHANGE,
    measures.DAILY_LEVEL_CHANGE,
    measures.RELEASE,
    measures.SHORTFALL,
    measures.FLOW,
    measures.FLOW_CHANGE,
)
"""Those that the corridors keep by themselves. A step in which any other is judged is tried on the kernel."""


class _Outlook(NamedTuple):
    """What the periods ahead of a step depend on. Episodes that agree in it are steered in one call."""

    step: int
    is_flashy: bool = False
    before_surges: tuple[int, ...] = ()


class _StepArrays(NamedTuple):
    """The arguments of `steer_all` that depend on the step, and not on the episodes."""

    periods: Periods
    corridors: Corridors
    workspace: StepWorkspace
    needs_trial: bool


class Guard:
    """Steers episodes that are all at one step, each by itself. Of the prices, it reads only the present one.

    Args:
        simulator: The river.
        drought: The inflows to assume beyond those that are known.
        known_until: By step, the first step whose inflow is not yet known.
        avoids_spill: Whether it keeps a spill from coming about where it can, even if no rule forbids one.

    Example:
        guard = Guard(simulator, drought, known_until)
        guard.begin(weeks, states)
        flows_m3s, has_acted = guard.steer(states, requests_m3s)
    """

    def __init__(self, simulator: Simulator, drought: Drought, known_until: Ints, avoids_spill: bool = True) -> None:
        self._simulator = simulator
        self._known_until = known_until
        self._drought = drought
        self._usual = drought.usual()
        self._flashy = drought.flashy(simulator.river.timeline.step_hours)

        routes = routes_of(simulator.river)
        limits = step_limits_of(simulator, routes, avoids_spill)
        obliged_m3s = flows_for_obligations_m3s(simulator, routes.below, self._usual.lowest_m3s)
        self._volumes = AllowedVolumes(simulator)
        self._cutter = PeriodCutter(simulator, routes, limits, self._volumes, obliged_m3s)
        self._needs_trial = _steps_that_need_a_trial(simulator, self._volumes.ruled_steps)
        self._workspace = _new_workspace(simulator)
        self._arrays: dict[_Outlook, _StepArrays] = {}
        trial_outcome = simulator.new_outcomes(1)
        rates = None
        operating = None
        entry_point = steer_all
        if limits.has_rate_limits:
            rates = _new_rate_bounds(simulator)
            entry_point = steer_all_with_rate_limits
        if has_operating_rules(simulator.river):
            operating = operating_of(simulator, limits, most_pieces=self._workspace.ranges_m3s.shape[1])
            entry_point = steer_all_with_operating_rules
        self._river_arrays = (simulator.model, trial_outcome, routes, limits, rates, operating)

        table = np.zeros((1, 1))
        episode_arrays = (np.arange(1), table[None], table[None, None], table, table, table, np.zeros(1, bool))
        compile_all((entry_point, (*self._river_arrays, *self._arrays_for(_Outlook(0)), *episode_arrays)))
        self._steer_all = without_type_checks(entry_point)

    def begin(self, weeks: Floats, states: Floats) -> None:
        """Take up episodes: their weeks, packed as for the kernel, and their state vectors."""
        self._weeks = np.ascontiguousarray(weeks, float)
        self._volumes.begin(weeks, states)
        first_row = self._simulator.model.river[0]["inflows_at"]
        inflows_m3s = self._weeks[:, first_row : first_row + len(self._simulator.river.reservoirs)]
        self._first_unlike = self._drought.first_unlike_steps(inflows_m3s, self._simulator.river.timeline.step_hours)
        self._is_before_surge = self._cutter.steps_before_surges(inflows_m3s)
        self._are_all_usual = self._first_unlike.min() == len(self._known_until) and not self._is_before_surge.any()
        self._all_episodes = np.arange(len(states))

    def steer(self, states: Floats, requests_m3s: Floats) -> tuple[Floats, Bools]:
        """Turn requests, by episode and by plant or gate, into flows that keep the rules within reach.

        Returns:
            The flows in m³/s, by episode and waterway, and by episode whether the guard has changed anything.
        """
        step = int(states[0, layout.STEP])
        self._volumes.update(states, step)
        flows_m3s = np.zeros((len(states), len(self._simulator.river.waterways)))
        has_acted = np.zeros(len(states), bool)
        states = np.ascontiguousarray(states, float)
        requests_m3s = np.ascontiguousarray(requests_m3s, float)
        for outlook, episodes in self._outlooks(step):
            self._steer_all(
                *self._river_arrays,
                *self._arrays_for(outlook),
                episodes,
                self._weeks,
                self._volumes.by_episode_hm3,
                states,
                requests_m3s,
                flows_m3s,
                has_acted,
            )
        return flows_m3s, has_acted

    def _outlooks(self, step: int) -> Iterator[tuple[_Outlook, Ints]]:
        """Each with the episodes that have it. They go by the known inflows alone."""
        if self._are_all_usual:
            yield _Outlook(step), self._all_episodes
            return
        known_until = self._known_until[step]
        signs = np.column_stack([self._first_unlike < known_until, self._is_before_surge[:, step : known_until - 1]])
        episodes_by_signs: dict[bytes, list[int]] = {}
        for episode, own_signs in enumerate(signs):
            episodes_by_signs.setdefault(own_signs.tobytes(), []).append(episode)
        for episodes in episodes_by_signs.values():
            own_signs = signs[episodes[0]]
            before_surges = tuple((step + np.flatnonzero(own_signs[1:])).tolist())
            yield _Outlook(step, bool(own_signs[0]), before_surges), np.array(episodes, np.int64)

    def _arrays_for(self, outlook: _Outlook) -> _StepArrays:
        if outlook not in self._arrays:
            step = outlook.step
            recession = self._flashy if outlook.is_flashy else self._usual
            periods = self._cutter.periods(step, int(self._known_until[step]), recession, outlook.before_surges)
            count = len(periods.last_steps)
            if len(self._arrays) * count > _MOST_KEPT_PERIODS:
                self._arrays.clear()
            self._arrays[outlook] = _StepArrays(
                periods=periods,
                corridors=Corridors(*np.zeros((len(Corridors._fields), len(recession.lowest_m3s), count))),
                workspace=self._workspace._replace(exchange=np.zeros((2, count))),
                needs_trial=bool(self._needs_trial[step]),
            )
        return self._arrays[outlook]


def _steps_that_need_a_trial(simulator: Simulator, ruled_steps: Ints) -> Bools:
    """By step: whether flows that keep to the corridors may still break a rule."""
    river = simulator.river
    # Limits that move with the head make flows differ from those that were planned.
    flows_may_differ = bool(simulator.model.river[0]["limits_need_head"])
    needs_trial = np.zeros(river.timeline.steps, bool)
    needs_trial[ruled_steps] = flows_may_differ
    for rule in river.rules:
        if rule.is_soft:
            continue
        if rule.measure not in _MEASURES_OF_WATER:
            needs_trial |= rule.is_due
        elif flows_may_differ and rule.type.judged is Judged.EVERY_STEP:
            needs_trial[:] = True
    return needs_trial


def _new_workspace(simulator: Simulator) -> StepWorkspace:
    river = simulator.river
    records = simulator.model.waterways
    most_combinations = int((records["combinations_end"] - records["combinations_at"]).max())
    return StepWorkspace(
        ranges_m3s=np.zeros((river.first_spillway, 1 + _PIECES_A_COMBINATION * most_combinations, 2)),
        range_counts=np.zeros(river.first_spillway, np.int64),
        power_caps_m3s=np.zeros(river.first_spillway),
        planned_m3s=np.zeros(len(river.waterways)),
        arriving_m3s=np.zeros(len(river.reservoirs)),
        exchange=np.zeros((2, 1)),
        trial_state=np.zeros(simulator.state_size),
        no_fixed_counts=np.zeros((1, 0), np.int64),
    )


def _new_rate_bounds(simulator: Simulator) -> RateBounds:
    """Long enough for the first step. Later ones use the start of each array."""
    river = simulator.river
    by_waterway = (len(river.waterways), river.timeline.steps)
    by_reservoir = (len(river.reservoirs), river.timeline.steps)
    return RateBounds(
        flow_low=np.zeros(by_waterway),
        flow_high=np.zeros(by_waterway),
        inflow=np.zeros(by_reservoir),
        unseen_inflow=np.zeros(by_reservoir),
        gain=np.zeros(by_reservoir),
        loss=np.zeros(by_reservoir),
        must_pass=np.zeros(by_reservoir),
        can_pass=np.zeros(by_reservoir),
        spill=np.zeros(by_reservoir),
        level_window=np.zeros((len(river.reservoirs), 2)),
    )
