"""Curves, and the levels and volumes that follow from them."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from hydrogym.errors import InputError
from hydrogym.model.curves import Curve, evaluate
from hydrogym.model.scenario import load, river_of


def test_table_is_linear_and_flat_beyond_its_ends():
    curve = Curve(of="volume_hm3", at=[0, 4, 12], values=[90, 98, 100])
    assert curve(volume_hm3=[-1, 1, 8, 99]).tolist() == [90, 92, 99, 100]


def test_hill_chart_is_bilinear():
    rng = np.random.default_rng(0)
    at, values = [[10, 20, 50], [30, 35, 37, 44]], rng.random((3, 4))
    flows, heads = rng.uniform(0, 60, 200), rng.uniform(25, 50, 200)
    expected = RegularGridInterpolator(at, values)((flows.clip(10, 50), heads.clip(30, 44)))
    curve = Curve(of=["flow_m3s", "head_m"], at=at, values=values)
    np.testing.assert_allclose(curve(flow_m3s=flows, head_m=heads), expected)


def test_polynomial_clamps_then_shifts():
    curve = Curve(of="head_m", coefficients=[1, 2, 3], limits=[10, 14], origin=11)
    assert curve(head_m=[0, 13, 99]).tolist() == [2, 17, 34]
    root = Curve(of="flow_m3s", coefficients=[2], powers=[0.5])
    assert root(flow_m3s=[-4, 0, 9]).tolist() == [0, 0, 6]
    both = Curve(of=["flow_m3s", "head_m"], coefficients=[[1, 2], [3, 4]], origin=[1, 0], powers=[[0, 2], [0, 1]])
    assert both(flow_m3s=3, head_m=5) == 1 + 2 * 5 + 3 * 4 + 4 * 4 * 5
    assert evaluate(0.9, head_m=[1, 2]).tolist() == [0.9, 0.9]


def test_treska_gives_the_published_figures():
    treska = load("treska")
    petka, matka = treska.plants
    assert petka.units[0].efficiency(flow_m3s=45, head_m=40) == pytest.approx(0.9406, abs=5e-5)
    assert matka.units[0].efficiency(flow_m3s=17, head_m=25.6) == pytest.approx(0.9312, abs=5e-5)
    losses_m = petka.tailrace_loss_m(flow_m3s=100, tail_level_m=[313.5, 314, 314.5, 315, 315.5, 316])
    np.testing.assert_allclose(losses_m, [2.05, 1.56, 1.14, 0.80, 0.54, 0.35], atol=0.006)
    assert matka.tailrace_loss_m(flow_m3s=20) == pytest.approx(1.5, abs=1e-5)


def test_volume_is_the_integral_of_the_area():
    storage = river_of(load("treska")).reservoirs[0].storage
    levels_m = np.linspace(355, 357.3, 10)
    volumes_hm3 = np.polynomial.Polynomial([0.248, 0.0466, -0.00146]).integ(lbnd=5)(levels_m - 350)
    np.testing.assert_allclose(storage.volume_hm3(levels_m), volumes_hm3, atol=1e-7)
    np.testing.assert_allclose(storage.level_m(volumes_hm3), levels_m, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": [0, 1]}, "`at` and `values`"),
        ({"at": [0, 1], "values": [1, 2], "coefficients": [1]}, "`at` and `values`"),
        ({"at": [0, 1, 2], "values": [1, 2]}, "3 points"),
        ({"at": [2, 1], "values": [1, 2]}, "falls from 2 to 1"),
        ({"at": [], "values": []}, "one list of numbers"),
        ({"at": [0, 1], "values": [1, np.nan]}, "value 2.*finite"),
        ({"coefficients": [[1, 2]]}, "one list of numbers"),
        ({"coefficients": [1, 2], "powers": [1]}, "1 `powers` for 2"),
        ({"coefficients": [1], "limits": [2, 1]}, "low, high"),
        ({"of": ["a", "b"], "coefficients": [[1, 2], [3]]}, "lengths"),
        ({"of": ["a", "b"], "coefficients": [[1]], "origin": 3}, "list of two"),
        ({"of": ["a", "a"], "coefficients": [[1]]}, "two different"),
    ],
)
def test_bad_curve(keys, message):
    with pytest.raises(InputError, match=message):
        Curve(**{"of": "head_m", **keys})
