"""Time limits, on clocks that count work in place of seconds."""

import itertools
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support.tiny import BY_HEAD, HOUR, UNIT, big, flows, four_days, plant, reservoir, river

import hydrogym
from hydrogym.agents.common import sampling
from hydrogym.agents.common.deadline import OutOfTimeError
from hydrogym.agents.common.horizon import RemainingHorizon
from hydrogym.agents.lagrangian import dual
from hydrogym.agents.linear import timed_programme
from hydrogym.agents.linear.programme import Programme
from hydrogym.agents.linear.timed_programme import TimedProgramme
from hydrogym.agents.mpc import ModelPredictiveControl as Mpc
from hydrogym.planning import planner as planner_module
from hydrogym.simulation.simulator import Simulator

STARTING_UNITS = {**UNIT, "count": 2, "min_flow_m3s": 4, "start_cost": 5}
DAY = [20] * 8 + [80] * 8 + [40] * 8


@pytest.fixture
def set_clock(monkeypatch):
    return lambda read: monkeypatch.setattr(planner_module, "time", SimpleNamespace(perf_counter=read))


@pytest.fixture
def clock(set_clock):
    """It stands still unless a test moves it."""
    clock = SimpleNamespace(seconds=0.0)
    set_clock(lambda: clock.seconds)
    return clock


@pytest.mark.parametrize("planner", ["lp", "nlnp", "milp", "dp", "lagrangian", "ga", "monte-carlo", "mpc"])
def test_wherever_the_time_runs_out_a_planner_ends_within_a_few_replays(planner, set_clock, monkeypatch):
    """Each look at the clock takes a second, so each limit cuts the run at another place."""
    scenario = four_days([big(max_daily_level_change_m=1)], [plant(unit=STARTING_UNITS)])
    clock = SimpleNamespace(seconds=0)
    replayed_at_s = []
    replay = Simulator.run

    def look():
        clock.seconds += 1
        return clock.seconds

    def counted_replay(*arguments, **keywords):
        replayed_at_s.append(clock.seconds)
        return replay(*arguments, **keywords)

    set_clock(look)
    monkeypatch.setattr(Simulator, "run", counted_replay)
    for limit_s in (1, 3, 8, 21, 55, 144, 233):
        clock.seconds = 0
        replayed_at_s.clear()
        result = hydrogym.plan(scenario, planner, time_limit_s=limit_s)
        assert len(result.schedule) == 16
        assert result.seconds < limit_s + 30
        assert sum(seconds > limit_s for seconds in replayed_at_s) <= 5


@pytest.mark.parametrize("planner", ["ga", "monte-carlo"])
def test_a_repair_that_cannot_succeed_is_cut_short(planner, set_clock):
    """To give up on this flood by itself, one repair would take minutes."""
    flooded = reservoir(start=5000, final=5000, most=10_000, inflow_m3s=15, max_release_m3s=10)
    set_clock(itertools.count().__next__)
    result = hydrogym.plan(river([30] * 10_000, [flooded]), planner, time_limit_s=20)
    assert result.details["evaluations"] == 0
    assert not result.feasible


def test_a_long_newton_step_is_watched_and_can_be_stopped(clock, monkeypatch):
    scenario = river([10, 50, 30], [reservoir(start=15, final=0)])
    monkeypatch.setattr(dual, "_MULTIPLICATIONS_A_CALL", 0)
    assert hydrogym.plan(scenario, "lagrangian", time_limit_s=60).objective == pytest.approx(650, rel=1e-4)
    minimise_dual = dual.minimise_dual
    moved = []

    def outlast_the_limit(problem, work, curves, multipliers, *others):
        clock.seconds = 100
        while not work.stop[0]:
            time.sleep(0.001)
        ending = minimise_dual(problem, work, curves, multipliers, *others)
        moved.append(multipliers.any())
        return ending

    monkeypatch.setattr(dual, "minimise_dual", outlast_the_limit)
    assert hydrogym.plan(scenario, "lagrangian", time_limit_s=60).details["fell_back_on"] == "run-of-river"
    assert moved == [False]


# Sampling.


def horizon_with_unlike_units():
    small = {"max_flow_m3s": 4, "efficiency": 0.8, "available": [1, 1, 0, 1] * 4}
    units = [{"max_flow_m3s": BY_HEAD, "efficiency": 0.9}, small]
    scenario = four_days([big()], [{**plant(tail_level_m=50), "unit": units}])
    return RemainingHorizon(hydrogym.Task(Simulator(scenario), time_limit_s=3))


def test_sampling_in_parts_gives_what_one_call_would(monkeypatch):
    monkeypatch.setattr(sampling, "_VISITS_A_CALL", 20)
    monkeypatch.setattr(sampling, "_LOADINGS_A_CALL", 1)
    horizon = horizon_with_unlike_units()
    simulator = horizon.simulator
    levels_m = np.resize([101.0, 104.0, 103.0], (16, 1))
    flows_m3s = np.tile([3.0, 13.0], (16, 1))
    sampler = sampling.PlantSampler(simulator, 0, between_calls=lambda: None)

    ranges_m3s = sampler.ranges_m3s(horizon.steps, levels_m[:, 0], levels_m[:, 0])
    np.testing.assert_array_equal(ranges_m3s, simulator.flow_ranges(0, horizon.steps, levels_m[:, 0], 0))
    powers_mw = horizon.power_mw(0, levels_m, flows_m3s)
    np.testing.assert_array_equal(
        powers_mw.ravel(), simulator.power_mw(0, horizon.steps[:, None], levels_m, 0, flows_m3s)
    )
    assert np.isnan(powers_mw[:, 1]).tolist() == [False, False, True, False] * 4


def test_sampling_stops_at_the_limit_only_on_the_clock(clock, monkeypatch):
    monkeypatch.setattr(sampling, "_VISITS_A_CALL", 1)
    horizon = horizon_with_unlike_units()
    levels_m = np.linspace(101, 104, 16)[:, None]
    sample = horizon.simulator.flow_ranges

    def sample_for_a_second(*arguments):
        clock.seconds += 1
        return sample(*arguments)

    monkeypatch.setattr(horizon.simulator, "flow_ranges", sample_for_a_second)
    with pytest.raises(OutOfTimeError):
        horizon.on_clock().ranges_m3s(0, levels_m)
    assert clock.seconds == 3
    with pytest.raises(OutOfTimeError):
        horizon.on_clock(grace_s=2).ranges_m3s(0, levels_m)
    assert clock.seconds == 5
    assert len(horizon.ranges_m3s(0, levels_m)) == 16


# Linear programmes.


def bounded_sum(seconds_left):
    """The sum of 250 columns, each of which has a row of its own that holds it to 1."""
    programme = TimedProgramme(seconds_left)
    columns = programme.columns("x", (250,), gain=1)
    return programme, programme.rows("most", (250,), [(columns, 1)], high=1), columns


def test_a_long_change_of_a_programme_stops_at_the_limit():
    seconds_left = itertools.count(6, -1).__next__  # two looks to build it, and three to halve the columns
    programme, rows, columns = bounded_sum(seconds_left)
    programme.set_coefficients(rows, columns, 2)
    assert programme.matrix().factors.sum() == 500
    with pytest.raises(OutOfTimeError):
        programme.set_coefficients(rows, columns, 3)
    assert programme.matrix().factors.sum() == 600
    assert programme.solve() is None


def test_a_solver_that_does_not_stop_is_left_behind(clock, monkeypatch):
    monkeypatch.setattr(timed_programme, "_LEAST_SIZE_TO_WATCH", 0)
    monkeypatch.setattr(timed_programme, "SOLVER_GRACE_S", 0)
    programme, _, columns = bounded_sum(lambda: 60 - clock.seconds)
    assert programme.solve().objective == pytest.approx(250)
    may_end = threading.Event()

    def overrun(_):
        clock.seconds = 60
        may_end.wait()

    monkeypatch.setattr(Programme, "run", overrun)
    try:
        assert programme.solve() is None
        with pytest.raises(OutOfTimeError):
            programme.set_gains(columns, 2)
    finally:
        may_end.set()


# Planners that react.


def six_days(inflow_m3s=4):
    return river(DAY * 6, [reservoir(start=500, final=500, most=1000, inflow_m3s=inflow_m3s)])


class FullLoad(hydrogym.Policy):
    def act(self, observation, env):
        return np.ones(env.action_space.shape)


@pytest.mark.parametrize("planner", [Mpc(), FullLoad()])
def test_with_no_time_the_baseline_decides_on_the_forecast_alone(planner):
    rising = six_days([4] * 72 + [8] * 72)
    result = hydrogym.plan(rising, planner, time_limit_s=1e-9, forecast="day-ahead")
    assert result.details["fell_back_on"] == "run-of-river"
    assert flows(result) == pytest.approx([4] * 144)


def test_the_baseline_takes_over_from_where_a_policy_has_got_to(clock):
    class Slow(FullLoad):
        def act(self, observation, env):
            clock.seconds += 1
            return super().act(observation, env)

    result = hydrogym.plan(six_days(), Slow(), time_limit_s=24)
    # A day at full load leaves 144 too little, which the other 120 hours make up for.
    assert flows(result) == pytest.approx([10] * 24 + [4 - 144 / 120] * 120)
    assert result.feasible
    assert "fell_back_on" not in hydrogym.plan(six_days(), Slow(), time_limit_s=145).details


def test_a_learned_policy_falls_back_too():
    result = hydrogym.plan("treska", "ppo-treska", time_limit_s=1e-9, forecast="perfect")
    assert result.details == {"fell_back_on": "run-of-river"}
    assert result.objective == pytest.approx(hydrogym.plan("treska", "run-of-river").objective)


def test_mpc_spreads_its_time_and_passes_the_water_where_the_planner_inside_finds_nothing(clock):
    limits_s = []

    class NeverDone(hydrogym.Planner):
        def plan(self, task):
            limits_s.append(task.time_limit_s)
            clock.seconds += task.time_limit_s
            raise OutOfTimeError

    result = hydrogym.plan(six_days(), Mpc(inner=NeverDone()), time_limit_s=70)
    assert limits_s == pytest.approx([10] * 7)
    assert result.details == {"plans": 7, "infeasible_plans": 0, "fell_back_on": "run-of-river"}
    assert flows(result) == pytest.approx([4] * 144)
    assert "fell_back_on" not in hydrogym.plan(six_days(), Mpc(inner="lp"), time_limit_s=70).details


def test_mpc_with_too_little_time_for_its_windows_still_reacts(clock, monkeypatch):
    """Setting up any river takes a second, so there is no time for seven windows."""
    set_up = Simulator.__init__

    def set_up_for_a_second(*arguments):
        clock.seconds += 1
        set_up(*arguments)

    monkeypatch.setattr(Simulator, "__init__", set_up_for_a_second)
    result = hydrogym.plan(six_days([4] * 72 + [4.5] * 72), Mpc(inner="lp"), time_limit_s=5)
    assert result.seconds <= 5
    assert 2 < result.details["plans"] < 7
    assert result.details["fell_back_on"] == "run-of-river"
    assert result.table["A.volume_hm3"].iloc[-1] == pytest.approx(500 * HOUR)
