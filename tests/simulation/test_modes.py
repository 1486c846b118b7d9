"""The sampler of a plant's modes, on a plant whose power can be worked by hand."""

import numpy as np
import pytest
from support.tiny import big, plant, river

import hydrogym
from hydrogym.simulation.modes import OFF, ModeSampler

UNIT = {
    "count": 2,
    "min_flow_m3s": 4,
    "max_flow_m3s": 10,
    "efficiency": 0.9,
    "start_cost": 3,
    "available": [2, 1],
    "pump": {"flow_m3s": 5, "power_mw": 6, "start_cost": 7},
}


@pytest.fixture(scope="module")
def sampler():
    return ModeSampler(hydrogym.Simulator(river([1, 1], [big()], [plant(unit=UNIT, tail_level_m=0)])))


def mode_with(sampler, count):
    return sampler.counts(0)[:, 0].tolist().index(count)


def test_each_count_of_turbines_or_pumps_is_a_mode(sampler):
    assert sorted(sampler.counts(0)[:, 0]) == [-2, -1, 0, 1, 2]
    assert mode_with(sampler, 0) == OFF
    assert sampler.pumps.tolist() == (sampler.counts()[:, 0] < 0).tolist()


@pytest.mark.parametrize(("count", "ends_m3s"), [(0, (0, 0)), (1, (4, 10)), (2, (8, 20)), (-2, (-10, -10))])
def test_a_mode_has_the_range_of_its_units(sampler, count, ends_m3s):
    assert sampler.ranges_m3s(mode_with(sampler, count), 0, 100, -np.inf) == pytest.approx(ends_m3s)


def test_a_mode_has_no_range_in_an_outage(sampler):
    least_m3s, _ = sampler.ranges_m3s(mode_with(sampler, 2), [0, 1], 100, -np.inf)
    np.testing.assert_allclose(least_m3s, [8, np.nan])


def test_power_is_that_of_the_mode_asked_for_or_none(sampler):
    powers_mw = sampler.power_mw(mode_with(sampler, 2), 0, [100, 50, 100], -np.inf, [9, 9, 5])
    np.testing.assert_allclose(powers_mw, [0.00981 * 0.9 * 9 * 100, 0.00981 * 0.9 * 9 * 50, np.nan])
    assert sampler.power_mw(mode_with(sampler, -1), 0, 100, -np.inf, -5) == pytest.approx(-6)


@pytest.mark.parametrize(("before", "after", "cost"), [(0, 2, 6), (2, 1, 0), (1, -2, 14), (-1, 1, 3), (-1, -2, 7)])
def test_each_unit_that_starts_is_paid_for(sampler, before, after, cost):
    assert sampler.start_costs(np.array([before]), np.array([after])) == cost
